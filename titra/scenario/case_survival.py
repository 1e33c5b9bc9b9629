"""How much of their transmission cases live to make. It matters where an infection lasts years."""

import math

import numpy as np

from titra.arrays import Floats
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.disease import Disease
from titra.scenario.rates import ByAge


def lived_share(disease: Disease, deaths_per_day: Floats) -> Floats:
    """The share of `disease.effective_days` that is left to cases who die at these rates."""
    # Below this rate the share is a straight line, and the formula would lose its digits.
    rates = np.maximum(deaths_per_day, 1e-6 / (disease.latent_days + disease.infectious_days))
    period = (disease.infectious_days, disease.infectious_shape)
    whole = 1 - _survival(rates, *period)
    before_rash = (
        whole if disease.rash_after_days is None else 1 - _survival(rates, *period, disease.rash_after_days)
    )
    days = (before_rash + disease.rash_infectiousness * (whole - before_rash)) / rates
    share = _survival(rates, disease.latent_days, disease.latent_shape) * days / disease.effective_days
    return np.asarray(1 - (1 - share) * deaths_per_day / rates)


def _survival(deaths_per_day: Floats, mean_days: float, shape: float, most_days: float = math.inf) -> Floats:
    """The chance of living through a gamma period that is cut off at `most_days`."""
    if math.isinf(shape) or mean_days == 0:
        return np.exp(-deaths_per_day * min(mean_days, most_days))
    scale = mean_days / shape
    uncut = np.exp(-shape * np.log1p(deaths_per_day * scale))
    if math.isinf(most_days):
        return uncut
    from scipy.special import gammainc, gammaincc

    ends_sooner = uncut * gammainc(shape, most_days * (1 / scale + deaths_per_day))
    return np.asarray(ends_sooner + np.exp(-deaths_per_day * most_days) * gammaincc(shape, most_days / scale))


def case_deaths_per_day(disease: Disease, deaths: ByAge, ages_years: Floats, weights: Floats) -> Floats:
    """By stratum and band, the one rate that would shorten its cases' transmission as the life table does.

    `weights` is by stratum, age at infection and band, and sums to 1 over the ages.
    """
    if deaths.age_from.size == 1:
        return np.broadcast_to(deaths.values / DAYS_PER_YEAR, weights[:, 0].shape).copy()
    # The mean hazard over twice the mean time to transmission follows a case who ages meanwhile.
    span_years = (
        2 * disease.latent_days + disease.infectious_days * (1 + 1 / disease.infectious_shape)
    ) / DAYS_PER_YEAR
    moments = (np.arange(8) + 0.5) / 8 * span_years
    by_age = np.mean([deaths.at(ages_years + moment) for moment in moments], axis=0) / DAYS_PER_YEAR
    shares = np.einsum("sa,sab->sb", lived_share(disease, by_age), weights)
    rates = by_age.max() * np.r_[0, np.geomspace(1e-6, 1, 300)]
    return np.asarray(np.interp(-shares, -lived_share(disease, rates), rates))
