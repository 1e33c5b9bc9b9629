"""What the twin returns: the common tables, and the numbers that only a mean field has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.compartmental.twin.cells import Cells
from titra.compartmental.twin.lives import Indices
from titra.compartmental.twin.transmission import Transmission
from titra.results import Results

_MOST_ITERATIONS = 100_000


@dataclass(frozen=True)
class Thresholds:
    """Reproduction numbers on day 0, from the next-generation matrix.

    Attributes:
        r0: With nobody immune, in term time, at the season's mean and with no measures.
        effective_r: The same with the immunity of day 0.
        herd_threshold: The share of all people, chosen at random, whose full immunity brings `r0` to 1.
    """

    r0: float
    effective_r: float
    herd_threshold: float


class Generations:
    """The immunity of day 0 by cell, and by stratum on later days, from which those numbers follow.

    `cells` are those of day 0 before the first cases are drawn, and `first_cases` is by cell and region.
    """

    def __init__(self, transmission: Transmission, cells: Cells, first_cases: Floats) -> None:
        self.transmission, self.first_cases, self.strata = transmission, first_cases, cells.strata
        self.people, self.at_risk, self.susceptibility = cells.people, cells.staying, cells.susceptibility
        self.infectiousness = transmission.group_infectiousness[cells.group, None]
        self.samples: list[tuple[Indices, Floats, Floats]] = []
        self.sample(np.zeros(1, np.intp), cells, cells.staying[None])

    def sample(self, days: Indices, cells: Cells, at_risk: Floats) -> None:
        """Keep what the next-generation matrix of these days needs. `at_risk` is by day, cell and region."""
        weight = cells.susceptibility * self.transmission.group_infectiousness[cells.group, None]
        people = cells.people + (days - cells.start)[:, None, None] * cells.people_slope
        self.samples.append((days, people, cells.strata @ (at_risk * weight)))

    def thresholds(self) -> Thresholds:
        transmission, exposable = self.transmission, self.samples[0][2][0]
        forcing, naive = transmission.forcing(None), np.zeros_like(exposable)
        naive[: len(self.people)] = self.people
        r0, effective = (
            transmission.reproduction_number(forcing, self.people, x) for x in (naive, exposable)
        )
        return Thresholds(r0, effective, 1 - 1 / max(r0, 1))

    def over_time(self) -> pd.DataFrame:
        model = self.transmission
        days, people, exposable = (np.concatenate(column) for column in zip(*self.samples, strict=True))
        numbers = [
            model.season(day) * model.reproduction_number(model.forcing(day), *state)
            for day, *state in zip(days, people, exposable, strict=True)
        ]
        return pd.DataFrame({"day": days, "effective_r": numbers})

    def final_size(self) -> float:
        """The largest root of the final-size equations, reached by iterating down from everyone."""
        transmission, forcing = self.transmission, self.transmission.forcing(None)
        if not self.first_cases.any() and self.thresholds().effective_r <= 1:
            return 0.0
        matrix = transmission.force_per_case(forcing, self.people)
        shed = self.infectiousness * transmission.infectious_days(forcing)
        infected, others = self.at_risk, self.at_risk - self.first_cases
        for _ in range(_MOST_ITERATIONS):
            force = (matrix @ (self.strata @ (shed * infected)).ravel()).reshape(len(self.strata), -1)
            previous = infected.sum()
            infected = self.first_cases - others * np.expm1(-self.susceptibility * (self.strata.T @ force))
            if previous - infected.sum() <= 1e-12 * previous:
                break
        return float(infected.sum() / self.people.sum())

    def take_off_chance(self) -> float:
        """One minus the chance that a multitype branching process from one new case dies out."""
        transmission, forcing = self.transmission, self.transmission.forcing(0)
        matrix = transmission.season(0) * transmission.force_per_case(forcing, self.people)
        exposable = self.at_risk * self.susceptibility
        # The chance that a case starts a lasting chain, against the daily rate at which it tries.
        rates = np.r_[0, np.geomspace(1e-7, 1e4, 1200)]
        curves = {a: transmission.course.chance_of_any(rates, a) for a in set(forcing.adherence)}
        lasting = np.ones_like(exposable)
        for _ in range(_MOST_ITERATIONS // 20):
            tries = ((self.strata @ (exposable * lasting)).ravel() @ matrix).reshape(len(self.strata), -1)
            tries, previous = self.infectiousness * (self.strata.T @ tries), lasting
            lasting = np.column_stack(
                [np.interp(tries[:, r], rates, curves[a]) for r, a in enumerate(forcing.adherence)]
            )
            if (previous - lasting).max() < 1e-8:
                break
        weights = self.first_cases if self.first_cases.any() else exposable
        return float(np.average(lasting, weights=weights)) if weights.any() else 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwinResults(Results):
    """The twin's expected values. Its further numbers are worked out when first asked for.

    Attributes:
        unrepresented: Names of the scenario's features that the twin left out. `notes` says how.
    """

    unrepresented: tuple[str, ...]
    _serology: Callable[[], pd.DataFrame]
    _generations: Generations
    _endemic: Callable[[], "pd.Series[float]"]

    @cached_property
    def serology(self) -> pd.DataFrame:
        """Internal: the rows of `census`, with `people` and those `positive` at the assay's cut-off."""
        return self._serology()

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
        return self._generations.over_time()

    @cached_property
    def final_size(self) -> float:
        """The share of all people infected by one unchecked outbreak that meets the immunity of day 0.

        First cases count; births, doses, waning, imports and measures do not act. For the run's own total,
        sum `daily["infections"]`.
        """
        return self._generations.final_size()

    @cached_property
    def take_off_chance(self) -> float:
        """The chance that one case starts a large outbreak under the conditions of day 0."""
        return self._generations.take_off_chance()

    @cached_property
    def endemic(self) -> "pd.Series[float]":
        """The steady state under the conditions at the end of the run.

        It holds the share of people in each of the five states, `infections_per_person_year` and
        `mean_age_of_infection_years`.
        """
        return self._endemic()
