"""Each contact layer as reciprocal rates between ages and strata: its mean field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra import io
from titra.arrays import Floats
from titra.errors import InputError
from titra.scenario.case_survival import case_deaths_per_day, lived_share
from titra.scenario.contacts import Community, Household
from titra.scenario.strata import Strata

if TYPE_CHECKING:
    from titra.scenario.inputs import Inputs

MAX_STRATA = 5000
_YEARS = np.arange(121.0)
_GAP_YEARS = _YEARS[:, None] - _YEARS
_SAME_AGE_SD_YEARS = 5


@dataclass(frozen=True)
class Pool:
    """A person of stratum r and band a meets people of stratum s and band b at the daily rate

        by_age[a, b] * N[s, b] * (between_strata[r, s] / N + (own_stratum[r] / N[r] if r == s else 0))

    where N counts the living now. Both matrices are symmetric, so contacts stay reciprocal as the
    population changes.
    """

    by_age: Floats
    between_strata: Floats
    own_stratum: Floats

    def contacts_per_day(self, people: Floats) -> Floats:
        """The rates above, of shape (r, a, s, b), for people of shape (strata, bands)."""
        sizes = people.sum(axis=1)
        local = np.divide(self.own_stratum, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        reach = self.between_strata / people.sum() + np.diag(local)
        return np.asarray(np.einsum("ab,rs,sb->rasb", self.by_age, reach, people))


@dataclass(frozen=True)
class Mixing:
    """The pools of all layers on common age bands, of which the last has no end.

    Attributes:
        unit_r0: The spectral radius of all layers' daily contacts at the start, in term time, each case
            weighted by the share of their transmission that they live to make.
        case_deaths_per_day: By stratum and band, the death rate that gives that share.
    """

    age_from: Floats
    pools: dict[str, Pool]
    unit_r0: float
    case_deaths_per_day: Floats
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
    if age_from.size * inputs.strata.size > MAX_STRATA:
        raise InputError(
            f"{inputs.strata.size} {'regional groups' if inputs.strata.has_groups else 'regions'} by "
            f"{age_from.size} age bands are over the limit of {MAX_STRATA:,} strata. "
            "Merge some regions or bands."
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

    anywhere = np.ones((inputs.strata.size,) * 2)
    pools: dict[str, Pool] = {}
    notes: list[str] = []
    pupils = np.zeros(_YEARS.size)
    if inputs.network is not None:
        pools["graph"] = Pool(
            np.full((age_from.size,) * 2, inputs.network.mean_strength), anywhere, 0 * anywhere[0]
        )
    if contacts.household is not None:
        kernel = _household(contacts.household, inputs.scenario.population.mother_age_years, single)
        pools["household"] = _within_areas(banded(kernel), inputs.strata, people)
    if contacts.school is not None:
        for stage in contacts.school.stages:
            pupils[stage.age_from : stage.age_below] = stage.attendance
        kernel = np.diag(contacts.school.contacts_per_day * pupils / single)
        pools["school"] = _within_areas(banded(kernel), inputs.strata, people)
    if (work := contacts.work) is not None:
        workers = (
            work.employment
            * (1 - pupils)
            * ((work.age_from <= _YEARS + 0.5) & (work.age_below > _YEARS + 0.5))
        )
        kernel = work.contacts_per_day * np.outer(workers, workers) / max(workers @ single, 1e-12)
        staff = np.maximum(people.sum(axis=1) @ inputs.commuting, 1e-12)
        pools["work"] = Pool(banded(kernel), (inputs.commuting / staff) @ inputs.commuting.T, 0 * anywhere[0])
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
        pools["community"] = _community(by_age, community.own_region_share, inputs.strata, people)
    rates = np.sum([pool.contacts_per_day(people) for pool in pools.values()], axis=0)
    rates = rates.reshape(people.size, people.size)
    deaths, disease = np.zeros_like(people), inputs.scenario.disease
    if disease is not None and inputs.deaths_per_year.values.any():
        by_age = weights * ((inputs.shares_by_age(_YEARS) + 1e-15) / single)[:, :, None]
        by_age /= by_age.sum(axis=1, keepdims=True)
        deaths = case_deaths_per_day(disease, inputs.deaths_per_year, _YEARS + 0.5, by_age)
        rates = rates * lived_share(disease, deaths).reshape(-1, 1)
    return Mixing(age_from, pools, _spectral_radius(np.sqrt(rates * rates.T)), deaths, tuple(notes))


def _among(
    labels: NDArray[np.intp], taking_part: Floats, sizes: Floats, keeps_own: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """`between_strata` and `own_stratum` for mixing among the strata that have one label.

    Only a stratum's contacts with itself can follow its size, so the others keep the shares of day 0.
    """
    pooled = np.maximum(np.bincount(labels, taking_part * sizes), 1e-300)[labels]
    between = (labels[:, None] == labels) * np.outer(taking_part, taking_part) / pooled
    alone = np.bincount(labels)[labels] == 1
    own = np.where(alone, taking_part, taking_part**2 * sizes / pooled) * keeps_own
    between[keeps_own, keeps_own] = 0
    return between, own


def _within_areas(by_age: Floats, strata: Strata, people: Floats) -> Pool:
    """The mean field of households or classes."""
    everyone = np.ones(strata.size)
    between, own = _among(strata.area, everyone, people.sum(axis=1), everyone > 0)
    if strata.has_groups:
        # A class is no larger where children are many, so each area keeps the country's contacts by age.
        by_area = (strata.area[:, None] == strata.area) @ people
        wanted = by_area @ by_age @ people.sum(axis=0) * by_area.sum(axis=1)
        scale = wanted / np.maximum(np.einsum("sa,ab,sb->s", by_area, by_age, by_area), 1e-300)
        between, own = between * scale, own * scale
    return Pool(by_age, between, own)


def _community(by_age: Floats, own_region_share: float, strata: Strata, people: Floats) -> Pool:
    """Groups keep their own share of contacts. The rest are divided between the region and the country."""
    sizes, reserved = people.sum(axis=1), strata.own_contact_shares
    shared = 1 - reserved
    anywhere = np.outer(shared, shared) / (max(shared @ sizes, 1e-300) if reserved.any() else 1)
    # What is left in `own_stratum` of those who live in communities stays within each community.
    between, own = _among(strata.region, shared, sizes, strata.community_sizes == 0)
    return Pool(
        by_age,
        (1 - own_region_share) * anywhere + own_region_share * between,
        reserved + own_region_share * own,
    )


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
    at_home = table.share_at_home(_YEARS + 0.5)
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
