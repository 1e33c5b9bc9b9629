import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

from titra.abm import Model
from titra.compartmental.network import NetworkSIR
from titra.economics import appraise
from titra.errors import InputError
from titra.experiments import OutbreakControls, outbreak_scenario
from titra.optimizer import Market, OutbreakProblem
from titra.optimizer.outbreak import STATES

SMALL = OutbreakProblem(population=2000, first_cases=50, days=40, catch_up_doses_per_day=20)


def run(problem, rng, overrides=None, graph=None, **controls):
    intervention = OutbreakControls(problem, **controls)
    scenario = outbreak_scenario(problem).replace(overrides or {})
    model = Model(scenario, rng=rng, graph=graph, interventions=[intervention])
    model.run()
    return intervention.outcome(model)


def configuration_graph(degrees, rng):
    stubs = rng.permutation(np.repeat(np.arange(degrees.size), degrees))
    first, second = stubs[: stubs.size // 2 * 2].reshape(2, -1)
    edges = sparse.coo_array((np.ones(first.size), (first, second)), shape=(degrees.size,) * 2)
    return ((edges + edges.T) > 0).astype(float)


def percolation_gap(degrees, *, quarantine, immune_share, runs, seed):
    """The mean final size on fresh graphs, less that of the theory. `degrees` maps a degree to its share."""
    problem = OutbreakProblem(
        population=20_000, first_cases=20, days=400, recovery_lasts_days=None, vaccine_lasts_days=None
    )
    overrides = {"disease.transmission_per_day": 0.025, "initial.immune_share": immune_share}
    rng = np.random.default_rng(seed)
    sizes = []
    for _ in range(runs):
        graph = configuration_graph(rng.choice(list(degrees), 20_000, p=list(degrees.values())), rng)
        sizes.append(
            (20 + run(problem, rng, overrides, graph, quarantine=quarantine).totals["infections"]) / 20_000
        )
    theory = NetworkSIR(
        degrees,
        transmission_per_day=0.025,
        infectious_days=14,
        isolation_per_day=0.9 * quarantine,
        immune_share=immune_share,
    )
    return np.mean(sizes) - theory.final_size()


@pytest.mark.parametrize(("vaccination", "quarantine"), [("market", 0.0323), ([0.03, 0], [0.02, 0.08])])
def test_fully_mixed_agents_follow_the_equations(vaccination, quarantine, seed):
    problem = OutbreakProblem(
        first_cases=10_000,
        days=80,
        transmission_per_day=0.3,
        recovery_lasts_days=1 / 0.03,
        vaccine_lasts_days=50,
        market=Market(orders_per_day=2000, initial_orders=1600),
    )
    controls = {"vaccination": vaccination, "quarantine": quarantine}
    agents = pd.DataFrame([run(problem, 10 * seed + n, **controls).totals for n in range(2)]).mean()
    assert dict(agents) == approx(problem.simulate(**controls).totals, rel=0.03)


@pytest.mark.parametrize("quarantine", [1, "feedback"])
def test_daily_tests_match_even_the_fastest_continuous_ones(quarantine, seed):
    problem = OutbreakProblem(population=200_000, first_cases=20_000, days=25, transmission_per_day=0.9)
    agents, equations = (
        run(problem, seed, quarantine=quarantine).totals,
        problem.simulate(quarantine=quarantine).totals,
    )
    for name in ("infections", "tests", "isolations", "days_ill", "days_isolated"):
        assert agents[name] == approx(equations[name], rel=0.04)


def test_on_a_graph_the_final_size_is_that_of_percolation(seed):
    gap = percolation_gap({5: 0.8, 30: 0.2}, quarantine=0.0323, immune_share=0, runs=5, seed=seed)
    assert abs(gap) < 0.01


def test_the_books_agree_with_the_model():
    controls = OutbreakControls(SMALL, vaccination="supply", quarantine=0.1)
    model = Model(outbreak_scenario(SMALL), rng=1, interventions=[controls])
    appraisal = appraise(model.run())
    outcome = controls.outcome(model)
    assert (outcome.daily[list(STATES)].sum(axis=1) == 2000).all()
    assert outcome.totals["doses"] == appraisal.doses == model.people["doses"].sum() > 0
    assert outcome.daily["isolated"].iloc[-1] == model.people["isolated"].sum() > 0
    assert set(outcome.daily) == set(SMALL.simulate().daily)


def test_idle_controls_change_nothing():
    plain = Model(outbreak_scenario(SMALL), rng=3).run().daily
    assert list(run(SMALL, 3).daily["infections"]) == list(plain["infections"].cumsum())


@pytest.mark.filterwarnings("error")
def test_a_checkpoint_keeps_the_market(tmp_path):
    controls = {"vaccination": "market", "quarantine": [0.1, 0]}
    model = Model(outbreak_scenario(SMALL), rng=1, interventions=[OutbreakControls(SMALL, **controls)])
    model.run(15)
    model.save(tmp_path / "run.titra")
    resumed = Model.load(tmp_path / "run.titra", interventions=[OutbreakControls])
    resumed.run()
    assert resumed.interventions[0].outcome(resumed).totals == run(SMALL, 1, **controls).totals


def test_bad_input():
    with pytest.raises(InputError, match="population=500"):
        run(SMALL, 1, {"population.size": 500})
    with pytest.raises(InputError, match="supply"):
        OutbreakControls(SMALL, vaccination="suply")
    with pytest.raises(InputError, match="did not run"):
        OutbreakControls(SMALL).outcome(Model(outbreak_scenario(SMALL)))
