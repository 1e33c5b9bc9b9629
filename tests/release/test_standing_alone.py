"""A stored file means the same whatever the defaults, prices and files of the machine that opens it."""

import copy
import io
import json
import subprocess
import sys
import tomllib
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import titra
from tests.abm.scenarios import everything, same
from titra.cli.options import load_scenario
from titra.economics import prices
from titra.io.archive import FORMAT, read_archive, write_archive
from titra.scenario import defaults
from titra.scenario.merging import builtin_names

FORMATS = Path(__file__).parents[1] / "data" / "formats"
SMALL = {"population": {"size": 50}, "disease": {"r0": 2, "infectious_days": 4}, "initial": {"infectious": 2}}

# It prints what the stored files mean, then changes defaults and prices as a later release might, and again.
LATER_RELEASE = """
import json, sys
from pathlib import Path
import titra
from titra.economics import appraise, prices
from titra.scenario import defaults

def meaning(scenario):
    variants = [scenario, scenario.replace({"boosters": {}, "vaccine.titre_gmt.0": 800})]
    variants += map(scenario.strategy, scenario.strategies)
    economics = scenario.economics
    money = [prices.unit_cost(economics, "test").item(), prices.willingness_to_pay(economics)]
    return [[each.model_dump_json(warnings=False) for each in variants], money]

def meanings():
    found = {"fresh": meaning(titra.Scenario.from_dict({"population": {"size": 9}}))}
    formats = Path(sys.argv[1])
    for path in [formats / "checkpoint-1.titra", Path("today.titra")]:
        model = titra.Model.load(path)
        model.save("again.titra")
        found[path.name] = [meaning(model.config), meaning(titra.Model.load("again.titra").config)]
        found[path.name] += [model.run(100).daily.to_csv()]
        found[path.name] += [appraise(model.results, model.config.economics).cost]
    for path in formats.glob("results-?"):
        found[path.name] = meaning(titra.load_results(path).scenario)
    for path in [*formats.glob("*.toml"), *formats.glob("*/calibrated.toml")]:
        found[str(path)] = meaning(titra.Scenario.load(path))
    for path in formats.glob("policy-?/policy.json"):
        found[str(path)] = meaning(titra.Scenario.from_dict(json.loads(path.read_text())["scenario"]))
    return found

titra.Model(titra.Scenario.load("influenza").replace({"population.size": 300}), rng=1).save("today.titra")
before = meanings()
tables = defaults._tables_by_name(titra.Scenario)
for name, key, value in [
    ("protection", "none_titre", 10.0), ("vaccine", "titre_gmt", (200.0, 300.0)),
    ("disease", "latent_shape", 3), ("recovery", "waning_per_year", 1),
    ("contacts.household", "contacts_per_day", 1), ("interventions.campaign", "coverage", 0.5),
    ("boosters", "illness_years", 0.1), ("economics", "discount_per_year", 0.05), ("uptake", "trend_to", 0.5),
]:
    tables[name].model_fields[key].default = value
for table in reversed(tables.values()):
    for field in table.model_fields.values():
        if type(field.default) in tables.values():
            field.default = type(field.default)()
    table.model_rebuild(force=True)
prices.ANTIBODY_TEST_EUR, prices._WILLINGNESS_TO_PAY_EUR = 99.0, 1000.0
prices.current_prices.cache_clear()
after = meanings()
fresh = titra.Scenario.from_dict({"population": {"size": 9}})
stored = prices.stored_tables(fresh)
assert meaning(titra.Scenario.from_dict(stored)) == after["fresh"]
print(json.dumps([before, after, stored, fresh.to_toml()]))
"""


