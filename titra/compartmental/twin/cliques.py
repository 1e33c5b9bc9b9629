"""Households, classes and workplaces as routes. Each is a clique, in which everyone is tied to everyone.

Pairs alone would let the cases in a clique infect the same person twice. Two exact results for cliques set
the two weights that correct this:

- a case infected within its clique counts for so much less that outbreaks grow as they do in the branching
  process of Pellis, Ball and Trapman (2012);
- someone who is still susceptible has more susceptible neighbours than others have, by so much that an
  epidemic ends where the final-size equations of Ball and Neal (2002) end it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb, exprel, gammaln, xlog1py, xlogy

from titra.arrays import Floats
from titra.compartmental.twin.pairs import EXPOSURES, LEVELS, Pairs
from titra.compartmental.twin.tables import Indices, ratio
from titra.scenario.close_contacts import CLIQUE_SIZES, generations, nearest_sizes
from titra.scenario.inputs import Inputs

_YEARS = np.arange(121.0)
_MOST_MATES = 30  # the exact sums lose their digits in larger cliques, which are scaled from this size
_MOST_LOG_TILT = 4  # by then nobody is left to infect, and more would only make the equations stiff
_LEAST_WEIGHT = 0.002


@dataclass
class Cliques:
    """One layer's cliques.

    Attributes:
        mates: The tabulated numbers of other members.
        weights: By band, the share of the layer's members who have each of those numbers.
        members: By band, the share of people who are members, as the layer's pool counts them.
    """

    layer: str
    contacts_per_day: float
    mates: Floats
    weights: Floats
    members: Floats
    tie_weight: float
    renewed_share: float

    def _offspring(self, pairs: Pairs, r0: float) -> tuple[Floats, Floats]:
        """By band and level: a first case's own cases in its clique, and the weight of a later case's."""
        growth = np.maximum(r0 * LEVELS, np.clip(r0, 0.1, 1))
        direct, discounted = np.zeros((2, self.mates.size, LEVELS.size))
        for row, mates in enumerate(self.mates.astype(int)):
            few = min(mates, _MOST_MATES)
            direct[row] = LEVELS * mates * pairs.chance(self.contacts_per_day / mates)
            discounted[row] = _reed_frost(
                few,
                direct[row, -1] / few if mates == few else float(pairs.chance(self.contacts_per_day / few)),
                growth,
            )
            # In continuous time, a third member may get there first. That needs susceptible third members.
            cases = generations(pairs.disease, mates + 1, pairs.per_contact * self.contacts_per_day)
            in_time = cases @ np.exp(np.minimum(-np.arange(1, mates + 1) * np.log(growth[-1]), 200))
            discounted[row] *= (direct[row, -1] / (few * pairs.chance(self.contacts_per_day / few))) ** (
                1 - LEVELS
            )
            discounted[row] *= (in_time / discounted[row, -1] + 1e-300) ** LEVELS
            direct[row] *= (cases[0] / direct[row, -1] + 1e-300) ** LEVELS
        direct, discounted = self.weights @ direct, self.weights @ discounted
        return direct, np.clip(ratio(growth, direct) - ratio(np.ones(1), discounted), 0, 1)

    def _load(self, pairs: Pairs, direct: Floats) -> Floats:
        """The load with which the layer's pool gives a member that many cases."""
        return direct / (LEVELS * pairs.per_contact * self.contacts_per_day * pairs.shed_days)

    def first_weights(self, pairs: Pairs, r0: float) -> Floats:
        direct, later = self._offspring(pairs, r0)
        load = self._load(pairs, direct)
        return np.array([np.ones_like(load), load, ratio(load * later, self.members[:, None])])

    def curves(self, pairs: Pairs, r0: float, other_routes_r: Floats) -> Floats:
        direct, later = self._offspring(pairs, r0)
        within, outside = self._final_hazards(pairs, r0, other_routes_r)
        # Let a susceptible member's neighbours be exp(tilt × hazard) times as often susceptible as others.
        # With both hazards growing in proportion, the pair equations can be integrated, and so give the tilt.
        wanted = ratio(within, direct * (outside + later * within), 1)
        exponents = np.r_[-np.geomspace(200, 1e-3, 200), 0, np.geomspace(1e-3, 5, 100)]
        tilt = np.clip(
            ratio(np.interp(wanted, exprel(exponents), exponents) + outside + within, within), -5, 5
        )
        members = np.clip(self.members, 1e-6, 1)[:, None, None]
        hazard = np.minimum(EXPOSURES / members, 100)
        reach = np.exp(-hazard) / (1 - members + members * np.exp(-hazard))
        log_tilt = np.minimum(tilt[..., None] * np.minimum(hazard, 1.5 * within[..., None]), _MOST_LOG_TILT)
        load = self._load(pairs, direct)[..., None] * reach * np.exp(log_tilt)
        return np.stack([reach + 0 * load, load, ratio(load * later[..., None], members * reach)], axis=-1)

    def _final_hazards(self, pairs: Pairs, r0: float, other_routes_r: Floats) -> tuple[Floats, Floats]:
        """By band and level, the hazards that a member meets in an epidemic: in the clique, and outside."""
        attack = np.ones(LEVELS.size)
        for _ in range(200):
            attack = -np.expm1(-np.maximum(r0 * LEVELS, 1.1) * attack)
        outside = np.maximum(np.outer(other_routes_r, LEVELS * attack), 0.02)
        escape = np.zeros_like(outside)
        for mates, weights in zip(self.mates.astype(int), self.weights.T, strict=True):
            few = min(mates, _MOST_MATES)
            chances = LEVELS[:, None] * pairs.chance(self.contacts_per_day / few * np.arange(1, few + 2))
            each = (_susceptibility_sets(1 - chances) * np.exp(-outside[..., None] * np.arange(few + 1))).sum(
                axis=-1
            )
            escape += weights[:, None] * each
        return -np.log(np.clip(ratio(escape, self.weights.sum(axis=1)[:, None], 1), 1e-30, 1)), outside


