"""Each feature agrees between the engines, by a check that the twin without that feature fails."""

from functools import cache

import numpy as np
import pytest

import titra
from tests.twin.features import FEATURES, build, policy_of
from titra.results import FLOWS

RUNS = 6


def curves(results):
    daily = results.daily.drop(columns="day")
    daily[list(FLOWS)] = daily[list(FLOWS)].cumsum()
    return daily.to_numpy(np.float64)


@cache
def twin_curves(scenario):
    return curves(titra.solve(scenario, policy=policy_of(scenario)))


def misfit(twin, agents):
    """By column, the mean gap over time, against three standard errors plus 1.5% of the column's mean."""
    error = np.sqrt(agents.var(axis=0, ddof=1).mean(axis=0) / RUNS)
    allowed = 3 * error + 0.015 * twin.mean(axis=0) + 1e-6
    return np.abs(agents.mean(axis=0) - twin).mean(axis=0) / allowed


@pytest.mark.parametrize("name", FEATURES)
def test_the_engines_agree_on(name, seed):
    without, feature = FEATURES[name]
    scenario = build(without, feature)
    runs = titra.replicate(scenario, RUNS, rng=seed, policy=policy_of(scenario), executor=1).runs
    agents = np.array([curves(run) for run in runs])
    worst = dict(zip(runs[0].daily.columns[1:], misfit(twin_curves(scenario), agents).round(2), strict=True))
    assert max(worst.values()) < 1, worst
    assert misfit(twin_curves(build(without)), agents).max() > 1
