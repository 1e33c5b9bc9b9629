import networkx as nx
import numpy as np
import pytest
from pytest import approx

from titra.abm.choice import play_rounds
from titra.errors import InputError
from titra.optimizer import nash_coverage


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
