"""The model as Mesa and networkx users meet it."""

import gc
import pickle
import sys
import weakref
from operator import attrgetter

import mesa
import networkx as nx
import numpy as np
import psutil
import pytest
from mesa.discrete_space import CellAgent, FixedAgent, OrthogonalMooreGrid
from scipy import sparse

import titra
from tests.abm.scenarios import make, on_graph, outbreak, run, same
from titra.abm import memory

LIVELY = {"births_per_1000_per_year": 300, "deaths_per_1000_per_year": 300}


class Worrier(titra.Person):
    worried = titra.Column(False)
    visits = titra.Column(0)
    note = titra.Column("")

    def step(self):
        self.visits += 1
        if (
            self.state == "susceptible"
            and self.model.counts["infectious"] > 20
            and self.random.random() < 0.2
        ):
            self.worried, self.note = True, f"day {self.model.day}"
            self.vaccinate()


def test_agent_sets_work_and_agree_with_the_table(seed):
    model = titra.Model(outbreak(300, population=LIVELY), rng=seed)
    agents = model.agents
    model.run(60)
    people = model.people
    assert people.index.max() >= 300 and people.index.size <= people.index.max()
    assert agents.get("unique_id") == agents.get("row") == people.index.tolist()
    for name in ("state", "titre", "age_years", "region", "doses"):
        assert agents.get(name) == people[name].tolist()
    assert agents.groupby("state").count() == {state: n for state, n in model.counts.items() if n}
    assert agents.agg("age_years", max) == people.age_years.max()
    children = agents.select(lambda person: person.age_years < 18)
    children.shuffle_do("vaccinate")
    assert (model.people.doses == (people.age_years < 18)).all()
    assert len(model.agents_by_type[titra.Person]) == len(people) and model.steps == model.day == 60


def test_the_data_collector_reports_and_pickles(seed):
    model = titra.Model(outbreak(100), rng=seed)
    model.datacollector = mesa.DataCollector({"day": "day"}, {"state": attrgetter("state")})
    for _ in range(5):
        model.step()
        model.datacollector.collect(model)
    twin = pickle.loads(pickle.dumps(model))
    states = twin.datacollector.get_agent_vars_dataframe().state
    assert (states == "infectious").groupby("Step").sum().tolist() == model.results.daily.infectious[
        1:
    ].tolist()
    assert all(person.model is twin for person in twin.agents)
    assert same(twin.run(), model.run())


def test_run_model_stops_at_the_end_and_steps_can_go_past_it(seed):
    model = titra.Model(outbreak(100, days=10), rng=seed)
    model.run_model()
    assert model.day == 10 and len(model.run().daily) == 11
    assert model.run(days=800).daily.day.iloc[-1] == 810


def test_writing_a_titre_changes_what_happens_next(seed):
    model = titra.Model(outbreak(500), rng=seed)
    model.agents.select(lambda person: person.state == "susceptible").set("titre", 1000)
    assert model.counts["protected"] == 480 and model.run().daily.infections.sum() == 0


def test_a_titre_of_zero_reopens_a_recovered_person_to_a_case_already_swept(seed):
    initial = {"infectious_people": [0], "immune_people": [1, 2]}
    scenario = on_graph(3, initial=initial, disease={"infectious_days": 20, "infectious_shape": np.inf})
    model = titra.Model(
        scenario.replace({"disease.transmission_per_day": 0.7}), rng=seed, graph=nx.star_graph(2)
    )
    model.step()
    assert model.person(1).titre > 350
    model.person(1).titre = 0
    cases = model.run().cases
    assert cases.person.tolist() == [0, 1] and cases.day[1] > 1


@pytest.mark.parametrize("rate", [0.1, 2])
@pytest.mark.parametrize(
    "course", [{}, {"latent_days": 1, "latent_shape": np.inf, "rash_after_days": 2, "rash_infectiousness": 3}]
)
def test_reopening_the_recovered_is_exact_although_sweeps_leave_them_out(rate, course, seed):
    graph, histories = nx.gnm_random_graph(2000, 10_000, seed=seed), []
    # Immunity that wanes too slowly to matter is not for life, so no contact is left out.
    for recovery in ({}, {"waning_per_year": 1e-9}):
        scenario = on_graph(rate, initial={"infectious": 50}, disease=course, recovery=recovery)
        model = titra.Model(scenario, rng=seed, graph=graph)
        for _ in range(30):
            model.step()
            people = model.people
            model.infect(people[people.state == "susceptible"][:3])
            model.set_titres(people[people.state == "recovered"][::2], 240)
        histories.append(model.results)
    dropping, keeping = histories
    assert dropping.cases.person.duplicated().sum() > 500
    assert dropping.cases.equals(keeping.cases)
    assert dropping.hazard.exposures.sum() == pytest.approx(keeping.hazard.exposures.sum(), abs=1e-6)


