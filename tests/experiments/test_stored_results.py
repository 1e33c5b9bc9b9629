"""What a release wrote still opens whole. The examples, which lack only their pictures, are never remade."""

import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import titra
from titra.cli import main
from titra.experiments import SolvedPolicy
from titra.experiments.evaluation.result import CODEC
from titra.viz import render_report

FORMATS = Path(__file__).parents[1] / "data" / "formats"
pytestmark = pytest.mark.parametrize("version", [1, 2])


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(FORMATS / name, tmp_path / name)


def read_json(path):
    return json.loads(path.read_bytes())


def assert_nothing_withdrawn(earlier, later, manifest):
    """The folder, written again today, has every key and column of the example."""
    old, new = read_json(earlier / manifest), read_json(later / manifest)
    assert new.keys() >= old.keys() and new["study_sha256"] == old["study_sha256"]
    for name, sha256 in old["outputs"].items():
        if not name.endswith(".png"):
            assert hashlib.sha256((earlier / name).read_bytes()).hexdigest() == sha256
        if name.endswith(".csv"):
            assert set(pd.read_csv(later / name)) >= set(pd.read_csv(earlier / name))


def test_results(version, copy_of):
    folder = copy_of(f"results-{version}")
    evaluation, manifest = titra.load_results(folder), read_json(folder / "manifest.json")
    assert evaluation.scenario.to_dict() | {"defaults": None} == manifest["scenario"] | {"defaults": None}
    assert evaluation.scenario.inputs.regions == ("East", "West")
    for name in ("daily", "summary", "sensitivity"):
        written = pd.read_csv(folder / f"{name}.csv", dtype={"value": str})
        pd.testing.assert_frame_equal(getattr(evaluation, name), written, check_dtype=False)
    boosted = evaluation.strategies["boosters"]
    assert len(boosted.policy.iterations) and len(boosted.policy.society.table) == 3
    assert boosted.first_run.daily.equals(boosted.replicates.runs[0].daily) and len(boosted.first_run.cases)
    assert len(evaluation.check.real) == 2
    uninfected = boosted.scenario.replace({"population.size": 1000, "initial.infectious": 0})
    assert titra.Model(uninfected, rng=1, policy=boosted.policy).run(400).daily["boosters"].any()
    evaluation.save(folder, report=render_report(evaluation))
    assert_nothing_withdrawn(FORMATS / f"results-{version}", folder, "manifest.json")


def test_finished_runs(version):
    found = [CODEC.read(path, "finished run") for path in (FORMATS / f"unfinished-{version}").iterdir()]
    run, policy = sorted(found, key=lambda value: isinstance(value, SolvedPolicy))
    assert len(run.cases) == 2 + run.daily["infections"].sum() and len(run.doses) == run.daily["doses"].sum()
    assert policy.boundary_titres.any() and len(policy.society.table) == 3


def test_a_calibration(version, copy_of):
    folder = copy_of(f"calibration-{version}")
    fitted, manifest = titra.Scenario.load(folder / "calibrated.toml"), read_json(folder / "calibration.json")
    assert fitted.disease.r0 == pytest.approx(pd.read_csv(folder / "calibration.csv")["estimate"][0])
    assert titra.Model(fitted, rng=1).regions == ("East", "West")
    (people,) = fitted.files.values()
    given = titra.Scenario.from_dict(manifest["scenario"], files={"people.csv": people.content})
    cases = pd.read_csv(folder / "calibration-fit.csv").rename(columns={"end": "day", "observed": "cases"})
    titra.calibrate(given, {"disease.r0": (1, 8)}, titra.Incidence(cases[["day", "cases"]]), trials=2).save(
        folder
    )
    assert_nothing_withdrawn(FORMATS / f"calibration-{version}", folder, "calibration.json")


@pytest.mark.parametrize(("command", "stem"), [("compare", "comparison"), ("policy", "policy")])
def test_a_comparison_and_a_policy(version, copy_of, tmp_path, command, stem):
    folder, scenario = copy_of(f"{stem}-{version}"), tmp_path / "small.toml"
    manifest = read_json(folder / f"{stem}.json")
    scenario.write_text(titra.Scenario.from_dict(manifest["scenario"]).to_toml())
    with pytest.raises(SystemExit, match="0"):
        main([command, str(scenario), f"--replicates={manifest['replicates']}", f"--out={folder}"])
    assert_nothing_withdrawn(FORMATS / f"{stem}-{version}", folder, f"{stem}.json")
