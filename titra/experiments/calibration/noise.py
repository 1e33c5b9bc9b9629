"""How observations scatter around what the model expects: the likelihoods of a calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy

from titra.arrays import Floats

_LOG_SIZES = (np.log(0.01), np.log(1e7))
_ROUGH_SIZE = 3.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Observations and their likelihood.

    `dispersion` is the size k of a negative binomial, whose variance is mean + mean² / k, or the standard
    deviation for least squares. The other likelihoods have none and ignore it. Where `tested` is given,
    observed and expected values are shares of it.
    """

    likelihood: str
    observed: Floats
    tested: Floats | None = None

    @property
    def has_dispersion(self) -> bool:
        return self.likelihood in ("negative-binomial", "least-squares")

    @property
    def rough_dispersion(self) -> float:
        """A value wide enough to begin a search with."""
        return _ROUGH_SIZE if self.likelihood == "negative-binomial" else float(self.observed.std()) or 1.0

    def residuals(self, expected: Floats, dispersion: float) -> Floats:
        """Deviance residuals: their squares sum to minus twice the log likelihood, plus a constant."""
        seen, gap = self.observed, self.observed - expected
        if self.likelihood == "least-squares":
            return gap / dispersion
        half = xlogy(seen, seen / expected)
        if self.likelihood == "poisson":
            half -= gap
        elif self.tested is None:
            half -= (seen + dispersion) * np.log1p(gap / (expected + dispersion))
        else:
            half = self.tested * (half + xlogy(1 - seen, (1 - seen) / (1 - expected)))
        return np.asarray(np.sign(gap) * np.sqrt(2 * np.maximum(half, 0)))

    def log_likelihood(self, expected: Floats, dispersion: float) -> float:
        """Written with gamma functions, so that counts need not be whole."""
        seen, k = self.observed, dispersion
        if self.likelihood == "least-squares":
            terms = -0.5 * ((seen - expected) / k) ** 2 - np.log(k * np.sqrt(2 * np.pi))
        elif self.likelihood == "poisson":
            terms = xlogy(seen, expected) - expected - gammaln(seen + 1)
        elif self.tested is None:
            terms = xlogy(seen, expected / (expected + k)) - k * np.log1p(expected / k)
            terms -= betaln(seen + 1, k) + np.log(seen + k)
        else:
            yes, no = self.tested * seen, self.tested * (1 - seen)
            terms = xlogy(yes, expected) + xlog1py(no, -expected)
            terms -= betaln(yes + 1, no + 1) + np.log(self.tested + 1)
        return float(terms.sum())

    def best_dispersion(self, expected: Floats) -> float:
        if self.likelihood == "least-squares":
            least = 1e-6 * self.rough_dispersion
            return max(float(np.sqrt(np.mean((self.observed - expected) ** 2))), least)
        if self.likelihood != "negative-binomial":
            return 1.0
        found = minimize_scalar(
            lambda log_size: -self.log_likelihood(expected, float(np.exp(log_size))),
            bounds=_LOG_SIZES,
            method="bounded",
            options={"xatol": 0.01},
        )
        return float(np.exp(found.x))

    def informative(self, expected: Floats) -> int:
        """How many observations say something of the dispersion. A zero where none was expected does not."""
        if self.likelihood == "least-squares":
            return self.observed.size
        return int(((self.observed > 0) | (expected > 1)).sum())

    def draw(self, expected: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
        """New observations, for expected values whose last axis runs over the observations."""
        return self._as_observed(self._distribution(expected, dispersion).rvs(expected.shape, rng))

    def quantile(self, expected: Floats, dispersion: float, share: float) -> Floats:
        return self._as_observed(self._distribution(expected, dispersion).ppf(share))

    def _distribution(self, expected: Floats, dispersion: float) -> Any:
        if self.likelihood == "least-squares":
            return stats.norm(expected, dispersion)
        if self.likelihood == "poisson":
            return stats.poisson(expected)
        if self.tested is None:
            return stats.nbinom(dispersion, dispersion / (dispersion + expected))
        return stats.binom(self.tested.astype(np.int64), expected)

    def _as_observed(self, values: Any) -> Floats:
        return np.asarray(values / self.tested if self.likelihood == "binomial" else values, np.float64)
