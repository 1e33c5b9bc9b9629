"""What measles and its vaccine cost in Slovakia.

Hudečková, Ševčovič et al. (2017), chapter 3: costs of varicella, measles and vaccination, QALYs and DALYs,
and seven scenarios of coverage for 2025. The costs of the programmes and the mean direct cost of a case are
inputs.

The source's errors, kept here only to reach its figures:

- It "discounts" money by compounding it forward to 2025, but discounts health back to the onset.
- It adds sick pay and care benefits to lost output, so an absence counts twice.
- Its societal benefit-cost ratio sets all benefits against direct costs only.
- Tables 3.23 and 3.25 charge the low-coverage scenarios nothing for their own vaccination.
- Table 3.21 has a wrong standard YLL for scenario 0, and Table 3.27 a wrong ratio with QALYs.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from titra.economics.costs import dose_costs, measles_costs, present_value, sick_pay, total_cost
from titra.economics.decision import benefit_cost_ratio, frontier, icer, net_benefit
from titra.economics.health import OutcomeTree, discounted_years, quality_adjusted_years, shipped_table
from titra.economics.sensitivity import acceptability, draw_outcomes, evpi, tornado
from titra.studies.findings import (
    Findings,
    Plot,
    Row,
    claim,
    load_table,
    not_reproducible,
    published,
    reference,
    resting_on,
    uninformative,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_table = partial(load_table, "health-economics", text=["age_group", "source_table", "case"])
_WILLINGNESS_TO_PAY = 28_500
_YEARS_TO_OUTBREAK = 10
_VARICELLA_ABSENCE_DAYS = 10
# The health quantities of Tables 3.20 and 3.21: (loss, life table, discount rate, age weighting).
_BURDENS = {
    "yll_local": ("yll", "local", 0.0, False),
    "yll_standard": ("yll", "standard", 0.0, False),
    "yll_standard_3": ("yll", "standard", 0.03, False),
    "lys": ("yll", "local", 0.0, False),
    "lys_3": ("yll", "standard", 0.03, False),
    "qaly_loss": ("qaly_loss", "local", 0.0, False),
    "qaly_loss_3": ("qaly_loss", "local", 0.03, False),
    "daly": ("daly", "standard", 0.0, False),
    "daly_3": ("daly", "standard", 0.03, False),
    "daly_3_age_weighted": ("daly", "standard", 0.03, True),
}
_OWN_TABLE = (
    "This adds up a default table, and compares it with the total of the table that it was taken from."
)
_SUMS = ("direct_cost_eur", "indirect_cost_eur", "total_cost_eur")
_DURATIONS = "The lengths of the illnesses, and their weights before sequelae, are inferred from Table 3.19."
# By the start of a quantity's name: what the source does not state, and was inferred from its figures.
_INFERRED = {
    "qaly_loss": _DURATIONS,
    "daly": _DURATIONS,
    "inb_eur": _DURATIONS,
    "lys": "The efficacies and life tables behind the years saved are inferred from these figures.",
    "mean_indirect_cost": "The absence after a complication is inferred from these figures.",
    "saving_per_case": "The formula is inferred from these figures.",
}


def run() -> Findings:
    """Every published value, and a worked example of the decision rules that the source lacks."""
    rows = [
        _as_evidence(
            row["quantity"],
            row["case"],
            published(
                f"Table {row['source_table']}: {row['quantity']}, {row['case']}"
                + (f", age {row['age_group']}" if row["age_group"] not in ("", "all") else ""),
                row["published"],
                compute(row["quantity"], row["case"], row["age_group"]),
                absolute=row["abs_tolerance"],
            ),
        )
        for row in _table("published_results").fillna("").to_dict("records")
    ]
    plots = [
        Plot("Health lost to one case of measles", _draw_losses, "Discounted at 3% a year."),
        Plot(
            "Cost of one case of measles, by payer", _draw_costs, "Transfers are included, as in the source."
        ),
    ]
    return Findings([*rows, *_formulas(), *_conclusions(), *_worked_example()], plots)


def _as_evidence(quantity: str, case: str, row: Row) -> Row:
    """The row, marked if it only adds up an input or rests on something inferred."""
    if quantity in _SUMS:
        return uninformative(row, _OWN_TABLE)
    if case.startswith("measles_death"):  # the loss is the rest of life, whatever the length of the illness
        return row
    if case == "society_plus_qalys":
        return resting_on(_DURATIONS, [row])[0]
    reasons = [reason for start, reason in _INFERRED.items() if quantity.startswith(start)]
    return resting_on(reasons[0], [row])[0] if reasons else row


def compute(quantity: str, case: str, age_group: str) -> float:
    """One quantity of the source's tables. `case` holds words, or settings such as "scenario=5"."""
    settings = {
        key: float(value) for key, _, value in (word.partition("=") for word in case.split()) if value
    }
    scenario, rate = int(settings.get("scenario", 0)), settings.get("rate", 0.03)
    if quantity.startswith("varicella"):
        return _varicella(int(settings["year"]))[quantity]
    if quantity in _BURDENS or quantity == "deaths":
        by_age = _burden(quantity, scenario)
        return float(by_age.sum() if age_group == "all" else by_age[age_group])
    match quantity:
        case "direct_cost_eur" | "indirect_cost_eur" | "total_cost_eur" | "mean_indirect_cost_eur":
            setting, course = ("hospital", "mean") if quantity.startswith("mean") else case.split()
            age = _groups()["mid_age"][age_group]
            costs = measles_costs(age, setting="home" if setting == "home" else "hospital", course=course)
            total, direct = total_cost(costs, count_transfers=True), total_cost(costs, perspective="direct")
            return {"direct_cost_eur": direct, "total_cost_eur": total}.get(quantity, total - direct)
        case "employer_wage_compensation_eur":
            return float(sick_pay(int(case.split()[0]))["cost"].iloc[0])
        case "sickness_benefit_eur":
            return float(sick_pay(10 + int(case.split()[0]))["cost"].iloc[1])
        case "mean_total_cost_eur_2025" | "mean_direct_cost_eur_2025":
            return float(_case_costs(quantity.split("_")[1], rate)[age_group])
        case "outbreak_total_cost_eur" | "outbreak_direct_cost_eur":
            return _outbreak_cost(scenario, rate, quantity.split("_")[1])
        case "qaly_loss_per_case" | "daly_per_case":
            loss, outcome = quantity.removesuffix("_per_case"), case.split()[0]
            losses = _losses(
                age_group, "standard" if loss == "daly" else "local", settings["r"], settings["K"] == 1
            )
            return _tree().mean(losses[loss]) if outcome == "mean_case" else float(losses[loss][outcome])
        case "saving_eur" | "saving_per_case_eur":
            saving = _outbreak_cost(scenario, rate) - _programme("year_2025", int(settings["against"]), rate)
            if quantity == "saving_eur":
                return saving + _programme("year_2025", scenario, rate)
            return saving / float(_cases(scenario).sum())
        case "incremental_cost_eur" | "inb_eur":
            against = int(settings["against"])
            extra = _programme("years_2016_2025", scenario, rate) - _outbreak_cost(against, rate)
            if quantity == "incremental_cost_eur":
                return extra
            gained = _burden("qaly_loss_3", against).sum()
            return float(net_benefit(cost=extra, effect=gained, willingness_to_pay=settings["wtp"]))
    benefit = _outbreak_cost(0, rate, "direct" if case == "payer" else "total")
    if case == "society_plus_qalys":
        benefit += _WILLINGNESS_TO_PAY * _burden("qaly_loss_3", 0).sum()
    cost = _programme("years_2016_2025", 1, rate, "direct")
    return {"bcr": benefit_cost_ratio(benefit=benefit, cost=cost), "net_benefit_eur": benefit - cost}[
        quantity
    ]


