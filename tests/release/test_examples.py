"""The examples that answer a question reach their conclusion, on any seed."""

import runpy
import shutil
from pathlib import Path

import networkx as nx
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def main_of(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


def test_an_adult_dose_pays_only_if_waned_cases_transmit(seed):
    best = main_of("adult_dose")(seed, replicates=4)
    assert best["As built in"] in {"dose at 30", "dose at 40", "dose at 50", "dose at 60"}
    assert best["If waned cases infect nobody"] == "no adult dose"


def test_exclusion_helps_a_school_less_when_it_is_late(seed):
    chances = main_of("school_outbreak")(seed, replicates=100)
    assert chances[12, "no action"] > 0.7 > chances[6, "no action"] > 0.2
    assert 0.4 > chances[12, "exclusion at the 5th case"] > chances[12, "exclusion at the 1st case"]


def test_a_surveyed_gap_is_kept_and_ages_with_its_cohort(seed):
    gaps = main_of("immunity_gaps")(seed=seed, draws=4)
    surveyed = {"1-4": 45 / 300, "5-9": 42 / 300, "10-14": 96 / 300, "15-19": 41 / 250, "30-39": 21 / 350}
    assert gaps[2026][list(surveyed)].to_dict() == pytest.approx(surveyed, abs=0.005)
    assert gaps[2036][1:].idxmax() == "20-24"
    assert gaps[2036]["20-24"] > gaps[2026]["10-14"]
    assert gaps["+/-"]["20-24"] > 10 * gaps["+/-"]["1-4"]  # the unborn owe nothing to the survey


def test_the_gaps_follow_another_survey_and_a_second_dose(seed, tmp_path):
    folder = shutil.copytree(EXAMPLES / "own_country", tmp_path / "country")
    (folder / "serosurvey.csv").write_text(
        "age,tested,positive\n<1,50,9\n1-19,500,450\n20-29,500,300\n30+,80,80\n"
    )
    with (folder / "scenario.toml").open("a") as scenario:
        scenario.write("\n[[calendar]]\nage_months = 18\ncoverage = 0.9\n")
    gaps = main_of("immunity_gaps")(folder, seed, draws=2)
    assert gaps[2036][1:].idxmax() == "30-39"
    assert gaps[2036]["5-9"] < 0.06


def test_the_ode_overstates_the_final_size_on_each_graph(seed, capsys):
    tables = main_of("own_graph")(seed=seed)
    for table in tables.values():
        size = table.loc["final size"]
        assert (size.verdict, size.structure) == ("agree", "matters") and size["real"] < size.twin
    assert capsys.readouterr().out.count("peak height") == len(tables) == 4


def test_the_graph_can_come_from_a_file(seed, tmp_path):
    nx.to_pandas_edgelist(nx.random_regular_graph(6, 2000, seed=seed)).to_csv(tmp_path / "g.csv", index=False)
    (table,) = main_of("own_graph")(str(tmp_path / "g.csv"), seed).values()
    assert table["real"]["final size"] < table.twin["final size"] < 2000


def test_staying_at_home_shrinks_the_epidemic(seed):
    assert main_of("own_behaviour")(seed, replicates=5).low > 0
