import csv
import errno
import hashlib
import json
import os
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import titra
from tests.experiments.studies import BOOSTED, CAMPAIGN, assert_same, sir

NAMES = ["=SUM(A1)", "../../Košice; +1", "'quoted", "NA"]


@pytest.fixture(scope="module")
def evaluation(tmp_path_factory):
    table = tmp_path_factory.mktemp("inputs") / "people.csv"
    table.write_text("region,age,count\n@east,0-79,200\n<b>west,0-79,100\n")
    scenario = sir(
        population={"table": str(table)},
        disease={"r0": 2, "infectious_days": 4, "infectious_shape": float("inf")},
        strategies={name: CAMPAIGN if n % 2 else {} for n, name in enumerate(NAMES)},
        sensitivity={"disease.r0": [3]},
    )
    return titra.run(scenario, replicates=2, rng=1)


@pytest.fixture(scope="module")
def original(evaluation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    evaluation.save(folder, report="<p>Košice</p>")
    return folder


@pytest.fixture
def saved(original, tmp_path):
    return shutil.copytree(original, tmp_path / "results")


@pytest.fixture(scope="module")
def other():
    return titra.run(sir(), replicates=2, rng=1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_everything_loads_back_unchanged(evaluation, saved):
    assert_same(titra.load_results(saved), evaluation)


def test_a_solved_policy_loads_back(tmp_path):
    evaluation = titra.run(titra.Scenario.from_dict(BOOSTED), replicates=2, rng=1)
    evaluation.save(tmp_path)
    assert_same(titra.load_results(tmp_path / "results.titra"), evaluation)


def test_names_are_text_to_a_spreadsheet_and_never_name_a_file(saved):
    tables = ["daily.csv", "sensitivity.csv", "summary.csv"]
    assert set(contents(saved)) == {*tables, "manifest.json", "report.html", "results.titra"}
    assert list(saved.parent.iterdir()) == [saved]
    for name in tables:
        with (saved / name).open(encoding="utf-8", newline="") as file:
            cells = list(dict.fromkeys(row["strategy"] for row in csv.DictReader(file)))
        assert cells[0] == "'=SUM(A1)"
        assert [cell.removeprefix("'") for cell in cells] == NAMES


def test_the_csv_holds_the_numbers_exactly(evaluation, saved):
    daily = pd.read_csv(saved / "daily.csv", dtype=object).iloc[:, 2:].map(float)
    assert_same(daily, evaluation.daily.iloc[:, 2:].astype(float))


def test_the_manifest_is_standard_json_and_repeats_the_run(evaluation, saved):
    manifest = json.loads((saved / "manifest.json").read_text(), parse_constant=pytest.fail)
    outputs = {saved / name: digest for name, digest in manifest["outputs"].items()}
    assert len(manifest["inputs"]) == 1 and len(outputs) == 5
    for path, digest in (manifest["inputs"] | outputs).items():
        assert hashlib.sha256(Path(path).read_bytes()).hexdigest() == digest
    assert manifest["versions"]["titra"] == titra.__version__
    scenario = titra.Scenario.from_dict(manifest["scenario"])
    assert_same(titra.run(scenario, rng=manifest["seed"], replicates=manifest["replicates"]), evaluation)


def test_the_same_scenario_may_be_saved_again(evaluation, saved):
    evaluation.save(saved)
    assert not (saved / "report.html").exists()


def test_another_scenario_is_overwritten_only_when_asked(other, saved):
    before = contents(saved)
    with pytest.raises(titra.InputError, match="--overwrite"):
        other.save(saved)
    assert contents(saved) == before
    (saved / "mine.txt").write_text("mine")
    other.save(saved, overwrite=True)
    assert set(contents(saved)) == {"daily.csv", "summary.csv", "manifest.json", "results.titra", "mine.txt"}
    assert list(titra.load_results(saved).strategies) == ["baseline"]


@pytest.mark.parametrize("manifest", [None, b"", b'{"name": "scen', b"[1]", b"{}", b"\xff\xfe\x00"])
def test_files_of_unknown_origin_are_not_overwritten(other, tmp_path, manifest):
    (tmp_path / "daily.csv").write_text("my own table")
    if manifest is not None:
        (tmp_path / "manifest.json").write_bytes(manifest)
    with pytest.raises(titra.InputError, match=r"holds daily\.csv.*--overwrite"):
        other.save(tmp_path)
    assert (tmp_path / "daily.csv").read_text() == "my own table"


@pytest.mark.parametrize("whole_files", range(4))
def test_a_full_disk_leaves_the_earlier_results_whole(other, saved, monkeypatch, whole_files):
    before, room = contents(saved), iter(range(whole_files))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(titra.InputError, match=r"No space left.*Free some space") as caught:
        other.save(saved, overwrite=True)
    assert contents(saved) == before and ".saving" not in str(caught.value)


def test_a_file_in_the_way_is_named(other, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(titra.InputError, match="file is a file"):
        other.save(tmp_path / "file" / "results")


@pytest.mark.parametrize("kept", [0, 0.5, 0.999])
def test_a_truncated_archive_gives_a_clear_error(saved, kept):
    archive = saved / "results.titra"
    os.truncate(archive, int(kept * archive.stat().st_size))
    with pytest.raises(titra.InputError, match=r"results\.titra.*truncated"):
        titra.load_results(saved)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"kind": "checkpoint"}, "checkpoint"),
        ({"content": {"os.getcwd": {}}}, "damaged"),
        ({"content": {"evaluation": {"seed": 1}}}, "damaged"),
        ({"content": 3}, "no evaluation"),
    ],
)
def test_only_an_evaluation_of_a_known_format_loads(tmp_path, header, message):
    with zipfile.ZipFile(tmp_path / "results.titra", "w") as archive:
        archive.writestr("header.json", json.dumps({"kind": "evaluation", "format": 1} | header))
    with pytest.raises(titra.InputError, match=message):
        titra.load_results(tmp_path)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(titra.InputError, match="nowhere: cannot be read"):
        titra.load_results(tmp_path / "nowhere")


