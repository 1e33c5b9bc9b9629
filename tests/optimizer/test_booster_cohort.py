import dataclasses
import itertools

import numpy as np
import pytest

from tests.optimizer.booster_people import PRICES, simulate
from titra.errors import InputError
from titra.optimizer import BoosterCohort, BoosterProblem
from titra.scenario.policy import Policy

SLOVAK = BoosterProblem(
    response_titre=1331, waning_per_year=0.048, review_years=1, start_age_years=10, horizon_years=62
)


def shared(ages, titres, information, noise=0.0):
    return Policy(ages, [900], [0.05], np.broadcast_to(titres, (1, 1, 1, len(ages))), information, noise)


@pytest.mark.parametrize("information", ["titre", "test", "age"])
def test_outcomes_equal_those_of_simulated_people(information, seed):
    problem = SLOVAK.replace(
        review_years=4,
        deaths_per_year=0.01,
        natural_boost_chance=0.2,
        efficacy=0.99,
        failure=0.15,
        **PRICES,
    )
    cohort = BoosterCohort(
        problem,
        titre_log_sd=0.7,
        waning_log_sd=0.2,
        failed_share=0.05,
        uptake=0.9,
        test_price=4,
        assay_log_sd=0.4,
    )
    policy = cohort.best_policy(information)
    people = simulate(cohort, policy, np.random.default_rng(seed), 60_000)
    for expected, values in zip(dataclasses.astuple(cohort.evaluate(policy)), people, strict=True):
        assert abs(values.mean() - expected) <= 4 * values.std() / np.sqrt(values.size)
    assert people[1].mean() > 0.5


@pytest.mark.parametrize(
    ("changes", "spreads"),
    [
        ({}, {"titre_log_sd": 0.9}),
        ({"hazard_per_year": 0.002}, {"titre_log_sd": 0.9}),
        ({"review_years": 0}, {"titre_log_sd": 0.5}),
        ({"objective": "qaly"}, {"waning_log_sd": 0.5}),
    ],
)
def test_interpolated_boundaries_cost_under_half_a_percent(changes, spreads):
    """People between the grid points, against their own solutions at the finest step."""
    problem = SLOVAK.replace(**changes)
    policy = BoosterCohort(problem, **spreads).best_policy()
    exact = BoosterCohort(problem.replace(step_years=0.01), **spreads)
    assert 0 <= exact.evaluate(policy).expected_loss / exact.bound().expected_loss - 1 < 0.005


def test_regret_against_separate_solutions_for_random_people(seed):
    policy = BoosterCohort(SLOVAK, titre_log_sd=0.9, waning_log_sd=0.3).best_policy()
    followed = best = 0
    for response, waning in np.exp(np.random.default_rng(seed).normal(0, [0.9, 0.3], (40, 2))):
        own = SLOVAK.replace(response_titre=1331 * response, waning_per_year=0.048 * waning)
        followed += BoosterCohort(own).evaluate(policy).expected_loss
        best += own.solve().expected_loss
    assert -1e-4 < followed / best - 1 < 0.01


def test_information_is_worth_something():
    cohort = BoosterCohort(SLOVAK, titre_log_sd=0.9, test_price=2)
    table = cohort.compare().set_index("policy")
    assert list(table.index) == ["titre, per person", "titre, shared", "test", "age", "none"]
    assert (table["expected_loss"].diff().dropna() > 3).all()
    assert table["expected_tests"].astype(bool).tolist() == [False, False, True, False, False]


def test_tests_that_cost_too_much_are_not_done():
    assert BoosterCohort(SLOVAK, test_price=1e4).best_policy("test").ages_years.size == 0
    assert "test" not in BoosterCohort(SLOVAK, test_price=None).compare()["policy"].tolist()


@pytest.mark.parametrize(("hazard", "spread"), [(0.05, 0), (0.005, 0.3), (0.3, 0)])
def test_induction_finds_the_best_of_all_calendars(hazard, spread):
    problem = SLOVAK.replace(review_years=8, hazard_per_year=hazard, waning_per_year=0.07, step_years=1)
    cohort = BoosterCohort(problem, titre_log_sd=spread)
    calendars = [list(itertools.compress(range(10, 72, 8), kept)) for kept in np.ndindex((2,) * 8)]
    least = min(cohort.evaluate(shared(ages, np.inf, "age")).expected_loss for ages in calendars)
    assert cohort.evaluate(cohort.best_policy("age")).expected_loss == pytest.approx(least, rel=1e-9)