def test_changed_defaults_and_prices_move_no_stored_file(tmp_path):
    command = [sys.executable, "-c", LATER_RELEASE, FORMATS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    before, after, stored, text = json.loads(done.stdout)
    assert before.pop("fresh") != after["fresh"] and after.pop("fresh")[1] == [99, 1000]
    assert before == after and {"checkpoint-1.titra", f"results-{FORMAT}"} <= before.keys()

    # What that release wrote means the same here.
    later = titra.Scenario.from_dict(stored)
    assert later == titra.Scenario.from_dict(tomllib.loads(text))
    assert later.protection.none_titre == 10 and later.replace({"name": "x"}).vaccine.titre_gmt == (200, 300)
    assert prices.unit_cost(later.economics, "test") == 99


def test_the_defaults_and_prices_are_still_those_of_the_first_release():
    today = defaults.current(titra.Scenario) | {defaults.PRICES: prices.current_prices()}
    assert defaults.beyond_format_1(titra.Scenario, today) == {}
    defaults.check(titra.Scenario, defaults.frozen())


def test_a_key_that_stored_files_lack_is_off_by_default_or_frozen():
    header, _ = read_archive(FORMATS / f"checkpoint-{FORMAT}.titra", "checkpoint")
    today, frozen = defaults.current(titra.Scenario), defaults.frozen()
    for stored in (frozen, header["scenario"]["defaults"]):
        unsettled = [
            f"{name}.{key}"
            for name in today.keys() & stored.keys()
            for key, value in today[name].items()
            if value and key not in stored[name] and key not in frozen.get(name, {})
        ]
        assert not unsettled, "add each to defaults-1.toml, with the value that turns it off"


@pytest.mark.parametrize("name", [*builtin_names(), "everything"])
def test_a_stored_scenario_is_the_original_in_every_use(name):
    original = everything() if name == "everything" else titra.Scenario.load(name)
    files = {path: file.content for path, file in original.files.items()}
    stored = titra.Scenario.from_dict(json.loads(json.dumps(prices.stored_tables(original))), files=files)
    assert stored == original and hash(stored) == hash(original) and stored.to_dict() == original.to_dict()
    assert stored.model_fields_set - {"format"} == original.model_fields_set - {"format"}
    changes = {"duration_days": 9, "disease.transmission_per_day": 0.1, "recovery.lasts_days": 5}
    assert stored.replace(changes) == original.replace(changes)
    assert all(stored.strategy(each) == original.strategy(each) for each in original.strategies)


def test_what_a_strategy_extends_travels_with_it(tmp_path):
    (tmp_path / "people.csv").write_text("age,count\n0-39,30\n40-79,20\n")
    (tmp_path / "inner.toml").write_text('population.table = "people.csv"\n')
    (tmp_path / "part.toml").write_text('extends = "inner.toml"\ndisease.transmission_per_day = 0.1\n')
    scenario = titra.Scenario.from_dict(
        SMALL | {"strategies": {"a": {"extends": str(tmp_path / "part.toml")}}}
    )
    expected = scenario.strategy("a")
    for file in list(tmp_path.iterdir()):
        file.unlink()
    titra.Model(scenario, rng=1).save(tmp_path / "run.titra")
    found = titra.Model.load(tmp_path / "run.titra").config.strategy("a")
    assert found == expected and found.disease.r0 is None and found.inputs.size == 50


@pytest.mark.parametrize(
    "path", ["x" * 5000 + "/people.csv", "~nobody-here/people.csv", "C:\\data\\people.csv"]
)
def test_the_path_of_a_stored_data_file_need_not_be_usable(path):
    files = {path: b"age,count\n0-39,30\n40-79,20\n"}
    scenario = titra.Scenario.from_dict({"population": {"table": path}}, files=files)
    assert scenario.inputs.size == 50 and scenario.population.table.name == "people.csv"


@pytest.mark.parametrize(
    "own", [3, {"protecton": {}}, {"protection": {"none": 1}}, {"price_tables": {"dose": {"cost": [1]}}}]
)
def test_defaults_that_cannot_apply_are_refused(own):
    with pytest.raises(titra.InputError, match=r"^defaults"):
        titra.Scenario.from_dict(copy.deepcopy(SMALL) | {"defaults": own})


def test_settings_may_complete_what_a_file_lacks(tmp_path):
    path = tmp_path / "usd.toml"
    path.write_text('population.size = 9\neconomics.currency = "USD"\n')
    with pytest.raises(titra.InputError, match="dose_price"):
        load_scenario(str(path))
    settings = [f"economics.{key}=5" for key in ("willingness_to_pay_per_qaly", "dose_price", "case_cost")]
    assert load_scenario(str(path), settings).economics.dose_price == 5


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive, warnings.catch_warnings(action="ignore"):
        for name, content in parts:
            archive.writestr(name, content)
    return file.getvalue()


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return [(name, archive.read(name)) for name in archive.namelist()]


@pytest.mark.parametrize("version", [1, FORMAT])
def test_any_bit_flipped_is_refused_or_harmless(version, tmp_path):
    path, arrays = tmp_path / "file", {"a": np.arange(3), "b": np.ones(2)}
    write_archive(path, "thing", {"day": 7}, arrays)
    if version == 1:
        header = json.dumps({"kind": "thing", "format": 1, "day": 7})
        path.write_bytes(zipped([("header.json", header), *parts_of(path)[1:]]))
    whole = path.read_bytes()
    with path.open("r+b", buffering=0) as file:
        for bit in range(8 * len(whole)):
            damaged = bytearray(whole)
            damaged[bit // 8] ^= 1 << bit % 8
            file.seek(0)
            file.write(damaged)
            try:
                header, found = read_archive(path, "thing")
            except titra.InputError:
                continue
            np.testing.assert_equal((header["day"], found), (7, arrays))


def test_any_part_lost_renamed_added_swapped_or_edited_is_refused(tmp_path):
    model = titra.Model(titra.Scenario.from_dict(SMALL | {"initial": {"infectious": 9}}), rng=1)
    model.run(12)
    model.save(tmp_path / "file")
    header, *rest = parts = parts_of(tmp_path / "file")
    other = dict(rest) | {"case_day.npy": dict(rest)["case_recovery_day.npy"]}
    damaged = [parts[:n] + parts[n + 1 :] for n in range(len(parts))]
    damaged += [[*parts, extra] for extra in (rest[0], ("more.npy", rest[0][1]), ("note.txt", b""))]
    damaged += [[header, *other.items()], [header, ("other.npy", rest[-1][1]), *rest[:-1]]]
    for old, new in ((b'"seed": 1', b'"seed": 2'), (b'"format": %d' % FORMAT, b'"format": 1')):
        damaged.append([(header[0], header[1].replace(old, new, 1)), *rest])
    (tmp_path / "file").write_bytes(zipped(parts))
    assert titra.Model.load(tmp_path / "file").day == 12
    for each in damaged:
        (tmp_path / "file").write_bytes(zipped(each))
        with pytest.raises(titra.InputError, match="damaged"):
            titra.Model.load(tmp_path / "file")


@pytest.mark.parametrize(
    "name", ["birth_day", "case_day", "case_person", "doses", "household", "group", "flags"]
)
def test_format_1_is_refused_where_damage_can_be_known(name, tmp_path):
    parts = dict(parts_of(FORMATS / "checkpoint-1.titra"))
    (tmp_path / "file").write_bytes(zipped(parts.items()))
    assert same(*(titra.Model.load(p).run(5) for p in (tmp_path / "file", FORMATS / "checkpoint-1.titra")))
    lost = parts.pop(f"{name}.npy")
    renamed = {"flagz.npy": lost} if name == "flags" else {}
    (tmp_path / "file").write_bytes(zipped((parts | renamed).items()))
    with pytest.raises(titra.InputError, match="damaged"):
        titra.Model.load(tmp_path / "file")
