"""What the twin returns: the common tables, and the numbers that only a mean field has."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from titra.compartmental.twin.cells import Cells
from titra.compartmental.twin.transmission import Transmission
from titra.results import Results
from titra.scenario.inputs import Floats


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


@dataclass
class Generations:
    """The immunity of day 0 by cell, and by stratum on later days, from which those numbers follow."""

    transmission: Transmission
    at_risk: Floats
    susceptibility: Floats
    infectiousness: Floats
    stratum: Floats
    first_cases: Floats
    samples: list[tuple[int, Floats, Floats]] = field(default_factory=list)

    @classmethod
    def of(cls, transmission: Transmission, cells: Cells, first_cases: Floats) -> "Generations":
        """From the cells of day 0 before the first cases are drawn, and those cases by cell."""
        stratum = cells.group % transmission.n_dosed * len(cells.people) + cells.band
        weight = transmission.group_infectiousness[cells.group, None]
        member = np.arange(transmission.n_dosed * len(cells.people))[:, None] == stratum
        generations = cls(
            transmission, cells.staying, cells.susceptibility, weight, 1.0 * member, first_cases
        )
        generations.sample(0, cells, cells.staying)
        return generations

    def sample(self, day: int, cells: Cells, at_risk: Floats) -> None:
        weight = cells.susceptibility * self.transmission.group_infectiousness[cells.group, None]
        people = cells.people + (day - cells.start) * cells.people_slope
        self.samples.append((day, people, cells.by_stratum(at_risk * weight)))

    def thresholds(self) -> Thresholds:
        transmission, (_, people, exposable) = self.transmission, self.samples[0]
        forcing, naive = transmission.forcing(None), np.zeros_like(exposable)
        naive[0] = people
        r0, effective = (transmission.reproduction_number(forcing, people, x) for x in (naive, exposable))
        return Thresholds(r0, effective, 1 - 1 / max(r0, 1))

    def over_time(self) -> pd.DataFrame:
        model = self.transmission
        numbers = [
            model.season(day) * model.reproduction_number(model.forcing(day), people, exposable)
            for day, people, exposable in self.samples
        ]
        return pd.DataFrame({"day": [day for day, _, _ in self.samples], "effective_r": numbers})

    def final_size(self) -> float:
        """The largest root of the final-size equations, reached by iterating down from everyone."""
        transmission, people = self.transmission, self.samples[0][1]
        forcing = transmission.forcing(None)
        if not self.first_cases.any() and self.thresholds().effective_r <= 1:
            return 0.0
        matrix = transmission.force_per_case(forcing, people)
        shed, others = (
            self.infectiousness * transmission.infectious_days(forcing),
            self.at_risk - self.first_cases,
        )
        infected = self.at_risk
        for _ in range(100_000):
            force = (matrix @ (self.stratum @ (shed * infected)).ravel()).reshape(len(self.stratum), -1)
            previous = infected.sum()
            infected = self.first_cases - others * np.expm1(-self.susceptibility * (self.stratum.T @ force))
            if previous - infected.sum() <= 1e-12 * previous:
                break
        return float(infected.sum() / people.sum())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwinResults(Results):
    """The twin's expected values. Its further numbers are worked out when first asked for.

    Attributes:
        unrepresented: Names of the scenario's features that the twin left out. `notes` says how.
    """

    unrepresented: tuple[str, ...]
    _generations: Generations
    _endemic: Callable[[], "pd.Series[float]"]

    @cached_property
    def thresholds(self) -> Thresholds:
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
    def endemic(self) -> "pd.Series[float]":
        """The steady state under the conditions at the end of the run.

        It holds the share of people in each of the five states, `infections_per_person_year` and
        `mean_age_of_infection_years`.
        """
        return self._endemic()
