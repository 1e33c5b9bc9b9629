import math

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from titra import InputError
from titra.cli.reproduce import reproduce
from titra.studies import STUDIES, influenza
from titra.studies.findings import Findings, claim, not_reproducible, published, reference, resting_on


def command(*arguments):
    app = typer.Typer()
    app.command()(reproduce)
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.mark.parametrize(
    ("row", "status"),
    [
        (published("x", 100, 102.9, relative=0.03, absolute=1), "reproduced"),
        (published("x", 100, 103.1, relative=0.03, absolute=1), "failed"),
        (published("x", 1, 1, fitted=True), "fitted"),
        (published("x", 1, 2, fitted=True), "failed"),
        (published("x", math.inf, 5, relative=0.1), "failed"),
        (reference("x", 1, math.nan, absolute=1e9), "failed"),
        (published("x", 0, 0), "uninformative"),
        (reference("x", 1, 0.2, absolute=1), "uninformative"),
        (published("x", 0, 1), "failed"),
        (resting_on("tuned", [published("x", 1, 1)])[0], "fitted"),
        (resting_on("tuned", [published("x", 1, 2)])[0], "failed"),
        (resting_on("tuned", [reference("x", 1, 1)])[0], "reproduced"),
        (claim("x", False), "failed"),
        (claim("x", False, reason="known"), "not_reproducible"),
        (not_reproducible("x", 1, reason="no data"), "not_reproducible"),
    ],
)
def test_status_follows_from_the_numbers(row, status):
    assert row.status == status


def test_the_command_writes_a_table_and_an_offline_page(tmp_path):
    result = command("influenza", "--out", tmp_path / "new")
    assert result.exit_code == 0
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == [
        "reproduction.csv",
        "reproduction.html",
    ]
    table = pd.read_csv(tmp_path / "new" / "reproduction.csv")
    assert list(table)[:6] == ["study", "quantity", "published", "computed", "tolerance", "status"]
    page = (tmp_path / "new" / "reproduction.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 3


def test_a_failed_row_is_shown_and_exits_with_one(tmp_path, monkeypatch):
    monkeypatch.setattr(influenza, "run", lambda: Findings([published("cases [all] < 5", 1, 2)]))
    result = command("influenza", "--out", tmp_path)
    assert result.exit_code == 1
    assert "FAILED influenza: cases [all] < 5" in result.output
    assert "cases [all] &lt; 5" in (tmp_path / "reproduction.html").read_text(encoding="utf-8")


def test_bad_input_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'varicella'"):
        reproduce("varicela", tmp_path / "new")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        reproduce("influenza", tmp_path / "file")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_help_names_every_study():
    help_text = reproduce.__annotations__["study"].__metadata__[0].help
    assert [study for study in STUDIES if study not in help_text] == []
