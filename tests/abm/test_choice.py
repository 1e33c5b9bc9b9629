import networkx as nx
import numpy as np
import pytest
from pytest import approx

from titra.abm import Intervention, Model
from titra.abm.choice import ParentalChoice, play_rounds
from titra.errors import InputError
from titra.optimizer import nash_coverage
from titra.scenario import Scenario


def settled(history):
    return history["coverage"].iloc[201:].mean()


@pytest.mark.parametrize(("r0", "risk"), [(16, 0.375), (4, 0.3), (2, 0.7), (7, 0.55), (4, 1.5)])
def test_imitation_reaches_the_nash_coverage(r0, risk, seed):
    history = play_rounds(10_000, r0=r0, relative_risk=risk, rng=seed)
    assert settled(history) == approx(nash_coverage(r0=r0, relative_risk=risk), abs=0.005)


def test_the_fermi_rule_rests_at_a_distorted_risk(seed):
    history = play_rounds(10_000, r0=4, relative_risk=0.3, rule="fermi", selection=10, rng=seed)
    distorted = np.tanh(1.5) / (np.tanh(1.5) + np.tanh(3.5))
    assert settled(history) == approx(nash_coverage(r0=4, relative_risk=distorted), abs=0.005)


def test_outbreaks_drive_coverage_higher(seed):
    history = play_rounds(10_000, r0=4, relative_risk=0.3, exposure="outbreak", rng=seed)
    assert settled(history) == approx(0.70277, abs=0.01)


def test_best_responses_settle_only_if_few_revise(seed):
    game = {"r0": 4, "relative_risk": 0.3, "rule": "best_response", "rng": seed}
    assert settled(play_rounds(10_000, **game)) == approx(9 / 14, abs=0.005)
    assert list(play_rounds(10_000, rounds=4, revise_share=1, **game)["coverage"]) == [0.5, 1, 0, 1, 0]


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("exposure", ["lifetime", "outbreak"])
def test_imitation_cannot_invent_a_choice(start, exposure):
    history = play_rounds(
        500, r0=4, relative_risk=0.3, rounds=9, initial_coverage=start, exposure=exposure, rng=1
    )
    assert (history["coverage"] == start).all()


def test_copying_neighbours_clusters_the_unvaccinated(seed):
    lattice = nx.grid_2d_graph(50, 50, periodic=True)
    lattice.add_node("hermit")
    clustering = play_rounds(lattice, r0=4, relative_risk=0.3, rounds=40, rng=seed)["assortativity"]
    assert abs(clustering.iloc[0]) < 0.06
    assert clustering.iloc[-1] > 0.4


def test_an_outbreak_on_a_graph_has_the_size_that_percolation_gives(seed):
    graph = nx.random_regular_graph(3, 10_000, seed=seed)
    history = play_rounds(
        graph, r0=1.5, relative_risk=0.3, rounds=9, initial_coverage=0, exposure="outbreak", rng=seed
    )
    # Edges transmit with chance 3/4, so each of the three misses the giant cluster with chance 1/3.
    assert history["infected"].mean() == approx(26 / 27, abs=0.005)


def test_on_a_graph_a_best_response_sees_only_neighbours():
    graph = nx.disjoint_union(nx.complete_graph(30), nx.complete_graph(10))
    game = {"rule": "best_response", "revise_share": 1, "initial_coverage": 0, "exposure": "outbreak"}
    history = play_rounds(graph, r0=20, relative_risk=0.3, rounds=1, rng=1, **game)
    assert list(history["coverage"]) == [0, 0.75]


@pytest.mark.parametrize(
    "keys",
    [
        {"players": 0},
        {"players": "many"},
        {"players": nx.empty_graph(5)},
        {"players": nx.path_graph(9), "exposure": "outbreak"},
        {"rule": "copy"},
        {"selection": 3},
        {"initial_coverage": 50},
        {"relative_risk": -1},
        {"rng": -1},
    ],
)
def test_bad_input(keys):
    with pytest.raises(InputError):
        play_rounds(**{"players": 100, "r0": 4, "relative_risk": 0.3} | keys)


