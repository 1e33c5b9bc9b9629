import gc
import io
import pickle
import socket
import threading
import tomllib
import weakref
import zipfile

import networkx as nx
import pandas as pd
import pytest

import titra
from tests.viz.scenarios import REGIONS_CSV, outbreak, town
from titra.cli import main
from titra.viz import launch

solara = pytest.importorskip("solara", reason="the server extra is not installed")

import ipyvuetify  # noqa: E402
import ipywidgets  # noqa: E402
from mesa.visualization.utils import force_update  # noqa: E402

from titra.viz.server.downloads import results_archive, scenario_file  # noqa: E402
from titra.viz.server.model import LiveModel  # noqa: E402
from titra.viz.server.page import _Visit, model_params  # noqa: E402
from titra.viz.server.panels import PANELS  # noqa: E402


def shown(model):
    """The panels as Jupyter gets them: a tree of ipywidgets."""
    others = set(threading.enumerate())
    context = solara.render(solara.Column([panel(model) for panel in PANELS]), handle_error=False)[1]
    for solving_the_twin in set(threading.enumerate()) - others:
        solving_the_twin.join(60)
    return context


def images(context):
    return [bytes(image.value) for image in context.find(ipywidgets.Image).widgets]


@pytest.mark.parametrize(
    ("length", "dates"), [("month", ["2028-02-01", "2028-03-01"]), ("year", ["2029-01-01", "2029-02-04"])]
)
def test_a_step_follows_the_calendar_and_stops_at_the_end(length, dates):
    scenario = outbreak({"start": "2028-01-01", "duration_days": 400})
    model = LiveModel(config=scenario, step_length=length, seed=4)
    for date in dates:
        model.step()
        assert model.date.isoformat() == date
    assert model.running == (length == "month")
    pd.testing.assert_frame_equal(model.results.daily, titra.Model(scenario, rng=4).run(model.day).daily)


def test_untouched_controls_leave_the_scenario_as_it_is():
    model = LiveModel(config=titra.Scenario.load("slovakia-decline").replace({"population.size": 500}))
    values = {name: p["value"] if isinstance(p, dict) else p for name, p in model_params(model).items()}
    assert {"people", "r0", "coverage_per_cent", "waning_per_year", "seed"} <= set(values)
    again = LiveModel(**values)
    assert (again.config, again.problem) == (model.base.strategy("calendar"), "")


def test_each_control_reaches_the_scenario():
    model = LiveModel(config=town(), people=300, r0=4, coverage_per_cent=50, waning_per_year=0.1, seed=9)
    assert (len(model.people), model.config.disease.r0, model.results.seed) == (300, 4, 9)
    assert [dose.coverage for dose in model.config.calendar] == [0.5, 0.5]
    assert model.config.vaccine.waning_per_year == pytest.approx((0.2, 0.1))


@pytest.mark.parametrize("strategy", ["as-now", "earlier"])
def test_the_coverage_slider_leaves_the_past_alone(strategy):
    tables = {
        "population": {"size": 300},
        "calendar": [{"age_months": 12, "coverage": 0.9}],
        "initial": {"history": {}},
        "strategies": {"as-now": {}, "earlier": {"calendar.0.age_months": 9}},
    }
    options = {"config": titra.Scenario.from_dict(tables), "strategy": strategy}
    untouched, lowered = LiveModel(**options), LiveModel(**options, coverage_per_cent=0)
    assert lowered.people.equals(untouched.people)
    assert lowered.run(300).doses.empty and not untouched.run(300).doses.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"people": 5}, "initial.infectious"),
        ({"r0": float("nan")}, "r0"),
        ({"waning_per_year": "fast"}, "Give a number"),
        ({"coverage_per_cent": 50}, "without a"),
    ],
)
def test_a_bad_control_is_refused_or_reported(options, message):
    with pytest.raises(titra.InputError, match=message):
        LiveModel(config=outbreak(), **options)
    lenient = LiveModel(config=outbreak(), strict=False, **options)
    assert message in lenient.problem
    assert lenient.config == outbreak()


def test_the_page_shows_why_controls_were_dropped():
    model = LiveModel(config=outbreak(), people=5, strict=False)
    context = solara.render(_Visit(model, "outbreak", ["outbreak"], print, ""), handle_error=False)[1]
    assert model.problem in context.find(ipyvuetify.Alert).widget.children[0]
    context.close()
    assert not model.running  # which ends Mesa's Play


def test_buttons_keep_the_past_and_the_download_repeats_the_run(seed):
    model = LiveModel(config=town(), r0=5, seed=seed)
    before = model.run(200).daily
    model = model.with_intervention({"kind": "import"})
    model = model.with_intervention({"kind": "campaign", "age_below": 30})
    daily = model.run(100).daily
    pd.testing.assert_frame_equal(daily.head(201), before)
    assert daily["imports"][201] >= 1
    assert daily["doses"][202] > 500

    text = scenario_file(model)
    assert f"rng={seed}" in text
    scenario = titra.Scenario.from_dict(tomllib.loads(text), files={"regions.csv": REGIONS_CSV})
    pd.testing.assert_frame_equal(titra.Model(scenario, rng=seed).run(model.day).daily, daily)
    with zipfile.ZipFile(io.BytesIO(results_archive(model))) as archive:
        pd.testing.assert_frame_equal(pd.read_csv(archive.open("daily.csv")), daily, check_dtype=False)


def test_neither_building_nor_stepping_lays_out_or_draws(monkeypatch):
    def refuse(*args, **kwargs):
        raise AssertionError("only a panel may do this")

    monkeypatch.setattr(nx, "spring_layout", refuse)
    monkeypatch.setattr("matplotlib.figure.Figure.__init__", refuse)
    model = LiveModel(config=town(), step_length="month")
    model.step()
    assert model.day == 31


def test_panels_redraw_a_large_model_without_agents_and_without_changing_it(monkeypatch):
    made, make = [], titra.Person.__init__
    monkeypatch.setattr(titra.Person, "__init__", lambda *args: made.append(make(*args)))
    monkeypatch.setattr(titra.Model, "graph", None)
    scenario = town({"population.size": 100_000, "initial.infectious": 50, "duration_days": 90})
    model = LiveModel(config=scenario, step_length="month")
    context = shown(model)
    before = images(context)
    model.step()
    force_update()
    after = images(context)
    context.close()
    assert len(after) == 6
    assert all(old != new for old, new in zip(before, after, strict=True))
    assert len(made) == 1
    pd.testing.assert_frame_equal(model.run().daily, titra.Model(scenario, rng=1).run().daily)


def test_panels_take_a_plain_model_with_nothing_to_show():
    model = titra.Model(outbreak({"initial": None, "disease": None}), rng=1)
    context = shown(model)
    assert len(images(context)) == 6
    model.remove_people(model.people.index)
    model.step()
    force_update()
    assert len(images(context)) == 5
    context.close()


def test_a_watched_model_can_be_pickled_and_is_freed():
    model = LiveModel(config=outbreak())
    model.run(5)
    assert pickle.loads(pickle.dumps(model)).run().daily.equals(model.run().daily)
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["serve", *arguments])
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_a_port_in_use_gets_one_message(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another port" in refusal(capsys, "--port", str(taken.getsockname()[1]))


def test_without_the_extra_the_command_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setattr(launch, "find_spec", lambda name: None)
    assert "pip install 'titra[server]'" in refusal(capsys)
