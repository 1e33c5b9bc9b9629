import math

import numpy as np
import pandas as pd
import pytest

from titra.errors import InputError
from titra.optimizer import BoosterProblem
from titra.optimizer.booster.policy import cohorts_for, policy_for, policy_notes
from titra.scenario.schema import Scenario

TWO_REGIONS = b"region,age_from,age_below,count\nwest,0,80,500\neast,0,80,500\n"
HAZARDS = pd.DataFrame(
    {"region": ["east", "east", "west"], "age_from": [0, 40, 0], "hazard_per_year": [1e-4, 0.05, 0.2]}
)


@pytest.fixture
def scenario():
    tables = {
        "population": {"table": "people.csv"},
        "vaccine": {"failure": 0.05, "titre_gmt": 900, "waning_per_year": 0.069},
        "calendar": [{"age_months": 24}],
        "boosters": {"hazard_per_year": 0.05},
    }
    return Scenario.from_dict(tables, files={"people.csv": TWO_REGIONS})


def booster_ages(policy, region=0):
    """The ages at which someone whose doses all work obeys the policy."""
    doses = [2.0]
    for age, boundary in zip(policy.ages_years, policy.boundary(900, 0.069, region), strict=True):
        if 900 * math.exp(-0.069 * (age - doses[-1])) < boundary:
            doses.append(age)
    return doses[1:]


def optimal_ages(**changes):
    return BoosterProblem(review_years=1, **changes).solve().schedule["age_years"].tolist()


@pytest.mark.parametrize(
    ("overrides", "ages"),
    [
        ({}, [19, 35, 51, 67]),
        ({"boosters.review_years": 0}, [18.82, 35.16, 51.39, 67.38]),
        ({"boosters.objective": "qaly"}, [18, 34, 50, 66]),
        ({"boosters.hazard_per_year": [[0, 0.2], [19, 1e-4]]}, []),
    ],
)
def test_people_who_do_not_differ_get_the_exact_schedule(scenario, overrides, ages):
    policy = policy_for(scenario.replace(overrides))
    assert booster_ages(policy) == ages
    assert len(policy.boundary_titres) == 1


def test_regions_are_matched_by_name(scenario):
    policy = policy_for(scenario, HAZARDS)
    assert booster_ages(policy, 0) == optimal_ages(hazard_per_year=0.2)
    assert booster_ages(policy, 1) == optimal_ages(hazard_per_year={0: 1e-4, 40: 0.05})


def test_each_region_keeps_its_own_calendar(scenario):
    scenario = scenario.replace({"boosters.information": "age"})
    policy = policy_for(scenario, HAZARDS)
    own = [
        cohort.best_policy("age").ages_years.tolist() for cohort in cohorts_for(scenario, HAZARDS).values()
    ]
    assert [booster_ages(policy, region) for region in (0, 1)] == own
    assert own[0] != own[1]


def test_harm_to_others_makes_boosters_worth_while(scenario):
    scenario = scenario.replace({"boosters.hazard_per_year": 2e-4, "boosters.perspective": "society"})
    assert booster_ages(policy_for(scenario, extra_case_loss=0)) == []
    harm = pd.DataFrame({"age_from": [0], "loss": [50_000]})
    ages = booster_ages(policy_for(scenario, extra_case_loss=harm))
    assert ages == optimal_ages(hazard_per_year=2e-4, extra_case_loss=50_000) != []
    with pytest.raises(InputError, match="extra_case_loss"):
        policy_for(scenario)


def test_prices_come_from_the_economics_table(scenario):
    economics = {
        "currency": "CZK",
        "dose_price": 700,
        "case_cost": [20_000, 60_000],
        "case_ages_years": [0, 20],
        "willingness_to_pay_per_qaly": 1e6,
        "discount_per_year": 0.05,
    }
    overrides = {
        "economics": economics,
        "boosters.objective": "qaly",
        "population.deaths_per_1000_per_year": 10,
    }
    problem = cohorts_for(scenario.replace(overrides))["west"].problem
    same = BoosterProblem(
        objective="qaly",
        dose_price=700,
        case_cost={0: 20_000, 20: 60_000},
        yearly_case_cost=0,
        willingness_to_pay=1e6,
        discount_per_year=0.05,
        deaths_per_year=0.01,
        review_years=1,
    )
    assert problem.solve().expected_loss == pytest.approx(same.solve().expected_loss)
    with pytest.raises(InputError, match="test_price"):
        policy_for(scenario.replace(overrides | {"boosters.information": "test"}))


def test_the_last_dose_sets_the_start_and_the_boosters(scenario):
    vaccine = {"titre_gmt": [4000, 1000], "waning_per_year": [0.1, 0.05]}
    scenario = scenario.replace({"vaccine": vaccine, "calendar": [{"age_months": 12}, {"age_months": 72}]})
    problem = cohorts_for(scenario)["west"].problem
    assert (problem.start_age_years, problem.response_titre, problem.waning_per_year) == (6, 1000, 0.05)
    assert problem.start_titre == pytest.approx(4000 * np.exp(-0.5))
    assert "last dose's rate" in policy_notes(scenario)[0]


def test_what_cannot_be_represented_is_named(scenario):
    assert policy_notes(scenario) == ()
    with pytest.warns(UserWarning, match="lasts_days"):
        policy_for(scenario.replace({"vaccine.lasts_days": 3000}))


@pytest.mark.parametrize(
    ("overrides", "hazard", "message"),
    [
        ({"boosters": None}, None, r"no \[boosters\]"),
        ({"boosters.hazard_per_year": None}, None, "solve_policy"),
        ({"boosters.hazard_per_year": -1}, None, "not a hazard"),
        ({"boosters.hazard_per_year": [[5, 0.1], [0, 0.2]]}, None, "rising age"),
        ({"boosters.until_age_years": 2}, None, "until_age_years"),
        ({"boosters.assay_log_sd": 0.5}, None, "cannot apply"),
        ({}, HAZARDS.replace("east", "easy"), "mean 'east'"),
        ({}, HAZARDS[:2], "no rows for region 'west'"),
        ({}, HAZARDS.drop(columns="age_from"), "age_from"),
        ({}, HAZARDS.assign(hazard_per_year=-1), "hazard_per_year"),
    ],
)
def test_bad_input(scenario, overrides, hazard, message):
    with pytest.raises(InputError, match=message):
        policy_for(scenario.replace(overrides), hazard)
