"""From a scenario to the booster policy that its [boosters] table asks for."""

import dataclasses
import math
import warnings
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from titra.checks import columns
from titra.economics.prices import is_priced, price_table, unit_cost
from titra.errors import InputError
from titra.optimizer.booster.cohort import BoosterCohort
from titra.optimizer.booster.problem import BoosterProblem
from titra.optimizer.booster.terms import ByAge, age_bands
from titra.results import ONE_REGION
from titra.scenario.boosters import Boosters
from titra.scenario.economics import Economics
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario

ByRegionAndAge: TypeAlias = pd.DataFrame | ByAge


def policy_for(
    scenario: Scenario,
    hazard: ByRegionAndAge | None = None,
    *,
    extra_case_loss: ByRegionAndAge | None = None,
    graph: Any = None,
) -> Policy:
    """The best policy at a given hazard, for the scenario's vaccine, prices and level of information.

    Args:
        hazard: A table of `age_from`, `hazard_per_year` and optionally `region`; or a number, or a value by
            age. By default `boosters.hazard_per_year`.
        extra_case_loss: The loss that one case causes in others, in the same forms, with the column `loss`.
            The perspective "society" needs it.
        graph: The graph that is passed to the model, if it names the regions.

    Regions are solved apart only where their hazard, mortality or extra loss differs. A warning names any
    part of the scenario that the programme cannot represent; `policy_notes` lists lesser simplifications.
    """
    cohorts = list(cohorts_for(scenario, hazard, extra_case_loss=extra_case_loss, graph=graph).values())
    for note in _unrepresented(scenario):
        warnings.warn(note, stacklevel=2)
    information = _table(scenario).information
    solved = {cohort: cohort.best_policy(information) for cohort in dict.fromkeys(cohorts)}
    first = solved[cohorts[0]]
    if len(solved) == 1:
        return first
    # Regions may test or dose at different ages. A boundary of 0 does nothing at the others.
    ages = np.unique(np.concatenate([policy.ages_years for policy in solved.values()]))
    boundary = np.zeros((len(cohorts), *first.boundary_titres.shape[1:3], ages.size))
    for region, cohort in zip(boundary, cohorts, strict=True):
        region[..., np.searchsorted(ages, solved[cohort].ages_years)] = solved[cohort].boundary_titres[0]
    return dataclasses.replace(first, ages_years=ages, boundary_titres=boundary)


def cohorts_for(
    scenario: Scenario,
    hazard: ByRegionAndAge | None = None,
    *,
    extra_case_loss: ByRegionAndAge | None = None,
    graph: Any = None,
) -> dict[str, BoosterCohort]:
    """Each region's cohort that has had the whole calendar. The arguments are those of `policy_for`."""
    table, vaccine, protection = _table(scenario), scenario.vaccine, scenario.protection
    inputs = scenario.inputs.of(scenario, graph)
    start_age, start_titre = _start(scenario)
    if hazard is None and (hazard := table.hazard_per_year) is None:
        raise InputError(
            "boosters.hazard_per_year is missing. Set it, or let titra.solve_policy measure the hazard."
        )
    if extra_case_loss is None and table.perspective == "society":
        raise InputError(
            'boosters.perspective is "society", which needs the loss that a case causes in others. '
            "Pass extra_case_loss, or let titra.solve_policy measure it."
        )

    def by_region(name: str, value: ByRegionAndAge, column: str) -> list[ByAge]:
        if not isinstance(value, pd.DataFrame):
            return [age_bands(name, value, start_age)] * len(inputs.regions)
        rows = columns(name, value, ["age_from", column, *(["region"] if "region" in value else [])])
        groups = [rows] * len(inputs.regions)
        if "region" in rows:
            regions = rows["region"].astype(str)
            inputs.region_indices(regions[regions != ONE_REGION], name)
            groups = [
                rows[regions == (own if (regions == own).any() else ONE_REGION)] for own in inputs.regions
            ]
        for region, group in zip(inputs.regions, groups, strict=True):
            if group.empty:
                raise InputError(f"{name} has no rows for region '{region}'. Add some, or rows for 'all'.")
        return [age_bands(name, group[["age_from", column]].to_numpy(), start_age) for group in groups]

    problem = BoosterProblem(
        objective=table.objective,
        response_titre=vaccine.titre_gmt[-1],
        start_titre=start_titre,
        waning_per_year=vaccine.waning_per_year[-1],
        failure=vaccine.failure,
        none_titre=protection.none_titre,
        full_titre=protection.full_titre,
        steepness_per_titre=protection.steepness_per_titre,
        efficacy=protection.efficacy,
        natural_boost_chance=protection.natural_boost_chance,
        natural_boost_titre=protection.natural_boost_titre,
        review_years=table.review_years,
        start_age_years=start_age,
        horizon_years=table.until_age_years - start_age,
        illness_years=table.illness_years,
        illness_utility=table.illness_utility,
        later_utility=table.later_utility,
        **_prices(scenario.economics, table, start_age),
    )
    economics, deaths = scenario.economics, inputs.deaths_per_year
    tested = table.information == "test" or economics.in_default_currency or is_priced(economics, "test")
    cohort = BoosterCohort(
        problem,
        titre_log_sd=vaccine.titre_log_sd,
        waning_log_sd=vaccine.waning_log_sd,
        failed_share=vaccine.failure ** max(1, len(scenario.calendar)),
        uptake=table.uptake,
        test_price=float(unit_cost(economics, "test")) if tested else None,
        assay_log_sd=table.assay_log_sd,
    )
    hazards = by_region("hazard_per_year", hazard, "hazard_per_year")
    extras = by_region("extra_case_loss", 0 if extra_case_loss is None else extra_case_loss, "loss")
    return {
        name: dataclasses.replace(
            cohort,
            problem=problem.replace(
                hazard_per_year=hazards[region],
                extra_case_loss=extras[region],
                deaths_per_year=np.column_stack([deaths.age_from, deaths.values[region]]),
            ),
        )
        for region, name in enumerate(inputs.regions)
    }


