"""Measles boosters timed by the antibody titre.

Katráková (2020): backward induction over age and a waning titre, for the payer's costs and for a person's
quality of life. The cost schedules reproduce. The quality-of-life schedules need one fitted utility.

The source's errors, which only `convention="published"` repeats:

- Its chance of infection is per step, a thousand times a year, so the answer moves with the step.
- Yearly amounts are charged at every step, and the illness lasts one step.
- Its logistic curve is centred outside the protective band, and jumps at both ends of it.
- A failed dose lowers everyone's titre a little, instead of leaving some people unprotected.
- The infected are credited one step more than the healthy, so a late infection can seem a gain.
- Cost bands are looked up by the time since the start, not by age, and printed ages are rounded down.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from titra.optimizer.booster.problem import BoosterProblem
from titra.optimizer.booster.terms import Terms
from titra.scenario.curves import Exponential
from titra.studies.findings import (
    Findings,
    Plot,
    Row,
    claim,
    load_table,
    not_reproducible,
    published,
    reference,
    uninformative,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_table = partial(load_table, "titre-policy")
_SOURCE = BoosterProblem(convention="published")
_FITTED_UTILITY = 0.9
_FITTED = f"later_utility is fitted: {_FITTED_UTILITY}, where the source prints 0.9986"
_NEEDS_FIT = "The printed utilities give a far smaller loss per case than the source's schedules imply."
_TOO_EARLY = "The source boosts at titres near 400, where its own risk is zero and waiting is better."
_OWN_TABLE = "This compares a default with the table that it was taken from."
_COLUMNS = {
    "objective": "objective",
    "a_miu_ml": "response_titre",
    "w_per_year": "waning_per_year",
    "booster_rule": "booster_response",
    "B": "booster_multiple",
    "pn": "infection_scale",
    "u1": "illness_utility",
    "u21": "later_utility",
    "start_age": "start_age_years",
    "horizon_years": "horizon_years",
}


def run() -> Findings:
    """The thesis's tables, reference values for both conventions, and their dependence on the step."""
    step_rows, first_ages = _step_dependence()
    inputs = [uninformative(row, _OWN_TABLE) for row in _inputs()]
    rows = [*_schedules(), *_random_start(), *_limits(), *inputs, *_consistent(), *step_rows]
    plots = [
        Plot("The titre under the best policy", _draw_paths, "Cost objective, with no failure or infection."),
        Plot(
            "The first booster as the step shrinks",
            partial(_draw_steps, first_ages),
            "The source's answer depends on its step. The consistent one settles.",
        ),
    ]
    return Findings(rows, plots)


def _nth(schedule: pd.DataFrame, booster: int) -> tuple[float, float]:
    """The age and titre at a booster, counted from 1; NaN if there is none."""
    if booster > len(schedule):
        return math.nan, math.nan
    return float(schedule["age_years"].iloc[booster - 1]), float(schedule["titre"].iloc[booster - 1])


def _against_reference(
    name: str, listed: pd.DataFrame, schedule: pd.DataFrame, *, years: float, titre: float, whole: bool = True
) -> Iterator[Row]:
    """`listed` has an age and a titre for each booster; `whole` says that it leaves none out."""
    listed = listed.dropna()
    if whole:
        yield reference(f"{name}: boosters", len(listed), len(schedule))
    for booster, expected in enumerate(listed.to_numpy(), start=1):
        found = _nth(schedule, booster)
        yield reference(f"{name}: age at booster {booster}", expected[0], found[0], absolute=years)
        yield reference(f"{name}: titre at booster {booster}", expected[1], found[1], absolute=titre)


