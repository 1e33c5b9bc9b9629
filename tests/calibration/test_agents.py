import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import titra
from tests.calibration.studies import PAST_FORCE, R0, row, sir, weekly
from titra import Incidence, Serology


class Elsewhere(ThreadPoolExecutor):
    """Workers that, like other processes, get only what pickles."""

    def submit(self, *call):
        return super().submit(*pickle.loads(pickle.dumps(call)))


def near(found, truth):
    """Within twice the interval's reach, which a sound 95% interval all but never fails."""
    return (
        found["estimate"] - 2 * (found["estimate"] - found["low"])
        < truth
        < (found["estimate"] + 2 * (found["high"] - found["estimate"]))
    )


@pytest.mark.parametrize("engine", ["agents", "compartments"])
def test_known_values_are_recovered_from_one_outbreak(engine, seed):
    pytest.importorskip("optuna")
    cases = weekly(titra.Model(sir(), rng=seed).run())
    cases["cases"] = np.random.default_rng(seed).binomial(cases["cases"], 0.4)
    data = Incidence(cases, reporting=(0.05, 1))
    fit = titra.calibrate(
        sir(**{"disease.r0": 6}), R0, data, engine=engine, trials=24, replicates=5, rng=seed
    )
    for name, truth in (("disease.r0", 2.5), ("incidence.reporting", 0.4)):
        assert near(row(fit, name), truth)
        assert row(fit, name)["high"] / row(fit, name)["low"] < 1.8
    # Chance in transmission makes the intervals wider than the twin's.
    twin = titra.calibrate(sir(), R0, data, trials=4)
    assert np.ptp(row(fit, "disease.r0")[["low", "high"]]) > np.ptp(row(twin, "disease.r0")[["low", "high"]])


def test_a_seed_gives_one_fit_on_any_number_of_workers(seed):
    pytest.importorskip("optuna")
    scenario = titra.Scenario.from_dict({"population": {"size": 2000}}).replace({PAST_FORCE: 0.08})
    survey = titra.Model(scenario, rng=seed).serosurvey(age_edges_years=[0, 5, 10, 20, 40], sample=500)
    one, three = (
        titra.calibrate(
            scenario.replace({PAST_FORCE: 0.5}),
            {PAST_FORCE: (0.01, 1)},
            Serology(survey),
            engine="agents",
            trials=20,
            replicates=2,
            rng=seed,
            executor=workers,
        )
        for workers in (1, Elsewhere(3))
    )
    pd.testing.assert_frame_equal(one.table, three.table, check_exact=True)
    pd.testing.assert_frame_equal(one.fitted, three.fitted, check_exact=True)
    found = row(one, PAST_FORCE)
    assert near(found, 0.08) and found["high"] / found["low"] < 2


@pytest.mark.parametrize("engine", ["ode", "compartments", "agents"])
def test_a_survey_is_read_at_the_assays_cutoff(engine, seed):
    pytest.importorskip("optuna")
    scenario = titra.Scenario.from_dict(
        {
            "population": {"size": 4000},
            "vaccine": {"titre_gmt": 2000, "titre_log_sd": 0.9, "waning_per_year": 0.05},
            "calendar": [{"age_months": 12, "coverage": 0.95}],
            "initial": {"history": {}},
            "assay": {"cutoff_titre": 700},
        }
    )
    survey = titra.Model(scenario, rng=seed).serosurvey(age_edges_years=[0, 10, 20, 30, 45])
    keywords = {"trials": 4} if engine == "ode" else {"trials": 12, "replicates": 2}
    key = "vaccine.waning_per_year"
    fit = titra.calibrate(scenario, {key: (0.02, 0.2)}, Serology(survey), engine=engine, rng=seed, **keywords)
    assert fit.estimates[key] == pytest.approx(0.05, rel=0.15)


def test_with_ties_the_twin_is_fitted_as_it_was_solved():
    scenario = sir(contacts={"household": {}, "community": {}})
    data = Incidence(weekly(titra.solve(scenario, ties=True)).round({"cases": 0}), likelihood="poisson")
    tied, plain = (titra.calibrate(scenario, R0, data, trials=3, ties=ties) for ties in (True, False))
    assert tied.estimates["disease.r0"] == pytest.approx(2.5, rel=0.005)
    assert tied.log_likelihood > plain.log_likelihood


def test_without_optuna_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(titra.InputError, match=r"titra\[calibrate\]"):
        titra.calibrate(sir(), R0, Incidence(pd.DataFrame({"day": [1, 2, 3], "cases": 1})), engine="agents")
