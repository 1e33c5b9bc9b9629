"""Measuring the hazard: pooling thin cells, and standing in for a larger population."""

import networkx as nx
import numpy as np
import pytest

import titra
from tests.policy.cohorts import HAZARD, cohort_scenario, town
from titra.experiments.policy.evaluator import PolicyEvaluator, PolicyFigures
from titra.experiments.policy.hazard import mean_rate, pooled_rates, rates_by_group
from titra.optimizer.booster.policy import cohorts_for
from titra.runs.single_run import Setup

SHAPE = (4, 8, 9)  # replicates, regions, age bands


def test_plentiful_cells_keep_their_own_rates(seed):
    rng = np.random.default_rng(seed)
    truth, at_risk = rng.uniform(0.01, 0.1, SHAPE[1:]), np.full(SHAPE, 1e6)
    np.testing.assert_allclose(pooled_rates(rng.poisson(truth * at_risk) * 1.0, at_risk), truth, rtol=0.03)


def test_outbreaks_are_not_taken_for_differences_between_regions(seed):
    rng, at_risk = np.random.default_rng(seed), np.full(SHAPE, 1e4)
    errors = np.zeros(2)
    for _ in range(20):
        events = rng.poisson(0.05 * at_risk * rng.gamma(2, 0.5, (*SHAPE[:2], 1))) * 1.0
        pooled, raw = pooled_rates(events, at_risk), events.sum(axis=0) / at_risk.sum(axis=0)
        assert pooled.mean() == pytest.approx(raw.mean())
        errors += pooled.var(), raw.var()
    assert errors[0] < 0.4 * errors[1]


def test_an_empty_cell_borrows_from_its_age_and_region(seed):
    truth, at_risk = np.outer(np.linspace(1, 3, 8), np.linspace(0.08, 0.02, 9)), np.full(SHAPE, 1e6)
    at_risk[:, 3, 4] = 0
    pooled = pooled_rates(np.random.default_rng(seed).poisson(truth * at_risk) * 1.0, at_risk)
    assert pooled[3, 4] == pytest.approx(truth[3, 4], rel=0.05)


def test_the_standard_error_is_the_scatter_of_the_estimate(seed):
    rng, at_risk = np.random.default_rng(seed), np.full((6, 1, 1), 100.0)
    rates, errors = np.array([mean_rate(rng.gamma(2, 5, at_risk.shape), at_risk) for _ in range(2000)]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(rates.std(), rel=0.08)


def test_the_loop_recovers_a_hazard_that_is_known_by_age_and_region(seed):
    graph, strength = nx.Graph(), {("east", 21): 4, ("east", 52): 1, ("west", 21): 0.4, ("west", 52): 0.1}
    graph.add_node(0, age_years=21, region="east")
    for (region, age), weight in strength.items():
        people = range(len(graph), len(graph) + 2500)
        graph.add_nodes_from(people, age_years=age, region=region)
        graph.add_weighted_edges_from((0, person, weight) for person in people)
    scenario = cohort_scenario({"boosters.hazard_per_year": None, "duration_years": 8, "initial.history": {}})
    policy = titra.solve_policy(scenario, rng=seed, graph=graph, replicates=4)
    measured = policy.hazard.set_index(["region", "age_from"])["hazard_per_year"]
    assert policy.converged
    for (region, age), weight in strength.items():
        assert measured[region, age // 10 * 10] == pytest.approx(HAZARD * weight, rel=0.25)
    first = policy.schedule.groupby("region")["age_years"].nth(1).to_numpy()
    assert first[0] < first[1]  # the east, at ten times the hazard, boosts sooner


@pytest.mark.parametrize(("r0", "years"), [(0.5, 12), (4, 3)], ids=["small outbreaks", "large outbreaks"])
def test_a_smaller_population_gives_the_hazard_of_the_whole(r0, years, seed):
    # The method holds while small outbreaks use up few of the susceptible, hence the short run at R0 = 4.
    changes = {
        "disease.r0": r0,
        "population.size": 20_000,
        "importation.per_year": 8,
        "duration_years": years,
    }
    scenario = town(changes | {"economics.dose_price": 1e6})
    whole, part = (
        titra.solve_policy(scenario, rng=seed, replicates=12, max_people=size) for size in (20_000, 5000)
    )
    rounds = [policy.iterations.iloc[0] for policy in (whole, part)]
    error = np.hypot(*(one["standard_error"] for one in rounds))
    assert error < 0.15 * rounds[0]["measured_per_year"]
    assert rounds[1]["measured_per_year"] == pytest.approx(rounds[0]["measured_per_year"], abs=4 * error)
    assert any("5,000 people, not 20,000" in note for note in part.notes)
    assert not any("people, not" in note for note in whole.notes)


@pytest.mark.parametrize("r0", [0.5, 6], ids=["small outbreaks", "large outbreaks"])
def test_rare_imports_give_a_hazard_in_proportion_to_their_rate(r0, seed):
    """Hardly any run has an import at the real rate. The reference is one import into each of many runs."""
    tables = {
        "duration_years": 2,
        "population": {"size": 2000},
        "disease": {"r0": r0, "infectious_days": 8},
        "economics": {"dose_price": 1e6},
    }
    scenario = titra.Scenario.from_dict(tables)
    rare = scenario.replace({"importation.per_million_per_year": 0.05})
    policy = titra.solve_policy(rare, rng=seed, replicates=24)
    seeded = scenario.replace({"initial.infectious": 1, "duration_years": 1})
    runs = titra.replicate(seeded, 100, rng=seed).runs
    exposures = 1 + np.mean([run.hazard["exposures"].sum() for run in runs])
    assert policy.iterations["measured_per_year"].iloc[0] == pytest.approx(0.05e-6 * exposures, rel=0.5)
    assert any("Imports are too rare" in note for note in policy.notes)


def test_a_group_keeps_its_own_hazard_however_few_the_outbreaks():
    events, at_risk = np.ones(SHAPE), np.full(SHAPE, 1e4)
    events[0, 7] = 400
    rates = rates_by_group(events, at_risk, np.array([0] * 7 + [1]))
    assert rates[:7] == pytest.approx(1e-4)
    assert rates[7] == pytest.approx(403 / 4e4)


def test_a_hazard_that_rests_on_a_few_large_outbreaks_gets_more_runs(seed):
    tables = {
        "duration_years": 1,
        "population": {"size": 500},
        "disease": {"r0": 6, "infectious_days": 8},
        "importation": {"per_year": 0.45},
        "economics": {"dose_price": 1e6},
    }
    scenario = titra.Scenario.from_dict(tables)
    grown, whole = (titra.solve_policy(scenario, rng=seed, replicates=runs) for runs in (None, 32))
    assert "from 32 runs" in " ".join(grown.notes)
    assert grown.hazard.equals(whole.hazard)


def test_a_smaller_population_keeps_several_communities():
    groups = {"remote": {"share": 0.05, "community_size": 200}}
    scenario = town({"population.size": 100_000, "groups": groups, "contacts.household": {}})
    evaluator = PolicyEvaluator(Setup(scenario), PolicyFigures(cohorts_for(scenario, 0)["general"]))
    assert evaluator.reduced_to(1000).setup.inputs.size == pytest.approx(5 * 200 / 0.05, abs=1)
