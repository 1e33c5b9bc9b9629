"""How sure a verdict is, on made-up runs whose true means are known."""

import re

import numpy as np
import pytest
from scipy import stats

from tests.economics.runs import plain_prices, results
from tests.economics.test_ranking import CASE, CERTAIN, runs
from titra.economics import appraise, rank
from titra.economics.certainty import Outbreaks, Response, anchored, assess

KNOWN = plain_prices(uncertainty=CERTAIN)
MOST_CASES = 30_000


def rare_outbreaks(rng, n):
    """The figure given for one made-up study, and whether its choice was right.

    The second strategy pays to stop some outbreaks, at a price within a factor of seven of their worth.
    """
    chance, median, ratio = np.exp(rng.uniform(np.log([0.01, 150, 1 / 7]), np.log([1, 5000, 7])))
    sizes = np.minimum(median * rng.lognormal(0, rng.uniform(0.3, 1.8), 5000), MOST_CASES)
    stopped = rng.uniform(0.3, 1)
    outbreaks = sizes[:n] * (rng.random(n) < chance)
    cases = np.array([outbreaks, outbreaks * (rng.random(n) > stopped)]) + rng.poisson(10, n)
    losses = np.dstack([cases, np.outer([0, ratio * stopped * chance * sizes.mean()], np.ones(n))])
    unseen = Outbreaks(np.count_nonzero(outbreaks), 100, MOST_CASES, np.array([[1, 0]] * 2), np.arange(2), 0)
    choice = losses.sum(axis=(1, 2)).argmin()
    return assess(losses, np.ones((300, 2)), [], unseen, rng).shares[choice], choice == (ratio < 1)


@pytest.mark.parametrize("n", [10, 60])
def test_rare_outbreaks_do_not_make_it_too_sure(n, seed):
    rng = np.random.default_rng(seed)
    sure, right = np.array([rare_outbreaks(rng, n) for _ in range(400)]).T
    firm = sure >= 0.85
    assert firm.mean() > 0.08  # nor does it always hedge
    assert stats.binom.cdf(right[firm].sum(), firm.sum(), sure[firm].mean()) > 1e-3
    assert (firm & (right == 0)).mean() < 0.04


def test_runs_without_an_outbreak_do_not_settle_against_prevention():
    ranking = rank({"wait": runs([1] * 10), "prevent": runs([1] * 10, doses=20)})
    assert ranking.best == "wait" and ranking.how_sure < 0.7
    assert "'prevent' may be better in outbreaks that the runs have missed" in str(ranking)


def test_a_plain_lead_is_settled():
    ranking = rank({"wait": runs([500, 520, 480, 510, 490] * 2), "prevent": runs([5] * 10, doses=500)})
    assert ranking.how_sure > 0.99
    assert "How sure: over 99% that 'prevent' is best" in str(ranking) and "not settled" not in str(ranking)


def test_the_further_replicates_would_settle_it():
    wait, act = runs([300, 500, 400, 450, 350], prices=KNOWN), runs([390, 380, 370, 400, 385], prices=KNOWN)

    def ranked(times):
        return rank({"wait": wait * times, "act": act * times})

    more, total = map(int, re.search(r"some (\d+) more .* (\d+) in all", str(ranked(1))).groups())
    assert total == 5 + more
    assert ranked(-(-total // 5)).how_sure >= 0.95 > ranked(total // 50 + 1).how_sure


def test_prices_count_as_their_distribution_says():
    prices = plain_prices(uncertainty=CERTAIN | {"dose_price": 0.2})
    worth = 100 * CASE / 10
    ranking = rank({"wait": runs([100], 0, prices, float), "act": runs([0], worth / 1.1, prices, float)})
    assert ranking.how_sure == pytest.approx(stats.gamma.cdf(1.1, 25, scale=0.04), abs=0.005)
    assert "the prices would leave the choice in doubt" in str(ranking)


@pytest.mark.parametrize(("offsets", "expected"), [([0, -4, 1], 0.5 + 0.5 / 3), (None, 0.75)])
def test_a_key_counts_over_the_range_tried(offsets, expected, seed):
    # The second strategy's lead of 10 turns into a deficit of 20 at the first other value.
    tried = [np.array([loss, 30.0]).reshape(2, 1, 1) for loss in (40, 10, 90)]
    response = Response(tried, offsets and np.array(offsets))
    found = assess(tried[0], np.ones((20_000, 1)), [response], None, np.random.default_rng(seed))
    assert found.shares[1] == pytest.approx(expected, abs=0.015) and found.by_chance[1] == 1


def test_anchoring_adds_a_rise_and_scales_a_fall():
    moved = anchored(np.array([10.0, 10, 10]), [(np.array([0.0, 100, 10]), np.array([50.0, 20, 7]))])
    assert moved == pytest.approx([60, 2, 7])


def test_an_outbreak_is_an_unbroken_chain_of_cases():
    def run(ill_between):
        made = results((10, "infections", 6, 5), (50, "infections", 6, 5))
        made.daily.loc[10:55, "infectious"] = 1
        made.daily.loc[30, "infectious"] = ill_between
        return appraise(made, KNOWN)

    ranking = rank({"only": [run(0), run(1), run(0), run(0)]})
    assert ranking.replicates["largest_outbreak"].tolist() == [6, 12, 6, 6]
    row = ranking.table.iloc[0]
    assert (row["outbreak_chance_low"], row["outbreak_chance_high"]) == pytest.approx(
        stats.binomtest(1, 4).proportion_ci()
    )
    assert "outbreak of 10 cases or more, in 1,000 people over 365 days, is 25%" in str(ranking)