def _schedules() -> Iterator[Row]:
    table = _table("published-schedules", text=["source_table"])
    for _, listed in table.groupby(["source_table", *_COLUMNS], sort=False, dropna=False):
        first = listed.iloc[0]
        given: dict[str, Any] = {
            key: first[column] for column, key in _COLUMNS.items() if pd.notna(first[column])
        }
        problem = _SOURCE.replace(**given)
        place = first["source_table"] if " " in first["source_table"] else f"Table {first['source_table']}"
        changes = [f"{key}={value}" for key, value in given.items() if value != getattr(_SOURCE, key)]
        name = f"{place} ({', '.join(changes) or 'defaults'})"
        whole = first["source_table"] != "9"  # which lists first boosters only
        best = problem.solve()
        if first["reference_loss_eur"] > 0:  # a negative loss is the reward for a late infection
            yield reference(f"{name}: loss", first["reference_loss_eur"], best.expected_loss, relative=0.005)
            expected = listed[["reference_age", "reference_titre"]]
            yield from _against_reference(name, expected, best.schedule, years=0.05, titre=0.5, whole=whole)
        printed = listed[listed["booster"] > 0]
        if listed["fitted_age"].isna().all():
            years = 0 if problem.objective == "cost" else 1
            yield from _against_source(name, printed, best.schedule, years=years, titre=0.5, whole=whole)
            continue
        fitted = problem.replace(later_utility=_FITTED_UTILITY).solve().schedule
        expected = listed[["fitted_age", "fitted_titre"]]
        yield from _against_reference(f"{name}, fitted", expected, fitted, years=0.05, titre=0.5)
        reason = _NEEDS_FIT if problem.booster_response == "fixed" else _TOO_EARLY
        for booster, age in enumerate(printed["source_age"], start=1):
            found = np.floor(_nth(best.schedule, booster)[0])
            yield not_reproducible(f"{name}: whole age at booster {booster}", age, found, reason=reason)
        if problem.booster_response == "fixed":
            yield from _against_source(f"{name}, fitted", printed, fitted, years=1, titre=2.5, reason=_FITTED)


def _against_source(
    name: str,
    printed: pd.DataFrame,
    schedule: pd.DataFrame,
    *,
    years: float,
    titre: float,
    whole: bool = True,
    reason: str = "",
) -> Iterator[Row]:
    compare = partial(published, fitted=bool(reason), reason=reason)
    if whole:
        yield compare(f"{name}: printed boosters", len(printed), len(schedule))
    for booster, (age, level) in enumerate(printed[["source_age", "source_titre"]].to_numpy(), start=1):
        found = _nth(schedule, booster)
        yield compare(f"{name}: whole age at booster {booster}", age, np.floor(found[0]), absolute=years)
        if not math.isnan(level):
            yield compare(f"{name}: printed titre at booster {booster}", level, found[1], absolute=titre)


def _random_start() -> Iterator[Row]:
    """The source draws starting titres from 540 + 720 Beta(2, 2). Here each has its exact share."""
    best, titres = _SOURCE.solve(), np.arange(540, 1261)
    chances = np.diff(betainc(2, 2, np.clip((np.r_[titres, 1261] - 0.5 - 540) / 720, 0, 1)))
    ages = np.array([math.floor(_nth(best.trace(titre), 1)[0]) for titre in titres.tolist()])
    yield published("Random start: youngest first booster", 11, ages.min())
    yield published("Random start: oldest first booster", 24, ages.max())
    for row in _table("beta-first-booster").to_dict("records"):
        name, share = (
            f"Random start: share at age {row['whole_age']}",
            chances[ages == row["whole_age"]].sum(),
        )
        yield reference(name, row["reference_share"], share, absolute=0.015)
        if pd.notna(row["source_share"]):
            yield published(f"{name}, in 10,000 draws", row["source_share"], share, absolute=0.015)


def _limits() -> Iterator[Row]:
    def schedule(**changes: Any) -> pd.DataFrame:
        return _SOURCE.replace(**changes).solve().schedule

    yield claim("With no risk of infection there is no booster", schedule(infection_scale=0).empty)
    yield claim(
        "With no loss from a case there is no booster", schedule(case_cost=0, yearly_case_cost=0).empty
    )
    free = schedule(dose_price=0)["titre"]
    yield claim(
        "A free booster comes as the titre passes 350", len(free) == 5 and free.between(349, 351).all()
    )
    late = schedule(start_age_years=5, horizon_years=65, response_titre=2994, waning_per_year=0.04)
    yield published("section 3.5 (response_titre=2994, waning_per_year=0.04): boosters", 1, len(late))


