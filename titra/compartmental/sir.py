"""SIR with births, deaths and vaccination at birth, in one population or in coupled regions."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from titra.arrays import Floats
from titra.checks import each, generator, number, numbers, share, whole, whole_days
from titra.compartmental.closed_forms import spectral_radius
from titra.compartmental.flows import FlowSystem, State
from titra.compartmental.outbreak import Outbreak
from titra.errors import InputError

_NEGLIGIBLE_INFECTIOUS = 1e-6
_CELLS_PER_BATCH = 20_000  # small enough for the processor's cache
_MAX_CELLS = 50_000_000


class SIR:
    """One population (`population` is a number) or several regions (it is a vector).

    A susceptible of region j is infected at the rate p * sum over k of contacts[j, k] * I[k] / N[k], with p
    the `transmission_probability`. For regions, `contacts_per_day` is a square matrix, and `immune_share` and
    `immunised_at_birth` are one number or one for each. Births equal deaths, at `turnover_per_year` a head.
    Source: Hudečková, Ševčovič et al. (2017), sections 2.3 and 2.5.
    """

    def __init__(
        self,
        *,
        population: ArrayLike,
        contacts_per_day: ArrayLike,
        infectious_days: float,
        transmission_probability: float = 1.0,
        immune_share: ArrayLike = 0.0,
        immunised_at_birth: ArrayLike = 0.0,
        turnover_per_year: float = 0.0,
        days_per_year: float = 365.25,
    ) -> None:
        self._population = numbers("population", population, positive=True)
        self._shape = self._population.shape
        if len(self._shape) > 1:
            raise InputError(f"population has shape {self._shape}. Give a number, or one for each region.")
        self._contacts = np.atleast_2d(numbers("contacts_per_day", contacts_per_day, shape=self._shape * 2))
        self._probability = share("transmission_probability", transmission_probability)
        self._recovery = 1 / number("infectious_days", infectious_days, positive=True)
        self._susceptible = self._population * (1 - each("immune_share", immune_share, self._shape, high=1))
        self._immunised = each("immunised_at_birth", immunised_at_birth, self._shape, high=1)
        year = number("days_per_year", days_per_year, positive=True)
        self._turnover = number("turnover_per_year", turnover_per_year) / year

    @property
    def r0(self) -> float:
        """The reproduction number if everybody were susceptible."""
        return self._probability * spectral_radius(self._contacts) / (self._recovery + self._turnover)

    @property
    def effective_r(self) -> float:
        """The reproduction number at the start."""
        open_contacts = np.reshape(self._susceptible / self._population, (-1, 1)) * self._contacts
        return self._probability * spectral_radius(open_contacts) / (self._recovery + self._turnover)

    def solve(
        self, days: int, *, first_cases: ArrayLike, contact_factors: Mapping[float, float] | None = None
    ) -> Outbreak:
        """The deterministic course. `first_cases` is shaped like `population`.

        `contact_factors={10: 0.5, 60: 1}` halves all contacts from day 10 to day 60. The result holds
        susceptible, infectious, recovered (with the vaccinated), infections and person_days_infectious.
        """
        susceptible, infectious = self._start(first_cases)
        if not isinstance(contact_factors, Mapping | None):
            raise InputError("contact_factors must map days to factors, as in {10: 0.5}.")
        changes = sorted(
            (number("contact_factors: day", day), number(f"contact_factors[{day}]", factor))
            for day, factor in (contact_factors or {}).items()
        )
        change_days, factors = np.array([(-np.inf, 1.0), *changes]).T
        rates = self._probability * self._contacts / self._population

        def force(day: float, state: State) -> Floats:
            factor = factors[change_days.searchsorted(day, side="right") - 1]
            return np.asarray(factor * (rates @ state["infectious"].ravel())).reshape(self._shape)

        births = self._turnover * self._population
        system = FlowSystem()
        system.compartment("susceptible", susceptible)
        system.compartment("infectious", infectious, infected=True)
        system.compartment("recovered", np.maximum(self._population - susceptible - infectious, 0))
        system.flow("susceptible", "infectious", rate=force, total="infections")
        system.flow("infectious", "recovered", rate=self._recovery)
        system.flow(None, "susceptible", amount=births * (1 - self._immunised))
        system.flow(None, "recovered", amount=births * self._immunised)
        for name in ("susceptible", "infectious", "recovered"):
            system.flow(name, None, rate=self._turnover)
        system.total("person_days_infectious", lambda _, state: state["infectious"], shape=self._shape)
        course = system.solve(whole_days(days), switch_times=change_days[1:])
        return Outbreak(course.times, course)

    def chain_binomial(
        self,
        days: int,
        *,
        first_cases: ArrayLike,
        replicates: int,
        rng: int | np.random.Generator | None = None,
    ) -> Floats:
        """Infections in each of many random runs, shape (replicates, *regions), without the first cases.

        Each day's infections are binomial. Recovery is not random: the infectious decay geometrically, so a
        case has a Poisson number of offspring, and outbreaks take off more often than with random recovery.
        """
        susceptible, infectious = (np.atleast_1d(start) for start in self._start(first_cases))
        count = whole("replicates", replicates, low=1, high=_MAX_CELLS // susceptible.size)
        numbers("population", self._population, low=2, high=1e15)
        if self._recovery + self._turnover > 1:
            raise InputError(
                "infectious_days: a daily chain needs a longer illness than its step of one day."
            )
        draws = generator(rng)
        last_day = whole_days(days).size - 1
        infections = np.zeros((count, susceptible.size))
        batch = max(1, _CELLS_PER_BATCH // susceptible.size)
        for first in range(0, count, batch):
            self._run_chains(susceptible, infectious, last_day, draws, infections[first : first + batch])
        return infections.reshape(count, *self._shape)

    def _start(self, first_cases: ArrayLike) -> tuple[Floats, Floats]:
        infectious = numbers("first_cases", first_cases, shape=self._shape)
        if np.any(infectious > self._population):
            raise InputError("first_cases exceeds the population. Give fewer.")
        return np.minimum(self._susceptible, self._population - infectious), infectious

    def _run_chains(
        self,
        first_susceptible: Floats,
        first_infectious: Floats,
        days: int,
        rng: np.random.Generator,
        out: Floats,
    ) -> None:
        """Add each replicate's infections to its row of `out`. Working arrays are (regions, live runs)."""
        live = np.arange(len(out))
        susceptible = np.repeat(first_susceptible[:, None], live.size, axis=1)
        infectious = np.repeat(first_infectious[:, None], live.size, axis=1)
        risk_per_case = np.reshape(self._probability / (self._population - 1), (-1, 1))
        births = np.reshape(self._turnover * (1 - self._immunised) * self._population, (-1, 1))
        for _ in range(days):
            risk = np.minimum(infectious * risk_per_case, 1 - 1e-16)
            hazard = -self._contacts @ np.log1p(-risk)
            # Most cells infect nobody. The place of the first success among the susceptible is geometric, so
            # a cheap exponential finds those cells, and only the others need a binomial for the remainder.
            waiting = rng.standard_exponential(hazard.shape)
            at_risk = np.floor(susceptible)
            region, run = hit = np.nonzero(waiting < hazard * at_risk)
            hazard = hazard[hit]
            remainder = np.maximum(at_risk[hit] - 1 - np.floor(waiting[hit] / hazard), 0)
            new = 1 + rng.binomial(remainder.astype(np.int64), -np.expm1(-hazard))
            susceptible += births - self._turnover * susceptible
            susceptible[hit] = np.maximum(susceptible[hit] - new, 0)
            infectious *= 1 - self._recovery - self._turnover
            infectious[hit] += new
            out[live[run], region] += new
            going = infectious.sum(axis=0) >= _NEGLIGIBLE_INFECTIOUS
            if not going.all():
                live, susceptible, infectious = live[going], susceptible[:, going], infectious[:, going]
                if not live.size:
                    return
