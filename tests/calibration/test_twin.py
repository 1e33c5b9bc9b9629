import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import titra
from tests.calibration.studies import PAST_FORCE, R0, command, row, sir, weekly
from titra import Incidence, Prevalence, Serology


def test_known_values_are_recovered_from_late_and_incomplete_reports():
    truth = titra.solve(sir(duration_days=35))
    reports = pd.DataFrame({"day": truth.daily["day"] + 3, "cases": 0.3 * truth.daily["infections"]})
    start = sir(**{"disease.r0": 6, "initial.infectious": 2})
    data = Incidence(reports.drop([9, 10]), reporting=(0.01, 1), delay_days=3, likelihood="poisson")
    fit = titra.calibrate(start, R0 | {"initial.infectious": (1, 100)}, data, trials=6, executor=1)
    wanted = {"disease.r0": 2.5, "initial.infectious": 15, "incidence.reporting": 0.3}
    assert fit.estimates == pytest.approx(wanted, rel=2e-3)
    assert (fit.scenario.initial.infectious, fit.scenario.days) == (15, 70)
    assert set(fit.table["status"]) == {"ok"}


def test_a_later_serosurvey_settles_the_reporting_that_early_cases_cannot(seed):
    rng, scenario = (
        np.random.default_rng(seed),
        sir(**{"population.size": 100_000, "initial.infectious": 100}),
    )
    truth = titra.solve(scenario)
    cases = weekly(truth)[:2]
    cases = cases.assign(cases=rng.poisson(0.2 * cases["cases"]))
    share = truth.daily["recovered"][20] / 100_000
    survey = pd.DataFrame({"age_from": [0, 30], "age_below": [30, np.inf], "tested": 4000})
    data = [
        Incidence(cases, reporting=(0.01, 1), likelihood="poisson"),
        Serology(survey.assign(positive=rng.binomial(4000, share, 2)), when=20),
    ]
    fit = titra.calibrate(scenario.replace({"disease.r0": 5}), R0, data, trials=5)
    assert fit.estimates["disease.r0"] == pytest.approx(2.5, rel=0.02)
    assert fit.estimates["incidence.reporting"] == pytest.approx(0.2, rel=0.2)
    assert len(fit.plot().axes) == 2


def test_a_key_without_effect_and_a_poor_fit_are_named():
    data = Incidence(weekly(titra.solve(sir(**{"disease.r0": 4}))), likelihood="poisson")
    fit = titra.calibrate(sir(), {"vaccine.failure": (0, 1)}, data, trials=2)
    assert row(fit, "vaccine.failure")["status"] == "not identified"
    assert "more scatter than a poisson likelihood allows" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("likelihood", "beta", "gamma"), [("least-squares", 1.669, 0.443), ("negative-binomial", 1.727, 0.541)]
)
def test_the_boarding_school(public_data, likelihood, beta, gamma):
    school = sir(**{"start": "1978-01-21", "population.size": 763, "initial.infectious": 1})
    bounds = {"disease.transmission_per_day": (0.5, 5), "disease.infectious_days": (0.5, 10)}
    data = Prevalence(public_data / "outbreaks/boarding_school_1978.csv", likelihood=likelihood)
    disease = titra.calibrate(school, bounds, data, trials=8, executor=1).scenario.disease
    assert (disease.transmission_per_day, 1 / disease.infectious_days) == pytest.approx(
        (beta, gamma), abs=1e-3
    )


def test_new_haven(public_data):
    path, scenario = public_data / "serology/measles_new_haven_black1959.csv", sir()
    bands = pd.read_csv(path)[1:7]
    # The published 0.165 puts each band's sera at one age.
    at_one_age = bands.assign(age_from=bands["mid"] - 0.5, age_below=bands["mid"] + 0.5)
    data = Serology(at_one_age.rename(columns={"n": "tested", "pos": "positive"}))
    fit = titra.calibrate(scenario, {PAST_FORCE: (0.01, 1)}, data, trials=4)
    assert fit.estimates[PAST_FORCE] == pytest.approx(0.16533, abs=1e-3)

    def surprise(force, edges=np.array([1, 5, 10, 15, 20, 30, 40])):  # noqa: B008
        escaped = -np.diff(np.exp(-force * edges)) / (force * np.diff(edges))
        return -(bands["pos"] * np.log(1 - escaped) + bands["neg"] * np.log(escaped)).sum()

    fit = titra.calibrate(scenario, {PAST_FORCE: (0.01, 1)}, Serology(path, ages_years=(1, 40)), trials=4)
    exact = minimize_scalar(surprise, bounds=(0.01, 1)).x
    assert fit.estimates[PAST_FORCE] == pytest.approx(exact, rel=2e-3)
    assert row(fit, PAST_FORCE)["low"] < 0.165 < row(fit, PAST_FORCE)["high"]


def test_the_command_writes_a_scenario_that_runs_from_anywhere(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("people.csv").write_text("age,count\n0-39,900\n40-79,600\n")
    strategies = {"a": {}, "b": {"disease": {"r0": 9}}}
    Path("study.toml").write_text(
        sir(**{"population.table": "people.csv", "strategies": strategies}).to_toml()
    )
    cases = weekly(titra.solve(sir(**{"disease.r0": 3})))
    pd.concat([cases.assign(region="here"), cases.assign(region="there", cases=0)]).to_csv(
        "cases.csv", index=False
    )
    call = [
        "calibrate",
        "study.toml",
        "--fit",
        "disease.r0=1:8:log",
        "--incidence",
        "cases.csv",
        "--trials",
        "4",
    ]
    status, out, err = command(capsys, *call, "--read", "where.region=here", "--likelihood", "poisson")
    assert (status, err) == (0, "")
    assert "profile likelihood" in out and "Strategy 'b' keeps its own disease.r0" in out
    assert Path("results/calibration.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("results/calibration-fit.csv")["date"][1] == "2026-01-08"

    for more, message in (
        (["--read", "where.region=there"], "other data"),
        (["--read", "where.region=here", "--engine", "agent"], "Did you mean 'agents'"),
        (["--ages-years", "1:40"], "cannot apply without --serology"),
        (["--fit", "disease.latent_days"], "its bounds"),
        (["--reporting", "half"], "neither a number"),
    ):
        status, _, err = command(capsys, *call, *more)
        assert status == 2 and message in err

    Path("people.csv").unlink()
    shutil.move("results", "moved")
    moved = titra.Scenario.load("moved/calibrated.toml")
    assert moved.disease.r0 == pytest.approx(3, rel=1e-3) and "cases.csv" in moved.sources["disease.r0"]
    assert moved.inputs.shares_by_age([0, 40])[0].tolist() == pytest.approx([0.6, 0.4])


def test_a_poor_fit_shows_in_the_status_and_when_printed():
    scenario = sir(**{"initial.infectious": 0, "initial.history": {}})
    ages = np.arange(0, 40, 5)
    survey = pd.DataFrame({"age_from": ages, "age_below": ages + 5, "tested": 300})
    survey["positive"] = np.round(-300 * np.expm1(-0.1 * (ages + 2.5))).astype(int)
    good = titra.calibrate(scenario, {PAST_FORCE: (0.01, 1)}, Serology(survey))
    survey.loc[2, "positive"] -= 80
    poor = titra.calibrate(scenario, {PAST_FORCE: (0.01, 1)}, Serology(survey))
    assert (row(good, PAST_FORCE)["status"], row(poor, PAST_FORCE)["status"]) == ("ok", "poor fit")
    assert "The deviance is" in str(poor) and "deviance" not in str(good)
