"""Each contact layer as reciprocal rates between ages and regions: its mean field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from titra import io
from titra.arrays import Floats
from titra.errors import InputError
from titra.scenario.contacts import Community, Household

if TYPE_CHECKING:
    from titra.scenario.inputs import Inputs

MAX_STRATA = 5000
_YEARS = np.arange(121.0)
_GAP_YEARS = _YEARS[:, None] - _YEARS
_SAME_AGE_SD_YEARS = 5


@dataclass(frozen=True)
class Pool:
    """A person of region r and band a meets people of region s and band b at the daily rate

        by_age[a, b] * N[s, b] * (between_regions[r, s] / N + (own_region / N[r] if r == s else 0))

    where N counts the living now. Both matrices are symmetric, so contacts stay reciprocal as the
    population changes.
    """

    by_age: Floats
    between_regions: Floats
    own_region: float

    def contacts_per_day(self, people: Floats) -> Floats:
        """The rates above, of shape (r, a, s, b), for people of shape (regions, bands)."""
        by_region = people.sum(axis=1)
        local = np.divide(self.own_region, by_region, out=np.zeros_like(by_region), where=by_region > 0)
        regional = self.between_regions / people.sum() + np.diag(local)
        return np.asarray(np.einsum("ab,rs,sb->rasb", self.by_age, regional, people))


@dataclass(frozen=True)
class Mixing:
    """The pools of all layers on common age bands, of which the last has no end.

    Attributes:
        unit_r0: The spectral radius of all layers' daily contacts at the start, in term time.
    """

    age_from: Floats
    pools: dict[str, Pool]
    unit_r0: float
    notes: tuple[str, ...]


def mixed_transmission_per_day(inputs: Inputs) -> float:
    """The transmission rate per contact where every layer is a pool, as in the twin."""
    disease = inputs.scenario.disease
    if disease is None or not disease.r0:
        return (disease.transmission_per_day if disease else 0) or 0.0
    if inputs.mixing.unit_r0 == 0:
        raise InputError("disease.r0 cannot be reached, because nobody has any contacts. Check [contacts].")
    return disease.r0 / (inputs.mixing.unit_r0 * disease.effective_days)


def derive_mixing(inputs: Inputs) -> Mixing:
    contacts, layers = inputs.scenario.contacts, inputs.layers
    matrix = contacts.matrix.read(io.read_contact_matrix) if contacts.matrix else None
    age_from = _bands(inputs, matrix)
    if age_from.size * len(inputs.regions) > MAX_STRATA:
        raise InputError(
            f"{len(inputs.regions)} regions by {age_from.size} age bands are over the limit of "
            f"{MAX_STRATA:,} strata. Merge some regions or bands."
        )
    people = inputs.shares_by_age(age_from)
    # Empty ages get a trace of people, so that those who reach them later have contacts.
    single = inputs.shares_by_age(_YEARS).sum(axis=0) + 1e-9
    member = (np.searchsorted(age_from, _YEARS + 0.5, side="right") - 1)[:, None] == np.arange(age_from.size)
    weights = member * single[:, None]
    weights[np.minimum(age_from, _YEARS[-1]).astype(int), np.arange(age_from.size)] += 1e-12
    weights /= weights.sum(axis=0)

    def banded(kernel: Floats) -> Floats:
        return np.asarray(weights.T @ kernel @ weights)

    anywhere = np.ones((len(inputs.regions),) * 2)
    pools: dict[str, Pool] = {}
    notes: list[str] = []
    pupils = np.zeros(_YEARS.size)
    if inputs.network is not None:
        pools["graph"] = Pool(np.full((age_from.size,) * 2, inputs.network.mean_strength), anywhere, 0)
    if contacts.household is not None:
        kernel = _household(contacts.household, inputs.scenario.population.mother_age_years, single)
        pools["household"] = Pool(banded(kernel), 0 * anywhere, 1)
    if contacts.school is not None:
        for stage in contacts.school.stages:
            pupils[stage.age_from : stage.age_below] = stage.attendance
        kernel = np.diag(contacts.school.contacts_per_day * pupils / single)
        pools["school"] = Pool(banded(kernel), 0 * anywhere, 1)
    if (work := contacts.work) is not None:
        workers = (
            work.employment
            * (1 - pupils)
            * ((work.age_from <= _YEARS + 0.5) & (work.age_below > _YEARS + 0.5))
        )
        kernel = work.contacts_per_day * np.outer(workers, workers) / max(workers @ single, 1e-12)
        staff = np.maximum(people.sum(axis=1) @ inputs.commuting, 1e-12)
        pools["work"] = Pool(banded(kernel), (inputs.commuting / staff) @ inputs.commuting.T, 0)
    if "community" in layers:
        community = contacts.community or Community()
        if matrix is not None:
            by_age = _from_matrix(inputs, matrix, age_from, notes)
        else:
            near = (
                _balanced(_bell(0, _SAME_AGE_SD_YEARS), single, np.ones_like(single))
                if community.same_age_share
                else 0
            )
            by_age = banded(np.zeros_like(_GAP_YEARS) + 1 + community.same_age_share * (near - 1))
            if community.activity_by_age:
                ages, levels = np.array(community.activity_by_age).T
                activity = levels[np.searchsorted(ages, age_from, side="right") - 1]
                by_age = by_age * np.outer(activity, activity)
        wanted = community.contacts_per_day
        if wanted is None and matrix is None:
            wanted = 1 if len(layers) == 1 else 3
        mean = people.sum(axis=0) @ by_age @ people.sum(axis=0)
        if wanted is not None and mean > 0:
            by_age = by_age * wanted / mean
        pools["community"] = Pool(
            by_age, (1 - community.own_region_share) * anywhere, community.own_region_share
        )
    rates = np.sum([pool.contacts_per_day(people) for pool in pools.values()], axis=0)
    rates = rates.reshape(people.size, people.size)
    return Mixing(age_from, pools, _spectral_radius(np.sqrt(rates * rates.T)), tuple(notes))


def _bands(inputs: Inputs, matrix: pd.DataFrame | None) -> Floats:
    contacts = inputs.scenario.contacts
    edges = [0.0]
    if matrix is not None:
        edges += [band.left for band in matrix.index]
    elif contacts.household or (contacts.community and contacts.community.same_age_share):
        edges += [3, 6, 11, 15, 19, *range(25, 80, 5)]
    if contacts.community is not None:
        edges += [age for age, _ in contacts.community.activity_by_age]
    if contacts.school is not None:
        edges += [age for stage in contacts.school.stages for age in (stage.age_from, stage.age_below)]
    if contacts.work is not None:
        edges += [contacts.work.age_from, contacts.work.age_below]
    return np.unique(np.array(edges, dtype=np.float64))


def _from_matrix(inputs: Inputs, matrix: pd.DataFrame, age_from: Floats, notes: list[str]) -> Floats:
    """A matrix of contacts per person, made reciprocal for this population, on the common bands."""
    own_from = np.array([band.left for band in matrix.index], dtype=np.float64)
    if own_from[0] > 0:
        notes.append(f"The contact matrix starts at age {own_from[0]:g}; its first band serves all below.")
        own_from[0] = 0
    people = inputs.shares_by_age(own_from).sum(axis=0)
    reciprocal, moved = io.make_reciprocal(matrix, people)
    if moved > 1e-9:
        notes.append(
            f"Making the contact matrix reciprocal for this population moved {moved:.1%} of contacts."
        )
    by_age = reciprocal.to_numpy() / np.where(people > 0, people, 1)
    # A band that is empty at the start takes the rates of the nearest one that is not.
    filled = np.flatnonzero(people > 0)
    band = np.searchsorted(own_from, age_from, side="right") - 1
    band = filled[np.abs(band[:, None] - filled).argmin(axis=1)]
    return np.asarray(by_age[np.ix_(band, band)])


def _household(table: Household, mother_age_years: float, people: Floats) -> Floats:
    """Ties between partners, parents and children, and siblings, as the table's rules would leave them."""
    at_home = np.clip(1 - (_YEARS + 0.5 - 18) / max(2 * (table.leave_home_age_years - 18), 1e-9), 0, 1)
    away = 1 - at_home

    def ties(kernel: Floats, per_person: Floats) -> Floats:
        return np.asarray(kernel * (per_person / np.maximum(kernel @ people, 1e-4))[:, None])

    parents = ties(_bell(-mother_age_years - 1, 6) * away, (1 + table.couple_share) * at_home)
    partners = ties(_bell(0, 4) * away, table.couple_share * away)
    siblings = ties(_bell(0, 7) * at_home, 1.3 * at_home)
    kernel = parents + parents.T + (partners + partners.T + siblings + siblings.T) / 2
    not_alone = at_home + away * (1 + table.couple_share) / 2
    return _balanced(kernel + 1e-6, people, table.contacts_per_day * not_alone)


def _bell(mean_years: float, sd_years: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((_GAP_YEARS - mean_years) / sd_years) ** 2))


def _balanced(kernel: Floats, people: Floats, contacts_per_day: Floats) -> Floats:
    """Scale a symmetric kernel on both sides until each age has the given contacts (Sinkhorn's method)."""
    scale = np.ones_like(people)
    for _ in range(60):
        scale = np.sqrt(scale * contacts_per_day / np.maximum(kernel @ (scale * people), 1e-300))
    return np.asarray(kernel * np.outer(scale, scale))


def _spectral_radius(symmetric: Floats) -> float:
    return float(np.linalg.eigvalsh(symmetric)[-1])
