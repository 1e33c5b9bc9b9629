"""Measles in Slovakia by region and age.

Strešková (2018): 64 strata with two doses, waning, maternal antibodies, a third dose, dose timing and contact
sensitivity. The model is run with its flaws, so these numbers are a benchmark and not a forecast.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from titra.arrays import Floats
from titra.compartmental.outbreak import Outbreak
from titra.studies.findings import Findings, Plot, Row, claim, load_table, published, reference, resting_on
from titra.studies.measles_slovakia.source import REGIONS
from titra.studies.region_age.model import EDGES_YEARS, POPULATION, WORKERS, Experiment, region_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Cases: TypeAlias = Callable[[Experiment], Floats]

SCENARIOS = range(1, 6)
DOSE_GROUPS = range(4, 9)
FACTORS = (0.1, 0.5, 1.0, 1.5, 1.9)
TABLES = {
    "base_s1": Experiment(scenario=1),
    "base_s2": Experiment(scenario=2),
    "base_s5": Experiment(scenario=5),
    "maternal_s1": Experiment(scenario=1, maternal=True),
    "third_dose_s5": Experiment(scenario=5, third_dose=True),
}
_NOTES = {
    "base": "The susceptible shares of the two adult groups are fitted to this table.",
    "maternal": "Nothing is fitted to this table, but it starts from the shares fitted to the base table.",
    "third": "That dose 3 never wanes is inferred from this table, and it starts from the fitted shares.",
}
_FITTED = "The runs start from the susceptible shares that were fitted to the base tables."


def run() -> Findings:
    @cache
    def cases(experiment: Experiment) -> Floats:
        return experiment.solve().infections

    base = Experiment(scenario=1).solve()
    table_rows = _table_rows(cases)
    timing = np.array(
        [
            [cases(Experiment(scenario=s, second_dose_group=group)).sum() for group in DOSE_GROUPS]
            for s in SCENARIOS
        ]
    )
    weights = {
        "work": np.array([cases(Experiment(scenario=4, work_factor=factor)) for factor in FACTORS]),
        "school": np.array([cases(Experiment(scenario=4, school_factor=factor)) for factor in FACTORS]),
        "general": np.array([cases(Experiment(scenario=4, general_factor=factor)) for factor in FACTORS]),
    }
    rows = [
        *table_rows,
        *_input_rows(),
        *_base_rows(cases, base),
        *_timing_rows(cases, timing),
        *_contact_rows(weights),
        *_repair_rows(cases),
    ]
    plots = [
        Plot("The 313 published cells", partial(_draw_agreement, table_rows)),
        Plot("Daily cases without waning", partial(_draw_regions, base)),
        Plot(
            "Age at dose 2",
            partial(_draw_timing, timing),
            "The gain at 25 is an artefact of resetting the waning clock.",
        ),
        Plot("Contact weights, scenario 4", partial(_draw_weights, weights)),
    ]
    return Findings(resting_on(_FITTED, rows), plots)


def _table_rows(cases: Cases) -> list[Row]:
    rows = []
    printed = load_table("region-age", "published_cases").dropna()
    for name, experiment in TABLES.items():
        cells = printed[printed["experiment"] == name]
        computed = cases(experiment)[
            [REGIONS.index(code) for code in cells["region"]], cells["age_group"] - 1
        ]
        row = partial(published, fitted=True, reason=_NOTES[name.split("_")[0]])
        rows += [
            row(f"{name}: cases in {region}, group {group}", value, result, relative=0.03, absolute=3)
            for region, group, value, result in zip(
                cells["region"], cells["age_group"], cells["cases"], computed, strict=True
            )
        ]
        rows.append(row(f"{name}: total", cells["cases"].sum(), computed.sum(), relative=0.005))
    return rows


def _close(name: str, value: float, computed: float) -> Row:
    return reference(name, value, computed, relative=1e-3)


def _input_rows() -> list[Row]:
    second = Experiment(scenario=2)
    contacts = second.contacts().reshape(8, 8, 8, 8)
    local = [0.834, 0.967, 0.969, 0.983, 0.981, 0.979, 0.987, 0.969]
    waning = {
        1.25: [0.003465, 0.005890, 0.013515, 0.033013, 0.096898, 0.645407, 0.996967],
        11: [0.005154, 0.021824, 0.437342, 0.982495],
    }
    rows = [
        _close(f"share of workers in {region} who live there", value, computed)
        for region, value, computed in zip(REGIONS, local, region_weights()[WORKERS].diagonal(), strict=True)
    ]
    rows += [
        _close("contacts of BA 1 with BA 1", 0.1444, contacts[0, 0, 0, 0]),
        _close("contacts of BA 6 with BA 6", 1.79487, contacts[0, 5, 0, 5]),
        _close("contacts of BA 7 with BA 7", 1.16082, contacts[0, 6, 0, 6]),
        _close("contacts of BA 5 with TT 7", 0.00178078, contacts[0, 4, 1, 6]),
        _close("sum of the contact matrix", 330.935, contacts.sum()),
        _close("R0", 30.31, second.model().effective_r({"susceptible": POPULATION})),
    ]
    for age, values in waning.items():
        rows += [
            _close(
                f"scenario 2: yearly waning in group {group} of a dose at {age}",
                value,
                second.loss_per_year(age)[group - 1],
            )
            for group, value in enumerate(values, start=9 - len(values))
        ]
    for scenario, value in {1: 2.461, 2: 2.658, 5: 2.526}.items():
        experiment = Experiment(scenario=scenario)
        computed = experiment.model().effective_r(experiment.people())
        rows.append(_close(f"scenario {scenario}: reproduction number at the start", value, computed))
    return rows


def _daily_cases(course: Outbreak) -> Floats:
    """By region; the first row is day 1."""
    return np.asarray(np.diff(course["infections"], axis=0).sum(axis=2))


def _base_rows(cases: Cases, base: Outbreak) -> list[Row]:
    plain = np.array([cases(Experiment(scenario=s)) for s in SCENARIOS])
    maternal = np.array([cases(Experiment(scenario=s, maternal=True)) for s in SCENARIOS])
    cuts = 1 - maternal[:, :, 0] / plain[:, :, 0]
    peaks = _daily_cases(base).argmax(axis=0) + 1
    return [
        *(
            reference(f"scenario 1: peak day in {region}", value, computed, absolute=1)
            for region, value, computed in zip(REGIONS, [29, 70, 75, 67, 73, 75, 73, 69], peaks, strict=True)
        ),
        reference("scenario 1: final population", 5_439_948, base["population"][-1].sum(), absolute=1),
        reference("cases without a first case", 0, cases(Experiment(scenario=1, first_cases=0)).sum()),
        reference("least cut in infant cases by maternal antibodies", 0.19, cuts.min(), absolute=0.005),
        reference("largest cut in infant cases by maternal antibodies", 0.36, cuts.max(), absolute=0.005),
        claim(
            "total cases rank scenario 1 < 5 < 4 < 2 < 3",
            (plain.sum(axis=(1, 2)).argsort() + 1).tolist() == [1, 5, 4, 2, 3],
        ),
        claim(
            "PO has the most cases in every scenario",
            (plain.sum(axis=2).argmax(axis=1) == REGIONS.index("PO")).all(),
        ),
        claim(
            "group 1 has the most cases in scenarios 1 and 5, and group 7 in the others",
            (plain.sum(axis=1).argmax(axis=1) + 1).tolist() == [1, 7, 7, 7, 1],
        ),
        claim("the epidemic peaks in BA first", peaks[0] < peaks[1:].min()),
        claim("maternal antibodies help most in scenario 1", cuts.mean(axis=1).argmax() == 0),
    ]


def _timing_rows(cases: Cases, totals: Floats) -> list[Row]:
    expected = [947_428, 861_223, 783_181, 690_489, 1_028_191]
    with_antibodies = [
        [cases(Experiment(scenario=s, maternal=True, second_dose_group=group)).sum() for group in DOSE_GROUPS]
        for s in (2, 3, 4)
    ]
    best = np.argmin([*totals[1:4], *with_antibodies], axis=1) + DOSE_GROUPS[0]
    spread = totals[[0, 4]] / totals[[0, 4], DOSE_GROUPS.index(5), None] - 1
    return [
        *(
            _close(f"scenario 2: cases with dose 2 on entering group {group}", value, computed)
            for group, value, computed in zip(DOSE_GROUPS, expected, totals[1], strict=True)
        ),
        claim(
            "scenarios 2 to 4: dose 2 at 25 gives the fewest cases, with or without maternal antibodies",
            (best == 7).all(),
        ),
        claim("scenarios 1 and 5: the timing of dose 2 moves cases by under 3%", np.abs(spread).max() < 0.03),
    ]


def _contact_rows(weights: dict[str, Floats]) -> list[Row]:
    usual, halved = Experiment(scenario=4).solve(), Experiment(scenario=4, contact_factor=0.5).solve()
    work, school, general = (cases.sum(axis=(1, 2)) / usual.infections.sum() for cases in weights.values())
    excess = (weights["general"][1] - usual.infections).sum(axis=0)
    worst_hit = [set(np.argsort(region)[-3:] + 1) for region in halved.infections]
    delayed = _daily_cases(halved).argmax(axis=0) > _daily_cases(usual).argmax(axis=0)
    return [
        claim("lower work weights cut cases sharply", work[0] < work[1] < 0.75),
        claim("school weights move cases by under 3%", np.abs(school - 1).max() < 0.03),
        claim("general weights × 0.1 leave under 100 cases", weights["general"][0].sum() < 100),
        claim(
            "general weights × 0.5 give more cases, in group 7", general[1] > 1 and excess.argmax() == WORKERS
        ),
        claim("halving all contacts delays the peak in every region", delayed.all()),
        claim("with contacts halved, groups 1, 2 and 3 are hit hardest in BA", worst_hit[0] == {1, 2, 3}),
        claim(
            "with contacts halved, groups 1, 3 and 7 are hit hardest elsewhere",
            all(groups == {1, 3, 7} for groups in worst_hit[1:]),
            reason="The equations give groups 1, 2 and 7.",
        ),
    ]


def _repair_rows(cases: Cases) -> list[Row]:
    variants: dict[str, tuple[Callable[..., Experiment], tuple[int, ...]]] = {
        "as published": (Experiment, (102_262, 861_222, 120_523)),
        "with true ageing": (partial(Experiment, true_ageing=True), (96_690, 857_351, 113_376)),
        "with the infector's denominator": (
            partial(Experiment, infectors_denominator=True),
            (177_578, 948_139, 251_941),
        ),
        "with both and reciprocal contacts": (
            partial(Experiment, true_ageing=True, infectors_denominator=True, reciprocal_contacts=True),
            (163_413, 931_663, 227_273),
        ),
    }
    return [
        _close(f"scenario {scenario}: cases {name}", value, cases(variant(scenario=scenario)).sum())
        for name, (variant, values) in variants.items()
        for scenario, value in zip((1, 2, 5), values, strict=True)
    ]


def _draw_agreement(rows: list[Row], axes: "Axes") -> None:
    for name in TABLES:
        cells = [row for row in rows if row.quantity.startswith(f"{name}: cases")]
        axes.plot([row.published for row in cells], [row.computed for row in cells], ".", label=name)
    axes.axline((1, 1), (10, 10), color="grey", linewidth=0.8)
    axes.set(xlabel="Published cases", ylabel="Computed cases", xscale="log", yscale="log")


def _draw_regions(course: Outbreak, axes: "Axes") -> None:
    axes.plot(course.times[1:], _daily_cases(course), label=REGIONS)
    axes.set(xlabel="Day", ylabel="Cases a day", xlim=(0, 150))


def _draw_timing(totals: Floats, axes: "Axes") -> None:
    ages = [f"{EDGES_YEARS[group - 1]:g}" for group in DOSE_GROUPS]
    axes.plot(ages, totals.T / 1000, "o-", label=[f"scenario {scenario}" for scenario in SCENARIOS])
    axes.set(xlabel="Age at dose 2 (years)", ylabel="Cases (thousands)", ylim=(0, 1700))


def _draw_weights(weights: dict[str, Floats], axes: "Axes") -> None:
    for family, cases in weights.items():
        axes.plot(FACTORS, cases.sum(axis=(1, 2)) / 1000, "o-", label=family)
    axes.set(xlabel="Factor on the weights", ylabel="Cases (thousands)")
