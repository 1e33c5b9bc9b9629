"""A command that fails or is killed keeps its finished runs, and the same command continues from them."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import titra
from tests.experiments.studies import BOOSTED, sir
from titra.cli import main

COMMANDS = {
    "run": ["sir.toml", "--replicates=4"],
    "compare": ["sir.toml", "--replicates=4"],
    "policy": ["boosted.toml", "--replicates=2", "--max-rounds=1"],
    "calibrate": ["sir.toml", "--fit=disease.r0=1.2:4", "--prevalence=ill.csv", "--trials=4"],
}
KILLED_AFTER_TWO_RUNS = """
import os, signal
from titra.cli import main
from titra.runs.cache import RunCache

def save(cache, *run, save=RunCache.save):
    save(cache, *run)
    if len(cache.written) == 2:
        os.kill(os.getpid(), signal.SIGKILL)

RunCache.save = save
main()
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("titra.viz.report.page.render_report", lambda evaluation: "")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, path, **_: Path(path).touch())
    Path("sir.toml").write_text(sir().to_toml())
    boosted = titra.Scenario.from_dict(BOOSTED | {"boosters": {"until_age_years": 10}})
    Path("boosted.toml").write_text(boosted.to_toml())
    Path("ill.csv").write_text("day,cases\n5,30\n10,75\n15,140\n20,150\n25,95\n30,50\n")


def command(capsys, name, *more):
    with pytest.raises(SystemExit) as stop:
        main([name, *COMMANDS[name], "--workers=1", *more])
    return stop.value.code, "".join(capsys.readouterr())


def kept():
    return set(Path("results/unfinished").glob("*.titra"))


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def fill_the_disk(patch, when):
    sync = os.fsync

    def fsync(file):
        if when():
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    patch.setattr(os, "fsync", fsync)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("name", ["compare", "policy", "calibrate"])
def test_the_same_command_continues_after_a_kill(name, capsys):
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AFTER_TWO_RUNS, name, *COMMANDS[name], "--workers=1"]
    )
    assert killed.returncode == -signal.SIGKILL and len(kept()) == 2
    status, said = command(capsys, name)
    assert status == 0 and "Continued from 2 finished runs" in said
    assert not Path("results/unfinished").exists()
    command(capsys, name, "--out=unbroken")
    assert tables("results") == tables("unbroken") != {}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_full_disk_deletes_no_finished_run(name, capsys, monkeypatch):
    fill_the_disk(monkeypatch, lambda: len(kept()) == 2)
    status, said = command(capsys, name)
    assert status == 2 and len(kept()) == 2
    assert "No space left" in said and "continues from the 2 finished runs" in said


def test_runs_outlast_results_that_cannot_be_written_and_another_commands_success(capsys, monkeypatch):
    with monkeypatch.context() as patch:
        fill_the_disk(patch, lambda: any(Path("results").glob(".saving-*")))
        assert command(capsys, "compare")[0] == 2
    runs = kept()
    assert len(runs) == 12  # 4 of the agents and 8 of the compartments
    assert command(capsys, "run")[0] == 0
    assert kept() == runs
    assert "Continued from 12 finished runs" in command(capsys, "compare")[1]
