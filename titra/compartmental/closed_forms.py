"""Thresholds and final sizes of one outbreak in a closed, evenly mixed population."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from titra.arrays import Floats
from titra.checks import number, share, whole, whole_days
from titra.errors import InputError


def spectral_radius(next_generation: Floats) -> float:
    """The reproduction number of a next-generation matrix."""
    return float(np.abs(np.linalg.eigvals(next_generation)).max())


def exceeds_one(ratio: float) -> bool:
    """Whether a ratio such as a reproduction number is above 1 by more than rounding."""
    return ratio > 1 + 1e-14


def critical_coverage(r0: float, *, efficacy: float = 1.0, transmission_factor: float = 1.0) -> float:
    """The share to vaccinate so that a case causes one more; with the defaults, the herd threshold.

    `transmission_factor` is the share of transmission that other measures leave. A result above 1 means
    that this vaccine cannot stop the spread even if everybody takes it.
    """
    reproduction = number("r0", r0) * number("transmission_factor", transmission_factor)
    immune_share = 1 - 1 / reproduction if exceeds_one(reproduction) else 0.0
    return immune_share / number("efficacy", efficacy, high=1, positive=True)


def critical_transmission(r0: float, *, immune_share: float = 0.0) -> float:
    """The largest share of transmission that may remain without an outbreak; 1 if no cut is needed.

    Against `immune_share` this traces the efficient frontier between vaccination and distancing.
    """
    return 1 / max(number("r0", r0) * (1 - share("immune_share", immune_share)), 1)


def mask_share(transmission_factor: float) -> float:
    """The share who must wear a perfect mask, which works both ways, to leave this share of transmission."""
    return 1 - float(np.sqrt(share("transmission_factor", transmission_factor)))


def r0_from_attack_rate(attack_rate: float) -> float:
    """The R0 at which an unchecked outbreak infects this share of a fully susceptible population."""
    attacked = number("attack_rate", attack_rate, high=1, positive=True)
    if attacked == 1:
        raise InputError("attack_rate is 1, which no finite R0 gives. Give a share below 1.")
    return float(-np.log1p(-attacked) / attacked)


def final_size(r0: float, *, immune_share: float = 0.0, transmission_factor: float = 1.0) -> float:
    """The share of the whole population that an outbreak infects (Kermack and McKendrick 1927)."""
    susceptible = 1 - share("immune_share", immune_share)
    reproduction = number("r0", r0) * number("transmission_factor", transmission_factor) * susceptible
    if not exceeds_one(reproduction):
        return 0.0
    # Dividing by z removes the root at zero, which otherwise crowds the wanted one near the threshold.
    attacked = brentq(lambda z: -np.expm1(-reproduction * z) / z - 1, 1e-100, 1, xtol=1e-16)
    return susceptible * float(attacked)


def fixed_period_outbreak(
    r0: float,
    *,
    population: float,
    infectious_days: int,
    days: int,
    immune_share: float = 0.0,
    first_cases: float = 1.0,
) -> pd.DataFrame:
    """A daily recursion in which everybody is infectious for exactly `infectious_days`.

    Returns day, susceptible, infectious and cases (cumulative, with the first cases). Whole-day steps make
    the outbreak a little larger than `final_size`. Source: Brunovský and Kilianová (2015).
    """
    size = number("population", population, positive=True)
    period = whole("infectious_days", infectious_days, low=1)
    risk_per_case = number("r0", r0) / (size * period)
    at_risk = size * (1 - share("immune_share", immune_share))
    times = whole_days(days).astype(int)
    cases = np.full(times.size, number("first_cases", first_cases, high=at_risk))
    infectious = cases.copy()
    for day in times[1:]:
        cases[day] = cases[day - 1] + (at_risk - cases[day - 1]) * min(1, risk_per_case * infectious[day - 1])
        infectious[day] = cases[day] - (cases[day - period] if day >= period else 0)
    return pd.DataFrame(
        {"day": times, "susceptible": at_risk - cases, "infectious": infectious, "cases": cases}
    )