def _binomial(successes: Indices, trials: int, chance: Floats) -> Floats:
    return np.asarray(
        comb(trials, successes)
        * np.exp(xlogy(successes, chance) + xlog1py(np.maximum(trials - successes, 0), -chance))
    )


def _reed_frost(mates: int, chance: float, growth: Floats) -> Floats:
    """By level, the cases that one brings about in a clique, each divided by the growth per generation."""
    counts = np.arange(mates + 2)
    infecting = 1 - (1 - min(chance, 1 - 1e-12)) ** counts[:, None]
    value = np.zeros((mates + 1, mates + 2, growth.size))  # by susceptible members and present cases
    for left in range(1, mates + 1):
        new = counts[1 : left + 1]
        value[left] = (
            _binomial(new, left, np.minimum(infecting, 1 - 1e-15))
            @ (new[:, None] + value[left - new, new])
            / growth
        )
    return np.asarray(
        (_binomial(counts[:-1, None], mates, np.minimum(LEVELS, 1 - 1e-15)) * value[:, 1]).sum(axis=0)
    )


def _susceptibility_sets(misses: Floats) -> Floats:
    """By level, the chance that so many of a member's mates would pass an infection on to them, by any chain.

    `misses[:, k]` is the chance that one mate infects none of k + 1 given people (Ball and Neal 2002).
    """
    mates, linked = misses.shape[1] - 1, np.ones_like(misses)
    for size in range(1, mates + 1):
        fewer = np.arange(size)
        linked[:, size] = 1 - (comb(size, fewer) * misses[:, :size] ** (size - fewer) * linked[:, :size]).sum(
            axis=1
        )
    sizes = np.arange(mates + 1)
    return np.asarray(np.maximum(comb(mates, sizes) * misses ** (mates - sizes) * linked, 0))


def _poisson(counts: Floats, mean: Floats | float) -> Floats:
    return np.asarray(np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)))


