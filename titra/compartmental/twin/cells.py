"""Cells: the parcels of one band and group with like susceptibility, between which the equations run.

A slow step is first taken without infection, which tells how many people move from each cell to each other.
The equations spread those moves evenly over the step. Their losses to infection then go back to the parcels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from titra.arrays import Floats
from titra.compartmental.twin.lives import Indices
from titra.compartmental.twin.parcels import Parcels, coarsened
from titra.compartmental.twin.people import People
from titra.compartmental.twin.transmission import Transmission
from titra.kernels.twin import tally
from titra.scenario.base import DAYS_PER_YEAR

# Classes 0 to 2 are susceptible and 3 to 5 protected; the last two fill only within a step.
_PROTECTION_EDGES = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
FIRST_PROTECTED, _BOOSTED, _RETURNED, CLASSES = 3, 6, 7, 8


def ratio(top: Floats, bottom: Floats, default: float = 0.0) -> Floats:
    """A quotient, with a default where the divisor is nothing."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), float(default))
    np.divide(top, bottom, out=out, where=bottom > 1e-290)
    return out


def sum_rows(rows: Indices, n_rows: int, values: Floats) -> Floats:
    """Sum the rows of a table by region into fewer."""
    return tally(rows, n_rows, values, 0 * rows, np.ones((1, values.shape[1])))


class Snapshot:
    """The parcels sorted into cells on one day. Cells are numbered over (band, group, class)."""

    def __init__(self, people: People, transmission: Transmission, day: float) -> None:
        parcels, protection = people.parcels, people.scenario.protection
        n_bands, n_groups = transmission.age_from.size, transmission.group_infectiousness.size
        self.n_cells = n_bands * n_groups * CLASSES
        self.life_band = np.maximum(
            np.searchsorted(transmission.age_from, people.lives.ages_years(day), side="right") - 1, 0
        )
        self.chance, self.protected = people.susceptibility(day)
        kind = FIRST_PROTECTED * self.protected
        graded = np.flatnonzero((self.chance < 1) | self.protected)
        highest = np.where(parcels.immunised[graded], max(protection.primed_susceptibility, 1e-300), 1)
        level = np.searchsorted(
            _PROTECTION_EDGES, (1 - self.chance[graded] / highest) / max(protection.efficacy, 1e-300)
        )
        kind[graded] = np.clip(level, kind[graded], kind[graded] + 2)
        self.group = (transmission.n_immunised - 1) * transmission.n_dosed * parcels.immunised
        self.group += (transmission.n_dosed - 1) * (parcels.doses > 0)
        self.cell = (self.life_band[parcels.life] * n_groups + self.group) * CLASSES + kind
        self.cell[parcels.recovered] = -1
        self.people = sum_rows(self.life_band, n_bands, people.lives.alive)
        self.at_risk = people.count(self.cell, self.n_cells)
        self.exposable = people.count(self.cell, self.n_cells, self.chance)
        # Boosts that change someone's susceptibility compete with infection, so the equations need them.
        self.boosted_chance = float(protection.susceptibility(_boost_titre(people), True))
        self.boosting = np.zeros(parcels.size)
        self.boostable = np.zeros_like(self.at_risk)
        if protection.natural_boost_chance:
            weak = parcels.immunised & (self.chance > self.boosted_chance + 1e-9)
            self.boosting = weak * (1 - self.chance) * protection.natural_boost_chance
            self.boostable = people.count(self.cell, self.n_cells, self.boosting)


def _boost_titre(people: People) -> float:
    return people.scenario.protection.natural_boost_titre or people.scenario.vaccine.titre_gmt[-1]


@dataclass(frozen=True)
class Exposure:
    """What a step of the equations found.

    Attributes:
        force: The cumulative force of infection, by (has a dose, band, region).
        imported: The cumulative hazard of being an imported case, by region.
        left: The people left in each cell.
        mean_day: The mean day of infection.
    """

    force: Floats
    imported: Floats
    left: Floats
    mean_day: float