def test_subclasses_have_columns_and_a_daily_step(seed):
    scenario = outbreak(400, first=10, days=40, population=LIVELY)
    model = titra.Model(scenario, rng=seed, person_class=Worrier)
    results, people = model.run(), model.people
    assert results.daily.infections.sum() < 0.7 * run(scenario, seed).daily.infections.sum()
    assert (people.worried == (people.doses > 0)).all() and people.note[people.worried].str.startswith(
        "day"
    ).all()
    assert (people.visits == np.minimum(40, np.floor(people.age_years * 365.25))).all()
    with pytest.raises(titra.InputError, match="int values"):
        next(iter(model.agents)).visits = 0.5


def test_each_survivor_is_visited_once_while_others_die(seed):
    model, visited = titra.Model(make(100), rng=seed), []

    def visit(person):
        visited.append(person.row)
        if person.row % 3 == 0 and person.row < 99:
            model.remove_people(person.row + 1)

    model.agents.do(visit)
    survivors = model.people.index.tolist()
    assert len(survivors) == len(model.agents) == 67
    assert [row for row in visited if row in survivors] == survivors
    assert model.run(1).daily.deaths.tolist() == [0, 33]


def test_other_agents_can_live_beside_the_people(seed):
    model = titra.Model(outbreak(50), rng=seed, person_class=Worrier)
    mesa.Agent(model), mesa.Agent(model)
    model.step()
    assert sorted(model.agents.get("unique_id")) == list(range(-2, 50))


def test_a_run_goes_on_after_an_error_in_user_code(seed):
    class Flaky(titra.Intervention):
        failures = 1

        def step(self, model):
            if model.day == 3 and self.failures:
                self.failures -= 1
                raise KeyError

    model = titra.Model(outbreak(200, days=20), rng=seed, interventions=[Flaky()])
    with pytest.raises(KeyError):
        model.run()
    assert same(model.run(), run(model.config, seed))


def test_user_code_can_stop_a_run(seed):
    class Stop(titra.Intervention):
        def step(self, model):
            model.running = model.day < 4

    assert run(outbreak(50), seed, interventions=[Stop()]).daily.day.iloc[-1] == 5


def test_a_built_in_scenario_takes_a_graph_or_a_pyramid_without_regions(seed, tmp_path):
    (tmp_path / "people.csv").write_text("age,count\n0-39,300\n40-79,200\n")
    slovakia = titra.Scenario.load("slovakia").replace({"duration_days": 10})
    results = run(slovakia, seed, graph=nx.watts_strogatz_graph(500, 6, 0, seed=seed))
    assert results.daily.population[0] == 500 and any("triangles" in note for note in results.notes)
    results = run(slovakia.replace({"population": {"table": tmp_path / "people.csv", "size": 500}}), seed)
    assert results.daily.protected[0] > 150 and any("count as one" in note for note in results.notes)


def test_interventions_start_once_and_step_daily(seed):
    class Lockdown(titra.Intervention):
        def start(self, model):
            self.days = []
            model.infect(range(10))

        def step(self, model):
            self.days.append(model.day)
            if model.day == 5:
                model.scale_layer("community", 0)

    lockdown = Lockdown()
    daily = run(outbreak(first=0, days=20), seed, interventions=[lockdown]).daily
    assert lockdown.days == list(range(20))
    assert (daily.infectious[0], daily.infections[0]) == (10, 0)
    assert daily.infections[:6].sum() > 0 == daily.infections[6:].sum()


