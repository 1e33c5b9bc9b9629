"""What follows from the next-generation matrix: thresholds, the final size and the chance of take-off."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.compartmental.twin.course import own_factors
from titra.compartmental.twin.steps import SlowCourse
from titra.compartmental.twin.tables import Flags
from titra.compartmental.twin.transmission import Forcing
from titra.kernels.twin import tally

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
    """The immunity of day 0 by compartment, before the first cases are drawn."""

    def __init__(self, course: SlowCourse) -> None:
        step, transmission = course.first_step, course.transmission
        compartments, n_bands = step.compartments, transmission.age_from.size
        self.transmission, self.people, self.susceptibility = (
            transmission,
            step.before.band_people,
            compartments.susceptibility,
        )
        self.at_risk = tally(
            step.compartment_before,
            compartments.size,
            course.first_people.reshape(-1, transmission.n_patches),
        )
        self.exposable = compartments.by_kind(
            self.at_risk * self.susceptibility, 2 * transmission.n_dosed, n_bands
        )
        self.refusers = step.refusers
        self.immunised, self.band = compartments.kind // transmission.n_dosed, compartments.band
        self.row = compartments.dosed * n_bands + compartments.band
        liable = self.at_risk * compartments.importable
        self.first_cases = liable * min(
            course.inputs.scenario.initial.first_cases / max(liable.sum(), 1e-300), 1
        )

    def _in_rows(self, by_compartment: Floats) -> Floats:
        """Sum a table by compartment into the rows of `Transmission.force_per_case`."""
        return tally(self.row, self.transmission.n_dosed * len(self.people), by_compartment).ravel()

    def _from_rows(self, by_row: Floats) -> Floats:
        return by_row.reshape(-1, self.transmission.n_patches)[self.row]

    def thresholds(self) -> Thresholds:
        transmission, forcing = self.transmission, self.transmission.forcing(None)
        r0 = transmission.naive_r(forcing, self.people)
        return Thresholds(
            r0,
            transmission.reproduction_number(forcing, self.people, self.exposable, self.refusers),
            1 - 1 / max(r0, 1),
        )

    def over_time(self, every_days: int, people: Floats, exposable: Floats) -> pd.DataFrame:
        """The effective reproduction number from samples of a solution, of which the first is left open."""
        model, days = self.transmission, every_days * np.arange(len(people))
        states = zip(
            days,
            [self.people, *people[1:, 0]],
            [self.exposable, *exposable[1:]],
            [self.refusers, *people[1:, 1]],
            strict=True,
        )
        numbers = [
            model.season(day) * model.reproduction_number(model.forcing(day), *state)
            for day, *state in states
        ]
        return pd.DataFrame({"day": days, "effective_r": numbers})

    def final_size(self) -> float:
        """The largest root of the final-size equations, reached by iterating down from everyone."""
        transmission, forcing = self.transmission, self.transmission.forcing(None)
        if not self.first_cases.any() and self.thresholds().effective_r <= 1:
            return 0.0
        matrix = transmission.force_per_case(forcing, self.people) * transmission.infectious_days(forcing)
        weight = transmission.ties.case_weight[0, self.immunised, None]
        infected, others = self.at_risk, self.at_risk - self.first_cases
        for _ in range(_MOST_ITERATIONS):
            force, previous = self._from_rows(matrix @ self._in_rows(weight * infected)), infected.sum()
            infected = self.first_cases - others * np.expm1(-self.susceptibility * force)
            if previous - infected.sum() <= 1e-12 * previous:
                break
        return float(infected.sum() / self.people.sum())

    def take_off_chance(self) -> float:
        """One minus the chance that a multitype branching process from one new case dies out."""
        transmission, forcing = self.transmission, self.transmission.forcing(0)
        matrix = transmission.season(0) * transmission.force_per_case(forcing, self.people)
        exposable, weight = (
            self.at_risk * self.susceptibility,
            transmission.ties.case_weight[0, self.immunised, None],
        )
        rates = np.r_[0, np.geomspace(1e-9, 1e4, 1500)]
        curves = self._lasting_curves(forcing, rates)
        lasting = np.ones_like(exposable)
        for _ in range(_MOST_ITERATIONS // 20):
            tries, previous = (
                weight * self._from_rows(self._in_rows(exposable * lasting) @ matrix),
                lasting.copy(),
            )
            for members, curve in curves:
                lasting[members] = np.interp(tries[members], rates, curve)
            if (previous - lasting).max() < 1e-8:
                break
        weights = self.first_cases if self.first_cases.any() else exposable
        return float(np.average(lasting, weights=weights)) if weights.any() else 0.0

    def _lasting_curves(self, forcing: Forcing, rates: Floats) -> list[tuple[Flags, Floats]]:
        """The chance that a case starts a lasting chain, against the mean daily rate at which it tries.

        Each curve comes with a mask of the compartments and patches whose cases isolate and die alike.
        """
        transmission, (factors, weights) = (
            self.transmission,
            own_factors(self.transmission.infectiousness_shape),
        )
        deaths, lived = transmission.case_deaths_per_day[self.band], transmission.lived[self.band].round(3)
        key, curves = lived + 1j * forcing.adherence, []
        for value in np.unique(key):
            alike = transmission.course.chance_of_any(rates, value.imag, deaths[key == value].mean())
            curves.append((key == value, weights @ np.interp(np.outer(factors, rates), rates, alike)))
        return curves
