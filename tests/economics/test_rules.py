import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from titra import economics
from titra.economics import OutcomeTree, acceptability, draw_outcomes, evpi, frontier, icer
from titra.errors import InputError


def table(*points):
    return pd.DataFrame(
        [(f"s{n}", *point) for n, point in enumerate(points)], columns=["strategy", "cost", "effect"]
    )


@given(st.floats(0, 90), st.floats(0, 90), st.sampled_from([0, 1e-12, 0.03, 0.5]), st.booleans())
def test_discounted_years_equal_their_integral(age, years, rate, weighted):
    def worth(delay):
        weight = 0.1658 * (age + delay) * np.exp(-0.04 * (age + delay)) if weighted else 1
        return weight * np.exp(-rate * delay)

    found = economics.discounted_years(years, age_years=age, discount_per_year=rate, age_weighting=weighted)
    assert found == approx(integrate.quad(worth, 0, years)[0], abs=1e-8)


def test_spells_of_quality():
    assert economics.quality_adjusted_years([1, 0.5, 0.2], discrete=True) == approx(
        1 + 0.5 / 1.03 + 0.2 / 1.03**2
    )
    expected = (1 - np.exp(-0.06) + 0.5 * (np.exp(-0.06) - np.exp(-0.15))) / 0.03
    assert economics.quality_adjusted_years([1, 0.5], [2, 3]) == approx(expected)
    assert economics.quality_adjusted_years([1, 0.5], [2, 3], discount_per_year=0, discrete=True) == 3.5


def test_a_tree_of_ones_own():
    columns = ["outcome", "probability", "acute_weight", "acute_days", "lifelong_weight"]
    rows = [("well", 0.7, 0.2, 365.25, 0), ("lame", 0.2, 0.5, 365.25, 0.1), ("dead", 0.1, 0, 0, 1)]
    tree = OutcomeTree(pd.DataFrame(rows, columns=columns))
    losses = tree.losses(age_years=10, life_expectancy_years=50, discount_per_year=0)
    assert list(losses["qaly_loss"]) == list(losses["daly"]) == approx([0.2, 5.4, 50])
    assert (tree.mean(losses["yll"]), tree.mean(losses["yld"]), tree.case_fatality) == approx((5, 1.22, 0.1))
    source = tree.losses(age_years=10, life_expectancy_years=50, discount_per_year=0, convention="published")
    assert source["daly"]["lame"] == approx(5)
    with pytest.raises(InputError, match=r"sum to 0\.9"):
        OutcomeTree(tree.table[:2])
    with pytest.raises(InputError, match="dead, lame"):
        tree.mean({"well": 1})


def test_money_is_discounted_back_unless_asked_otherwise():
    assert economics.present_value(100, 10) == approx(100 * np.exp(-0.3))
    assert economics.present_value(100, 10, convention="published") == approx(100 * 1.03**10)


def test_transfers_are_left_out_unless_asked_for():
    dose = economics.dose_costs(adverse_events="none")
    assert economics.total_cost(dose) == approx(11.31 + 7.15)
    assert economics.total_cost(dose, count_transfers=True) == approx(25.41)


@pytest.mark.parametrize(
    ("cost", "effect", "verdict", "ratio"),
    [
        (10, 2, "dearer and better", 5),
        (-10, -2, "cheaper and worse", 5),
        (-10, 2, "dominant", None),
        (0, 2, "dominant", None),
        (-10, 0, "dominant", None),
        (10, 0, "dominated", None),
        (0, -2, "dominated", None),
        (0, 0, "equivalent", None),
    ],
)
def test_a_ratio_is_given_only_for_a_trade_off(cost, effect, verdict, ratio):
    step = icer(extra_cost=cost, extra_effect=effect)
    assert (step.verdict, step.ratio) == (verdict, ratio)


@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(-6, 6)), min_size=1, max_size=9))
def test_the_frontier_holds_exactly_the_strategies_that_are_ever_best(points):
    cost, effect = np.array(points).T
    # Whole-number arithmetic, at every ratio that two such points can have and one beyond.
    benefit = np.array([top * effect - bottom * cost for top in range(1, 14) for bottom in range(1, 14)])
    ever_best = (benefit == benefit.max(axis=1, keepdims=True)).any(axis=0)
    found = frontier(table(*points))
    assert list(found["on_frontier"]) == list(ever_best)
    assert found.sort_values("cost")["icer"].dropna().is_monotonic_increasing