_tree = cache(OutcomeTree.measles)


@cache
def _groups() -> pd.DataFrame:
    return shipped_table("measles_age_groups").set_index("age_group")


@cache
def _cases(scenario: int) -> pd.Series:
    cases = _table("outbreak_cases")
    return cases[cases["scenario"] == scenario].set_index("age_group")["cases"]


@cache
def _losses(age_group: str, life_table: str, rate: float, weighted: bool) -> pd.DataFrame:
    return _tree().losses(
        age_years=_groups()["mid_age"][age_group],
        life_expectancy_years=_groups()[f"life_expectancy_{life_table}"][age_group],
        discount_per_year=rate,
        age_weighting=weighted,
        convention="published",
    )


@cache
def _burden(quantity: str, scenario: int) -> pd.Series:
    cases = _cases(scenario)
    if quantity == "deaths":
        return cases * _tree().case_fatality
    loss, *variant = _BURDENS[quantity]
    burden = cases * [_tree().mean(_losses(group, *variant)[loss]) for group in cases.index]
    if quantity.startswith("lys"):  # years saved: those lost, times the vaccine's efficacy at that age
        return burden * np.where(_groups()["mid_age"][cases.index] < 15, 0.95, 0.98)
    return burden


def _case_costs(kind: str, rate: float) -> pd.Series:
    costs = _groups()[f"mean_{kind}_cost_eur_2015"]
    return costs * present_value(1, _YEARS_TO_OUTBREAK, discount_per_year=rate, convention="published")


