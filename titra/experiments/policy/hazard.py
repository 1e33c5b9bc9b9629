"""Rates by stratum and age from a few replicates, pooled where the counts are too thin to stand alone."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.scenario.strata import Strata

AGE_FROM_YEARS = np.array([0.0, 5, 10, 15, 20, 30, 40, 50, 65])


def age_band(ages_years: Floats) -> NDArray[np.intp]:
    return np.searchsorted(AGE_FROM_YEARS, ages_years, side="right") - 1


def mean_rate(events: Floats, at_risk: Floats) -> tuple[float, float]:
    """The overall rate and its standard error. The first axis is the replicate."""
    counts, sizes = (values.reshape(len(values), -1).sum(axis=1) for values in (events, at_risk))
    if not sizes.any():
        return 0.0, 0.0
    rate = counts.sum() / sizes.sum()
    return float(rate), float(np.sqrt(len(counts) * (counts - rate * sizes).var(ddof=1)) / sizes.sum())


def pooled_rates(events: Floats, at_risk: Floats) -> Floats:
    """Rates by (region, age band) from counts by (replicate, region, age band).

    The overall rate is multiplied by a factor for the age, one for the region and one for the cell. Each is
    drawn towards 1 as far as its noise warrants (empirical Bayes), so a cell with nobody in it borrows from
    its age and region. The mean over the people at risk stays the overall rate.
    """
    overall = mean_rate(events, at_risk)[0]
    if overall == 0:
        return np.zeros(events.shape[1:])
    factors = np.ones(events.shape[1:])
    for summed in ((1,), (2,), ()):
        expected = at_risk * factors
        # Each replicate keeps its own total, so that the size of its outbreaks is not taken for a pattern.
        totals = expected.sum(axis=(1, 2), keepdims=True)
        expected *= events.sum(axis=(1, 2), keepdims=True) / np.where(totals > 0, totals, 1)
        factors = factors * _shrunk(*(v.sum(axis=summed, keepdims=True) for v in (events, expected)))
    return np.asarray(overall * factors / np.average(factors, weights=at_risk.sum(axis=0)))


def rates_by_group(
    events: Floats, at_risk: Floats, groups: NDArray[np.intp], *, by_region: bool = True
) -> Floats:
    """`pooled_rates` for the strata of each group on their own, or for each group as a whole.

    Groups are defined because their risks differ, and a few outbreaks would never prove that they do.
    """
    rates = np.zeros(events.shape[1:])
    for group in np.unique(groups):
        own = [counts[:, groups == group] for counts in (events, at_risk)]
        rates[groups == group] = pooled_rates(
            *(each if by_region else each.sum(1, keepdims=True) for each in own)
        )
    return rates


def _shrunk(observed: Floats, expected: Floats) -> Floats:
    """Ratios of observed to expected counts, summed over the replicates and drawn towards 1."""
    n, total = len(observed), expected.sum(axis=0)
    seen = total > 0
    if seen.sum() < 2:
        return np.ones(total.shape)
    observed, expected, total = observed[:, seen], expected[:, seen], total[seen]
    ratios = observed.sum(axis=0) / total
    # Exposures come in outbreaks, so they vary more than Poisson counts. The replicates show by how much.
    scatter = n * (observed - ratios * expected).var(axis=0, ddof=1)
    clumping = max(1.0, scatter.sum() / total.sum())
    noise = clumping / total
    # DerSimonian and Laird's (1986) estimate of the variance of the true ratios.
    weights = 1 / noise
    excess = (weights * (ratios - 1) ** 2).sum() - (total.size - 1)
    spread = max(0.0, excess / max(weights.sum() - (weights**2).sum() / weights.sum(), 1e-12))
    factors = np.ones(seen.shape)
    factors[seen] += (ratios - 1) * spread / (spread + noise)
    return factors


def hazard_table(rates: Floats, strata: Strata) -> pd.DataFrame:
    """Rates by (stratum, age band) in the form that `policy_for` takes."""
    labels = strata.labels(np.repeat(np.arange(strata.size), AGE_FROM_YEARS.size))
    table = pd.DataFrame(labels).astype(str)
    return table.assign(age_from=np.tile(AGE_FROM_YEARS, strata.size), hazard_per_year=rates.ravel())