def test_results_of_a_later_format_are_kept(other, tmp_path):
    other.save(tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 3}))
    with pytest.raises(titra.InputError, match=r"format 3, from a later Titra.*--overwrite"):
        other.save(tmp_path)


@pytest.mark.parametrize(
    ("folder", "report", "message"), [(None, None, "path"), ("new", True, "render_report")]
)
def test_bad_arguments_of_save_are_named(other, folder, report, message):
    with pytest.raises(titra.InputError, match=message):
        other.save(folder, report=report)


def test_a_calibration_may_be_refined_but_not_replaced_by_another(tmp_path):
    def fit(cases, high=8):
        data = titra.Incidence(pd.DataFrame({"day": [1, 2, 3, 4], "cases": cases}), likelihood="poisson")
        return titra.calibrate(sir(), {"disease.r0": (1, high)}, data, trials=2)

    fit([5, 7, 8, 11]).save(tmp_path)
    fit([5, 7, 8, 11], high=6).save(tmp_path)
    before = contents(tmp_path)
    assert pd.read_csv(tmp_path / "calibration.csv")["upper_bound"][0] == 6
    with pytest.raises(titra.InputError, match=r"other data.*--overwrite"):
        fit([9, 12, 20, 30]).save(tmp_path)
    assert contents(tmp_path) == before


def test_loading_completes_a_save_that_was_cut_short(other, saved, monkeypatch):
    replace, stuck = os.replace, []

    def until_the_summary(source, target):
        if stuck or Path(target) == saved / "summary.csv":
            stuck.append(target)
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(titra.InputError, match="only some of its files"):
        patch.setattr(os, "replace", until_the_summary)
        other.save(saved, overwrite=True)
    assert_same(titra.load_results(saved), other)
    assert set(contents(saved)) == {"daily.csv", "summary.csv", "manifest.json", "results.titra"}


def test_a_file_of_another_run_is_named(saved):
    (saved / "summary.csv").write_text("another")
    with pytest.warns(UserWarning, match=r"does not match summary\.csv,"):
        titra.load_results(saved)