def _outbreak_cost(scenario: int, rate: float, kind: str = "total") -> float:
    return float((_cases(scenario) * _case_costs(kind, rate)).sum())


def _programme(scope: str, scenario: int, rate: float, kind: str = "total") -> float:
    keys = ["scope", "scenario", "rate", "cost_type", "adverse_event_frequency"]
    return float(_table("programme_costs").set_index(keys)["eur"][scope, scenario, rate, kind, "low"])


def _varicella(year: int) -> dict[str, float]:
    ages = _table("varicella_cases_costs").set_index(["year", "age_group"]).xs(year)
    unit = _table("varicella_indirect_unit_costs").set_index("year").xs(year)
    cases = ages["cases"]
    children, workers = cases[["1-4", "5-14"]].sum(), cases[["19-50", "51-60", "61-62"]].sum()
    indirect = {
        "care_benefit": children * unit["care_benefit_eur_per_case"],
        "wage_compensation": workers * unit["wage_compensation_eur_per_case"],
        "lost_gdp": (children + workers) * _VARICELLA_ABSENCE_DAYS * unit["gdp_eur_per_day"],
    }
    sums = {
        "direct": cases @ (ages["drugs_eur"] + ages["capitation_eur"]),
        "indirect": sum(indirect.values()),
    }
    sums["total"] = sums["direct"] + sums["indirect"]
    per_case = {f"{name}_per_case": value / cases.sum() for name, value in sums.items()}
    return {f"varicella_{name}_eur": float(value) for name, value in (indirect | sums | per_case).items()}


def _formulas() -> Iterator[Row]:
    bare = dose_costs(adverse_events="none")
    for name, printed, computed, allowed in (
        ("Table 3.10: direct cost of a dose", 11.31, total_cost(bare, perspective="direct"), 0.005),
        ("Table 3.10: cost of a dose", 25.41, total_cost(bare, count_transfers=True), 0.005),
        ("Table 3.14: case fatality", 0.000998, _tree().case_fatality, 1e-9),
    ):
        yield uninformative(published(name, printed, computed, absolute=allowed), _OWN_TABLE)
    for dose, low, high in ((1, 29.46, 61.74), (2, 29.23, 60.80)):
        for label, value, costs in (
            ("rare", low, dose_costs(dose=dose)),
            ("frequent", high, dose_costs(dose=dose, adverse_events="high")),
        ):
            cost = total_cost(costs, count_transfers=True)
            yield reference(f"Cost of dose {dose} with {label} adverse events", value, cost, absolute=0.005)
    for age, years, weighted, value in (
        (0.5, 78, False, 30.1224),
        (0.5, 80.92, True, 33.5571),
        (20, 40, True, 31.6815),
    ):
        worth = float(discounted_years(years, age_years=age, age_weighting=weighted))
        label = f"Worth of {years} years from age {age}{', weighted by age' if weighted else ''}"
        yield reference(label, value, worth, absolute=5e-5)
    for label, value in (("discrete", 8.7861), ("continuous", 8.6394)):
        worth = quality_adjusted_years(1, 10, discrete=label == "discrete")
        yield reference(f"Ten healthy years, {label} discounting", value, worth, absolute=5e-5)


def _conclusions() -> Iterator[Row]:
    programme = _programme("years_2016_2025", 1, 0.03)
    for scenario in (0, 5, 6):
        step = icer(
            extra_cost=programme - _outbreak_cost(scenario, 0.03),
            extra_effect=_burden("qaly_loss_3", scenario).sum(),
        )
        yield claim(f"Scenario 1 dominates scenario {scenario}", step.verdict == "dominant")
    ratio = benefit_cost_ratio(benefit=_outbreak_cost(0, 0.03), cost=programme)
    yield reference("Societal benefit-cost ratio with all costs counted", 1.07, ratio, absolute=0.006)
    extra = programme - _outbreak_cost(5, 0.03) - _programme("years_2016_2025", 5, 0.03)
    yield reference(
        "Extra cost against scenario 5, charged for its own doses", -33.66e6, extra, absolute=20_000
    )
    yield not_reproducible(
        "Table 3.21: yll_standard, scenario=0",
        1580,
        _burden("yll_standard", 0).sum(),
        reason="The source's own deaths and life expectancies give the larger figure.",
    )
    yield not_reproducible(
        "Table 3.27: bcr, society_plus_qalys",
        4.55,
        compute("bcr", "society_plus_qalys", "all"),
        reason="The net benefit printed beside it implies 4.50.",
    )
    yield not_reproducible(
        "Table 3.2: wage compensation for varicella in 2013",
        71.43,
        sick_pay(_VARICELLA_ABSENCE_DAYS, monthly_wage=824)["cost"].sum(),
        reason="The source's own rule for sick pay gives more. Its figure is used as an input.",
    )
    costs = measles_costs(0)
    yield not_reproducible(
        "Table 3.16: mean direct cost of a case, age 0",
        _groups()["mean_direct_cost_eur_2015"]["0"],
        total_cost(costs[costs["item"] != "other_complications"], perspective="direct"),
        reason="Hospital prices of three complications are not printed. The mean is used as an input.",
    )
    yield not_reproducible(
        "Table 3.24: cost of scenario 1 over ten years",
        programme,
        reason="The sizes of the cohorts are not printed. The costs of the programmes are used as inputs.",
    )