def _cliques(inputs: Inputs, layer: str, mates: Floats, by_year: Floats, renewed_share: float) -> Cliques:
    """From the share of each year of age that has each number of mates."""
    age_from, contacts_per_day = (
        inputs.mixing.age_from,
        getattr(inputs.scenario.contacts, layer).contacts_per_day,
    )
    people = inputs.shares_by_age(_YEARS).sum(axis=0) + 1e-9
    in_band = np.searchsorted(age_from, _YEARS + 0.5, side="right") - 1 == np.arange(age_from.size)[:, None]
    in_band[np.arange(age_from.size), np.minimum(age_from, _YEARS[-1]).astype(int)] = True
    on_grid = sum(
        np.eye(CLIQUE_SIZES.size)[node] * share[:, None] for node, share in nearest_sizes(mates + 1)
    )
    weights = (in_band * people) @ by_year @ on_grid / (in_band @ people)[:, None]
    weights[:, 0] = 0  # alone
    by_band = inputs.shares_by_age(age_from).sum(axis=0)
    members = inputs.mixing.pools[layer].by_age @ by_band / contacts_per_day
    overall = (by_band + 1e-9) @ weights
    used = np.flatnonzero(overall > _LEAST_WEIGHT * overall.sum())
    weights = (
        ratio(weights[:, used] * overall.sum() / overall[used].sum(), members[:, None])
        * (members > 1e-6)[:, None]
    )
    mates = CLIQUE_SIZES[used] - 1.0
    tie_weight = contacts_per_day * np.average(1 / mates, weights=overall[used])
    return Cliques(layer, contacts_per_day, mates, weights, members, float(tie_weight), renewed_share)


def households(inputs: Inputs) -> Cliques:
    """A mother, mostly a partner, and a Poisson number of the children whom her age makes likely."""
    table = inputs.scenario.contacts.household
    assert table is not None
    by_stratum = inputs.shares_by_age(_YEARS) + 1e-12
    people, at_home = by_stratum.sum(axis=0), table.share_at_home(_YEARS + 0.5)
    fertility = by_stratum.sum(axis=1) @ inputs.fertility.at(_YEARS + 0.5)
    gap = (_YEARS - _YEARS[:, None]).astype(int)
    mothers = (
        np.where(gap > 0, fertility[gap], 0) * people * (1 - at_home)
    )  # by the child's age and the mother's
    mothers = ratio(mothers, mothers.sum(axis=1, keepdims=True))
    children = (people * at_home) @ mothers / np.maximum(people * (1 - at_home) / 2, 1e-9)
    counts, coupled = (
        np.arange(40.0),
        table.couple_share
        * np.exp(-np.cumsum(inputs.deaths_per_year.at(_YEARS + 0.5).mean(axis=0) * (_YEARS > 18)))[:, None],
    )
    alone = _poisson(counts, np.minimum(children, 12)[:, None])
    with_one, with_two = np.roll(alone, 1, axis=1), np.roll(alone, 2, axis=1)
    as_adult = coupled * with_one + (1 - coupled) / 2 * (alone + (counts == 0))
    as_child = mothers @ (coupled * with_two + (1 - coupled) * with_one)
    # Without anyone of a mother's age, children have a household of four.
    as_child[:, 3] += np.maximum(1 - as_child.sum(axis=1), 0)
    return _cliques(
        inputs, "household", counts, at_home[:, None] * as_child + (1 - at_home[:, None]) * as_adult, 0.05
    )


def classes(inputs: Inputs) -> Cliques:
    school = inputs.scenario.contacts.school
    assert school is not None
    people = inputs.shares_by_age(_YEARS) * inputs.size
    mates, by_year = np.zeros(len(school.stages)), np.zeros((_YEARS.size, len(school.stages)))
    for column, (stage, sizes) in enumerate(zip(school.stages, inputs.class_sizes, strict=True)):
        pupils = people[:, stage.age_from : stage.age_below].mean(axis=1) * stage.attendance + 1e-12
        mates[column] = max(np.average(np.minimum(sizes, pupils), weights=pupils) - 1, 1)
        by_year[stage.age_from : stage.age_below, column] = stage.attendance
    return _cliques(inputs, "school", mates, by_year, 1)


def workplaces(inputs: Inputs) -> Cliques:
    """Workers are put into them at random, so that the number of colleagues is Poisson."""
    contacts, by_band = inputs.scenario.contacts, inputs.shares_by_age(inputs.mixing.age_from).sum(axis=0)
    assert contacts.work is not None
    workers = inputs.mixing.pools["work"].by_age @ by_band / contacts.work.contacts_per_day
    by_year = workers[np.searchsorted(inputs.mixing.age_from, _YEARS + 0.5, side="right") - 1]
    counts = np.arange(2 * contacts.work.size + 20)
    return _cliques(
        inputs,
        "work",
        counts,
        np.outer(by_year, _poisson(counts, contacts.work.size)),
        1 / contacts.work.job_years,
    )
