"""Every kind of study continues from its finished runs, to the same result, and takes no other's runs."""

from functools import partial

import pandas as pd
import pytest

import titra
from tests.experiments.studies import BOOSTED, assert_same, count_runs, sir, two_strategies
from titra.compartmental import twin
from titra.runs.cache import RunCache

ILL = pd.DataFrame({"day": [5, 10, 15, 20, 25, 30], "cases": [30, 75, 140, 150, 95, 50]})
CLOSED_LOOP = titra.Scenario.from_dict(BOOSTED | {"boosters": {"until_age_years": 20}})
R0 = {"disease.r0": [1.5, 3]}


def total(results):
    return {"total": results.daily["infections"].sum()}


def fit(scenario, **keywords):
    data = titra.Prevalence(ILL, likelihood="poisson")
    return titra.calibrate(scenario, {"disease.r0": (1.2, 4)}, data, **keywords)


STUDIES = {
    "run": (partial(titra.run, replicates=3), two_strategies()),
    "replicate": (lambda scenario, **more: titra.replicate(scenario, 4, **more), sir()),
    "compare": (lambda scenario, **more: titra.compare(scenario, replicates=4, **more).table, sir()),
    "sweep": (lambda scenario, **more: titra.sweep(scenario, R0, replicates=2, **more), sir()),
    "sweep with outcomes": (
        lambda scenario, **more: titra.sweep(scenario, R0, replicates=2, outcomes=total, **more),
        sir(),
    ),
    "global sensitivity": (
        lambda scenario, **more: titra.global_sensitivity(scenario, R0, samples=5, **more),
        sir(),
    ),
    "outbreaks": (lambda scenario, **more: titra.outbreaks(scenario, 6, **more), sir()),
    "fit of the agents": (partial(fit, engine="agents", trials=12, replicates=1), sir()),
    "policy loop": (partial(titra.solve_policy, replicates=2, max_rounds=1), CLOSED_LOOP),
}


def interrupted(study, folder, kept):
    cache = RunCache(folder)

    def stop(*_):
        if len(cache.written) >= kept:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(store=cache, progress=stop)
    return len(cache.written)


@pytest.mark.parametrize("name", STUDIES)
def test_an_interrupted_study_continues_to_the_same_result(name, tmp_path, monkeypatch):
    if name == "fit of the agents":
        pytest.importorskip("optuna")
    function, scenario = STUDIES[name]
    study, made = partial(function, scenario, rng=1, executor=1), []
    whole = study()
    kept = interrupted(study, tmp_path, 3)
    cache = RunCache(tmp_path)
    assert_same(study(store=cache), whole)
    assert len(cache.found) == kept and cache.written

    count_runs(monkeypatch, made)
    assert_same(study(store=tmp_path), whole)
    assert not made

    for other, seed in ((scenario.replace({"disease.infectious_days": 4.5}), 1), (scenario, 2)):
        cache = RunCache(tmp_path)
        with pytest.raises(KeyboardInterrupt):
            function(other, rng=seed, executor=1, store=cache, progress=partial(stop_after_agents, made))
        made.clear()
        assert not cache.found or (name, seed) == ("run", 2)  # the twin has no seed


def stop_after_agents(made, *_):
    if made:
        raise KeyboardInterrupt


@pytest.mark.parametrize("kept", [3, 7, 8])
def test_a_fit_of_the_twin_continues_in_each_stage(tmp_path, kept):
    study = partial(fit, sir(), trials=4, executor=1)
    assert interrupted(study, tmp_path, kept) == kept
    cache = RunCache(tmp_path)
    assert_same(study(store=cache), study())
    assert len(cache.found) == kept


def test_a_fit_to_other_data_or_bounds_is_other_work(tmp_path):
    fit(sir(), trials=2, store=tmp_path)
    for bounds, data in (((1.2, 4), ILL.assign(cases=ILL["cases"] + 1)), ((1.2, 5), ILL)):
        cache, data = RunCache(tmp_path), titra.Prevalence(data, likelihood="poisson")
        titra.calibrate(sir(), {"disease.r0": bounds}, data, trials=2, store=cache)
        assert cache.written and not cache.found


def test_a_changed_function_of_outcomes_is_applied_to_the_kept_runs(tmp_path, monkeypatch):
    solved, solve = [], twin.solve_twin
    monkeypatch.setattr(twin, "solve_twin", lambda *args, **more: solved.append(1) or solve(*args, **more))
    study = partial(titra.sweep, sir(), R0, engine="ode", store=tmp_path)
    totals = study(outcomes=total)["total"]
    assert study(outcomes=lambda run: {"total": 2 * total(run)["total"]})["total"].equals(2 * totals)
    assert len(solved) == 2
    assert study(outcomes=lambda run: {"r0": run.r0})["r0"].tolist() == pytest.approx([1.5, 3])


def test_other_prices_give_other_costs(tmp_path):
    costs = [
        titra.sweep(sir(economics={"case_cost": price}), R0, rng=1, store=tmp_path)["cost"]
        for price in (1, 5)
    ]
    assert costs[1].tolist() == pytest.approx((5 * costs[0]).tolist())


def test_an_outbreak_on_another_day_or_a_whole_run_is_other_work(tmp_path):
    titra.outbreaks(sir(), 2, rng=1, store=tmp_path)
    cache = RunCache(tmp_path)
    titra.outbreaks(sir(), 2, day=3, rng=1, store=cache)
    titra.replicate(sir(), 2, rng=1, store=cache)
    assert len(cache.written) == 4 and not cache.found


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "policy loop"])
def test_a_store_needs_a_seed(name, tmp_path):
    function, scenario = STUDIES[name]
    with pytest.raises(titra.InputError, match=r"needs a seed|needs Optuna"):
        function(scenario, store=tmp_path)