def _example(inputs: dict[str, float]) -> pd.DataFrame:
    """Five invented strategies."""
    cases = inputs["m"] * np.array([1000, 700, 400, 500, 100])
    cost = np.array([0, 800_000, 1_400_000, 1_900_000, 2_400_000]) + cases * inputs["c"]
    return pd.DataFrame({"strategy": list("ABCDE"), "cost": cost, "effect": -cases * inputs["q"]})


def _worked_example() -> Iterator[Row]:
    def exact(quantity: str, value: float, computed: float) -> Row:
        return reference(f"Invented example: {quantity}", value, computed, absolute=0.01)

    inputs = {"m": (0.5, 1.0, 1.5), "c": (1200.0, 1500.0, 1800.0), "q": (0.03, 0.05, 0.07)}
    base = frontier(_example({name: values[1] for name, values in inputs.items()})).set_index("strategy")
    statuses = ["frontier", "extended dominance", "frontier", "dominated", "frontier"]
    yield exact("strategies with the right status", 5, (base["status"] == statuses).sum())
    yield exact("ICER of C", 16_666.67, base["icer"]["C"])
    yield exact("ICER of E", 36_666.67, base["icer"]["E"])

    draws = draw_outcomes(_example, pd.DataFrame(product(*inputs.values()), columns=list(inputs)))
    for threshold, wins, whole, parts in (
        (10_000, (18, 7, 2), 144_814.81, (133_333.33, 0, 0)),
        (28_500, (10, 7, 10), 295_481.48, (279_583.33, 0, 16_166.67)),
        (41_600, (8, 5, 14), 283_607.41, (263_000, 5_333.33, 58_533.33)),
    ):
        chance = acceptability(draws, threshold).set_index("strategy")["probability"]
        for name, count in zip("ACE", wins, strict=True):
            yield exact(f"draws won by {name} at {threshold}", count, 27 * chance[name])
        yield exact(f"EVPI at {threshold}", whole, evpi(draws, threshold))
        for name, value in zip(inputs, parts, strict=True):
            yield exact(f"EVPI of {name} at {threshold}", value, evpi(draws, threshold, of=name))

    bars = tornado(_example, inputs, strategy="C", against="A", willingness_to_pay=_WILLINGNESS_TO_PAY)
    for name, low, high in (("m", -522_500, 1_232_500), ("q", 13_000, 697_000), ("c", 175_000, 535_000)):
        bar = bars[bars["input"] == name].iloc[0]
        yield exact(f"net benefit of C over A at low {name}", low, bar["at_low"])
        yield exact(f"net benefit of C over A at high {name}", high, bar["at_high"])


def _draw_losses(axes: "Axes") -> None:
    for label, quantity in (("QALYs", "qaly_loss_3"), ("DALYs weighted by age", "daly_3_age_weighted")):
        axes.plot(list(_groups().index), _burden(quantity, 5) / _cases(5), marker="o", label=label)
    axes.set(xlabel="Age (years)", ylabel="Loss per case (years)", ylim=(0, None))


def _draw_costs(axes: "Axes") -> None:
    by_age = {
        group: measles_costs(age).groupby("payer")["cost"].sum()
        for group, age in _groups()["mid_age"].items()
    }
    below = np.zeros(len(by_age))
    for payer, costs in pd.DataFrame(by_age).fillna(0).iterrows():
        axes.bar(list(map(str, by_age)), costs, bottom=below, label=str(payer).replace("_", " ").capitalize())
        below += costs.to_numpy()
    axes.set(xlabel="Age (years)", ylabel="Cost per case (EUR of 2014)")
