"""The kernels that draw the people of day 0."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from titra.abm.people import lowest
from titra.abm.world import World
from titra.kernels.engine import Purpose


@pytest.mark.parametrize("share", [0, 0.001, 0.6, 1, 2])
@pytest.mark.parametrize("size", [1, 200_000])
def test_the_chosen_are_those_with_the_lowest_draws(size, share, seed):
    world, eligible = World(seed, size, 1, 0), np.random.default_rng(seed).random(size) < 0.7
    people = np.flatnonzero(eligible).astype(np.int32)
    n = round(share * people.size)
    expected = lowest(people, world.draws(people, Purpose.FOR_PAST, 0), n)
    assert np.array_equal(np.flatnonzero(world.choose(eligible, Purpose.FOR_PAST, n)), expected)


def test_every_order_is_as_likely(seed):
    orders = Counter(tuple(World(1000 * seed + run, 4, 1, 0).shuffled()) for run in range(1000))
    assert len(orders) == 24 and stats.chisquare(list(orders.values())).pvalue > 1e-4
    order = World(seed, 50_000, 1, 0).shuffled()
    assert np.array_equal(np.sort(order), np.arange(50_000))
    assert abs(np.corrcoef(order, np.arange(50_000))[0, 1]) < 4 / 50_000**0.5


def test_days_of_birth_follow_the_bands_and_skip_the_empty_ones(seed):
    size, days = 60_000, np.array([-900.0, -800, -500, -400, -100, 0])
    born_by = np.array([0, 0, 0.25, 0.25, 1, 1]) * size
    world = World(seed, size, 1, 0)
    people = world.shuffled()
    world.draw_births(people, days, born_by, 0)
    ranks = np.arange(size) + world.shared_draws(size, Purpose.FOR_AGE, 0)
    assert world["birth_day"][people] == pytest.approx(np.interp(ranks, born_by, days), abs=1e-9)