def test_induction_matches_every_plan_of_up_to_three_tests():
    problem = SLOVAK.replace(review_years=16, step_years=1)
    cohort = BoosterCohort(problem, titre_log_sd=0.4, test_price=3)
    least = min(
        cohort.evaluate(shared([26, 42, 58], titres, "test", 0.2)).expected_loss
        for titres in itertools.product([0, 450, 600, 800, 1100], repeat=3)
    )
    assert cohort.evaluate(cohort.best_policy("test")).expected_loss <= least


@pytest.mark.parametrize(
    ("cohort", "calendar", "tests"),
    [
        (
            BoosterCohort(SLOVAK, titre_log_sd=0.9),
            [20, 30, 40, 50, 61],
            {20: 500, 29: 526, 38: 526, 46: 553, 55: 553, 63: 430},
        ),
        (
            BoosterCohort(BoosterProblem(review_years=1), failed_share=0.05, test_price=3),
            [2, 19, 20, 36, 38, 54, 56],
            {2: 193, 19: 1489, 20: 476, 35: 1624, 36: 500, 51: 1780, 52: 500, 67: 1624, 68: 476},
        ),
    ],
    ids=["people differ", "only failures differ"],
)
def test_the_record_does_better_than_the_local_search_of_the_first_release(cohort, calendar, tests):
    """The rivals are the calendar and the tests that release 1.0.0 found for these cohorts."""
    rivals = shared(calendar, np.inf, "age"), shared(list(tests), list(tests.values()), "test", 0.2)
    by_age, by_test = (cohort.evaluate(policy).expected_loss for policy in rivals)
    by_record = cohort.evaluate(cohort.best_policy("record")).expected_loss
    assert cohort.bound().expected_loss < by_record < 0.9 * min(by_age, by_test)
    assert cohort.evaluate(cohort.best_policy("age")).expected_loss < 1.005 * by_age


@pytest.mark.parametrize("information", ["test", "age"])
def test_histories_and_the_grid_of_titres_give_one_outcome(information):
    cohort = BoosterCohort(SLOVAK.replace(review_years=4), titre_log_sd=0.6, failed_share=0.1, test_price=3)
    policy = shared([10, 26, 42, 58], np.inf if information == "age" else 450, information, 0.2)
    on_grid, by_history = (dataclasses.astuple(cohort.evaluate(policy, doses=doses)) for doses in (None, 1))
    assert by_history == pytest.approx(on_grid, rel=0.02)


def test_one_sharp_threshold_for_people_who_differ_is_valued_rightly(seed):
    problem = SLOVAK.replace(review_years=4, deaths_per_year=0.001, **PRICES)
    cohort = BoosterCohort(problem, titre_log_sd=0.6, failed_share=0.1)
    policy = shared([10, 26, 42, 58], 450, "titre")
    people = simulate(cohort, policy, np.random.default_rng(seed), 60_000)
    for expected, values in zip(dataclasses.astuple(cohort.evaluate(policy)), people, strict=True):
        assert abs(values.mean() - expected) <= 4 * values.std() / np.sqrt(values.size)


def test_uptake_mixes_followers_with_the_rest():
    policy = BoosterCohort(SLOVAK).best_policy()
    expected = 0.7 * SLOVAK.solve().expected_loss + 0.3 * SLOVAK.evaluate([]).expected_loss
    assert BoosterCohort(SLOVAK, uptake=0.7).evaluate(policy).expected_loss == pytest.approx(expected)


@pytest.mark.parametrize("information", ["titre", "test"])
def test_threads_change_nothing(information, monkeypatch):
    cohort = BoosterCohort(SLOVAK.replace(review_years=20), titre_log_sd=0.5)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    policy = cohort.best_policy(information)
    outcome = cohort.evaluate(policy)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert np.array_equal(policy.boundary_titres, cohort.best_policy(information).boundary_titres)
    assert cohort.evaluate(policy) == outcome


def test_bad_input():
    with pytest.raises(InputError, match="for 80%"):
        BoosterCohort(SLOVAK, uptake=80)
    with pytest.raises(InputError, match="consistent"):
        BoosterCohort(BoosterProblem(convention="published"))
    with pytest.raises(InputError, match="'titre'"):
        BoosterCohort(SLOVAK).best_policy("titer")
    with pytest.raises(InputError, match="outside"):
        BoosterCohort(SLOVAK).evaluate(shared([5], 300, "titre"))
    with pytest.raises(InputError, match="price"):
        BoosterCohort(SLOVAK, test_price=None).best_policy("test")