def _inputs() -> Iterator[Row]:
    """The default losses per case, against the source's tables of outcomes."""
    outcomes, terms = _table("payer-case-costs"), Terms(BoosterProblem())
    means = (outcomes["probability"] * outcomes["cost_eur"]).groupby(
        [outcomes["band_from"], outcomes["group"]]
    )
    for age, mean in means.sum().unstack().iterrows():
        once, with_a_year = terms.case_loss(np.full(2, age, dtype=np.float64), np.array([0.0, 1.0]), 0)
        name = f"Table 4: cost of a case from age {age}"
        yield published(f"{name}, once", mean["treatment"] + mean["death"], once, absolute=0.001)
        yield published(f"{name}, yearly", mean["sequelae"], with_a_year - once, absolute=0.001)
    outcomes = _table("utilities")
    utility = (outcomes["probability"] * outcomes["utility"]).groupby(outcomes["phase"]).sum()
    yield published("Table 12: utility while ill", utility["during"], _SOURCE.illness_utility, absolute=5e-5)
    yield published("Table 13: utility afterwards", utility["after"], _SOURCE.later_utility, absolute=5e-5)


def _consistent() -> Iterator[Row]:
    schedules = _table("consistent-schedules")
    for case in _table("consistent-cases", text=["hazard_per_year"]).to_dict("records"):
        bands = [band.rpartition(":") for band in case["hazard_per_year"].split(";")]
        best = BoosterProblem(
            objective=case["objective"],
            hazard_per_year={float(age or 0): float(hazard) for age, _, hazard in bands},
            review_years=case["review_interval_years"],
            natural_boost_chance=case["natural_boost"],
            deaths_per_year=case["mortality_per_year"],
            booster_response=case["booster_rule"],
            start_titre=case["initial_titre"],
        ).solve()
        name, listed = f"Consistent, {case['case']}", schedules[schedules["case"] == case["case"]]
        yield from _against_reference(name, listed[["age", "titre"]], best.schedule, years=0.1, titre=1)
        yield reference(f"{name}: loss", case["expected_loss_eur"], best.expected_loss, relative=0.01)
        yield reference(f"{name}: doses", case["expected_doses"], best.expected_doses, absolute=0.01)
        risk = case["infection_probability"], best.infection_probability
        yield reference(f"{name}: chance of infection", *risk, relative=0.05)
    for objective, hazard in (("cost", 8.8e-4), ("qaly", 4.3e-4)):
        found = BoosterProblem().replace(objective=objective).break_even_hazard_per_year()
        yield reference(f"Consistent, {objective}: break-even hazard", hazard, found, absolute=1e-5)


def _step_dependence() -> tuple[list[Row], pd.DataFrame]:
    table, rows, ages = _table("step-dependence"), [], []
    for case in table.to_dict("records"):
        best = BoosterProblem(convention=case["convention"], step_years=case["dt_years"]).solve()
        schedule, name = best.trace(round_down=False), f"Step {case['dt_years']:g}, {case['convention']}"
        age, titre = _nth(schedule, 1)
        ages.append(age)
        rows += [
            reference(f"{name}: boosters", case["boosters"], len(schedule)),
            reference(f"{name}: age at booster 1", case["first_age"], age, absolute=0.05),
            reference(f"{name}: titre at booster 1", case["first_titre"], titre, absolute=0.5),
            reference(f"{name}: loss", case["expected_loss_eur"], best.expected_loss, relative=0.005),
        ]
    return rows, table.assign(age_years=ages)


def _draw_paths(axes: "Axes") -> None:
    for problem in (BoosterProblem(), _SOURCE):
        boosters = problem.solve().schedule["age_years"].to_numpy()
        doses = np.r_[problem.start_age_years, boosters]
        ages = np.linspace(doses[0], doses[0] + problem.horizon_years, 1401)
        since = ages - doses[np.searchsorted(doses, ages, side="right") - 1]
        axes.plot(
            ages,
            Exponential(problem.waning_per_year).titre_after(problem.response_titre, since),
            label=problem.convention,
        )
    axes.axhspan(_SOURCE.none_titre, _SOURCE.full_titre, color="grey", alpha=0.15, label="partial protection")
    axes.set(xlabel="Age (years)", ylabel="Titre (mIU/ml)", ylim=(0, 1000))


def _draw_steps(first_ages: pd.DataFrame, axes: "Axes") -> None:
    for convention, rows in first_ages.groupby("convention"):
        axes.semilogx(rows["dt_years"], rows["age_years"], marker="o", label=convention)
    axes.set(xlabel="Step (years)", ylabel="Age at the first booster (years)")
