"""Saving and resuming."""

import subprocess
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import titra
from tests.abm.scenarios import LAYERS, everything, flat_policy, on_graph, outbreak, same
from tests.abm.test_mesa import LIVELY, Worrier
from titra.abm.snapshot import restore, snapshot
from titra.io.archive import read_archive, write_archive


class Lottery(titra.Intervention):
    def __init__(self, per_day):
        self.per_day, self.winners, self.totals = per_day, set(), np.zeros(2)

    def step(self, model):
        drawn = model.rng.choice(model.people.index, self.per_day + len(self.winners) % 2)
        self.winners |= set(drawn)
        self.totals += 1
        model.vaccinate(drawn)


def test_another_process_resumes_without_the_data_files(seed, tmp_path):
    (tmp_path / "people.csv").write_text("age_from,age_below,count\n0,30,200\n30,60,100\n")
    scenario = on_graph(
        0.1, initial={"infectious": 9}, population={"table": tmp_path / "people.csv", **LIVELY}
    )
    model = titra.Model(scenario, rng=seed, graph=nx.gnm_random_graph(300, 1500, seed=seed))
    model.run(10)
    model.save(tmp_path / "run.titra")
    (tmp_path / "people.csv").unlink()
    script = "import titra; titra.Model.load('run.titra').run().cases.to_pickle('cases')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert nx.utils.graphs_equal(titra.Model.load(tmp_path / "run.titra").graph, model.graph)
    assert pd.read_pickle(tmp_path / "cases").equals(model.run().cases)


@pytest.mark.parametrize("handed", [Lottery, Lottery(99)])
def test_users_classes_resume_with_their_state(handed, seed, tmp_path):
    path, scenario = tmp_path / "run.titra", outbreak(300, days=30, population=LIVELY)
    model = titra.Model(scenario, rng=seed, interventions=[Lottery(2)], person_class=Worrier)
    model.run(8)
    model.save(path)
    resumed = titra.Model.load(path, interventions=[handed], person_class=Worrier)
    assert same(resumed.run(), model.run()) and resumed.people.equals(model.people)
    assert resumed.interventions[0].totals.tolist() == [30, 30]
    with pytest.raises(titra.InputError, match="Lottery"):
        titra.Model.load(path, person_class=Worrier)
    with pytest.raises(titra.InputError, match="Worrier"):
        titra.Model.load(path, interventions=[handed])


def test_what_cannot_be_saved_is_named(seed, tmp_path):
    model = titra.Model(outbreak(50), rng=seed)
    model.person(3).mood, model._count, model.table = "low", 7, pd.DataFrame()
    with pytest.warns(UserWarning, match="Model.table"):
        model.save(tmp_path / "run.titra")
    with pytest.warns(UserWarning, match="Model.table"):
        resumed = titra.Model.load(tmp_path / "run.titra")
    assert (resumed.person(3).mood, resumed._count) == ("low", 7)


def test_a_users_init_runs_once_for_each_person(seed, tmp_path):
    class Keen(titra.Person):
        risk = titra.Column(0.0)

        def __init__(self, model, row):
            super().__init__(model, row)
            self.risk, self.first_seen = 0.5, model.day
            self.vaccinate()

    model = titra.Model(outbreak(100, population=LIVELY), rng=seed, person_class=Keen)
    assert (model.people.risk == 0.5).all()
    model.columns["risk"][:] = 0.9
    model.run(50)
    model.save(tmp_path / "run.titra")
    resumed = titra.Model.load(tmp_path / "run.titra", person_class=Keen)
    assert same(resumed.run(), model.run()) and resumed.people.equals(model.people)
    assert resumed.agents.get("first_seen") == model.agents.get("first_seen")
    assert set(resumed.people.doses) == {1} and set(resumed.people.risk) == {0.5, 0.9}


def test_bad_files_get_a_message(seed, tmp_path):
    path = tmp_path / "run.titra"
    titra.Model(outbreak(50), rng=seed).save(path)
    whole, (header, arrays) = path.read_bytes(), read_archive(path, "checkpoint")

    def refused(message):
        with pytest.raises(titra.InputError, match=message):
            titra.Model.load(path)

    for content in (b"", whole[: len(whole) // 2], whole[:99] + bytes(20) + whole[119:]):
        path.write_bytes(content)
        refused("truncated")
    write_archive(path, "checkpoint", header | {"format": 3}, arrays)
    refused("Upgrade")
    write_archive(path, "checkpoint", header, arrays | {"tally_row": arrays["tally_row"] + 10**6})
    refused("damaged")
    path.write_bytes(whole)
    with zipfile.ZipFile(path, "a") as archive, archive.open("extra.npy", "w") as member:
        np.lib.format.write_array(member, np.array([object()]), version=(2, 0))
    refused("damaged")
    path.unlink()
    refused("cannot be read")


def test_a_failed_save_leaves_the_earlier_file(seed, tmp_path, monkeypatch):
    model, path = titra.Model(outbreak(50), rng=seed), tmp_path / "run.titra"
    model.save(path)
    model.step()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(titra.InputError, match="No space left"):
        model.save(path)
    assert list(tmp_path.iterdir()) == [path] and titra.Model.load(path).day == 0


@pytest.fixture(scope="module")
def snapshots():
    layered = outbreak(None, population=LIVELY, contacts=LAYERS)
    models = [
        titra.Model(everything(400), rng=1, policy=flat_policy()),
        titra.Model(layered, rng=1, graph=nx.gnm_random_graph(200, 600, seed=1)),
    ]
    for model in models:
        model.run(15)
    return [snapshot(model._simulation) for model in models]


@given(st.data())
def test_altered_arrays_are_refused_or_run_in_bounds(snapshots, data):
    """It proves most under `make sanitize`, where any stray access aborts."""
    header, arrays = data.draw(st.sampled_from(snapshots))
    name = data.draw(st.sampled_from([n for n, a in arrays.items() if a.size and not n.startswith("file/")]))
    altered = arrays[name].copy()
    values = (
        altered[data.draw(st.sampled_from(altered.dtype.names))] if altered.dtype.names else altered.ravel()
    )
    value = data.draw(st.sampled_from([-2, -1, 0, 1, 3, 5, 199, 250, 10**9, np.nan, np.inf]))
    with np.errstate(invalid="ignore"):
        values[data.draw(st.integers(0, values.size - 1))] = np.array(value, float).astype(values.dtype)
        try:
            simulation = restore(header, arrays | {name: altered})
            simulation.advance(400)
        except (ValueError, IndexError):
            return
    assert simulation.world.day == 415


def test_mesas_own_clock_carries_on_from_the_saved_day(tmp_path):
    model = titra.Model(outbreak(200), rng=1)
    model.run(5)
    model.save(tmp_path / "run.titra")
    resumed = titra.Model.load(tmp_path / "run.titra")
    if not hasattr(resumed, "run_until"):
        pytest.skip("This Mesa has no clock of its own.")
    resumed.run_until(8)
    assert (resumed.time, resumed.steps, resumed.day) == (8, 8, 8)
