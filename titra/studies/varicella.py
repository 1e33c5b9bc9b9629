"""Varicella in Slovakia by age.

Hudečková, Ševčovič et al. (2017), section 2.6, after Zibolenová et al. (2016). Eight transmission rates are
calibrated to yearly cases, then varied by 20% in all 6,561 combinations.

Two cells of the printed matrix are wrong: it is not symmetric, and does not give the published rates.
"""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from titra.arrays import Floats
from titra.compartmental.waifw import EndemicState, WaifwModel
from titra.studies.findings import Findings, Plot, Row, claim, load_table, published, reference, resting_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BIRTHS_PER_YEAR = 60_000
_FITTED = (
    "Two cells of the matrix are mended, and the cases at ages 1 to 4 are split, so as to match the rates."
)
FACTORS = (0.8, 1.0, 1.2)
_GROUPS = load_table("varicella", "age_groups", text=["age_group"])
LABELS = _GROUPS["age_group"].tolist()
POPULATION = _GROUPS["population"].to_numpy(float)
TARGET_CASES = _GROUPS["target_cases_per_year"].to_numpy(float)


def model(*, as_printed: bool = False) -> WaifwModel:
    """The source's model, with its matrix corrected unless `as_printed`."""
    column = "k_index_as_printed" if as_printed else "k_index"
    cells = load_table("varicella", "waifw_pattern")
    return WaifwModel(
        population=POPULATION,
        births_per_year=BIRTHS_PER_YEAR,
        pattern=cells.pivot(index="susceptible_group", columns="infectious_group", values=column) - 1,
        infectious_days=7,
        days_per_year=365,
    )


def run() -> Findings:
    varicella = model()
    rates = varicella.calibrate(TARGET_CASES)
    state = varicella.equilibrium(rates)
    factors = np.array(list(product(FACTORS, repeat=rates.size)))
    runs = varicella.long_run(factors * rates, state, from_year=40, to_year=80)
    totals = runs.cases_per_year.sum(axis=1)
    effects = np.array([totals[k == FACTORS[-1]].mean() - totals[k == FACTORS[0]].mean() for k in factors.T])
    leaders = (np.argsort(-effects) + 1).tolist()

    rows = [*_table_rows(rates, runs), *_calibration_rows(varicella, rates, state)]
    rows += [
        reference(f"main effect of k{index + 1} on yearly cases", value, effects[index], absolute=1)
        for index, value in enumerate([-8, 21, 114, 816, 727, 223, 138, 5])
    ]
    rows += [
        claim("k4 and k5 drive total cases most", set(leaders[:2]) == {4, 5}),
        claim(
            "k3 is the third strongest driver", leaders[2] == 3, reason="k6 and k7 have larger main effects."
        ),
    ]
    plots = [
        Plot("Yearly cases by age", partial(_draw_cases, state, runs), "Bars span the 6,561 runs."),
        Plot("Total cases over the 6,561 runs", partial(_draw_totals, totals)),
        Plot("Effect of each rate", partial(_draw_effects, effects), "Mean total at +20% less that at −20%."),
    ]
    return Findings(resting_on(_FITTED, rows), plots)


def _table_rows(rates: Floats, runs: EndemicState) -> list[Row]:
    """Tables 2.18 to 2.20."""
    susceptible = 100 * runs.susceptible_share
    outputs = {
        "cases_per_year": np.c_[runs.cases_per_year, runs.cases_per_year.sum(axis=1)],
        "susceptible_percent": np.c_[susceptible, np.average(susceptible, axis=1, weights=POPULATION)],
    }
    rows = []
    for row in load_table("varicella", "expected_results", text=["source_table", "age_group"]).to_dict(
        "records"
    ):
        name = f"Table {row['source_table']}: {row['quantity']}, {row['case']}"
        if row["quantity"] == "k_per_day":
            computed = rates[int(row["case"][1:]) - 1]
        else:
            name += f", ages {row['age_group']}"
            values = outputs[row["quantity"]][:, [*LABELS, "all"].index(row["age_group"])]
            computed = values.mean() if row["case"] == "factorial_mean" else values.min()
        rows.append(published(name, row["published"], computed, absolute=row["abs_tolerance"]))
        rows.append(reference(name, row["recomputed"], computed, relative=1e-4))
    return rows


def _calibration_rows(varicella: WaifwModel, rates: Floats, state: EndemicState) -> list[Row]:
    reason = "The rates are calibrated to this value."
    rows = [
        published(f"yearly cases, ages {label}", target, cases, relative=1.47e-6, fitted=True, reason=reason)
        for label, target, cases in zip(LABELS, TARGET_CASES, state.cases_per_year, strict=True)
    ]
    shares = [*state.susceptible_share, np.average(state.susceptible_share, weights=POPULATION)]
    expected = [0.9840, 0.8931, 0.6245, 0.1496, 0.0569, 0.0442, 0.0379, 0.0376, 0.0892]
    rows += [
        reference(f"susceptible share at equilibrium, ages {label}", value, computed, absolute=5e-5)
        for label, value, computed in zip([*LABELS, "all"], expected, shares, strict=True)
    ]
    rounded = load_table("varicella", "k")["published_per_day"]
    misprint = model(as_printed=True).equilibrium(rounded).cases_per_year[1] / TARGET_CASES[1] - 1
    return [
        *rows,
        claim("the calibration error J is at most 1.47e-6", _misfit(state) <= 1.47e-6),
        reference("R0", 6.776, varicella.r0(rates), absolute=5e-4),
        reference("years between waves", 1.18, varicella.oscillation_years(rates), absolute=5e-3),
        reference(
            "J with the rates rounded as printed",
            0.016,
            _misfit(varicella.equilibrium(rounded)),
            absolute=5e-4,
        ),
        reference("relative miss at age 1 with the printed matrix", 0.078, abs(misprint), absolute=5e-4),
    ]


def _misfit(state: EndemicState) -> float:
    return float(np.sqrt(np.mean((state.cases_per_year / TARGET_CASES - 1) ** 2)))


def _draw_cases(state: EndemicState, runs: EndemicState, axes: "Axes") -> None:
    cases = state.cases_per_year
    spread = [cases - runs.cases_per_year.min(axis=0), runs.cases_per_year.max(axis=0) - cases]
    axes.errorbar(LABELS, cases, yerr=spread, fmt="o", capsize=4, label="calibrated model")
    axes.plot(LABELS, TARGET_CASES, "x", markersize=10, label="estimated from reports")
    axes.set(xlabel="Age (years)", ylabel="Cases a year", yscale="log")


def _draw_totals(totals: Floats, axes: "Axes") -> None:
    axes.hist(totals, bins=40)
    axes.set(xlabel="Cases a year", ylabel="Runs")


def _draw_effects(effects: Floats, axes: "Axes") -> None:
    axes.bar([f"k{index + 1}" for index in range(effects.size)], effects)
    axes.set(xlabel="Transmission rate", ylabel="Change in cases a year")
