"""`titra policy` and its pictures."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import titra
from tests.policy.cohorts import town
from titra.cli import main
from titra.optimizer import BoosterProblem
from titra.viz.policy import plot_boost_region

STATED = {"boosters.hazard_per_year": 0.05, "boosters.until_age_years": 40}


@pytest.fixture
def command(tmp_path, capsys):
    def run(scenario, *arguments):
        if not isinstance(scenario, str):
            (tmp_path / "town.toml").write_text(scenario.to_toml())
            scenario = str(tmp_path / "town.toml")
        with pytest.raises(SystemExit) as stop:
            main(["policy", scenario, "--out", str(tmp_path / "out"), *arguments])
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run


def test_it_prints_and_writes_the_schedule_and_the_levels_of_information(command, tmp_path):
    status, text = command(town(STATED))
    best = BoosterProblem(review_years=1, start_age_years=1, horizon_years=39).solve().schedule
    assert status == 0
    assert ", ".join(f"{age:g}" for age in best["age_years"]) in text
    assert all(level in text for level in ("titre known", "test, then boost", "age alone"))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/policy.csv")[["age_years", "titre"]], best)
    loss = pd.read_csv(tmp_path / "out/policy-information.csv").set_index("policy")["expected_loss"]
    assert loss["titre, per person"] < min(loss["test"], loss["age"]) < loss["none"]
    assert imread(tmp_path / "out/policy.png").std() > 0.05


def test_defaults_the_loop_and_society_then_a_run_that_leaves_none_of_their_tables(command, tmp_path):
    status, text = command(town({"boosters": None, "duration_years": 2}), "--society", "--replicates", "2")
    assert status == 0
    assert all(part in text for part in ("the default [boosters]", "converge", "Society: total loss"))
    assert pd.read_csv(tmp_path / "out/policy-loop.csv")["chosen"].sum() == 1
    assert len(pd.read_csv(tmp_path / "out/policy-society.csv")) == 3
    status, text = command(town(STATED), "--set", "boosters.hazard_per_year=0", "--overwrite")
    assert "no booster at all" in text
    assert not {"policy-loop.csv", "policy-society.csv"} & {file.name for file in tmp_path.glob("out/*")}


def test_it_answers_for_a_group_by_record_and_says_when_a_dose_pays(command, tmp_path):
    boosters = {"information": "record", "review_years": 10, "until_age_years": 32}
    hazards = {"hazard_per_year": {"general": 1e-6, "remote": 0.002}}
    scenario = town({"groups": {"remote": {"share": 0.2}}, "boosters": boosters | hazards})
    status, text = command(scenario)
    assert status == 0
    assert "One more dose pays in remote" in text
    assert "(remote): with no dose on record, vaccinate at 11" in " ".join(text.split())
    assert set(pd.read_csv(tmp_path / "out/policy-visits.csv")["group"]) == {"remote"}
    levels = pd.read_csv(tmp_path / "out/policy-break-even.csv").set_index(["age_years", "doses"])
    assert 1e-6 < levels.loc[(10, 0), "hazard_per_year"] < 0.002
    assert "no group 'far'" in command(scenario, "--group", "far")[1]


def test_it_finds_the_strategy_that_asks_for_boosters(command):
    boosters = {"boosters": {"hazard_per_year": 0.05, "until_age_years": 25, "objective": "qaly"}}
    status, text = command(town({"boosters": None, "strategies": {"today": {}, "more": boosters}}))
    assert status == 0
    assert "strategy 'more': objective qaly" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--region", "Mars"], "no region 'Mars'"),
        (["--strategy", "other"], "no strategy 'other'"),
        (["--set", "boosters.until_age_years=0.5"], "until_age_years"),
        (["--out", __file__], "not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(command, tmp_path, arguments, message):
    status, text = command(town(STATED), *arguments)
    assert status == 2
    assert message in text
    assert len(text.splitlines()) == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("information", ["titre", "test", "age"])
def test_the_picture_marks_the_schedule(information):
    scenario = town(STATED | {"boosters.information": information})
    policy = titra.solve_policy(scenario)
    ax = plot_boost_region(policy, scenario)
    (marks,) = (line for line in ax.lines if line.get_marker() == "o")
    assert len(policy.schedule) >= 1
    np.testing.assert_allclose(marks.get_xydata(), policy.schedule[["age_years", "titre"]])
    assert len(ax.collections) == 1
