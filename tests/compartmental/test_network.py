from pathlib import Path

import EoN
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from titra import InputError
from titra.compartmental import SIR, NetworkSIR

CASES = pd.read_csv(Path(__file__).parents[1] / "data" / "network_cases.csv")
DEGREES = {
    "poisson_10": poisson.pmf(np.arange(80), 10),
    "regular_10": {10: 1},
    "two_point_5_30": {5: 0.8, 30: 0.2},
}


@pytest.mark.parametrize(
    "case", list(CASES.itertuples()), ids=lambda case: f"{case.degree_distribution}-{case.Index}"
)
def test_percolation_results_and_the_end_of_the_equations(case):
    model = NetworkSIR(
        DEGREES[case.degree_distribution],
        transmission_per_day=case.tau_per_day,
        infectious_days=14,
        isolation_per_day=case.isolation_rate_per_day,
        immune_share=case.immune_share,
    )
    computed = [model.transmissibility, model.r0, model.critical_coverage, model.final_size()]
    assert computed == pytest.approx(
        [case.transmissibility, case.R0, case.critical_coverage, case.final_size], abs=1e-5
    )
    assert model.solve(2000, first_share=1e-8)["cases"].iloc[-1] == pytest.approx(case.final_size, abs=1e-5)


def test_the_course_on_a_graph_matches_eon(seed):
    graph = nx.barabasi_albert_graph(500, 3, seed=seed)
    _, susceptible, infectious, _ = EoN.EBCM_from_graph(graph, 0.1, 0.2, rho=0.01, tmax=60, tcount=61)
    course = NetworkSIR(graph, transmission_per_day=0.1, infectious_days=5).solve(60, first_share=0.01)
    np.testing.assert_allclose(
        course[["susceptible", "infectious"]].T, np.array([susceptible, infectious]) / 500, atol=1e-6
    )


def test_stages_and_isolation_match_percolation_on_a_real_graph(seed):
    rng, size = np.random.default_rng(seed), 30_000
    edges = np.repeat(np.arange(size), 4)
    edges = rng.permutation(edges).reshape(-1, 2)
    edges = np.r_[edges, edges[:, ::-1]]
    active_days = np.minimum(rng.gamma(5, 8 / 5, size), rng.exponential(1 / 0.05, size))
    transmits = rng.exponential(1 / 0.2, len(edges)) < active_days[edges[:, 0]]
    graph = nx.DiGraph(edges[transmits & (edges[:, 1] < 0.9 * size)].tolist())
    graph.add_edges_from((-1, first) for first in range(size // 50))
    model = NetworkSIR(
        {4: 1},
        transmission_per_day=0.2,
        infectious_days=8,
        infectious_shape=5,
        latent_days=3,
        latent_shape=2,
        isolation_per_day=0.05,
        immune_share=0.1,
    )
    assert model.transmissibility == pytest.approx(transmits.mean(), abs=0.01)
    assert model.final_size(first_share=0.02) == pytest.approx(
        len(nx.descendants(graph, -1)) / size, abs=0.015
    )
    course = model.solve(500, first_share=0.02)
    assert course["cases"].iloc[-1] == pytest.approx(model.final_size(first_share=0.02), rel=1e-7)
    assert course["exposed"].sum() == pytest.approx(3 * (course["cases"].iloc[-1] - 0.02), rel=0.01)


def test_a_dense_graph_is_evenly_mixed():
    dense = NetworkSIR({100_000: 1}, transmission_per_day=0.5e-5, infectious_days=5).solve(
        100, first_share=1e-3
    )
    even = SIR(population=1, contacts_per_day=0.5, infectious_days=5).solve(100, first_cases=1e-3)
    np.testing.assert_allclose(dense["infectious"], even["infectious"], atol=1e-4)


@pytest.mark.parametrize("degrees", [{0: 1}, {1: 1}, {2: 1}])
def test_graphs_too_sparse_for_an_epidemic(degrees):
    model = NetworkSIR(degrees, transmission_per_day=1, infectious_days=5)
    assert (model.final_size(), model.critical_coverage) == (0, 0)
    assert model.solve(200, first_share=0.1)["cases"].iloc[-1] == pytest.approx(
        model.final_size(first_share=0.1)
    )


@pytest.mark.parametrize(
    ("degrees", "message"),
    [
        ([3, 4, 4], "add up to 11"),
        ({2.5: 1}, "whole"),
        (nx.Graph(), "empty"),
        (nx.DiGraph([(0, 1)]), "undirected"),
        (nx.Graph([(0, 1, {"weight": 2})]), "weights"),
    ],
)
def test_bad_degrees(degrees, message):
    with pytest.raises(InputError, match=message):
        NetworkSIR(degrees, transmission_per_day=1, infectious_days=5)
