"""The risk from which one more dose pays, for someone of a given age and record."""

import math
from collections.abc import Callable

import pandas as pd

from titra.optimizer.booster.cohort import ScenarioCohort
from titra.optimizer.booster.records import doses_told_apart
from titra.optimizer.booster.terms import Terms

TRIP_YEARS = 0.25
HIGHEST_HAZARD_PER_YEAR = 10.0
_SLIGHT_HAZARD_PER_YEAR = 1e-9  # at which nobody is exposed twice, so that a saving is in proportion to it


def break_even_table(cohort: ScenarioCohort) -> pd.DataFrame:
    """When a dose now, against none ever, saves its price. The cohort's own hazard plays no part.

    Returns:
        By `age_years` and `doses` on record: the lowest `hazard_per_year` from then on, and the lowest
        `exposure_chance` on a trip in the next three months. Each is infinite where no value would do.
    """
    problem, price = cohort.problem, Terms(cohort.problem).dose_cost
    first, end = math.floor(problem.start_age_years) + 1, problem.start_age_years + problem.horizon_years
    ages = [age for age in sorted({first, *range(10, math.ceil(end) - 5, 10)}) if first <= age < end]
    rows = []
    for age in ages:
        trip = {0: _SLIGHT_HAZARD_PER_YEAR, age + TRIP_YEARS: 0}
        by_exposure = cohort.dose_savings(age, trip) / (_SLIGHT_HAZARD_PER_YEAR * min(TRIP_YEARS, end - age))
        by_hazard = cohort.dose_savings(age, _SLIGHT_HAZARD_PER_YEAR) / _SLIGHT_HAZARD_PER_YEAR
        for doses in doses_told_apart(cohort.course):

            def saving(hazard: float, age: int = age, doses: int = doses) -> float:
                return float(cohort.dose_savings(age, hazard)[doses])

            chance = price / by_exposure[doses] if by_exposure[doses] > price else math.inf
            rows.append((age, doses, _lowest_hazard(saving, by_hazard[doses], price), chance))
    return pd.DataFrame(rows, columns=["age_years", "doses", "hazard_per_year", "exposure_chance"])


def _lowest_hazard(saving: Callable[[float], float], first_slope: float, price: float) -> float:
    """Secants in the logs, from below.

    The saving grows ever more slowly with the hazard, and can fall again, since a brief rise only puts off an
    infection that is sure to come. Secants of such a curve never pass its first crossing of the price.
    """
    if first_slope <= 0 or price == 0:
        return 0.0 if first_slope > 0 else math.inf
    hazard, before = price / first_slope, None
    while hazard <= HIGHEST_HAZARD_PER_YEAR:
        saved = saving(hazard)
        if saved >= 0.995 * price:
            return hazard * price / saved
        if saved <= (before[1] if before else 0):
            break
        power = math.log(saved / before[1]) / math.log(hazard / before[0]) if before else 1
        before = hazard, saved
        hazard *= math.exp(min(math.log(price / saved) / power, 2))
    return math.inf
