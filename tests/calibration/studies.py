"""Small scenarios, data made from them, and a way to call the command line."""

import pandas as pd
import pytest

import titra
from titra.cli import main

R0 = {"disease.r0": (1, 8)}
PAST_FORCE = "initial.history.infection_per_year"


def sir(**overrides):
    tables = {
        "duration_days": 70,
        "population": {"size": 1500},
        "disease": {"r0": 2.5, "infectious_days": 4},
        "initial": {"infectious": 15},
    }
    return titra.Scenario.from_dict(tables).replace(overrides)


def weekly(results):
    cases = results.daily["infections"].to_numpy()[1:].reshape(-1, 7).sum(axis=1)
    return pd.DataFrame({"date": pd.date_range("2026-01-01", periods=cases.size, freq="7D"), "cases": cases})


def row(fit, name):
    return fit.table.set_index("parameter").loc[name]


def command(capsys, *arguments):
    """The exit status, and what went to stdout and stderr."""
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code, *capsys.readouterr()