def test_the_frontier_keeps_rows_and_ties():
    given = table((30, 4), (0, 0), (10, 2), (10, 2), (9, 1), (40, 1)).set_axis([5, 5, 3, 2, 1, 0])
    found = frontier(given)
    assert list(found.index) == list(given.index)
    assert list(found["icer"].fillna(-1)) == [10, -1, 5, 5, -1, -1]
    assert list(found["status"])[-2:] == ["extended dominance", "dominated"]
    assert list(found["tied"]) == [False, False, True, True, False, False]
    assert "icer" not in given


def test_the_value_of_information_for_normal_inputs(seed):
    x, y = np.random.default_rng(seed).normal(size=(2, 40_000))
    new = pd.DataFrame({"draw": range(x.size), "strategy": "new", "cost": 3 * x + 4 * y, "effect": 0, "x": x})
    draws = pd.concat([new, new.assign(strategy="old", cost=0)])
    assert evpi(draws, 1) == approx(5 / np.sqrt(2 * np.pi), rel=0.04)
    assert evpi(draws, 1, of="x") == approx(3 / np.sqrt(2 * np.pi), rel=0.06)


def test_replicates_are_averaged_within_a_draw():
    rows = [(0, "a", 0, 5), (0, "a", 1, 5), (0, "b", 0, 0), (0, "b", 1, 12)]
    draws = pd.DataFrame(rows, columns=["draw", "strategy", "replicate", "cost"]).assign(effect=0)
    assert evpi(draws, 1) == 0
    assert list(acceptability(draws, 1)["probability"]) == [1, 0]
    with pytest.raises(InputError, match="replicate"):
        evpi(draws.drop(columns="replicate"), 1)


def test_strategies_share_each_draw(seed):
    def model(inputs):
        return table((inputs["price"], inputs["split"][0]), (inputs["price"] + 1, inputs["split"][0]))

    inputs = {"price": stats.gamma(2, scale=100), "split": stats.dirichlet([1, 2])}
    draws = draw_outcomes(model, inputs, draws=30, rng=seed)
    assert draws["cost"].nunique() == 60
    assert list(acceptability(draws, 10)["probability"]) == [1, 0]


@pytest.mark.parametrize(
    "call",
    [
        lambda: frontier(table((1, np.nan))),
        lambda: frontier(table((1, "2"))),
        lambda: frontier(table()),
        lambda: frontier(table((1, 2)).drop(columns="cost")),
        lambda: frontier(table((1, 2), (2, 3)).assign(strategy="a")),
        lambda: frontier("table.csv"),
        lambda: economics.discounted_years(10, discount_per_year=3),
        lambda: economics.discounted_years([1, 2], age_years=[1, 2, 3]),
        lambda: economics.net_benefit(cost=1, effect=1, willingness_to_pay=-1),
        lambda: economics.benefit_cost_ratio(benefit=1, cost=0),
        lambda: economics.measles_costs(5, setting="home"),
        lambda: economics.dose_costs(dose=3),
        lambda: economics.total_cost(economics.dose_costs(), perspective="payer"),
        lambda: evpi(table((1, 2), (2, 3)).assign(draw=[0, 1]), 1),
        lambda: evpi(table((1, 2)).assign(draw=0), 1, of="x"),
        lambda: draw_outcomes(table, {"x": 3}),
        lambda: economics.tornado(table, {"x": (3, 2, 1)}, strategy="a", against="b", willingness_to_pay=1),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: economics.discounted_years(10, age_weighting="false"), "True or False"),
        (lambda: economics.quality_adjusted_years(1, discrete="no"), "True or False"),
        (lambda: economics.total_cost(economics.sick_pay(5), count_transfers=None), "True or False"),
        (lambda: economics.unit_cost({"dose_price": 5}, "dose"), "scenario.economics"),
        (lambda: draw_outcomes(pd.DataFrame(), {}), "not a function"),
        (lambda: draw_outcomes(pd.DataFrame, [1, 2]), "Give a dict"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
