"""The likelihoods and their profiles, on curves that cost nothing to work out."""

import numpy as np
import pytest
from scipy import stats

from titra.experiments.calibration import ridges, search
from titra.experiments.calibration.data import Series
from titra.experiments.calibration.noise import Noise
from titra.experiments.calibration.space import Parameter
from titra.experiments.calibration.tables import parameter_table
from titra.runs.runner import Runner

DAYS = np.arange(12.0)
KEYS = (Parameter("level", 1, 1000, "log"), Parameter("slope", -1, 1, "linear"))


def fitted(noise, curve, keys=KEYS):
    series = Series("y", "prevalence" if noise.tested is None else "serology", "y", noise, DAYS, DAYS, 11, ())
    problem = search.Problem(keys, (series,), lambda units: curve(*map(Parameter.value, keys, units)))
    start = search.screen(problem, np.full(len(keys), 0.5))
    problem = search.smoothed(problem, start)
    estimate = search.profiled(problem, search.climb(problem, start), Runner(1))
    return parameter_table(keys, ridges.checked(problem, estimate))


def growth(level, slope):
    return level * np.exp(slope * DAYS)


def test_likelihoods_are_those_of_scipy_and_residuals_follow_them():
    seen, means, tested = np.array([0, 3, 20.0]), np.array([0.5, 4, 11]), np.full(3, 20.0)
    for noise, expected, exact in (
        (Noise("poisson", seen), means, stats.poisson.logpmf(seen, means)),
        (Noise("negative-binomial", seen), means, stats.nbinom.logpmf(seen, 2.5, 2.5 / (2.5 + means))),
        (Noise("least-squares", seen), means, stats.norm.logpdf(seen, means, 2.5)),
        (Noise("binomial", seen / 20, tested), means / 20, stats.binom.logpmf(seen, 20, means / 20)),
    ):
        assert noise.log_likelihood(expected, 2.5) == pytest.approx(exact.sum())
        sums = [
            (noise.residuals(each, 2.5) ** 2).sum() + 2 * noise.log_likelihood(each, 2.5)
            for each in (expected, 0.7 * expected)
        ]
        assert sums[0] == pytest.approx(sums[1])


def test_least_squares_gives_the_exact_intervals_of_a_straight_line(seed):
    seen = 50 + 0.3 * DAYS + np.random.default_rng(seed).normal(0, 1, DAYS.size)
    table = fitted(Noise("least-squares", seen), lambda level, slope: level + slope * DAYS)
    line = stats.linregress(DAYS, seen)
    reach = stats.t.ppf(0.975, 10) * np.array([line.intercept_stderr, line.stderr])
    assert table["estimate"].tolist() == pytest.approx([line.intercept, line.slope], abs=1e-3)
    assert (table["high"] - table["low"]).tolist() == pytest.approx(2 * reach, rel=0.005)


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "binomial"])
def test_intervals_cover_the_truth_as_often_as_they_claim(likelihood, seed):
    rng, n, covered = np.random.default_rng(seed), 100, []
    if likelihood == "binomial":
        keys, truth, curve = (
            (Parameter("force", 0.01, 0.9, "logit"),),
            [0.2],
            lambda f: -np.expm1(-f * (DAYS + 1)),
        )
        tested = np.full(DAYS.size, 15.0)
    else:
        keys, truth, curve, tested = KEYS, [8, 0.2], growth, None
    for _ in range(n):
        seen = Noise(likelihood, DAYS, tested).draw(curve(*truth), 5, rng)
        table = fitted(Noise(likelihood, seen, tested), curve, keys)
        reach = np.where(table["estimate"] < truth, table["high"], table["low"]) - table["estimate"]
        covered.append((truth - table["estimate"]) / reach)
    # Under 1, the truth is inside. Half of the time it is within 0.674 / 1.96 of the way to an end.
    assert ((np.array(covered) < 1).sum(axis=0) >= stats.binom.ppf(0.001, n, 0.95)).all()
    central = (np.array(covered) < 0.674 / 1.96).sum(axis=0)
    assert (
        (stats.binom.ppf(0.0005, n, 0.5) <= central) & (central <= stats.binom.ppf(0.9999, n, 0.55))
    ).all()


def test_bounds_and_ridges_are_reported():
    noise = Noise("poisson", growth(8, 0.2).round())
    assert fitted(noise, growth)["status"].tolist() == ["ok", "ok"]
    for high, status in ((0.1, "on a bound"), (0.21, "reaches a bound")):
        assert fitted(noise, growth, (KEYS[0], Parameter("slope", -1, high, "linear")))["status"][1] == status
    assert fitted(noise, lambda level, _: growth(level, 0.2))["status"].tolist() == ["ok", "not identified"]
    factors = (KEYS[0], Parameter("factor", 0.5, 3, "log"))
    assert set(fitted(noise, lambda a, b: growth(a * b, 0.2), factors)["status"]) == {"not identified"}


def share_above_a_cut_off(level, fall, spread=0.4):
    """Of 300 classes of titre, so that it moves in small jumps, as the twin's does."""
    return (np.round(300 * stats.norm.cdf((np.log(level / 250) - fall * 4 * DAYS) / spread)) + 0.5) / 301


def survey(rng):
    return Noise(
        "binomial", rng.binomial(50, share_above_a_cut_off(612, 0.025)) / 50, np.full(DAYS.size, 50.0)
    )


TITRE_KEYS = (
    Parameter("level", 300, 6000, "log"),
    Parameter("fall", 0.005, 0.3, "log"),
    Parameter("spread", 0.2, 2, "log"),
)


def test_no_key_is_ok_on_a_ridge_whose_values_jump(seed):
    rng = np.random.default_rng(seed)
    for _ in range(3):
        assert "ok" not in set(fitted(survey(rng), share_above_a_cut_off, TITRE_KEYS)["status"])


def test_values_that_jump_leave_identified_keys_ok_and_covered(seed):
    rng = np.random.default_rng(seed)
    tables = [fitted(survey(rng), share_above_a_cut_off, TITRE_KEYS[:2]) for _ in range(20)]
    assert all(set(table["status"]) == {"ok"} for table in tables)
    covered = [(table["low"] <= [612, 0.025]) & (table["high"] >= [612, 0.025]) for table in tables]
    assert (np.sum(covered, axis=0) >= 15).all()


def test_real_runs_expose_a_ridge_that_a_surface_hid():
    keys = (Parameter("a", 1, 100, "log"), Parameter("b", 1, 100, "log"), KEYS[1])
    series = Series("y", "prevalence", "y", Noise("poisson", growth(100, 0.1)), DAYS, DAYS, 11, ())

    def predict(units):
        a, b, slope = map(Parameter.value, keys, units)
        return growth(a * b, slope)

    problem = search.Problem(keys, (series,), predict)
    point = problem.point(np.array([0.5, 0.5, 0.55]))
    narrow = search.Estimate(point, point.units - 0.01, point.units + 0.01, 1e-5 * np.eye(3))
    table = parameter_table(keys, ridges.checked(problem, narrow))
    assert table["status"].tolist() == ["not identified", "not identified", "ok"]
