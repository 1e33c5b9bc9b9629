"""The agents get their boosters when the optimizer says."""

import numpy as np
import pytest
from scipy.special import ndtr

import titra
from tests.policy.cohorts import YEAR, boosters_of, cohort_scenario, follow, star
from titra.optimizer import BoosterProblem
from titra.optimizer.booster.course import Course, nominal_visits

# The hazard is planned for but never met, and every dose works: the nominal path.
NOMINAL = {"vaccine.failure": 0, "disease.transmission_per_day": 0}


def ages_by_person(results, size):
    boosters = boosters_of(results)
    return [boosters.loc[boosters["person"] == row, "age_years"].to_numpy() for row in range(1, size + 1)]


@pytest.mark.parametrize("objective", ["cost", "qaly"])
@pytest.mark.parametrize("review_years", [1, 0])
def test_booster_ages_are_the_optimizers(review_years, objective, seed):
    scenario = cohort_scenario(NOMINAL | {"boosters": {"review_years": review_years, "objective": objective}})
    policy = titra.solve_policy(scenario, graph=star(3))
    best = BoosterProblem(objective=objective, review_years=review_years, failure=0).solve().schedule
    assert len(best) >= 3
    np.testing.assert_allclose(policy.schedule[["age_years", "titre"]], best)
    for ages in ages_by_person(follow(scenario, policy, 3, seed), 3):
        np.testing.assert_allclose(ages, best["age_years"], atol=1e-6)


def test_people_born_during_the_run_get_them_too(seed):
    tables = {"population": {"size": 300, "births_per_1000_per_year": 10}, "duration_years": 45}
    scenario = cohort_scenario(tables | {"vaccine.failure": 0, "disease": None, "initial": None})
    boosters = boosters_of(titra.replicate(scenario, 1, rng=seed).runs[0])
    ages = boosters.loc[boosters["person"] >= 300, "age_years"].round(6)
    best = BoosterProblem(review_years=1, failure=0).solve().schedule["age_years"]
    assert len(ages) > 40
    assert set(ages) == set(best[best < 45])


@pytest.mark.parametrize("review_years", [1, 0])
def test_people_who_differ_each_follow_their_own_optimum(review_years, seed):
    size, spread = 30, {"vaccine.titre_log_sd": 0.4, "vaccine.waning_log_sd": 0.3}
    scenario = cohort_scenario(NOMINAL | spread | {"boosters.review_years": review_years})
    policy = titra.solve_policy(scenario, graph=star(size))
    model = titra.Model(scenario, rng=seed, graph=star(size), policy=policy)
    titres = []
    for _ in range(2):
        model.step()
        titres.append(model.people["titre"].to_numpy()[1:])
    rates = np.log(titres[0] / titres[1]) * YEAR
    responses = titres[0] * np.exp(rates * 0.5 / YEAR)
    excess, first_ages = [], []
    for response, rate, ages in zip(responses, rates, ages_by_person(model.run(), size), strict=True):
        own = BoosterProblem(
            response_titre=response, waning_per_year=rate, failure=0, review_years=review_years
        )
        visits = nominal_visits(policy, Course.of(scenario), 0, factor=response / 900, pace=rate / 0.069)
        np.testing.assert_allclose(ages, [visit.age_years for visit in visits], atol=1e-6)
        # The policy is interpolated between people, which can move a dose where two plans nearly tie.
        excess.append(own.evaluate(ages).expected_loss / own.solve().expected_loss - 1)
        first_ages += list(ages[:1])
    assert np.mean(excess) < 0.01
    assert np.median(excess) < 0.003
    assert np.std(first_ages) > 4


def test_an_age_only_calendar_ignores_the_titre(seed):
    scenario = cohort_scenario(NOMINAL | {"boosters.information": "age", "vaccine.titre_log_sd": 0.5})
    policy = titra.solve_policy(scenario, graph=star(20))
    results = follow(scenario, policy, 20, seed)
    assert policy.ages_years.size >= 3
    assert results.daily["tests"].sum() == 0
    for ages in ages_by_person(results, 20):
        np.testing.assert_allclose(ages, policy.ages_years)


@pytest.mark.parametrize("noise", [0.0, 0.4])
def test_a_test_leads_to_a_booster_as_often_as_the_assay_reads_low(noise, seed):
    size, age, threshold = 4000, 12, 500
    policy = titra.Policy([age], [900], [0.069], [[[[threshold]]]], "test", noise)
    results = follow(cohort_scenario(NOMINAL | {"duration_years": 11}), policy, size, seed)
    below = np.log(threshold / 900) + 0.069 * (age - 2)
    expected = ndtr(below / noise) if noise else 1.0
    assert results.daily["tests"].sum() == size
    assert len(boosters_of(results)) / size == pytest.approx(
        expected, abs=4 * np.sqrt(expected * (1 - expected) / size)
    )


def test_those_who_decline_never_come_and_the_rest_always_do(seed):
    size, scenario = 3000, cohort_scenario(NOMINAL | {"boosters.uptake": 0.7})
    policy = titra.solve_policy(scenario, graph=star(size))
    counts = np.bincount(boosters_of(follow(scenario, policy, size, seed))["person"], minlength=size + 1)[1:]
    assert set(counts) == {0, len(policy.schedule)}
    assert (counts > 0).mean() == pytest.approx(0.7, abs=4 * np.sqrt(0.21 / size))
