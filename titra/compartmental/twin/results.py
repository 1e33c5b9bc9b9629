"""What the twin returns: the common tables, and the numbers that only a mean field has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from titra.compartmental.twin.generations import Generations, Thresholds
from titra.results import Results


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwinResults(Results):
    """The twin's expected values. Its further numbers are worked out when first asked for.

    Attributes:
        unrepresented: Names of the scenario's features that the twin left out. `notes` says how.
    """

    unrepresented: tuple[str, ...]
    _serology: pd.DataFrame
    _over_time: Callable[[], pd.DataFrame]
    _generations: Generations
    _endemic: Callable[[], "pd.Series[float]"]

    @property
    def serology(self) -> pd.DataFrame:
        """Internal: the rows of `census`, with `people` and those `positive` at the assay's cut-off."""
        return self._serology

    @cached_property
    def thresholds(self) -> Thresholds:
        """Internal: what `titra.compartmental.thresholds` gives, without a second solution."""
        return self._generations.thresholds()

    @property
    def r0(self) -> float:
        """Cases per case with nobody immune, in term time, at the season's mean and with no measures."""
        return self.thresholds.r0

    @property
    def herd_threshold(self) -> float:
        """The share of all people, chosen at random, whose full immunity brings `r0` to 1."""
        return self.thresholds.herd_threshold

    @cached_property
    def effective_r(self) -> pd.DataFrame:
        """`day` and `effective_r`, with that day's immunity, season, holidays and measures.

        Long runs are sampled, at equal intervals.
        """
        return self._over_time()

    @cached_property
    def final_size(self) -> float:
        """The share of all people infected by one unchecked outbreak that meets the immunity of day 0.

        First cases count; births, doses, waning, imports and measures do not act. For the run's own total,
        sum `daily["infections"]`.
        """
        return self._generations.final_size()

    @cached_property
    def take_off_chance(self) -> float:
        """The chance that one case starts a large outbreak under the conditions of day 0.

        With ties, it is that of passing contacts with the same effective reproduction number.
        """
        return self._generations.take_off_chance()

    @cached_property
    def endemic(self) -> "pd.Series[float]":
        """The steady state under the conditions at the end of the run.

        It holds the share of people in each of the five states, `infections_per_person_year` and
        `mean_age_of_infection_years`.
        """
        return self._endemic()