def test_any_graph_goes_in_and_comes_out(seed, monkeypatch):
    monkeypatch.setattr(nx, "spring_layout", None)
    graph = nx.MultiGraph()
    graph.add_nodes_from(
        [("b", {"age_years": 7, "region": "x"}), ((1, 2), {"age_years": 40.5, "region": "y"})]
    )
    graph.add_node(9, age_years=0, region="x")
    graph.add_edges_from([("b", (1, 2), {"weight": 2.5}), ("b", (1, 2)), (9, 9), (9, "b", {"weight": 0})])
    model = titra.Model(on_graph(1), rng=seed, graph=graph)
    assert model.people[["age_years", "region"]].to_numpy().tolist() == [[7, "x"], [40.5, "y"], [0, "x"]]
    assert list(model.graph.edges(data=True)) == [(0, 1, {"layer": "graph", "weight": 3.5})]
    assert [other.row for other in model.person(0).contacts] == [1]


def test_a_sparse_array_gives_the_same_run_as_its_graph(seed):
    graph = nx.watts_strogatz_graph(300, 6, 0.1, seed=seed)
    results = run(on_graph(2), seed, graph=graph)
    assert all(graph.has_edge(*pair) for pair in results.cases[["person", "infector"]].to_numpy()[1:])
    for form in ("csr", "coo", "lil"):
        assert same(run(on_graph(2), seed, graph=nx.to_scipy_sparse_array(graph, format=form)), results)


def test_the_graph_is_frozen_but_its_copies_are_not(seed):
    graph = titra.Model(on_graph(1), rng=seed, graph=nx.path_graph(3)).graph
    edits = [
        lambda g: g.add_edge(0, 2),
        lambda g: g[0][1].update(weight=2),
        lambda g: g.nodes[0].pop("region"),
    ]
    for edit in edits:
        with pytest.raises(nx.NetworkXError):
            edit(graph)
        edit(graph.copy())


def damaged_array():
    array = sparse.csr_array([[0, 1], [1, 0]])
    array.indices[0] = 7
    return array


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.DiGraph([(0, 1)]), "directed"),
        (nx.Graph(), "from 1 to"),
        (nx.Graph([(0, 1, {"weight": -1})]), "negative"),
        (nx.Graph([(0, 1, {"weight": np.nan})]), "missing"),
        (nx.Graph([(0, 1, {"weight": "2"})]), "must be a number"),
        (sparse.csr_array([[0, 1], [0, 0]]), "not symmetric"),
        (sparse.csr_array([[0, 1], [2, 0]]), "not symmetric"),
        (sparse.csr_array([[0, 1, 0], [1, 0, 0]]), "square"),
        (damaged_array(), "damaged"),
        ("edges.csv", "read_graph"),
    ],
)
def test_a_bad_graph_gets_a_message(graph, message):
    with pytest.raises(titra.InputError, match=message):
        titra.Model(on_graph(1), graph=graph)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda m: m.vaccinate([10]), "no person 10"),
        (lambda m: m.infect([-1]), "no person -1"),
        (lambda m: m.vaccinate([1.5]), "whole person numbers"),
        (lambda m: m.vaccinate(np.ones(3, bool)), "mask has 3"),
        (lambda m: m.vaccinate([0, 1] * 5), "look like a mask"),
        (lambda m: m.isolate([1], days=-1), "cannot be -1"),
        (lambda m: m.set_titres([1, 2], [np.nan, 1]), "cannot be nan"),
        (lambda m: m.set_titres([1, 2], [1, 2, 3]), "one number for each"),
        (lambda m: m.scale_layer("school", 0.5), "community"),
        (lambda m: m.scale_layer("community", 2), "from 0 to 1"),
        (lambda m: m.run(days=-1), "whole number"),
        (lambda m: titra.Model("slovakia"), "Scenario.load"),
        (lambda m: titra.Model(m.config, rng=-1), "rng"),
        (lambda m: titra.Model(m.config, graph=nx.path_graph(3)), "3 nodes"),
        (lambda m: titra.Model(m.config.replace({"boosters": {}})), "policy="),
        (lambda m: titra.Model(m.config.replace({"initial.immune_share": 1})), "only 0 people"),
    ],
)
def test_bad_arguments_get_a_message(act, message):
    with pytest.raises(titra.InputError, match=message):
        act(titra.Model(outbreak(10, first=1), rng=1))


