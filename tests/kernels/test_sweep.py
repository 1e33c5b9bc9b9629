"""The compiled sweep against its plain reference, theory and an independent exact simulator."""

import math
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import titra
from tests.abm.scenarios import assert_share, configuration_graph, on_graph, outbreak, run
from tests.kernels import reference

COURSES = [
    {},
    {"latent_days": 3},
    {"latent_days": 2, "latent_shape": 4, "infectious_shape": 2.5},
    {"latent_days": 1, "latent_shape": math.inf, "infectious_shape": math.inf},
    {"infectious_days": 40},
]
NETWORK_CASES = pd.read_csv(Path(__file__).parents[1] / "data" / "network_cases.csv")


def assert_matches_reference(model, contacts, seed):
    people = model.people
    first = people.index[people.state == "infectious"].tolist()
    titres = np.random.default_rng(seed).choice([0, 240, 400], len(people))
    model.set_titres(people, titres)
    expected = reference.simulate(model.config, seed, contacts, model.transmission_per_day, first, titres)
    cases = model.run().cases
    assert len(expected) > 100
    assert list(zip(cases.person, cases.infector, strict=True)) == [case[:2] for case in expected]
    assert cases.day.tolist() == pytest.approx([case[2] for case in expected], abs=1e-9)


@pytest.mark.parametrize("course", COURSES)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_reference_gives_the_same_cases_on_a_graph(course, weighted, seed):
    graph = nx.gnm_random_graph(400, 2000, seed=seed)
    if weighted:
        weights = np.random.default_rng(seed).gamma(2, size=2000)
        nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    scenario = on_graph(0.2, initial={"infectious": 10}, disease=course, vaccine={"waning_per_year": 5})
    assert_matches_reference(titra.Model(scenario, rng=seed, graph=graph), reference.Edges(graph), seed)


@pytest.mark.parametrize("course", COURSES)
def test_the_reference_gives_the_same_cases_when_mixing_by_age(course, seed):
    contacts = {"community": {"same_age_share": 0.5}}
    scenario = outbreak(400, r0=8, disease=course, contacts=contacts, vaccine={"waning_per_year": 5})
    model, mixing = titra.Model(scenario, rng=seed), scenario.inputs.mixing
    ages = reference.AgeMixing(model.people.age_years, mixing.age_from, mixing.pools["community"].by_age)
    assert_matches_reference(model, ages, seed)


@pytest.mark.parametrize("course", [{}, COURSES[3]])
@pytest.mark.parametrize("on_edges", [True, False])
def test_days_so_busy_that_they_are_cut_into_slices_match_the_reference(course, on_edges, seed):
    size, disease = 12_000, {"infectious_days": 1} | course
    if on_edges:
        graph = nx.gnm_random_graph(size, 5 * size, seed=seed)
        scenario = on_graph(0.8, days=12, initial={"infectious": 1000}, disease=disease)
        model, contacts = titra.Model(scenario, rng=seed, graph=graph), reference.Edges(graph)
    else:
        model = titra.Model(outbreak(size, r0=6, first=1000, days=12, disease=disease), rng=seed)
        contacts = reference.EvenMixing(size)
    assert_matches_reference(model, contacts, seed)
    assert model.results.daily.infections.max() > 1100


@pytest.mark.parametrize("case", list(NETWORK_CASES.itertuples()), ids=lambda case: f"{case[1]}-{case.Index}")
def test_final_sizes_match_percolation(case, seed):
    rng, n, tables = np.random.default_rng([seed, case.Index]), 20_000, {}
    if case.isolation_rate_per_day:
        tables = {
            "detection": {"delay_days": 1 / case.isolation_rate_per_day},
            "interventions": [{"kind": "isolation"}],
        }
    initial = {"infectious": 20, "immune_share": case.immune_share}
    scenario = on_graph(
        case.tau_per_day, days=800, initial=initial, disease={"infectious_days": 14}, **tables
    )
    draw_degrees = {
        "poisson_10": lambda: rng.poisson(10, n),
        "regular_10": lambda: np.full(n, 10),
        "two_point_5_30": lambda: rng.choice([5, 30], n, p=[0.8, 0.2]),
    }[case.degree_distribution]
    sizes = [len(run(scenario, rng, graph=configuration_graph(draw_degrees(), rng)).cases) for _ in range(20)]
    assert np.mean(sizes) / n == pytest.approx(case.final_size, abs=0.01)


def test_the_time_course_matches_eon(seed):
    eon = pytest.importorskip("EoN")
    graph, first, days = (
        nx.barabasi_albert_graph(600, 3, seed=seed),
        list(range(570, 600)),
        np.arange(2, 30, 3),
    )
    scenario, rng = on_graph(0.15, days=30, initial={"infectious_people": first}), np.random.default_rng(seed)
    adjacency = nx.to_scipy_sparse_array(graph)
    ours, theirs = [], []
    for _ in range(120):
        ours.append(run(scenario, rng, graph=adjacency).daily.loc[days, ["susceptible", "infectious"]])
        times, *counts = eon.fast_SIR(graph, 0.15, 1 / 5, initial_infecteds=first, tmax=30, rng=rng)
        theirs.append(np.transpose(counts[:2])[np.searchsorted(times, days, side="right") - 1])
    assert np.abs(stats.ttest_ind(ours, theirs).statistic).max() < 4.5


@pytest.mark.parametrize("shape", [0.5, 1, 4.5])
def test_periods_are_gamma(shape, seed):
    disease = {"latent_days": 3, "latent_shape": shape, "infectious_shape": shape}
    cases = run(outbreak(8000, r0=6, disease=disease), seed).cases.query("infector >= 0")
    for days, mean in ((cases.onset_day - cases.day, 3), (cases.recovery_day - cases.onset_day, 5)):
        assert stats.kstest(days, stats.gamma(shape, scale=mean / shape).cdf).pvalue > 1e-4


def test_seven_infectious_neighbours_act_independently(seed):
    stars = nx.disjoint_union_all([nx.star_graph(7)] * 3000)
    leaves = [node for node in stars if node % 8]
    scenario = on_graph(
        -math.log(0.7) / 5, initial={"infectious_people": leaves}, disease={"infectious_shape": math.inf}
    )
    assert_share(run(scenario, seed, graph=stars).daily.infections.sum(), 3000, 1 - 0.7**7)


def test_an_enormous_rate_runs_and_infects_all_it_can_reach(seed):
    graph = nx.disjoint_union(nx.path_graph(200), nx.path_graph(50))
    assert run(on_graph(1e9), seed, graph=graph).cases.person.tolist() == list(range(200))
    assert len(run(outbreak(500, r0=1e9, first=1), seed).cases) == 500


@pytest.mark.parametrize("graph", [None, nx.complete_graph(10)])
def test_an_enormous_rate_waits_for_protection_to_lapse(graph, seed):
    scenario = on_graph(1e9, population={"size": 10}, disease={"infectious_shape": math.inf})
    model = titra.Model(scenario, rng=seed, graph=graph)
    model.vaccinate([8, 9])
    model.run(2)
    model.set_titres(9, 0)
    assert model.run().cases.set_index("person").day.round().to_dict() == dict.fromkeys(range(8), 0) | {9: 2}


def test_contacts_without_end_are_refused(seed):
    model = titra.Model(on_graph(1e12, protection={"efficacy": 1 - 1e-14}), rng=seed, graph=nx.path_graph(2))
    model.vaccinate(1)
    with pytest.raises(titra.InputError, match="limit"):
        model.step()
    with pytest.raises(titra.InputError, match="middle of a day"):
        model.step()
