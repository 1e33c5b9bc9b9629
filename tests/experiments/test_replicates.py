import subprocess
import sys

import networkx as nx
import pytest

import titra
from tests.experiments.studies import BOOSTED, SIR, Pickling, assert_same, count_runs, sir
from titra.runs import single_run


class DoseOnThirdCall(titra.Intervention):
    def __init__(self):
        self.calls = []

    def step(self, model):
        self.calls.append(model.day)
        if len(self.calls) == 3:
            model.vaccinate(range(100))


def test_a_replicate_is_the_model_run_with_its_seed(seed, monkeypatch):
    monkeypatch.setattr(single_run, "_PERSON_DAYS_PER_STRETCH", 7000)
    runs = titra.replicate(sir(), 3, rng=seed)
    assert len({run.seed for run in runs.runs}) == 3
    assert_same(runs.runs[2], titra.Model(sir(), rng=runs.runs[2].seed).run())


def test_more_replicates_extend_fewer_on_any_workers(seed):
    graph = nx.random_regular_graph(6, 1000, seed=seed)
    few = titra.replicate(sir(), 2, rng=seed, graph=graph, executor=1)
    with Pickling(2) as pool:
        many = titra.replicate(sir(), 5, rng=seed, graph=graph, executor=pool)
    assert_same(few.runs, many.runs[:2])
    assert set(many.cases["layer"]) == {"initial", "graph"}


def test_neighbouring_seeds_share_no_replicate():
    assert len({each for seed in range(30) for each in single_run.replicate_seeds(seed, 30)}) == 900


def test_a_fresh_seed_is_recorded():
    runs = titra.replicate(sir(), 2)
    assert_same(runs, titra.replicate(sir(), 2, rng=runs.seed))
    assert runs.seed != titra.replicate(sir(), 1).seed


def test_strategies_are_paired(seed):
    late = sir(interventions=[{"kind": "campaign", "coverage": 0.9, "from_day": 10}])
    without, with_campaign = (titra.replicate(each, 3, rng=seed).daily for each in (sir(), late))
    assert_same(without[without["day"] <= 10], with_campaign[with_campaign["day"] <= 10])
    assert not without.equals(with_campaign)


@pytest.mark.parametrize("name", ["daily", "yearly", "census", "hazard", "cases"])
def test_every_table_gains_a_replicate_column(name):
    runs = titra.replicate(sir(), 2, rng=1)
    table = getattr(runs, name)
    second = table[table["replicate"] == 1].drop(columns="replicate").reset_index(drop=True)
    assert_same(second, getattr(runs.runs[1], name))


def test_each_replicate_has_its_own_interventions():
    mine = DoseOnThirdCall()
    runs = titra.replicate(sir(), 3, rng=1, interventions=[mine], executor=2)
    assert runs.daily.groupby("replicate")["doses"].sum().tolist() == [100, 100, 100]
    assert mine.calls == []


def test_the_policy_of_boosters_is_solved_for_both_engines():
    scenario = titra.Scenario.from_dict(BOOSTED)
    runs = titra.replicate(scenario, 2, rng=1)
    assert (runs.daily.groupby("replicate")["boosters"].sum() > 0).all()
    twin = titra.solve(scenario)
    assert twin.daily["boosters"].sum() > 0
    assert_same(twin.daily, titra.solve(scenario, policy=runs.policy).daily)


def test_a_store_continues_only_the_same_work(tmp_path, monkeypatch):
    whole, made = titra.replicate(sir(), 5, rng=1), []
    count_runs(monkeypatch, made)
    titra.replicate(sir(), 3, rng=1, store=tmp_path)
    assert_same(titra.replicate(sir(), 5, rng=1, store=tmp_path), whole)
    assert len(made) == 5
    titra.replicate(sir().replace({"disease.r0": 3}), 1, rng=1, store=tmp_path)
    titra.replicate(sir(), 1, rng=2, store=tmp_path)
    for degree in (4, 6):
        titra.replicate(sir(), 1, rng=1, store=tmp_path, graph=nx.random_regular_graph(degree, 1000, seed=1))
    assert len(made) == 9


def test_a_changed_data_file_is_other_work(tmp_path):
    table, sizes = tmp_path / "people.csv", []
    for count in (300, 400):
        table.write_text(f"age,count\n0-39,{count}\n40-79,100\n")
        runs = titra.replicate(sir(population={"table": str(table)}), 1, rng=1, store=tmp_path / "store")
        sizes.append(runs.daily["population"][0])
    assert sizes == [400, 500]


def test_a_truncated_stored_run_is_reported_and_made_again(tmp_path):
    whole = titra.replicate(sir(), 2, rng=1, store=tmp_path)
    victim = next(tmp_path.iterdir())
    victim.write_bytes(victim.read_bytes()[:-40])
    with pytest.warns(UserWarning, match=f"{victim.name} is truncated"):
        assert_same(titra.replicate(sir(), 2, rng=1, store=tmp_path), whole)


@pytest.mark.parametrize(
    ("n", "keywords", "message"),
    [
        (0, {}, "whole number from 1"),
        (2.5, {}, "whole number from 1"),
        (10**9, {}, "whole number from 1"),
        (2, {"rng": -1}, "rng"),
        (2, {"policy": "best"}, "policy"),
        (2, {"person_class": int}, "person_class"),
        (2, {"graph": nx.DiGraph([(0, 1)])}, "directed"),
        (2, {"interventions": [print]}, "Intervention"),
        (2, {"store": "kept"}, "needs a seed"),
        (2, {"store": "kept", "rng": 1, "interventions": [DoseOnThirdCall()]}, "your own"),
    ],
)
def test_bad_input(n, keywords, message):
    with pytest.raises(titra.InputError, match=message):
        titra.replicate(sir(), n, **keywords)


def test_more_tables_than_memory_holds_are_refused_before_any_run():
    with pytest.raises(titra.InputError, match="tables of 1,000,000 runs"):
        titra.replicate(sir(duration_days=300_000), 1_000_000, rng=1)


def test_the_twin_needs_no_mesa():
    code = f"import sys, titra; titra.solve(titra.Scenario.from_dict({SIR})); sys.exit('mesa' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