def test_a_step_that_forgets_its_parent_is_an_error(seed):
    class Idle(titra.Model):
        def step(self):
            pass

    with pytest.raises(titra.InputError, match=r"Idle\.step .* super\(\)\.step\(\)"):
        Idle(titra.Scenario.load("school"), rng=seed).run()


@pytest.mark.parametrize(
    ("names", "noted"),
    [
        (["age"], True),
        (["Age_group"], True),
        (["Region"], True),
        (["age", "age_years"], False),
        (["stage"], False),
    ],
)
def test_a_node_attribute_that_looks_meant_but_is_unused_is_noted(names, noted, seed):
    graph = nx.path_graph(5)
    for name in names:
        nx.set_node_attributes(graph, 30, name)
    notes = titra.Model(titra.Scenario.from_dict({}), graph=graph, rng=seed).results.notes
    assert any(f"'{names[0]}' is not used" in note for note in notes) == noted


@pytest.mark.parametrize(
    "bases", [(titra.Person, CellAgent), (CellAgent, titra.Person), (titra.Person, FixedAgent)]
)
def test_the_dead_leave_their_cell_however_they_die(bases, seed):
    removed = []

    class Resident(*bases):
        def remove(self):
            removed.append(self.row)
            super().remove()

    model = titra.Model(
        outbreak(100, population={"deaths_per_1000_per_year": 900}), rng=seed, person_class=Resident
    )
    grid = OrthogonalMooreGrid((10, 10), random=model.random)
    for person in model.agents:
        person.cell = grid[divmod(person.row, 10)]
    model.person(3).remove()
    model.remove_people([4])
    model.run(60)
    assert sorted(person.row for person in grid.agents) == model.people.index.tolist()
    assert sorted(removed) == sorted(set(range(100)) - set(model.people.index)) and len(removed) > 2


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.agents.select(lambda person: person.age_years < 18, inplace=True),
        lambda model: model.agents.clear(),
        lambda model: model.agents_by_type[titra.Person].select(at_most=5, inplace=True),
        lambda model: model.agents.shuffle(inplace=True),
    ],
)
def test_editing_mesas_sets_changes_no_history(edit, seed):
    scenario = outbreak(100, population=LIVELY)
    model = titra.Model(scenario, rng=seed)
    edit(model)
    assert same(model.run(), run(scenario, seed))
    assert "dead" not in model.agents.get("state") + model.agents_by_type[titra.Person].get("state")
    model.remove_all_agents()
    assert model.people.empty and not model.agents


def test_a_person_who_is_deregistered_dies():
    model = titra.Model(outbreak(30), rng=1)
    model.deregister_agent(model.agents[0])
    mesa.Agent.remove(model.person(1))
    assert model.agents.get("row") == model.people.index.tolist() == list(range(2, 30))


def test_a_users_init_may_meet_others_and_may_remove_its_person():
    class Sociable(titra.Person):
        def __init__(self, model, row):
            super().__init__(model, row)
            self.partner = model.person(row ^ 1) if row < 10 else self.remove()

    model = titra.Model(outbreak(30), rng=1, person_class=Sociable)
    assert len(model.agents) == 10 and all(person.partner.partner is person for person in model.agents)


def test_a_step_is_one_day_on_a_mesa_that_counts_no_steps(monkeypatch):
    monkeypatch.setattr(mesa.Model, "_wrapped_step", lambda self: self._user_step())
    model = titra.Model(outbreak(30), rng=1)
    model.step()
    assert (model.day, model.steps) == (1, 1)


def test_dropped_models_are_freed_in_a_loop(monkeypatch):
    monkeypatch.setattr("titra.abm.memory._BYTES_BETWEEN_COLLECTIONS", 1000)
    model = titra.Model(outbreak(30), rng=1)
    model.person(0)
    gc.collect()  # now it is in the oldest generation, which Python rarely looks at
    dropped = weakref.ref(model)
    del model
    titra.Model(outbreak(30), rng=1)
    assert dropped() is None


@pytest.mark.skipif(sys.platform != "linux", reason="It is about Linux's allocator.")
def test_spare_room_takes_no_memory_however_often_it_is_made():
    process = psutil.Process()
    before = process.memory_info().rss
    for _ in range(3):
        spare = [memory.zeros((2**20,), "f8") for _ in range(20)]
    assert process.memory_info().rss - before < sum(array.nbytes for array in spare) / 4
