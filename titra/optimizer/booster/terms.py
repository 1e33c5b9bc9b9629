"""What a booster problem's parameters mean: defaults filled in, and each convention's formulas."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra.arrays import Floats
from titra.checks import figures, number
from titra.errors import InputError
from titra.scenario.protection import Protection

if TYPE_CHECKING:
    from titra.optimizer.booster.problem import BoosterProblem

ByAge: TypeAlias = float | Mapping[float, float] | Sequence[tuple[float, float]]

HUGE = 1e150  # still finite when squared
CERTAIN = 50.0  # a cumulative hazard that leaves nobody, to double precision

# Euros, from Katráková (2020): means over the outcomes of measles, by the age at which each band begins.
_PAYER_TREATMENT = {0: 1417.928, 6: 1416.432, 15: 956.159, 19: 2128.140}
_OWN_TREATMENT = {0: 21.98, 6: 35.24, 15: 47.55, 19: 46.42}
_DOSE_PRICE = {"cost": 25.41, "qaly": 12.23}
_CASE_COST = {
    "cost": tuple((age, cost + 1.03442) for age, cost in _PAYER_TREATMENT.items()),
    "qaly": tuple((age, cost * 1.000998) for age, cost in _OWN_TREATMENT.items()),
}
_YEARLY_CASE_COST: dict[str, ByAge] = {
    "cost": 1.22051,
    "qaly": tuple((age, cost * 0.000883) for age, cost in _OWN_TREATMENT.items()),
}


def age_bands(name: str, value: object, first_age_years: float) -> ByAge:
    """A checked input by age, as one number or as a tuple of (age, value) pairs."""
    if isinstance(value, Mapping | pd.Series):
        value = list(value.items())
    table = figures(name, value, low=0)
    if table.ndim == 0:
        return number(name, float(table))
    if table.shape[1:] != (2,) or not len(table) or np.unique(table[:, 0]).size < len(table):
        raise InputError(
            f"{name} is not a value by age. Give a number, or one value from each age on, such as "
            "{0: 0.2, 19: 0.01}."
        )
    if (youngest := table[:, 0].min()) > first_age_years:
        raise InputError(
            f"{name} begins at age {youngest:g}, but is needed from age {first_age_years:g}. "
            "Add a value from age 0."
        )
    return tuple(sorted((age, level) for age, level in table.tolist()))


def at_ages(value: ByAge, ages_years: Floats) -> Floats:
    """The values at these ages of something that `age_bands` returned."""
    table = np.asarray(value, dtype=np.float64)
    if table.ndim == 0:
        return np.full(ages_years.shape, min(float(table), HUGE))
    # An age built from steps may fall a rounding error short of the band that it opens.
    band = np.searchsorted(table[:, 0], ages_years + 1e-9, side="right") - 1
    return np.minimum(table[:, 1], HUGE)[np.maximum(band, 0)]


class Terms:
    """The functions of titre and age that a problem defines. `factors` scale a case's cost and health."""

    def __init__(self, problem: "BoosterProblem", factors: tuple[float, float] = (1.0, 1.0)) -> None:
        self.problem = problem
        self._cost_factor, self._health_factor = factors
        self.published = problem.convention == "published"
        self.fixed = problem.booster_response == "fixed"
        self.dose_cost = _DOSE_PRICE[problem.objective] if problem.dose_price is None else problem.dose_price
        self.step_years = problem.step_years or (0.001 if self.published else 0.01)
        self.boost_titre = min(problem.booster_multiple * problem.response_titre, HUGE)
        self.start_titre, self.natural_titre = (
            min(problem.response_titre if titre is None else titre, HUGE)
            for titre in (problem.start_titre, problem.natural_boost_titre)
        )
        self.protection = Protection.model_construct(
            none_titre=problem.none_titre,
            full_titre=problem.full_titre,
            steepness_per_titre=min(problem.steepness_per_titre, HUGE),
            efficacy=problem.efficacy,
        )

    def response(self, titre: ArrayLike) -> Floats:
        """The titre after a dose that works."""
        before = np.minimum(titre, HUGE)
        after = self.boost_titre if self.fixed else 650 + np.maximum(abs(before - 600) - 50, 0) ** 2 / 550
        return np.asarray(np.minimum(np.maximum(after, before * (not self.published)), HUGE))

    def log_waning(self, waning_per_year: float, step_years: float) -> float:
        """The fall of the log titre in one step."""
        fall = waning_per_year * step_years
        if self.published:
            fall = -math.log1p(-fall) if fall < 1 else math.inf
        return min(fall, 2000.0)  # from the largest float to the smallest

    def susceptibility(self, titre: Floats) -> Floats:
        """The chance of infection per exposure; for "published", per step."""
        if not self.published:
            return self.protection.susceptibility(titre)
        none, full = self.problem.none_titre, self.problem.full_titre
        # The source centres its logistic on half the width of the band, not on its middle.
        slope = self.protection.steepness_per_titre * (titre - (full - none) / 2)
        inside = np.exp(-np.logaddexp(0, slope))
        return self.problem.infection_scale * np.where(titre <= none, 1, np.where(titre < full, inside, 0))

    def case_loss(self, ages_years: Floats, years_left: Floats, illness_years: ArrayLike) -> Floats:
        """The loss from an infection, given the discounted time left to the horizon."""
        problem = self.problem
        once = _CASE_COST[problem.objective] if problem.case_cost is None else problem.case_cost
        yearly = problem.yearly_case_cost
        yearly = _YEARLY_CASE_COST[problem.objective] if yearly is None else yearly
        loss = self._cost_factor * at_ages(once, ages_years) + at_ages(problem.extra_case_loss, ages_years)
        loss += self._cost_factor * at_ages(yearly, ages_years) * years_left
        if problem.objective == "qaly":
            if problem.case_qaly_loss is None:
                health = (1 - problem.illness_utility) * np.minimum(illness_years, HUGE)
                health = health + (1 - problem.later_utility) * years_left
            else:
                health = at_ages(problem.case_qaly_loss, ages_years)
            loss += self._health_factor * min(problem.willingness_to_pay, HUGE) * health
        return loss
