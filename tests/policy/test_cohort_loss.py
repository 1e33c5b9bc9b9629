"""What the programme promises is what simulated people get, and nothing simpler does better."""

import numpy as np
import pytest

import titra
from tests.policy.cohorts import (
    DISCOUNT,
    HAZARD,
    YEAR,
    boosters_of,
    calendar,
    cohort_scenario,
    follow,
    losses,
    mean_and_error,
    star,
)
from titra.optimizer import BoosterProblem
from titra.optimizer.booster.policy import cohorts_for

SIZE = 30_000
DIFFERING = {"vaccine.titre_log_sd": 0.9}


def solved(changes):
    scenario = cohort_scenario(changes)
    return scenario, titra.solve_policy(scenario, graph=star(SIZE)), cohorts_for(scenario)["all"]


@pytest.mark.parametrize("review_years", [1, 0])
def test_the_mean_loss_is_the_programmes_value(review_years, seed):
    scenario, policy, _ = solved({"boosters.review_years": review_years})
    # A failed routine dose is not repeated at the same instant, so its next chance is one review later.
    gap = review_years or 0.01
    worked = BoosterProblem(review_years=review_years).solve().expected_loss
    until_then = BoosterProblem(start_titre=0, hazard_per_year={0: HAZARD, 2 + gap: 0}).evaluate([])
    later = BoosterProblem(
        review_years=review_years, start_titre=0, start_age_years=2 + gap, horizon_years=70 - gap
    )
    failed = until_then.expected_loss + np.exp(-(HAZARD + DISCOUNT) * gap) * later.solve().expected_loss
    value = 0.95 * worked + 0.05 * failed
    mean, error = mean_and_error(losses(follow(scenario, policy, SIZE, seed), SIZE))
    assert error < 0.02 * value
    assert mean == pytest.approx(value, abs=4 * error)


@pytest.mark.parametrize(
    "changes",
    [
        {"vaccine.titre_log_sd": 0.5, "vaccine.waning_log_sd": 0.3},
        {"protection.natural_boost_chance": 0.5},
        {"boosters.uptake": 0.6},
        {"boosters.information": "age"},
        {"boosters.information": "test", "vaccine.titre_log_sd": 0.5, "economics.test_price": 5},
    ],
    ids=["people differ", "natural boosting", "some decline", "age alone", "noisy tests"],
)
def test_loss_doses_tests_and_cases_are_as_forecast(changes, seed):
    scenario, policy, cohort = solved(changes | {"record.every_days": 7})
    results, forecast = follow(scenario, policy, SIZE, seed), cohort.evaluate(policy)
    tests = results.daily["tests"] / SIZE
    loss, loss_error = mean_and_error(losses(results, SIZE))
    loss += 5 * (tests * np.exp(-DISCOUNT * results.daily["day"] / YEAR)).sum()
    doses, doses_error = mean_and_error(np.bincount(boosters_of(results)["person"], minlength=SIZE + 1)[1:])
    risk = forecast.infection_probability
    assert loss == pytest.approx(forecast.expected_loss, abs=4 * loss_error)
    assert doses == pytest.approx(forecast.expected_doses, abs=4 * doses_error)
    assert tests.sum() == pytest.approx(forecast.expected_tests, rel=0.01)
    assert (len(results.cases) - 1) / SIZE == pytest.approx(risk, abs=4 * np.sqrt(risk * (1 - risk) / SIZE))


def test_no_fixed_calendar_does_better(seed):
    scenario, policy, cohort = solved({})
    own = losses(follow(scenario, policy, SIZE, seed), SIZE)
    nominal = policy.schedule["age_years"].to_numpy()
    rivals = [nominal, nominal - 2, np.r_[2, nominal], np.arange(2, 72, 8), []]
    for rival in [cohort.best_policy("age"), *map(calendar, rivals)]:
        excess, error = mean_and_error(losses(follow(scenario, rival, SIZE, seed), SIZE) - own)
        assert excess > 4 * error


def test_own_policies_beat_the_best_shared_one_by_the_forecast_margin(seed):
    scenario, policy, cohort = solved(DIFFERING)
    shared = cohort.best_policy("titre", shared=True)
    own, common = (losses(follow(scenario, one, SIZE, seed), SIZE) for one in (policy, shared))
    margin, error = mean_and_error(common - own)
    forecast = cohort.evaluate(shared).expected_loss - cohort.evaluate(policy).expected_loss
    assert margin > 4 * error
    assert margin == pytest.approx(forecast, abs=4 * error)
