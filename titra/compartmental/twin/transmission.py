"""Who infects whom on which day: the pools, the dated measures and the next-generation matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import eigs

from titra.arrays import Floats
from titra.compartmental.closed_forms import spectral_radius
from titra.compartmental.twin.course import MOST_STAGES, derive_course
from titra.results import LAYERS
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.effects import ExcludeUnvaccinated, Restriction
from titra.scenario.inputs import Inputs
from titra.scenario.mixing import mixed_transmission_per_day
from titra.scenario.programme import combine_restrictions


@dataclass(frozen=True)
class Forcing:
    """What holds from one whole day to the next.

    Attributes:
        layer_rates: Transmission per contact, by layer, the case's region and the contact's.
        admitted: 1 or 0 by layer, having a dose or not, and region.
        adherence: The share of detected cases who isolate, by region.
    """

    layer_rates: Floats
    admitted: Floats
    adherence: Floats
    imports_per_day: float


class Transmission:
    """The parts of the equations that do not depend on who is immune.

    Cases fall into groups, numbered `once_immunised * n_dosed + has_a_dose`. Either distinction is dropped
    where nothing depends on it.
    """

    year_days = DAYS_PER_YEAR

    def __init__(self, inputs: Inputs) -> None:
        scenario, pools = inputs.scenario, inputs.mixing.pools
        disease, season = scenario.disease, scenario.season
        self.layers, self.age_from = tuple(pools), inputs.mixing.age_from
        self.n_regions = len(inputs.regions)
        self.by_age = np.array([pool.by_age for pool in pools.values()], dtype=np.float64)
        self.between_regions = np.array([pool.between_strata for pool in pools.values()], dtype=np.float64)
        self.own_region = np.array([pool.own_stratum for pool in pools.values()], dtype=np.float64)
        self.per_contact = mixed_transmission_per_day(inputs)
        self.import_shares = np.empty(0) if inputs.import_shares is None else inputs.import_shares
        self.amplitude = season.amplitude if season else 0.0
        self.peak_day = inputs.new_year_day(scenario.start.year) + (season.peak_day_of_year if season else 0)
        self.immunity_loss_per_day = 1 / (scenario.recovery.lasts_days or np.inf)

        waned = disease.waned_infectiousness if disease else 1.0
        excludes = any(isinstance(action.effect, ExcludeUnvaccinated) for action in inputs.dated_actions)
        self.n_dosed = 2 if excludes else 1
        apart = waned != 1 or scenario.protection.natural_boost_chance or scenario.protection.is_graded
        self.n_immunised = 2 if apart else 1
        self.imports_per_head = bool(scenario.importation and scenario.importation.follows_population)
        self.first_size = inputs.size
        self.group_infectiousness = np.repeat([1.0, waned][: self.n_immunised], self.n_dosed)
        strata = self.group_infectiousness.size * self.age_from.size * self.n_regions
        self.course = derive_course(
            disease, scenario.detection, int(np.clip(5000 // strata, 16, MOST_STAGES))
        )

        days = np.arange(scenario.days + 1)
        self._imports_per_day, self._in_term = inputs.imports_per_day(days), inputs.in_term(days)
        self._measures = [
            (action.effect, action.strata, _in_force(inputs.dated_spells[action.index], days.size))
            for action in inputs.dated_actions
            if isinstance(action.effect, Restriction)
        ]
        series = [self._imports_per_day, self._in_term, *(active for _, _, active in self._measures)]
        self.switch_days = 1 + np.flatnonzero(
            np.any([values[1:] != values[:-1] for values in series], axis=0)
        )

    def forcing(self, day: int | None) -> Forcing:
        """The measures of a day. None gives term time with no measures, in which R0 holds."""
        rates = np.full((len(self.layers), self.n_regions, self.n_regions), self.per_contact)
        admitted = np.ones((len(self.layers), self.n_dosed, self.n_regions))
        adherence = np.zeros(self.n_regions)
        if day is None:
            return Forcing(rates, admitted, adherence, 0.0)
        if not self._in_term[day]:
            rates[self.layers.index("school")] = 0
        in_force = [(effect, regions) for effect, regions, active in self._measures if active[day]]
        if in_force:
            restrictions = combine_restrictions(in_force, self.n_regions)
            layers = [LAYERS.index(name) for name in self.layers]
            rates *= restrictions.kept[layers]
            admitted[:, 0][restrictions.excluded[layers]] = 0
            adherence = restrictions.adherence
        return Forcing(rates, admitted, adherence, float(self._imports_per_day[day]))

    def season(self, day: float) -> float:
        return float(1 + self.amplitude * np.cos(2 * np.pi * (day - self.peak_day) / DAYS_PER_YEAR))

    def force_per_case(self, forcing: Forcing, people: Floats) -> Floats:
        """The daily force of infection on each stratum (rows) from one infectious person in each.

        Strata run over (has a dose, band, region), and `people` is by band and region.
        """
        by_region = people.sum(axis=0)
        local = np.diag(np.divide(1, by_region, out=np.zeros_like(by_region), where=by_region > 1e-100))
        regional = self.between_regions / max(by_region.sum(), 1e-100) + self.own_region[:, :, None] * local
        regional = regional * forcing.layer_rates.transpose(0, 2, 1)
        reach = np.einsum("ldr,lrs,les->ldres", forcing.admitted, regional, forcing.admitted)
        matrix = np.tensordot(self.by_age, reach, axes=(0, 0)).transpose(2, 0, 3, 4, 1, 5)
        return np.asarray(matrix.reshape(self.n_dosed * people.size, -1))

    def infectious_days(self, forcing: Forcing) -> Floats:
        """The days of full infectiousness that a case in each region spends at large."""
        free, isolating = (self.course.days_in_stages(a) @ self.course.infectiousness for a in (0, 1))
        return np.asarray(free + forcing.adherence * (isolating - free))

    def reproduction_number(self, forcing: Forcing, people: Floats, exposable: Floats) -> float:
        """The spectral radius of the next-generation matrix, before the season.

        `exposable` sums susceptibility times later infectiousness over the people of each stratum.
        """
        matrix = self.force_per_case(forcing, people) * (exposable * self.infectious_days(forcing)).ravel()
        if len(matrix) < 50 or not matrix.any():
            return spectral_radius(matrix)
        return float(np.abs(eigs(matrix, k=1, which="LR", v0=np.ones(len(matrix)), tol=1e-10)[0][0]))


def _in_force(spells: list[tuple[int, int]], n_days: int) -> NDArray[np.bool_]:
    active = np.zeros(n_days, dtype=bool)
    for begin, end in spells:
        active[begin:end] = True
    # The last entry stands for the moment at which the run ends.
    active[-1] = active[-2:][0]
    return active
