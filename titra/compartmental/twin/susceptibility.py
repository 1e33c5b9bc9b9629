"""Classes of susceptibility, and the chance of infection as a table over log titres."""

import numpy as np

from titra.arrays import Floats
from titra.compartmental.twin.tables import Flags, Indices
from titra.scenario.protection import Protection

CLASSES, FIRST_PROTECTED = 6, 3
_CLASS_EDGES = np.array([0.02, 0.25, 0.5, 0.75, 0.98])  # shares of the greatest protection
_POINTS = 1 << 14  # on each side of the midpoint
_LOG_ODDS = 14  # graded protection is tabulated between chances of exp(-14) and 1 - exp(-14)


class Susceptibility:
    """Classes 0 to 2 count as susceptible, and 3 to 5 as protected."""

    def __init__(self, protection: Protection) -> None:
        self.protection = protection
        lowest, highest = protection.band_titres
        self.log_midpoint = float(np.log(protection.midpoint_titre)) + 1e-12
        if protection.half_titre is None:
            reach = np.log(protection.midpoint_titre / max(lowest, 1e-5 * highest)) * 1.001 + 1e-6
        else:
            reach = min(_LOG_ODDS / protection.hill_power, 50)
        self._points_per_log = _POINTS / reach
        titres = np.exp(self.log_midpoint + (np.arange(-_POINTS, _POINTS) + 0.5) / self._points_per_log)
        titres[0], titres[-1] = 0, np.inf
        self._chances = protection.susceptibility(titres, [[False], [True]]).ravel()
        self._classes = np.tile(
            self._class_of(self._chances[: 2 * _POINTS], np.arange(2 * _POINTS) >= _POINTS), 2
        )

    def _class_of(self, chance: Floats, protected: Flags) -> Indices:
        level = np.searchsorted(_CLASS_EDGES, (1 - chance) / max(self.protection.efficacy, 1e-300))
        return np.asarray(np.clip(level, FIRST_PROTECTED * protected, FIRST_PROTECTED * protected + 2))

    def at(
        self, log_titre: Floats, immunised: Flags, liability: Floats | None = None
    ) -> tuple[Floats, Indices]:
        """The chance that an exposure infects, and the class. With a `liability` it is all or nothing."""
        place = (log_titre - self.log_midpoint) * self._points_per_log + _POINTS
        point = np.clip(place, 0, 2 * _POINTS - 1, out=place).astype(np.intp)
        point += 2 * _POINTS * immunised
        chance, classes = self._chances.take(point), self._classes.take(point)
        if liability is None:
            return chance, classes
        liable = chance > liability
        return 1.0 * liable, FIRST_PROTECTED * (classes >= FIRST_PROTECTED) + 2 * ~liable
