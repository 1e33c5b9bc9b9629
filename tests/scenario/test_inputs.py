"""The reading of a scenario that both engines share."""

import math
from datetime import date

import networkx as nx
import pytest

from titra import InputError, Scenario
from titra.scenario.dates import dated_spell, dated_spells
from titra.scenario.inputs import Inputs
from titra.scenario.measures import SchoolClosure

START = date(2026, 1, 1)


def test_notes_cover_what_no_engine_has_read_yet():
    tables = {
        "population": {"size": 100, "births_per_1000_per_year": {"east": 10, "west": 20}},
        "contacts": {"school": {"stages": [{"age_from": 6, "age_below": 9, "class_size": {"a": 9, "b": 5}}]}},
        "calendar": [{"age_months": 12, "coverage": "coverage.csv"}],
    }
    scenario = Scenario.from_dict(tables, files={"coverage.csv": b"year,coverage\n2024,90\n2025,95\n"})
    notes = " ".join(scenario.inputs.notes)
    for words in (
        "births_per_1000_per_year: the population has no regions",
        "class_size",
        "read as per cent",
    ):
        assert words in notes


def test_a_files_notes_are_kept_once_when_a_strategy_names_it_too():
    doses = [{"age_months": months, "coverage": "coverage.csv"} for months in (12, 24)]
    tables = {"population": {"size": 100}, "calendar": doses, "strategies": {"one": {"calendar": doses[:1]}}}
    scenario = Scenario.from_dict(tables, files={"coverage.csv": b"year,coverage\n2024,90\n"})
    assert sum("read as per cent" in note for note in scenario.inputs.notes) == 1


def test_a_bad_graph_is_refused_each_time_and_never_dropped():
    inputs = Inputs(Scenario.from_dict({"population": {"size": 2}}), nx.DiGraph([(0, 1)]))
    for _ in range(2):
        with pytest.raises(InputError, match="directed"):
            assert inputs.size


@pytest.mark.parametrize(
    ("keys", "spells"),
    [
        ({}, [(0, 800)]),
        ({"from_date": date(2026, 1, 11), "days": 5}, [(10, 15)]),
        ({"from_day": 60, "days": 30, "every_days": 365.25}, [(60, 90), (425, 455), (790, 800)]),
        ({"every_days": 300.5}, [(0, 300), (300, 601), (601, 800)]),
        ({"from_day": 800, "every_days": 10.0}, []),
    ],
)
def test_the_spells_of_a_dated_measure(keys, spells):
    assert dated_spells(SchoolClosure(**keys), START, 800) == spells


def test_a_measure_that_does_not_repeat_has_no_second_spell():
    assert dated_spell(SchoolClosure(from_day=3), START, 0) == (3, math.inf)
    assert dated_spell(SchoolClosure(from_day=3, days=2), START, 1) == (math.inf, math.inf)
