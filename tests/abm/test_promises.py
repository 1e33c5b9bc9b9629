"""The promises of the agent model, each with every feature on."""

import copy
import gc
import pickle
import sys
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import mesa
import networkx as nx
import numpy as np
import pytest

import titra
from tests.abm.scenarios import (
    assert_conserved,
    configuration_graph,
    everything,
    flat_policy,
    make,
    on_graph,
    outbreak,
    run,
    same,
)
from titra.abm.simulation import Simulation
from titra.results import FLOWS, STATES

POLICY = flat_policy(information="test", assay_log_sd=0.2)


@pytest.fixture(scope="module")
def scenario():
    return everything()


@pytest.fixture(scope="module")
def results(scenario, seed):
    results = run(scenario, seed, policy=POLICY)
    assert (results.daily[list(FLOWS)].sum() > 0).all()
    return results


def test_daily_steps_give_what_one_uninterrupted_run_gives(scenario, results, seed):
    whole = Simulation.build(scenario.inputs, seed, POLICY)
    whole.advance(scenario.days)
    assert same(whole.results(), results)


def test_infection_is_not_tied_to_days(seed):
    fast = outbreak(2000, days=1, disease={"infectious_days": 0.01})
    slow = outbreak(2000, days=1000, disease={"infectious_days": 10})
    quick, drawn_out = (
        run(each.replace({"disease.infectious_shape": 9}), seed).cases for each in (fast, slow)
    )
    assert len(quick) > 1500
    assert quick.person.equals(drawn_out.person)
    assert (quick.day * 1000).tolist() == pytest.approx(drawn_out.day.tolist())


def test_looking_pausing_and_copying_change_nothing(scenario, results, seed, tmp_path):
    model = titra.Model(scenario, rng=seed, policy=POLICY)
    for days in (0, 1, 242, 122, 1, 200):
        model.run(days)
        assert len(model.people) == len(model.agents) and len(model.serosurvey(sample=50))
        model.save(tmp_path / "run.titra")
        model = copy.deepcopy(pickle.loads(pickle.dumps(titra.Model.load(tmp_path / "run.titra"))))
    assert same(model.run(), results)


@pytest.mark.parametrize("on_edges", [True, False])
def test_saving_changes_neither_the_original_nor_the_copy_on_busy_days(on_edges, seed):
    scenario = outbreak(20_000, r0=4, first=500, days=40, population={"births_per_1000_per_year": 100})
    graph = configuration_graph(np.full(20_000, 12), np.random.default_rng(seed)) if on_edges else None
    original = titra.Model(scenario, rng=seed, graph=graph)
    original.run(3)
    copies = []
    for _ in range(4):
        copies.append(pickle.loads(pickle.dumps(original)))
        original.run(2)
    undisturbed = run(scenario, seed, graph=graph)
    assert all(same(model.run(), undisturbed) for model in (original, *copies))


def test_threads_change_nothing_and_seeds_do(scenario, results, seed):
    with ThreadPoolExecutor(2) as pool:
        again, other = pool.map(lambda rng: run(scenario, rng, policy=POLICY), [np.int64(seed), seed + 1])
    assert same(again, results)
    assert not other.cases.equals(results.cases)


def test_weekly_rows_keep_their_true_days_and_all_flows(scenario, results, seed):
    weekly = run(scenario.replace({"record.every_days": 7}), seed, policy=POLICY)
    assert weekly.daily.day.tolist() == [*range(0, scenario.days, 7), scenario.days]
    assert weekly.cases.equals(results.cases)
    assert (
        (weekly.daily[list(STATES)].to_numpy() == results.daily.loc[weekly.daily.day, list(STATES)])
        .all()
        .all()
    )
    assert weekly.daily[list(FLOWS)].sum().tolist() == pytest.approx(
        results.daily[list(FLOWS)].sum().tolist()
    )


def test_a_longer_run_begins_as_the_shorter_one(scenario, results, seed):
    shorter = run(scenario.replace({"duration_days": 300}), seed, policy=POLICY)
    assert shorter.daily.equals(results.daily[:301])


def test_strategies_share_their_people_and_differ_only_from_the_change_on(scenario, results, seed):
    late = {"kind": "campaign", "from_day": 400, "coverage": 0.5}
    other = run(scenario.replace({"interventions": [*scenario.interventions, late]}), seed, policy=POLICY)
    assert other.daily[:401].equals(results.daily[:401])
    assert other.daily.doses[401] > 2000
    assert other.daily[["births", "deaths"]].equals(results.daily[["births", "deaths"]])


@pytest.mark.parametrize("contacts", [{}, {"household": {}, "school": {}, "work": {}}])
def test_vaccinating_some_can_only_remove_cases(contacts, seed):
    """With independent random numbers, each run would have cases that the other lacks."""
    scenario = outbreak(r0=2, days=240, contacts=contacts)
    base, model = run(scenario, seed).cases, titra.Model(scenario, rng=seed)
    model.vaccinate(range(0, 5000, 7))
    fewer = model.run().cases
    assert 500 < len(fewer) < len(base) < 4500
    assert set(fewer.person) <= set(base.person)


