"""The daily course of a deterministic epidemic, and its summaries."""

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.compartmental.flows import Trajectory


class Outbreak(Trajectory):
    """A trajectory on whole days, with `susceptible`, `infectious` and the running count `infections`.

    Each summary has one value per stratum.
    """

    @property
    def infections(self) -> Floats:
        """People infected during the run, without the first cases."""
        return np.asarray(self["infections"][-1])

    @property
    def cases(self) -> Floats:
        """People infected during the run, with the first cases."""
        return np.asarray(self.infections + self["infectious"][0])

    @property
    def attack_rate(self) -> Floats:
        """Cases per person susceptible at the start; NaN where there was none."""
        at_risk = self["susceptible"][0]
        return np.asarray(self.cases / np.where(at_risk > 0, at_risk, np.nan))

    @property
    def peak_day(self) -> NDArray[np.intp]:
        """The day with the most infectious people."""
        return np.asarray(self["infectious"].argmax(axis=0))

    @property
    def days_active(self) -> NDArray[np.intp]:
        """The number of days with at least one infectious person."""
        return np.asarray((self["infectious"] >= 1).sum(axis=0))
