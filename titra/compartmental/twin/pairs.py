"""Transmission along one tie, and the grids on which the curves of lasting routes are tabulated."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from titra.arrays import Floats
from titra.compartmental.twin.course import Course
from titra.scenario.close_contacts import shed_days
from titra.scenario.disease import Disease

LEVELS = np.linspace(0.1, 1, 25) ** 2
"""Susceptible shares of one's neighbours."""
EXPOSURES = (1 / (1 - np.linspace(0, 1, 97).clip(max=0.995)) - 1) ** 2
"""Cumulative forces of infection, spaced as the kernel looks them up."""


class Pairs:
    """A route's ties at one rate of transmission.

    Attributes:
        fading_per_day: The rate at which a load must fade to infect along a typical tie as often as a case
            does. It is above the tie's own rate where cases differ in infectiousness.
        shed_days: What a load of 1 gives off in all.
    """

    def __init__(self, disease: Disease, course: Course, per_contact: float, tie_weight: float) -> None:
        self.disease, self.per_contact, self._tie_weight = disease, per_contact, tie_weight
        self.fading_per_day = rate = per_contact * tie_weight
        wanted = float(self.chance(tie_weight)) / rate
        if disease.infectiousness_shape and course.shed_days(0, rate) > wanted:
            self.fading_per_day = brentq(lambda each: course.shed_days(0, each) - wanted, rate, 2 / wanted)
        self.shed_days = course.shed_days(0, self.fading_per_day)

    def chance(self, weights: ArrayLike) -> Floats:
        """The chance that a case infects along ties of so many contacts a day."""
        rates, totals = _chances(self.disease)
        with np.errstate(divide="ignore"):
            log_rates = np.log(self.per_contact * np.asarray(weights, np.float64))
        # Below the table the chance is in proportion to the rate.
        return np.asarray(np.exp(np.interp(log_rates, rates, totals) + np.minimum(log_rates - rates[0], 0)))

    def weakened(self, factor: float) -> float:
        """What a factor on infectiousness leaves of the chance along a typical tie."""
        return float(self.chance(factor * self._tie_weight) / self.chance(self._tie_weight))

    @property
    def spread_kept(self) -> float:
        """The slope of the chance against a case's own factor, both in logs."""
        return float(np.log(self.weakened(2) / self.weakened(0.5)) / np.log(4))


@lru_cache(maxsize=64)
def _chances(disease: Disease) -> tuple[Floats, Floats]:
    """Log rates along a tie, and the log chance of infection at each."""
    days = np.sort(shed_days(disease)).reshape(-1, 4).mean(axis=1)
    rates = np.geomspace(1e-4, 1e5, 300) / disease.effective_days
    return np.log(rates), np.log(-np.expm1(-np.outer(rates, days)).mean(axis=1))