def test_listing_another_measure_first_leaves_the_draws_alone(seed):
    imports, idle = {"kind": "import", "from_day": 5, "cases": 3}, {"kind": "campaign", "coverage": 0}
    assert same(*(run(outbreak(500, interventions=m), seed) for m in ([imports], [idle, imports])))


def test_the_kernels_threads_change_nothing(seed, monkeypatch):
    histories = []
    for threads in (1, 2):
        monkeypatch.setattr("titra.abm.world.threads_for", lambda size, threads=threads: threads)
        histories.append(run(everything(60_000, years=0.8).replace({"disease.r0": 3}), seed, policy=POLICY))
    assert same(*histories)


def test_a_quiet_year_does_no_work_per_person(seed):
    def work(size):
        model = titra.Model(outbreak(size, first=0, initial={"immune_share": 0.5}), rng=seed)
        # With the people's arrays gone, a kernel that read them would crash or miscount.
        model._world.assign(
            {name: model._world[name][:1].copy() for name in ("state", "tally_row", "birth_day")}
        )
        calls = []
        tracemalloc.start()
        sys.setprofile(lambda *event: calls.append(None))
        try:
            for _ in range(400):
                model.step()
        finally:
            sys.setprofile(None)
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert model.counts["recovered"] == size / 2 and not model._world.waiting_events().size
        return len(calls), peak_bytes

    work(10)
    (few_calls, few_bytes), (many_calls, many_bytes) = work(1000), work(1_000_000)
    assert many_calls < 1.05 * few_calls
    assert many_bytes < few_bytes + 200_000


def test_mesa_and_networkx_objects_are_real_and_made_only_on_request(scenario, seed):
    class Fresh(titra.Person):
        """A class of which no other test has made any."""

    model = titra.Model(scenario, rng=seed, person_class=Fresh)
    model.run(30)
    assert isinstance(model, mesa.Model) and isinstance(model.graph, nx.Graph)
    assert list(model.graph) == model.people.index.tolist()
    assert not any(type(thing) is Fresh for thing in gc.get_objects())
    assert [isinstance(person, mesa.Agent) for person in model.agents] == [True] * len(model.people)


def test_a_model_with_agents_is_freed(seed):
    model = titra.Model(make(50), rng=seed)
    assert len(model.agents) == 50
    watcher = weakref.ref(model)
    del model
    gc.collect()
    assert watcher() is None


def test_people_are_conserved(scenario, results, seed):
    assert_conserved(results.daily)
    model = titra.Model(scenario, rng=seed, policy=POLICY)
    for _ in range(8):
        last, people = model.run(130).daily.iloc[-1], model.people
        assert people.state.value_counts().to_dict() == last[list(STATES)].to_dict() == model.counts
        well = people[people.state.isin(["susceptible", "protected"])]
        assert ((well.titre > 250) == (well.state == "protected")).all()
    by_day = results.census.groupby("day")[list(STATES)].sum()
    assert (by_day.to_numpy() == results.daily.loc[by_day.index, list(STATES)].to_numpy()).all()
    for flow in ("infections", "doses"):
        assert results.yearly[flow].sum() == results.daily[flow].sum()


def test_only_the_infectious_transmit(results):
    cases = results.cases
    pairs = cases[cases.infector >= 0].reset_index().merge(cases, left_on="infector", right_on="person")
    during = pairs.day_x.between(pairs.onset_day_y, pairs.recovery_day_y)
    assert during.groupby(pairs["index"]).any().sum() == (cases.infector >= 0).sum() > 200


@pytest.mark.parametrize("stop", [lambda m, p: m.remove_people(p), lambda m, p: m.isolate(p, days=1000)])
def test_the_dead_and_the_isolated_do_not_transmit(stop, seed):
    model = titra.Model(outbreak(disease={"latent_days": 2}), rng=seed)
    model.run(15)
    stop(model, model.people.state.isin(["exposed", "infectious"]))
    daily = model.run().daily
    assert daily.infections[:16].sum() > 50
    assert daily.infections[16:].sum() == 0
    assert_conserved(daily)


def test_the_isolated_are_not_infected(seed):
    model = titra.Model(on_graph(50, disease={"infectious_shape": np.inf}), rng=seed, graph=nx.star_graph(2))
    model.isolate([1, 2], days=[2.5, 6])
    results = model.run()
    assert results.cases.person.tolist() == [0, 1] and 2.5 < results.cases.day[1] < 3
    assert results.daily.isolation_days[:8].tolist() == pytest.approx([0, 2, 2, 1.5, 1, 1, 1, 0])
