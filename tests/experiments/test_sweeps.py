import numpy as np
import pandas as pd
import pytest
from scipy import stats

import titra
from tests.experiments.studies import assert_same, sir
from titra.experiments.sweeps import partial_rank_correlations


def infections(results):
    return {"infections": results.daily["infections"].sum()}


def test_a_grid_holds_every_combination_on_the_seeds_of_replicate(seed):
    table = titra.sweep(
        sir(), {"disease.r0": [1.5, 3], "initial.infectious": [1, 20]}, replicates=2, rng=seed
    )
    keys = ["point", "disease.r0", "initial.infectious", "replicate"]
    assert table[keys].values.tolist()[::3] == [[0, 1.5, 1, 0], [1, 1.5, 20, 1], [3, 3, 20, 0]]
    last = titra.replicate(sir().replace({"disease.r0": 3, "initial.infectious": 20}), 2, rng=seed).runs[1]
    row = table.iloc[-1]
    assert row["infections"] == last.daily["infections"].sum()
    assert (
        row["peak_infectious"] == last.daily["infectious"][row["peak_day"]] == last.daily["infectious"].max()
    )
    assert row["cost"] == titra.economics.appraise(last).cost


def test_points_may_be_dicts_rows_or_arrays():
    forms = ([{"disease.r0": 1.0}, {"disease.r0": 2.0}], pd.DataFrame({"disease.r0": [1.0, 2.0]}))
    grid = titra.sweep(sir(), {"disease.r0": np.array([1.0, 2.0])}, outcomes=infections)
    for points in forms:
        assert_same(titra.sweep(sir(), points, outcomes=infections, rng=grid.attrs["seed"]), grid)


def test_the_twin_can_be_swept():
    scenario = sir(population={"size": 10**6}, duration_days=300)
    table = titra.sweep(scenario, {"disease.r0": [2, 3]}, engine="ode")
    shares = table["infections"] / 10**6
    np.testing.assert_allclose(shares, 1 - np.exp(-table["disease.r0"] * shares), rtol=1e-3)


def test_sensitivity_tells_what_drives_an_outcome_from_what_does_not(seed):
    ranges = {"disease.r0": (2, 5), "initial.immune_share": stats.beta(2, 10), "record.every_days": (1, 9)}
    found = titra.global_sensitivity(sir(), ranges, samples=40, outcomes=infections, rng=seed)
    prcc = found.table.set_index("key")["prcc"]
    assert prcc["disease.r0"] > 0.7 and prcc["initial.immune_share"] < -0.7
    assert abs(np.arctanh(prcc["record.every_days"])) < 4 / np.sqrt(40 - 5)
    # One point in each fortieth of a range; whole numbers where the key takes no others.
    assert sorted((found.runs["disease.r0"] - 2) * 40 // 3) == list(range(40))
    assert set(found.runs["record.every_days"]) == set(range(1, 10))


def test_partial_correlations_match_the_inverse_of_the_rank_correlations(seed):
    table = pd.DataFrame(np.random.default_rng(seed).random((50, 4)), columns=list("abcy"))
    table["y"] += table["a"] ** 3 - table["b"]
    inverse = np.linalg.inv(table.corr("spearman"))
    found = partial_rank_correlations(table[list("abc")], table[["y"]].assign(flat=1.0))
    expected = -inverse[:3, 3] / np.sqrt(np.diag(inverse)[:3] * inverse[3, 3])
    np.testing.assert_allclose(found["prcc"], [*expected, np.nan, np.nan, np.nan])
    np.testing.assert_allclose(found["prcc_high"][:3], np.tanh(np.arctanh(expected) + 1.96 / 45**0.5), 1e-3)


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ({"disease.ro": [1]}, {}, "r0"),
        ({"disease.r0": [2, -1]}, {}, "At disease.r0 = -1"),
        ({"disease.r0": 2}, {}, "list of values"),
        ({"disease.r0": []}, {}, "number of points"),
        ({}, {}, "nothing to sweep"),
        ("disease.r0", {}, "nothing to sweep"),
        (dict.fromkeys("abcd", range(1000)), {}, "number of points"),
        ({"disease.r0": [2]}, {"engine": "agent"}, "'agents'"),
        ({"disease.r0": [2]}, {"engine": "ode", "replicates": 3}, "cannot apply to the twin"),
        ({"disease.r0": [2]}, {"outcomes": lambda results: 3}, "dict of numbers"),
        ({"disease.r0": [2]}, {"outcomes": lambda results: {"point": 1}}, "Rename"),
    ],
)
def test_a_bad_sweep(values, keywords, message):
    with pytest.raises(titra.InputError, match=message):
        titra.sweep(sir(), values, **keywords)


@pytest.mark.parametrize(
    ("ranges", "samples", "message"),
    [
        ({"disease.r0": (3, 2)}, 10, "not a range"),
        ({"disease.r0": (1, np.nan)}, 10, "not a range"),
        ({"disease.r0": 2}, 10, "not a range"),
        ({"disease.r0": (1, 2)}, 3, "5 or more"),
        ({}, 10, "ranges by key"),
    ],
)
def test_a_bad_analysis(ranges, samples, message):
    with pytest.raises(titra.InputError, match=message):
        titra.global_sensitivity(sir(), ranges, samples=samples)


def test_a_count_stays_whole_between_bounds_written_as_floats():
    found = titra.global_sensitivity(
        sir(), {"initial.infectious": (1.0, 9.0)}, samples=9, engine="ode", rng=1
    )
    assert sorted(found.runs["initial.infectious"]) == list(range(1, 10))
    with pytest.raises(titra.InputError, match="Scenario"):
        titra.global_sensitivity("school", {"disease.r0": (1, 3)})