def policy_notes(scenario: Scenario) -> tuple[str, ...]:
    """A sentence for each way in which the programme simplifies this scenario."""
    table, vaccine, economics = _table(scenario), scenario.vaccine, scenario.economics
    notes = {
        "The booster policy takes everyone's titre to wane at the last dose's rate, even where only an "
        "earlier dose worked.": len(set(vaccine.waning_per_year)) > 1,
        "The booster policy takes every booster to give the last response in vaccine.titre_gmt.": (
            len(vaccine.titre_gmt) > len(scenario.calendar) + 1
        ),
        "The booster policy sees the hazard as constant over the year, not seasonal.": scenario.season,
        "The booster policy ignores the maternal antibodies that can block an infant's dose.": (
            scenario.maternal and scenario.maternal.blocking_titre and _start(scenario)[0] < 1.5
        ),
        "The booster policy does not plan for doses given by interventions.": scenario.interventions,
        "The ages of tests and doses are chosen for people who have had the whole calendar.": (
            table.information != "titre"
        ),
        "The booster policy prices a dose at its mean over the ages at which boosters are given.": (
            is_priced(economics, "dose") and price_table(economics, "dose")["age_from"].any()
        ),
        "The booster policy discounts health at economics.discount_per_year, like costs.": (
            table.objective == "qaly"
            and economics.health_discount_per_year not in (None, economics.discount_per_year)
        ),
    }
    return (*_unrepresented(scenario), *(note for note, applies in notes.items() if applies))


def _unrepresented(scenario: Scenario) -> list[str]:
    notes = {
        "The booster policy cannot represent vaccine.lasts_days: it plans for steady waning alone.": (
            scenario.vaccine.lasts_days is not None
        ),
        'The booster policy cannot represent protection.mode = "all-or-nothing": it plans as for "leaky".': (
            scenario.protection.mode != "leaky"
        ),
        "The booster policy cannot represent the waning in [recovery]: it counts first infections only.": (
            not scenario.recovery.lifelong
        ),
    }
    return [note for note, applies in notes.items() if applies]


def _table(scenario: Scenario) -> Boosters:
    table = require_scenario(scenario).boosters
    if table is None:
        raise InputError("The scenario has no [boosters] table, so it asks for no policy. Add one.")
    return table


def _start(scenario: Scenario) -> tuple[float, float]:
    """The age at which the calendar ends, and the median titre then if every dose has worked."""
    vaccine, age, titre, rate = scenario.vaccine, 0.0, 0.0, 0.0
    for number, dose in enumerate(scenario.calendar):
        given = max(age, (dose.until_age_months or dose.age_months) / 12)
        response = vaccine.titre_gmt[min(number, len(vaccine.titre_gmt) - 1)]
        age, titre = given, max(titre * math.exp(-rate * (given - age)), response)
        rate = vaccine.waning_per_year[min(number, len(vaccine.waning_per_year) - 1)]
    return age, titre or vaccine.titre_gmt[-1]


def _prices(economics: Economics, table: Boosters, start_age: float) -> dict[str, Any]:
    """The keywords of a problem for what the user has priced. The rest keep the programme's defaults."""
    prices: dict[str, Any] = {"discount_per_year": economics.discount_per_year}
    if is_priced(economics, "dose"):
        ages = np.arange(start_age, table.until_age_years)
        prices["dose_price"] = float(unit_cost(economics, "dose", age_years=ages).mean())
    if is_priced(economics, "case"):
        edges = np.unique(price_table(economics, "case")[["age_from", "age_below"]].to_numpy(np.float64))
        ages = edges[np.isfinite(edges)]
        prices["case_cost"] = np.column_stack([ages, unit_cost(economics, "case", age_years=ages)])
        prices["yearly_case_cost"] = 0  # the user's price is the whole cost
    if table.objective == "qaly":
        if economics.willingness_to_pay_per_qaly is not None:
            prices["willingness_to_pay"] = economics.willingness_to_pay_per_qaly
        ages = np.array(economics.case_ages_years or [0], dtype=np.float64)
        if (qalys := economics.per_case("case_qaly_loss", ages)) is not None:
            prices["case_qaly_loss"] = np.column_stack([ages, qalys])
    return prices
