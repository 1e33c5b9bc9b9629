"""The closed loop and society's policy."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import titra
from tests.policy.cohorts import YEAR, mean_and_error, town
from titra.experiments.policy import evaluator
from titra.experiments.policy.evaluator import Observed
from titra.experiments.policy.loop import close_loop
from titra.experiments.policy.notes import loop_notes
from titra.optimizer.booster.policy import policy_for

FLAT_PRICES = {"economics": {"dose_price": 100, "case_cost": 2000, "discount_per_year": 0.03}}


def toy_loop(response, *, noise=0.0, max_rounds=8):
    """A loop in which a policy is just the hazard that it was solved for, and `response` is the world."""

    def solve(hazard):
        return titra.Policy([1], [1], [1], [[[[hazard.mean()]]]])

    def simulate(policy):
        at_risk = np.full((2, 1, 9), 1e6)
        rates = response(policy.boundary_titres.sum()) * np.array([1 - noise, 1 + noise])
        return Observed(rates[:, None, None] * at_risk, at_risk, *np.zeros((5, 2)))

    def expected_loss(policy, hazard, weights):
        return 1 + np.log(max(policy.boundary_titres.sum(), 1e-9) / max(hazard.mean(), 1e-9)) ** 2

    return close_loop(solve, simulate, expected_loss, max_rounds=max_rounds)


def test_damping_finds_a_fixed_point_that_plain_iteration_swings_around():
    def response(assumed):
        return 0.1 / (1 + 9 * (assumed / 0.01) ** 3)

    hazard = 0.1
    for _ in range(50):
        hazard = response(hazard)
    assert not 0.005 < hazard < 0.02
    loop = toy_loop(response)
    assert loop.converged
    assert loop.chosen.assumed == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize(("floor", "noise"), [(1e-4, 0), (0, 0), (1e-4, 1)], ids=["low", "none", "noisy"])
def test_a_loop_without_a_fixed_point_says_so_and_brackets_the_jump(floor, noise):
    loop = toy_loop(lambda assumed: 0.1 if assumed < 0.003 else floor, noise=noise, max_rounds=12)
    low, high = loop.bracket()
    assert not loop.converged
    assert low.assumed < 0.003 <= high.assumed < 1.5 * low.assumed
    assert loop.chosen.regret == min(one.regret for one in loop.rounds[1:])
    assert "did not converge in 12 rounds" in loop_notes(loop, town())[0]


def test_fresh_agents_meet_the_hazard_that_the_policy_assumes(seed):
    changes = {
        "disease.r0": 2,
        "population.size": 6000,
        "importation.per_year": 6,
        "calendar.0.coverage": 0.8,
    }
    scenario = town(changes | {"initial.history.infection_per_year": 0.01})
    policy = titra.solve_policy(scenario, rng=seed, replicates=8)
    start, kept = policy.iterations.iloc[0], policy.iterations.query("chosen").iloc[0]
    fresh = titra.replicate(scenario, 8, rng=seed, policy=policy).hazard.groupby("replicate")
    met, error = mean_and_error((fresh["exposures"].sum() / fresh["person_years"].sum()).to_numpy())
    allowed = 4 * np.hypot(error, kept["standard_error"])
    assert policy.converged
    assert met == pytest.approx(kept["assumed_per_year"], abs=allowed)
    assert met < start["measured_per_year"] - allowed
    np.testing.assert_array_equal(policy.boundary_titres, policy_for(scenario, policy.hazard).boundary_titres)


def test_too_few_rounds_are_reported_as_no_convergence(seed):
    scenario = town({"disease.r0": 2, "population.size": 5000, "importation.per_year": 1})
    policy = titra.solve_policy(scenario, rng=seed, replicates=4, max_rounds=1)
    assert not policy.converged
    assert any("did not converge" in note for note in policy.notes)


def test_one_scenario_has_one_policy_whatever_runs_it():
    scenario, stages = town({"duration_years": 3}), []
    first = titra.solve_policy(scenario, replicates=2, executor=1, progress=lambda *now: stages.append(now))
    with ThreadPoolExecutor(2) as pool:
        again = pickle.loads(pickle.dumps(titra.solve_policy(scenario, replicates=2, executor=pool)))
    pd.testing.assert_frame_equal(first.iterations, again.iterations)
    np.testing.assert_array_equal(first.boundary_titres, again.boundary_titres)
    assert not first.hazard.equals(titra.solve_policy(scenario, rng=5, replicates=2).hazard)
    assert stages[-1][1:] == (2, 2)


def test_a_stated_hazard_simulates_nothing(monkeypatch):
    monkeypatch.delattr(evaluator, "simulate")
    scenario = town({"boosters.hazard_per_year": [[0, 0.2], [19, 0.01]]})
    policy = titra.solve_policy(scenario)
    assert policy.converged
    assert policy.iterations.empty
    assert policy.hazard["hazard_per_year"].tolist() == [0.2, 0.01]
    np.testing.assert_array_equal(policy.boundary_titres, policy_for(scenario).boundary_titres)


def test_your_own_intervention_shapes_the_measured_hazard(seed):
    class Lockdown(titra.Intervention):
        def start(self, model):
            model.scale_layer("community", 0)

    scenario = town({"duration_years": 2})
    free, locked = (
        titra.solve_policy(scenario, rng=seed, replicates=2, interventions=mine).iterations.iloc[0]
        for mine in ([], [Lockdown()])
    )
    assert locked["measured_per_year"] < 0.1 * free["measured_per_year"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"boosters.hazard_per_year": 1e-4}, "costs more than it saves"),
        ({"importation": None}, "Nobody was exposed"),
        ({"importation": None, "disease": None}, "no [disease]"),
        ({"importation": None, "disease": None, "boosters": None}, "no [disease]"),
        ({"importation": None, "boosters.perspective": "society"}, "is the individual one"),
        ({"vaccine.waning_per_year": 0, "vaccine.titre_gmt": 100}, "costs more than it saves"),
        ({"duration_days": 0}, "Nobody was exposed"),
    ],
)
def test_no_booster_at_all_is_an_answer(changes, reason):
    policy = titra.solve_policy(town({"duration_years": 1} | changes), replicates=2)
    assert policy.converged
    assert policy.schedule.empty
    assert not policy.boundary_titres.any()
    assert "no booster at all" in policy.notes[0]
    assert any(reason in note for note in policy.notes)


def test_without_a_calendar_it_says_that_nobody_qualifies():
    policy = titra.solve_policy(town({"calendar": None, "initial": None, "boosters.hazard_per_year": 0.05}))
    assert any("the scenario gives none" in note for note in policy.notes)


@pytest.mark.parametrize(
    "options",
    [{"replicates": 1}, {"max_rounds": 0}, {"max_people": 1.5}, {"rng": -1}, {"executor": "all"}],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(titra.InputError, match=next(iter(options))):
        titra.solve_policy(town(), **options)


def total_losses(scenario, policy, seed):
    """Doses and cases at FLAT_PRICES, per head, from the daily tables alone."""
    runs = titra.replicate(scenario.replace({"record.every_days": 1}), 8, rng=seed, policy=policy)
    daily = runs.daily
    loss = (100 * daily["doses"] + 2000 * daily["infections"]) * np.exp(-0.03 * daily["day"] / YEAR)
    return loss.groupby(daily["replicate"]).sum().to_numpy() / scenario.population.size


def test_society_boosts_where_the_individual_would_not_and_everyone_gains(seed):
    scenario = town(FLAT_PRICES | {"boosters": {"hazard_per_year": 0.002, "perspective": "society"}})
    scenario = scenario.replace({"disease.r0": 2.5})
    policy = titra.solve_policy(scenario, rng=seed, replicates=8)
    gap = policy.society
    assert not gap.individual.boundary_titres.any()
    assert len(policy.schedule) >= 3
    own, shared = (total_losses(scenario, one, seed) for one in (gap.individual, policy))
    saving, error = mean_and_error(own - shared)
    assert saving > 3 * error
    assert gap.saving == pytest.approx(saving, abs=4 * np.hypot(error, gap.saving_error))
    assert gap.table["loss"].iloc[0] == pytest.approx(own.mean(), rel=0.15)


def test_where_the_waned_infect_nobody_society_adds_nothing(seed):
    changes = {"disease.waned_infectiousness": 0, "boosters.perspective": "society", "duration_years": 4}
    policy = titra.solve_policy(town(changes), rng=seed, replicates=2)
    assert policy.society.saving == 0
    np.testing.assert_array_equal(policy.boundary_titres, policy.society.individual.boundary_titres)


def test_it_says_when_no_boosters_would_lose_less_within_the_run(seed):
    boosters = {"hazard_per_year": 0.05, "perspective": "society"}
    scenario = town({"disease.r0": 0.2, "duration_years": 2, "boosters": boosters})
    notes = titra.solve_policy(scenario, rng=seed, replicates=2).notes
    assert any("giving no boosters loses less" in note for note in notes)


@pytest.mark.parametrize(("years", "warned"), [(9, True), (10, False)])
def test_a_run_of_under_ten_years_is_called_short(years, warned):
    notes = loop_notes(toy_loop(lambda assumed: 0.01), town({"duration_years": years}))
    assert any("Lengthen the run" in note for note in notes) == warned
