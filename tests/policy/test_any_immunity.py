"""With any curve, a brief rise and graded protection, a cohort of agents loses what the programme says."""

from functools import cache

import numpy as np
import pytest

import titra
from tests.policy.cohorts import DISCOUNT, YEAR, boosters_of, cohort_scenario, follow, mean_and_error, star
from titra.optimizer.booster.policy import cohorts_for

SIZE = 20_000
DOSE_PRICE, TEST_PRICE, CASE_COST, MILDER = 8, 2, 4000, 0.5
MEASLES = {
    "vaccine": {
        "failure": 0.1,
        "titre_gmt": [1200, 600],
        "waning_power": [0.85, 0.9],
        "waning_scale_years": [5, 10],
        "titre_log_sd": 0.9,
        "recall": {"titre_gmt": 300, "half_life_years": 1.5},
    },
    "protection": {"half_titre": 90, "primed_susceptibility": 0.6, "mode": "all-or-nothing"},
    "calendar": [{"age_months": 12, "coverage": 1}, {"age_months": 24, "coverage": 1}],
    "start": "2026-01-01",
    "initial.history": {"cohorts": [{"last_cohort": 2010, "unvaccinated_share": 1}]},
    "economics": {
        "dose_price": DOSE_PRICE,
        "test_price": TEST_PRICE,
        "case_cost": CASE_COST,
        "breakthrough_cost_factor": MILDER,
    },
    "boosters.review_years": 3,
    "record.every_days": 7,
}
VARIANTS = {
    "one draw for life": {},
    "leaky, with natural boosts": {"protection.mode": "leaky", "protection.natural_boost_chance": 0.3},
    "a full restart, and paces that differ": {
        "vaccine.recall": None,
        "vaccine.titre_log_sd": 0,
        "vaccine.waning_log_sd": 0.3,
    },
}


@cache
def solved(variant, information):
    scenario = cohort_scenario(MEASLES).replace(VARIANTS[variant] | {"boosters.information": information})
    return scenario, titra.solve_policy(scenario, graph=star(SIZE)), cohorts_for(scenario)["all"]


def assert_as_forecast(results, forecast):
    doses, cases = boosters_of(results), results.cases[results.cases["person"] > 0]
    prices = (doses, DOSE_PRICE), (cases, CASE_COST * np.where(cases["waned"], MILDER, 1))
    losses = sum(
        np.bincount(log["person"], price * np.exp(-DISCOUNT * log["day"] / YEAR), SIZE + 1)[1:]
        for log, price in prices
    )
    tests = results.daily["tests"] / SIZE
    loss, error = mean_and_error(losses)
    loss += TEST_PRICE * (tests * np.exp(-DISCOUNT * results.daily["day"] / YEAR)).sum()
    assert loss == pytest.approx(forecast.expected_loss, abs=4 * error)
    mean, error = mean_and_error(np.bincount(doses["person"], minlength=SIZE + 1)[1:])
    assert mean == pytest.approx(forecast.expected_doses, abs=4 * error + 1e-9)
    assert tests.sum() == pytest.approx(forecast.expected_tests, rel=0.03)
    risk = forecast.infection_probability
    assert len(cases) / SIZE == pytest.approx(risk, abs=4 * np.sqrt(risk * (1 - risk) / SIZE))


@pytest.mark.parametrize(
    ("variant", "information"),
    [(variant, "record") for variant in VARIANTS]
    + [("one draw for life", information) for information in ("titre", "test", "age")],
)
def test_the_agents_loss_is_the_programmes_value(variant, information, seed):
    scenario, policy, cohort = solved(variant, information)
    forecast = cohort.evaluate(policy)
    assert forecast.expected_doses > 0.5
    assert_as_forecast(follow(scenario, policy, SIZE, seed), forecast)


@pytest.mark.parametrize("doses", [0, 1])
def test_the_record_covers_people_who_missed_the_calendar(doses, seed):
    scenario, policy, cohort = solved("one draw for life", "record")
    calendar = [{"age_months": 12, "coverage": doses}, {"age_months": 24, "coverage": 0}]
    forecast = cohort.evaluate(policy, doses=doses)
    assert_as_forecast(follow(scenario.replace({"calendar": calendar}), policy, SIZE, seed), forecast)
    by_titre = cohort.evaluate(solved("one draw for life", "titre")[1], doses=0)
    assert by_titre.expected_doses == 0
    assert forecast.expected_loss < by_titre.expected_loss / 3


def test_knowing_more_loses_less():
    cohort = solved("one draw for life", "record")[2]
    titre, record, test, age = (
        cohort.evaluate(solved("one draw for life", information)[1]).expected_loss
        for information in ("titre", "record", "test", "age")
    )
    assert cohort.bound().expected_loss <= titre < record < min(test, age)


def test_one_draw_for_life_is_not_leaky():
    scenario, policy, cohort = solved("one draw for life", "age")
    leaky = cohorts_for(scenario.replace({"protection.mode": "leaky"}))["all"]
    assert leaky.evaluate(policy).infection_probability > 1.1 * cohort.evaluate(policy).infection_probability