class Cells:
    """The occupied cells of one slow step. Arrays are by cell, flow or band, and then by region."""

    def __init__(
        self, people: People, transmission: Transmission, before: Snapshot, start: float, end: float
    ) -> None:
        self.start, self.end, self.before, self._people = start, end, before, people
        self.after = after = Snapshot(people, transmission, end) if end > start else before
        days, origin = max(end - start, 1e-300), people.parcels.origin
        n_bands, n_groups = transmission.age_from.size, transmission.group_infectiousness.size
        self._n_dosed = transmission.n_dosed

        every = np.arange(before.n_cells)
        used = np.asarray((before.at_risk + after.at_risk).any(axis=1))
        boosted = every - every % CLASSES + _BOOSTED
        returned = (np.arange(n_bands) * n_groups + n_groups - 1) * CLASSES + _RETURNED
        used[boosted[(before.boostable + after.boostable).any(axis=1)]] = True
        used[returned] |= transmission.immunity_loss_per_day > 0
        used[0] = True
        cells = np.flatnonzero(used)
        # One entry more, so that -1 maps to itself.
        self._place = np.append(np.where(used, np.cumsum(used) - 1, -1), -1)
        self.band, self.group = np.divmod(cells // CLASSES, n_groups)
        self.kind = cells % CLASSES
        self.protected = (self.kind >= FIRST_PROTECTED) & (self.kind < _BOOSTED)
        self.protected[self.kind == _BOOSTED] = np.log(_boost_titre(people)) > people.log_midpoint
        self.boosted_cell, self.returned_cell = self._place[boosted[cells]], self._place[returned]

        self.staying, self.expected = before.at_risk[cells], after.at_risk[cells]
        both = self.staying + self.expected
        self.susceptibility = ratio((before.exposable + after.exposable)[cells], both)
        self.susceptibility[self.kind == _BOOSTED] = before.boosted_chance
        self.susceptibility[self.kind == _RETURNED] = people.scenario.protection.primed_susceptibility
        unprotected = np.outer(~self.protected, np.ones(both.shape[1]))
        self.importable = self.susceptibility if people.scenario.protection.is_graded else unprotected
        self.boosting = ratio((before.boostable + after.boostable)[cells], both)

        self._source, self._target = self._place[origin], self._place[after.cell]
        self._moving = moving = np.flatnonzero((self._source != self._target) & (self._target >= 0))
        flows, flow = np.unique(
            (self._source[moving] + 1) * cells.size + self._target[moving], return_inverse=True
        )
        rows = np.full(origin.size, -1)
        rows[moving] = flow
        self.flow_from, self.flow_to = flows // cells.size - 1, flows % cells.size
        moved = people.count(rows, flows.size)
        stayed = np.maximum(self.expected - sum_rows(self.flow_to, cells.size, moved), 0)
        # The equations themselves apply the part of the death rate that all ages share, which is exact.
        self.common_deaths_per_day = people.inputs.deaths_per_year.values.min(axis=1) / DAYS_PER_YEAR
        dying = np.minimum(self.common_deaths_per_day * days, 500)
        self.flow_per_day = (
            moved / days * np.where(self.flow_from[:, None] < 0, 1 / exprel(-dying), np.exp(dying))
        )
        self.staying_slope = (stayed * np.exp(dying) - self.staying) / days
        self.people, self.people_slope = before.people, (after.people - before.people) / days
        self._case_rates(moved, days)

    def _case_rates(self, moved: Floats, days: float) -> None:
        """Cases die and change band at the rates of those in their stratum who can be infected."""
        people, n_bands = self._people, len(self.people)
        exposable = sum_rows(self.band, n_bands, self.staying * self.susceptibility)
        source = np.where(self.flow_from >= 0, self.band[self.flow_from], -1)
        source[source == self.band[self.flow_to]] = -1
        leaving = sum_rows(source, n_bands, moved * self.susceptibility[self.flow_from])
        self.ageing_per_day = ratio(leaving, exposable) / days
        self.deaths_per_day = np.zeros_like(self.people)
        rates = people.inputs.deaths_per_year
        if rates.values.any():
            by_life = people.count(people.parcels.life, people.lives.size, self.after.chance + 1e-12)
            dying = by_life * rates.at(np.maximum(people.lives.ages_years(self.end), 0)).T / DAYS_PER_YEAR
            band = self.after.life_band
            self.deaths_per_day = ratio(sum_rows(band, n_bands, dying), sum_rows(band, n_bands, by_life))

    def apply(self, exposure: Exposure) -> Floats:
        """Move the infected and the boosted out. Returns all infections and breakthroughs, by life."""
        people = self._people
        parcels, lives = people.parcels, people.lives
        force = exposure.force[self.group % self._n_dosed, self.band]
        hazard = (self.susceptibility + self.boosting) * force + self.importable * exposure.imported
        # A last row of zeros serves the newborn and the recovered, who start in no cell.
        hazard = np.pad(hazard, ((0, 1), (0, 0)))
        # Those who stayed in a cell share a route. Those who changed were in each cell for half the step,
        # and the newborn in theirs since birth.
        n_cells, changed = len(self.band), self._moving
        source, target = self._source[changed], np.r_[np.arange(n_cells), self._target[changed]]
        lived = (self.end - lives.birth_day[parcels.life[changed]]) / (self.end - self.start)
        on_the_way = hazard[source] / 2 + np.where(lived < 1, lived, 0.5)[:, None] * hazard[target[n_cells:]]
        share = -np.expm1(-np.r_[hazard[:-1], on_the_way])
        route = self._target.copy()
        route[changed] = n_cells + np.arange(changed.size)
        # Match the equations cell by cell, by scaling whichever part must shrink.
        guess = sum_rows(target, n_cells, share * people.count(route, len(share)))
        wanted = np.clip(self.expected - exposure.left, 0, self.expected)
        reliable = guess > 1e-9 * self.expected
        fewer = np.where(reliable, np.minimum(ratio(wanted, guess), 1), 1)
        more = reliable * np.clip(ratio(wanted - guess, self.expected - guess), 0, 1)
        share = np.minimum(share * (fewer - more)[target] + more[target], 1)
        lost = np.pad(share, ((0, 1), (0, 0))).take(route, axis=0)
        lost *= parcels.at_risk
        parcels.at_risk -= lost
        added = []
        if people.scenario.protection.natural_boost_chance:
            added.append(self._boost(lost, np.pad(force, ((0, 1), (0, 0)))[self._target], exposure.mean_day))
        parcels.infected += lost
        rows = parcels.life + lives.size * parcels.immunised
        infections = tally(rows, 2 * lives.size, lost, parcels.life, lives.alive).reshape(2, lives.size, -1)
        infections[0] += infections[1]
        if people.scenario.recovery.lasts_days:
            back = self.share_of_infected(exposure.left[self.returned_cell])
            added.append(people.release(back[parcels.life]))
        if added:
            parcels.extend(added)
        return infections

    def share_of_infected(self, people_by_band: Floats) -> Floats:
        """So many people as a share of the infected of their stratum, by life and region."""
        parcels, lives, band = self._people.parcels, self._people.lives, self.after.life_band
        held = tally(band[parcels.life], len(self.people), parcels.infected, parcels.life, lives.alive)
        return np.clip(ratio(people_by_band, held), 0, 1)[band]

    def _boost(self, lost: Floats, force: Floats, day: float) -> Parcels:
        """The parcels that exposure has boosted. Those of them counted in `lost` are taken out of it."""
        people, after = self._people, self.after
        parcels, log_boost = people.parcels, np.log(_boost_titre(people))
        rows = np.flatnonzero(after.boosting)
        boosted = parcels.pick(rows)
        odds = ratio(after.boosting[rows], after.boosting[rows] + after.chance[rows])[:, None]
        boosted.at_risk = lost[rows] * odds * np.exp(-after.boosted_chance * force[rows] / 2)
        boosted.infected[:] = 0
        lost[rows] -= boosted.at_risk
        others = np.flatnonzero(
            parcels.immunised
            & ~parcels.recovered
            & (after.boosting == 0)
            & (people.log_titre(self.end) < log_boost)
        )
        rate = (1 - after.chance[others, None]) * people.scenario.protection.natural_boost_chance
        share = coarsened(
            -np.expm1(-rate * force[others]), parcels.weight[others], np.asarray(day + parcels.life[others])
        )
        boosted.extend([parcels.split(others, share, infected=False)])
        boosted.antibodies = people.immunity.after_boost(boosted.antibodies, boosted.recovered, day)
        return boosted

    @property
    def strata(self) -> Floats:
        """1 where a cell (columns) belongs to a pair of having a dose and a band (rows)."""
        n_bands = len(self.people)
        stratum = self.group % self._n_dosed * n_bands + self.band
        return np.where(np.arange(self._n_dosed * n_bands)[:, None] == stratum, 1.0, 0.0)
