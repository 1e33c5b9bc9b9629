"""Neither rounding nor the way in which a run was recorded decides anything."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import titra
from tests.economics.runs import plain_prices, results
from titra import InputError, economics
from titra.optimizer import OutbreakProblem, VaccinationGame, nash_coverage, optimise_controls

SUMMED = 0.1 + 0.2


def table(cost, effect):
    return pd.DataFrame({"strategy": list("abc")[: len(cost)], "cost": cost, "effect": effect})


@pytest.mark.parametrize(
    ("cost", "effect", "statuses", "tied"),
    [
        ([100, 200], [0.3, SUMMED], ["frontier", "dominated"], False),
        ([0.3, SUMMED], [1, 2], ["dominated", "frontier"], False),
        ([0.3, SUMMED], [SUMMED, 0.3], ["frontier", "frontier"], True),
        ([0, 1, 9], [0, SUMMED - 0.3, 1], ["frontier", "dominated", "frontier"], False),
        ([1, 2], [0.3, 0.3 + 1e-9], ["frontier", "frontier"], False),
        ([0, 1.000001, 2], [0, 1, 2], ["frontier", "extended dominance", "frontier"], False),
    ],
)
def test_the_frontier_tells_rounding_from_a_small_difference(cost, effect, statuses, tied):
    found = economics.frontier(table(cost, effect))
    assert (found["status"].tolist(), found["tied"].any()) == (statuses, tied)


def test_strategies_on_one_line_stay_on_the_frontier_whatever_their_origin():
    for origin in 1e6 + np.arange(20) / 7:
        assert economics.frontier(table([0, 10, 20], origin + np.array([0.1, 0.2, 0.3])))["on_frontier"].all()


def test_what_rounding_leaves_of_zero_is_no_increment():
    assert economics.icer(extra_cost=100, extra_effect=SUMMED - 0.3).verdict == "dominated"
    assert economics.icer(extra_cost=SUMMED - 0.3, extra_effect=0).verdict == "equivalent"
    assert economics.icer(extra_cost=100, extra_effect=1e-8).ratio == pytest.approx(1e10)


def test_a_net_benefit_that_cancels_is_a_tie():
    draws = pd.concat(
        [table([0, 0.3], [0, SUMMED]).assign(draw=0, x=0), table([0, SUMMED], [0, 0.3]).assign(draw=1, x=1)]
    )
    curves = economics.acceptability(draws[:2], 1)
    assert curves["probability"].tolist() == [0.5, 0.5] and curves["best"].all()
    assert economics.evpi(draws, 1) == economics.evpi(draws, 1, of="x") == 0


def test_an_input_that_cancels_has_no_swing():
    def model(inputs):
        return table([inputs["x"] + 0.1, inputs["x"] + 0.4], [0, 1])

    found = economics.tornado(model, {"x": (0.1, 1, 700.7)}, strategy="b", against="a", willingness_to_pay=1)
    assert found["swing"].tolist() == [0]


def test_a_ranking_reports_no_difference_that_is_rounding():
    def appraisal(cases, doses):
        run = results((1, "infections", cases, 5), (1, "doses", doses, 5), dtype=float)
        return economics.appraise(run, plain_prices())

    ranking = economics.rank(
        {"a": appraisal(SUMMED, 0.3), "b": appraisal(0.3, 9), "c": appraisal(0.3, SUMMED)}
    )
    assert ranking.table["rank"].tolist() == [1, 3, 1]
    assert ranking.table["cases_averted"].tolist() == [0, 0, 0]
    assert math.isnan(ranking.table["benefit_cost_ratio"][2])
    assert "has as many cases, loses as many QALYs" in str(ranking)


def test_the_game_does_not_turn_on_rounding():
    assert VaccinationGame(r0=SUMMED / 0.3, relative_risk=0.1).price_of_anarchy == 1
    assert VaccinationGame(r0=10, relative_risk=0.3 / SUMMED).group_optimum == 0
    assert nash_coverage(r0=20, relative_risk=0.95) == 0


def test_a_control_that_buys_nothing_is_left_at_zero():
    problem = OutbreakProblem(days=100, dose_price=0, vaccine_failure=1)
    assert optimise_controls(problem, quarantine=0).vaccination == 0


@pytest.mark.parametrize(
    ("gain", "worth"),
    [
        (lambda x, y, z: x + y + z, 1 / math.sqrt(math.pi)),
        (lambda x, y, z: x * y + z, 1 / math.pi),  # neither x nor y is worth anything alone
        (lambda x, y, z: z, 0),
    ],
)
def test_the_value_of_knowing_two_inputs(gain, worth, seed):
    inputs = pd.DataFrame(np.random.default_rng(seed).normal(size=(20_000, 3)), columns=list("xyz"))
    old = inputs.assign(draw=inputs.index, strategy="old", cost=0.0, effect=0.0)
    draws = pd.concat([old, old.assign(strategy="new", effect=gain(**inputs))])
    assert economics.evpi(draws, 1, of=["x", "y"]) == pytest.approx(worth, abs=0.04)
    assert economics.evpi(draws, 1, of=("x", "x")) == economics.evpi(draws, 1, of="x")
    with pytest.raises(InputError, match="names no input"):
        economics.evpi(draws, 1, of=[])
    with pytest.raises(InputError, match="too few"):
        economics.evpi(draws[draws["draw"] < 30], 1, of=["x", "y"])


THINNED = {
    "duration_days": 400,
    "population": {"size": 500},
    "disease": {"r0": 3, "infectious_days": 5},
    "initial": {"infectious": 10},
    "interventions": [{"kind": "campaign", "coverage": 0.2}],
    "economics": {"dose_price": 4, "discount_per_year": 0.2},
}


@pytest.mark.parametrize("engine", [titra.solve, lambda scenario: titra.Model(scenario, rng=1).run()])
def test_recording_changes_no_cost_or_loss(engine):
    scenario = titra.Scenario.from_dict(THINNED)
    whole, thinned = (engine(scenario.replace({"record.every_days": days})) for days in (1, 365))
    assert thinned.daily["day"].tolist() == [0, 365, 400]
    first, second = (economics.appraise(run, scenario.economics) for run in (whole, thinned))
    assert (first.cost, first.qalys_lost) == (second.cost, second.qalys_lost) and first.qalys_lost > 0
    edited = replace(thinned, daily=thinned.daily.assign(doses=0))
    assert edited.every_day is edited.daily


def test_recording_changes_no_figure_of_replicates():
    scenario = titra.Scenario.from_dict(THINNED)
    runs = [
        titra.replicate(scenario.replace({"record.every_days": n}), 2, rng=1, executor=1) for n in (1, 90)
    ]
    first, second = ([each.cost for each in economics.appraise_replicates(run)] for run in runs)
    assert first == second


@pytest.mark.parametrize(
    "call",
    [
        lambda: economics.draw_outcomes(lambda _: 1, pd.DataFrame({"x": [1]})),
        lambda: economics.OutcomeTree.measles().mean({1, 2}),
        lambda: titra.compartmental.cohort_immunity(5, dose_ages_years=[1], coverage={1: 0.5}),
        lambda: economics.tornado(
            lambda _: table([0, 1], [0, 1]), {}, strategy=["a", "b"], against="a", willingness_to_pay=1
        ),
    ],
)
def test_an_argument_that_cannot_serve_is_refused_in_words(call):
    with pytest.raises(InputError):
        call()
