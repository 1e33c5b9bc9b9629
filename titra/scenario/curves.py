"""How a titre falls from its peak.

A curve is a rate and a clock: the log titre falls by the rate times the time on that clock. The rate is the
one at the peak, and a person's `pace` multiplies it. `kernels/curves.pxd` mirrors the clocks.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from titra.arrays import Floats


@dataclass(frozen=True)
class Curve(ABC):
    """A fall that never speeds up."""

    rate_per_year: float

    @property
    @abstractmethod
    def scale_years(self) -> float:
        """The time in which the rate halves."""

    @abstractmethod
    def clock(self, years: Floats) -> Floats:
        """The years at the first rate that would give the same fall."""

    @abstractmethod
    def inverse_clock(self, clock_years: Floats) -> Floats: ...

    def log_fall(self, years: ArrayLike, pace: ArrayLike = 1) -> Floats:
        """By how much the natural log of the titre has fallen so long after the peak."""
        return np.asarray(self.rate_per_year * np.asarray(pace) * self.clock(np.maximum(years, 0.0)))

    def titre_after(self, peak_titre: ArrayLike, years: ArrayLike, pace: ArrayLike = 1) -> Floats:
        return np.asarray(np.asarray(peak_titre) * np.exp(-self.log_fall(years, pace)))

    def years_until(self, peak_titre: ArrayLike, limit_titre: ArrayLike, pace: ArrayLike = 1) -> Floats:
        """The time from the peak until the titre is no longer above a limit: 0 if it never was."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            fall = np.log(np.asarray(peak_titre, np.float64) / np.asarray(limit_titre))
            years = self.inverse_clock(fall / (self.rate_per_year * np.asarray(pace)))
        return np.where(fall > 0, years, 0.0)


@dataclass(frozen=True)
class Exponential(Curve):
    """peak × exp(-rate × years)"""

    @property
    def scale_years(self) -> float:
        return math.inf

    def clock(self, years: Floats) -> Floats:
        return years

    def inverse_clock(self, clock_years: Floats) -> Floats:
        return clock_years


@dataclass(frozen=True)
class PowerLaw(Curve):
    """peak × (1 + years / scale) ** -(rate × scale): fast at first, and then ever more slowly."""

    halving_years: float

    @property
    def scale_years(self) -> float:
        return self.halving_years

    def clock(self, years: Floats) -> Floats:
        return self.scale_years * np.log1p(years / self.scale_years)

    def inverse_clock(self, clock_years: Floats) -> Floats:
        return self.scale_years * np.expm1(clock_years / self.scale_years)
