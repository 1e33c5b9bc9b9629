"""The transmission rate at which the tree of cases grows by `r0` from one generation to the next.

Contacts along lasting ties repeat, and a household or a class soon runs out of people to infect. So the
rate comes from a branching process whose steps are whole outbreaks within one group, each case discounted
by r0 per generation (Pellis, Ball and Trapman 2012). It is right when that process is just critical.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from titra.abm.world import World
from titra.arrays import Floats
from titra.errors import InputError
from titra.results import LAYERS
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.case_survival import lived_share
from titra.scenario.close_contacts import CLIQUE_SIZES, generations, nearest_sizes, shed_days
from titra.scenario.disease import Disease
from titra.scenario.inputs import Inputs
from titra.scenario.mixing import mixed_transmission_per_day
from titra.scenario.network import Network

# For a rate: the discounted cases by age band of a case who came by another layer, and by this one.
Offspring = Callable[[float], tuple[Floats, Floats]]

_SAMPLED_PEOPLE = 30_000


def transmission_per_day(world: World, inputs: Inputs) -> float:
    from scipy.optimize import brentq

    disease, lasting = inputs.scenario.disease, inputs.lasting_layers
    mixed_rate = mixed_transmission_per_day(inputs)
    if disease is None or not disease.r0 or not lasting:
        return mixed_rate
    r0, people = disease.r0, inputs.shares_by_age(inputs.mixing.age_from)
    by_band = people.sum(axis=0)
    passing = np.zeros((by_band.size,) * 2)
    if "community" in inputs.layers:
        contacts = inputs.mixing.pools["community"].contacts_per_day(people)
        passing = np.einsum("ra,rasb->ab", people / np.maximum(by_band, 1e-300), contacts)
    # What deaths take from a case's transmission is, for ties, taken from the rate.
    lived = lived_share(disease, inputs.mixing.case_deaths_per_day)
    lived_by_band = (people * lived).sum(axis=0) / np.maximum(by_band, 1e-300)
    passing = passing * lived_by_band[:, None] / (mean_lived := float(by_band @ lived_by_band))
    layers: list[Offspring] = [lambda rate: (rate * disease.effective_days / r0 * passing,) * 2]
    if inputs.network is not None:
        layers.append(_along_edges(inputs.network, disease, np.tile(by_band, (by_band.size, 1)) / r0))
    # Nobody is in both a class and a workplace, so the two count as one layer.
    for names in (["household"], ["school", "work"]):
        if present := [name for name in names if name in lasting]:
            layers.append(_within_groups(world, inputs, disease, present))

    def excess(log_rate: float) -> float:
        steps = [layer(math.exp(log_rate) * mean_lived) for layer in layers]
        blocks = [[step[came == goes] for goes, step in enumerate(steps)] for came in range(len(steps))]
        return float(np.abs(np.linalg.eigvals(np.block(blocks))).max()) - 1

    low = high = math.log(mixed_rate)
    while excess(low) > 0:
        low, high = low - 1, low
    while excess(high) < 0:
        low, high = high, high + 0.5 + (high - math.log(mixed_rate))
        if high > math.log(mixed_rate) + 20:
            raise InputError(
                f"disease.r0 = {r0:g} cannot be reached: a case has too few distinct contacts to infect so "
                "many. Lower it, set disease.transmission_per_day instead, or add [contacts.community]."
            )
    return math.exp(brentq(excess, low, high, xtol=1e-6) if low < high else low)


def _along_edges(network: Network, disease: Disease, spread: Floats) -> Offspring:
    """Treats the graph as a tree with these degrees and weights, so triangles make the true R0 lower."""
    days = shed_days(disease)
    degrees = np.diff(network.starts)
    weights = np.ones(1) if network.weights is None else network.weights
    grid = np.unique(np.geomspace(weights.min(), weights.max(), 100))
    owners = None if network.weights is None else np.repeat(np.arange(network.size), degrees)

    def offspring(rate: float) -> tuple[Floats, Floats]:
        chances = np.interp(weights, grid, -np.expm1(-rate * np.outer(grid, days)).mean(axis=1))
        if owners is None:
            totals, squares = degrees * chances[0], degrees.sum() * chances[0] ** 2
        else:
            totals, squares = np.bincount(owners, chances, network.size), chances @ chances
        onward = (totals @ totals - squares) / max(totals.sum(), 1e-300)
        return totals.mean() * spread, onward * spread

    return offspring


def _within_groups(world: World, inputs: Inputs, disease: Disease, names: list[str]) -> Offspring:
    age_from = inputs.mixing.age_from
    sample = np.linspace(0, inputs.size - 1, min(inputs.size, _SAMPLED_PEOPLE)).astype(np.int32)

    def band(people: NDArray[np.int32]) -> NDArray[np.intp]:
        return np.asarray(
            np.searchsorted(age_from, -world["birth_day"][people] / DAYS_PER_YEAR, side="right") - 1
        )

    sample_bands = band(sample)
    sampled = np.maximum(np.bincount(sample_bands, minlength=age_from.size), 1)
    parts = []
    for name in names:
        counts = world.count_ties(sample, LAYERS.index(name))
        bands = np.repeat(sample_bands, counts), band(world.ties(sample, LAYERS.index(name))[1])
        # Each tie goes to the two tabulated group sizes around its own.
        shape = (CLIQUE_SIZES.size, age_from.size, age_from.size)
        mixing = np.zeros(math.prod(shape))
        for node, share in nearest_sizes(np.repeat(counts + 1, counts)):
            cells = np.ravel_multi_index((node, *bands), shape)
            mixing += np.bincount(cells, share / np.repeat(counts, counts), mixing.size)
        contacts_per_day = getattr(inputs.scenario.contacts, name).contacts_per_day
        for size, matrix in zip(CLIQUE_SIZES, mixing.reshape(shape) / sampled[:, None], strict=True):
            if matrix.any() and contacts_per_day:
                parts.append((int(size), contacts_per_day, matrix))

    def offspring(rate: float) -> tuple[Floats, Floats]:
        total = np.zeros((age_from.size,) * 2)
        for size, contacts_per_day, matrix in parts:
            cases = generations(disease, size, rate * contacts_per_day)
            discount = np.minimum(-np.arange(1, size) * math.log(disease.r0 or 1), 200)
            total += cases @ np.exp(discount) * matrix
        return total, 0 * total

    return offspring
