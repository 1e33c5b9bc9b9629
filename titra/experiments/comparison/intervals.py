"""Means over runs, and the gaps between them."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from titra.arrays import Floats


class Mean(NamedTuple):
    """A mean over `n` runs, and the variance of one run. Each is an array if the runs give several values."""

    value: Floats
    scatter: Floats
    n: Floats

    @classmethod
    def of(cls, values: Floats) -> "Mean":
        """Over the first axis, leaving out NaN."""
        known = np.isfinite(values)
        n = known.sum(axis=0).astype(np.float64)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = np.where(known, values, 0).sum(axis=0) / n
            scatter = np.where(known, (values - mean) ** 2, 0).sum(axis=0) / (n - 1)
        return cls(mean, np.where(n > 1, scatter, np.nan), n)

    def scattered_at_least(self, scatter: Floats) -> "Mean":
        return self._replace(scatter=np.maximum(self.scatter, scatter))


def reach(confidence: float, *means: Mean) -> Floats:
    """Half the width of the interval of one mean, or Welch's for the gap between two."""
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = np.array([mean.scatter / mean.n for mean in means])
        total = variances.sum(axis=0)
        freedom = 1 / ((variances / total) ** 2 / np.array([mean.n - 1 for mean in means])).sum(axis=0)
    quantile = stdtrit(freedom, (1 + confidence) / 2)
    return np.asarray(np.where(total > 0, quantile * np.sqrt(total), total))


def verdict(gap: float, half_width: float, tolerance: float) -> str:
    if abs(gap) + half_width <= tolerance:
        return "agree"
    return "disagree" if abs(gap) - half_width > tolerance else "inconclusive"
