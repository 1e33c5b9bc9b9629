"""Vaccine protection that wanes as log-normal antibody titres fall, by time since the dose and by cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from titra.arrays import Floats
from titra.checks import Convention, increasing, instance, is_published, number, numbers, share
from titra.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Waning:
    """Responders' log titres are normal, and their mean falls linearly. Below the threshold, protection ends.

    Titres are in any one unit. Source: Hudečková, Ševčovič et al. (2017), section 2.4.
    """

    titre_gmt: float
    titre_log_sd: float
    waning_per_year: float
    threshold_titre: float

    def __post_init__(self) -> None:
        for name in ("titre_gmt", "titre_log_sd", "threshold_titre"):
            number(name, getattr(self, name), positive=True)
        number("waning_per_year", self.waning_per_year)

    def lost_share(self, years: ArrayLike) -> Floats:
        """The share of responders below the threshold that many years after their dose."""
        return np.asarray(ndtr(self._score(numbers("years", years))))

    def loss_per_year(
        self, age_edges_years: ArrayLike, dose_age_years: float, *, convention: Convention = "consistent"
    ) -> Floats:
        """For each age group, the rate at which a dose given at that age stops protecting.

        This is the mean hazard of `lost_share`. The published form (Strešková 2018) takes the mean of the
        share itself for a yearly rate, which overstates waning in adults many times over.
        """
        edges = increasing("age_edges_years", age_edges_years)
        years = np.maximum(edges - number("dose_age_years", dose_age_years), 0)
        score = self._score(years)
        if not is_published(convention):
            integral = -log_ndtr(-score)
        elif self.waning_per_year == 0:
            integral = ndtr(score) * years
        else:
            density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
            integral = (score * ndtr(score) + density) * self.titre_log_sd / self.waning_per_year
        return np.maximum(np.diff(integral), 0) / np.diff(edges)

    def _score(self, years: Floats) -> Floats:
        shortfall = np.log(self.threshold_titre / self.titre_gmt) + self.waning_per_year * years
        return np.asarray(shortfall / self.titre_log_sd)


def cohort_immunity(
    age_years: ArrayLike,
    *,
    dose_ages_years: Sequence[float],
    coverage: Sequence[ArrayLike],
    failure: float = 0.0,
    waning: Waning | None = None,
) -> Floats:
    """The share of a birth cohort that vaccination protects at each age.

    `coverage` has an entry per dose: a number, or one for each age. Attendance is independent between doses.
    A dose restarts the clock of earlier responders, and fails in anybody else with probability `failure`.
    """
    ages = numbers("age_years", age_years)
    dose_ages = increasing("dose_ages_years", dose_ages_years, least=1)
    by_dose = list(coverage) if np.iterable(coverage) and not isinstance(coverage, Mapping) else []
    if len(by_dose) != dose_ages.size:
        raise InputError(f"coverage needs a list with one entry for each of the {dose_ages.size} doses.")
    if waning is not None:
        instance("waning", waning, Waning, "Give a Waning, or None for lifelong protection.")
    takes = 1 - share("failure", failure)
    responded, protected = np.zeros(ages.shape), np.zeros(ages.shape)
    for dose, dose_age in enumerate(dose_ages):
        attends = numbers(f"coverage[{dose}]", by_dose[dose], high=1, shape=ages.shape, broadcast=True)
        attends = attends * (ages >= dose_age)
        fresh = attends * (responded + (1 - responded) * takes)
        kept = 1 - waning.lost_share(np.maximum(ages - dose_age, 0)) if waning else 1
        protected = (1 - attends) * protected + fresh * kept
        responded = (1 - attends) * responded + fresh
    return protected