def short_lives(years, size=10_000, **tables):
    """People live a year, so that generations pass quickly. With deaths during illness, R0 is 4."""
    population = {"size": size, "births_per_1000_per_year": 1000, "deaths_per_1000_per_year": 1000}
    disease = {"transmission_per_day": 4 * (1 / 120 + 1 / 365.25), "infectious_days": 120}
    initial = {"infectious": size // 50, "immune_share": 0.4}
    base = {"duration_years": years, "population": population, "disease": disease, "initial": initial}
    return Scenario.from_dict(base | tables)


def test_parents_in_a_model_reach_the_nash_coverage(seed):
    parents = ParentalChoice(relative_risk=0.3, initial_coverage=0.45)
    Model(short_lives(14, importation={"per_year": 5}), rng=seed, interventions=[parents]).run()
    assert parents.decisions["coverage"][7:].mean() == approx(9 / 14, abs=0.03)


@pytest.mark.parametrize(("risk", "coverage"), [(0.2, 1), (0.7, 0)])
def test_best_responding_parents_weigh_what_they_see(risk, coverage):
    parents = ParentalChoice(relative_risk=risk, rule="best_response")
    daily = Model(short_lives(0.05), rng=1, interventions=[parents]).run().daily
    assert list(parents.decisions["coverage"]) == [coverage]
    assert daily["doses"].sum() == coverage * parents.decisions["children"].sum()
    assert parents.decisions["children"].sum() == approx(daily["births"][:-1].sum(), abs=5)


@pytest.mark.parametrize("rule", ["proportional", "best_response"])
def test_with_ties_a_child_follows_its_own_family(rule):
    class Elders(Intervention):
        def start(self, model):
            model.vaccinate(range(1, 200, 4))

    # Person 2k is a baby, tied only to the adult 2k + 1. Every other adult is vaccinated.
    graph = nx.Graph((2 * k, 2 * k + 1) for k in range(100))
    nx.set_node_attributes(graph, {node: 30 * (node % 2) for node in graph}, "age_years")
    parents = ParentalChoice(relative_risk=0, rule=rule, sight="ties", age_months=1)
    model = Model(Scenario.from_dict({}), rng=1, graph=graph, interventions=[Elders(), parents])
    model.run(30)
    assert not model.people["doses"][::2].any()
    model.run(5)
    assert list(model.people["doses"][::2]) == [1, 0] * 50


@pytest.mark.parametrize("rule", ["proportional", "best_response"])
def test_with_ties_only_those_who_see_infection_turn_to_the_vaccine(rule):
    class Past(Intervention):
        def start(self, model):
            model.vaccinate(range(2, 300, 3))
            model.infect(range(1, 300, 6))

    # Chains of a baby, its unvaccinated parent and a vaccinated friend. Every other parent falls ill.
    graph = nx.disjoint_union_all([nx.path_graph(3)] * 100)
    nx.set_node_attributes(graph, {node: 30 * (node % 3) for node in graph}, "age_years")
    parents = ParentalChoice(relative_risk=1e-9, rule=rule, sight="ties", age_months=1)
    scenario = Scenario.from_dict({"disease": {"transmission_per_day": 0, "infectious_days": 5}})
    model = Model(scenario, rng=1, graph=graph, interventions=[Past(), parents])
    model.run(35)
    assert list(model.people["doses"][::3]) == [1, 0] * 50


@pytest.mark.filterwarnings("error")
def test_a_checkpoint_keeps_the_parents(tmp_path):
    parents = ParentalChoice(relative_risk=0.3, rule="fermi", age_months=1, initial_coverage=0.5)
    model = Model(short_lives(0.3, 1000), rng=1, interventions=[parents])
    model.run(50)
    model.save(tmp_path / "run.titra")
    resumed = Model.load(tmp_path / "run.titra", interventions=[ParentalChoice])
    assert resumed.run().daily.equals(model.run().daily)
    assert resumed.interventions[0].decisions.equals(parents.decisions)


@pytest.mark.parametrize(
    ("tables", "keys", "message"),
    [
        ({}, {"initial_coverage": 0}, "Set initial_coverage"),
        ({}, {"sight": "ties"}, "nobody has any"),
        ({"calendar": [{"age_months": 12}]}, {}, "replaces the calendar"),
        ({"population": {"size": 100}}, {}, "no child"),
    ],
)
def test_a_choice_that_cannot_apply_is_refused(tables, keys, message):
    parents = ParentalChoice(**{"relative_risk": 0.3, "initial_coverage": 0.5} | keys)
    with pytest.raises(InputError, match=message):
        Model(short_lives(1, 100, **tables), interventions=[parents])
