"""SIR by age group, or by region and age group, with routine doses, waning and maternal antibodies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from titra.arrays import Floats
from titra.checks import (
    Convention,
    each,
    increasing,
    is_published,
    number,
    numbers,
    share,
    square,
    whole_days,
)
from titra.compartmental.closed_forms import spectral_radius
from titra.compartmental.flows import FlowSystem, Rule, State
from titra.compartmental.outbreak import Outbreak
from titra.errors import InputError, suggest

_NEWBORN = np.s_[..., 0]
_YOUNGER, _OLDER = np.s_[..., :-1], np.s_[..., 1:]


@dataclass(frozen=True, kw_only=True)
class Dose:
    """A routine dose, offered on entering the age group that starts at `age_years`.

    `coverage` is the uptake of the unprotected and `repeat_coverage` that of people still protected by an
    earlier dose (by default the same); each is a number or one per region. `failure` is the chance that it
    changes nothing. Its protection is lost at `loss_per_year`: a number, or one per age group, as
    `Waning.loss_per_year` gives.
    """

    age_years: float
    coverage: ArrayLike
    failure: float = 0.0
    repeat_coverage: ArrayLike | None = None
    loss_per_year: ArrayLike = 0.0


class AgeStructuredSIR:
    """People age through groups; strata have shape (ages,) or (regions, ages).

    The compartments are susceptible, infectious, recovered, maternal and dose_1, dose_2, ... (protected, by
    the last dose that worked). `contacts_per_day` is square, over strata ordered by region and then age.
    Births are per head of a region; `deaths_per_year` and `ageing_per_year` are per head of a stratum.
    Ageing defaults to 1 / width of the group, and nobody ages out of the last.
    `maternal_share` of newborns are protected for `maternal_days` on average, or until a dose falls due.

    `convention="published"` gives two flaws of Strešková (2018): the force of infection divides by the size
    of the recipient's stratum, and the infants protected at the start neither age nor lose protection, while
    those born later lose it after exactly `maternal_days`.
    """

    def __init__(
        self,
        *,
        age_edges_years: ArrayLike,
        contacts_per_day: ArrayLike,
        infectious_days: float,
        transmission_probability: float = 1.0,
        births_per_person_per_year: ArrayLike = 0.0,
        deaths_per_year: ArrayLike = 0.0,
        ageing_per_year: ArrayLike | None = None,
        doses: Sequence[Dose] = (),
        maternal_share: float = 0.0,
        maternal_days: float = 182.5,
        days_per_year: float = 365.25,
        convention: Convention = "consistent",
    ) -> None:
        edges = increasing("age_edges_years", age_edges_years)
        contacts = square("contacts_per_day", contacts_per_day)
        regions, spare = divmod(len(contacts), edges.size - 1)
        if spare:
            raise InputError(
                f"contacts_per_day has {len(contacts)} rows for {edges.size - 1} age groups. "
                "Give a row for each age group of each region."
            )
        self._shape = shape = (regions, edges.size - 1) if regions > 1 else (edges.size - 1,)
        self._transmission = share("transmission_probability", transmission_probability) * contacts
        self._recovery = 1 / number("infectious_days", infectious_days, positive=True)
        year = number("days_per_year", days_per_year, positive=True)
        self._births = each("births_per_person_per_year", births_per_person_per_year, shape[:-1]) / year
        self._deaths = each("deaths_per_year", deaths_per_year, shape) / year
        ageing = 1 / np.diff(edges) if ageing_per_year is None else ageing_per_year
        self._ageing = each("ageing_per_year", ageing, shape)[_YOUNGER] / year
        self._maternal_share = share("maternal_share", maternal_share)
        self._maternal_days = number("maternal_days", maternal_days, positive=True)
        self._published = is_published(convention)

        # For each dose: the boundary crossed, the shares of the unprotected and the protected that it moves.
        self._doses: dict[str, tuple[int, Floats, Floats]] = {}
        self._waning: dict[str, Floats] = {}
        if not isinstance(doses, Sequence) or not all(isinstance(dose, Dose) for dose in doses):
            raise InputError("doses must be a list of Dose, as in [Dose(age_years=1, coverage=0.9)].")
        if doses:
            increasing("age_years of the doses", [dose.age_years for dose in doses], least=1)
        for index, dose in enumerate(doses):
            place, name = f"doses[{index}]", f"dose_{index + 1}"
            boundary = np.flatnonzero(np.isclose(edges[1:-1], dose.age_years))
            if not boundary.size:
                raise InputError(
                    f"{place}.age_years is {dose.age_years:g}, where no age group is entered. "
                    f"Give one of {edges[1:-1].tolist()}, or add it to age_edges_years."
                )
            works = 1 - share(f"{place}.failure", dose.failure)
            first = each(f"{place}.coverage", dose.coverage, shape[:-1], high=1)
            repeat = first if dose.repeat_coverage is None else dose.repeat_coverage
            repeat = each(f"{place}.repeat_coverage", repeat, shape[:-1], high=1)
            self._doses[name] = (int(boundary[0]), works * first, works * repeat)
            self._waning[name] = each(f"{place}.loss_per_year", dose.loss_per_year, shape) / year
        self._names = ("susceptible", "infectious", "recovered", "maternal", *self._doses)

    def effective_r(self, people: Mapping[str, ArrayLike]) -> float:
        """The reproduction number of a state given as for `solve`. With everybody susceptible it is R0."""
        state = self._start(people)
        sizes = self._sizes(state).ravel()
        per_case = self._transmission / (sizes[:, None] if self._published else sizes)
        ageing = np.zeros(self._shape)
        ageing[_YOUNGER] = self._ageing
        exits = np.diag((self._recovery + self._deaths + ageing).ravel()) - np.diag(ageing.ravel()[:-1], -1)
        return spectral_radius(state["susceptible"].reshape(-1, 1) * per_case @ np.linalg.inv(exits))

    def solve(self, days: int, people: Mapping[str, ArrayLike], *, tolerance: float = 1e-9) -> Outbreak:
        """The course from `people`: persons per stratum, by compartment. Those left out start empty.

        The result holds every compartment, population, births_per_day and the running count infections.
        """
        start, times = self._start(people), whole_days(days)
        expiry = self._fixed_expiry(start, times[-1]) if self._published and self._maternal_share else None
        course = self._system(start, expiry).solve(times, tolerance=tolerance)
        return Outbreak(course.times, course)

    def _start(self, people: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        if not isinstance(people, Mapping):
            raise InputError("people must map compartments to persons, as in {'susceptible': [...]}.")
        start = {name: np.zeros(self._shape) for name in self._names}
        for name, persons in people.items():
            if name not in start:
                raise InputError(f"people: there is no compartment '{name}'. {suggest(str(name), start)}")
            start[name] = numbers(f"people['{name}']", persons, shape=self._shape)
        return start

    def _sizes(self, state: State) -> Floats:
        """People per stratum, kept above zero so that an empty stratum can divide."""
        return np.maximum(sum(state[name] for name in self._names), 1e-12)

    def _force(self, _day: float, state: State) -> Floats:
        infectious, sizes = state["infectious"].ravel(), state["population"].ravel()
        if self._published:
            return np.asarray(self._transmission @ infectious / sizes).reshape(self._shape)
        return np.asarray(self._transmission @ (infectious / sizes)).reshape(self._shape)

    def _system(self, start: State, maternal_expiry: Rule | None) -> FlowSystem:
        system = FlowSystem()
        for name in self._names:
            system.compartment(name, start[name], infected=name == "infectious")
        system.derive("population", lambda _, state: self._sizes(state))
        system.derive("births_per_day", lambda _, state: self._births * state["population"].sum(axis=-1))
        system.flow("susceptible", "infectious", rate=self._force, total="infections")
        system.flow("infectious", "recovered", rate=self._recovery)
        for name, rate in self._waning.items():
            system.flow(name, "susceptible", rate=rate)

        def bear(name: str, part: float) -> None:
            system.flow(None, name, amount=lambda _, state: part * state["births_per_day"], entering=_NEWBORN)

        bear("susceptible", 1 - self._maternal_share)
        names = list(self._names)
        if self._maternal_share or start["maternal"].any():
            bear("maternal", self._maternal_share)
            if not self._published:
                system.flow("maternal", "susceptible", rate=1 / self._maternal_days)
            elif maternal_expiry is not None:
                system.flow("maternal", "susceptible", amount=maternal_expiry, leaving=_NEWBORN)
        else:
            names.remove("maternal")
        for name in names:
            system.flow(name, None, rate=self._deaths)
            if self._ageing.any() and not (self._published and name == "maternal"):
                self._add_ageing(system, name)
        return system

    def _add_ageing(self, system: FlowSystem, name: str) -> None:
        """Move a compartment up the age groups, diverting those in whom a dose works on the way."""
        unvaccinated = self._ageing.copy()
        for dose, (boundary, first, repeat) in self._doses.items():
            unprotected = name in ("susceptible", "maternal")
            if not unprotected and not (name in self._doses and self._doses[name][0] < boundary):
                continue
            before, after = np.s_[..., boundary], np.s_[..., boundary + 1]
            moved = self._ageing[before] * (first if unprotected else repeat)
            system.flow(name, dose, rate=moved, leaving=before, entering=after)
            unvaccinated[before] -= moved
            if name == "maternal":
                system.flow(name, "susceptible", rate=unvaccinated[before], leaving=before, entering=after)
                unvaccinated[before] = 0
        system.flow(name, name, rate=unvaccinated, leaving=_YOUNGER, entering=_OLDER)

    def _fixed_expiry(self, start: State, days: float) -> Rule:
        """The surviving protected infants born exactly `maternal_days` ago, per day.

        Infection does not alter births, so cheap runs without it supply their history. Each pass is exact
        for one more delay, and shrinks the error beyond it by about the birth rate squared.
        """
        surviving = self._maternal_share * np.exp(-self._deaths[_NEWBORN] * self._maternal_days)
        healthy = {**start, "infectious": 0 * start["infectious"]}
        healthy["recovered"] = start["recovered"] + start["infectious"]
        times = np.linspace(0, max(days, 1), 50)
        births = np.multiply.outer(np.ones(times.size), self._births * self._sizes(start).sum(axis=-1))
        history = make_interp_spline(times, births)

        def expiry(day: float, _state: State) -> Floats:
            return np.asarray(surviving * history(max(day - self._maternal_days, 0)))

        for _ in range(int(min(days // self._maternal_days, 4))):
            history = make_interp_spline(times, self._system(healthy, expiry).solve(times)["births_per_day"])
        return expiry
