import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.optimize import minimize

from benchmarks.booster import numpy_induction
from titra.errors import InputError
from titra.optimizer import BoosterProblem
from titra.optimizer.booster.grid import Programme, make_timeline
from titra.optimizer.booster.terms import Terms
from titra.scenario.protection import Protection


def programme_of(problem):
    return Programme(Terms(problem), make_timeline(Terms(problem)))


def test_default_schedule():
    best = BoosterProblem().solve()
    assert best.schedule["age_years"].tolist() == [18.82, 35.16, 51.39, 67.38]
    assert best.expected_loss == pytest.approx(36.919, abs=1e-3)
    assert pickle.loads(pickle.dumps(best)).expected_doses == pytest.approx(4.204, abs=1e-3)


def test_titre_dependent_response():
    terms = Terms(BoosterProblem(convention="published", booster_response="titre_dependent"))
    assert terms.response([0, 350, 600, 900]) == pytest.approx([1200, 722.73, 650, 763.64], abs=0.01)


@pytest.mark.parametrize("review_years", [0, 1])
def test_kernel_equals_numpy_on_the_same_grid(review_years):
    programme = programme_of(
        BoosterProblem(review_years=review_years, hazard_per_year={0: 0.3, 30: 0.01}, deaths_per_year=0.01)
    )
    loss, boosting = numpy_induction(programme)
    values, edges = programme.kernel.optimise()
    assert values[0, 0] == pytest.approx(loss, rel=1e-10)
    assert np.maximum(values.shape[1] - 0.5 - edges[0, :, 0, 0], 0).tolist() == boosting


def test_agrees_with_booster_times_optimised_in_continuous_time():
    def loss(times):
        years = np.linspace(np.r_[0, times], np.r_[times, 70], 1500)
        hazard = 0.05 * Protection().susceptibility(900 * np.exp(-0.069 * (years - years[0])))
        years, hazard = years.T.ravel(), hazard.T.ravel()
        worth = np.exp(-0.03 * years - cumulative_trapezoid(hazard, years, initial=0))
        return trapezoid(2000 * hazard * worth, years) + 25 * worth[1500::1500].sum()

    direct = minimize(loss, [16, 32, 48, 64], method="Nelder-Mead", options={"xatol": 1e-3})
    best = BoosterProblem(failure=0, case_cost=2000, yearly_case_cost=0, dose_price=25).solve()
    assert best.expected_loss == pytest.approx(direct.fun, rel=1e-3)
    assert best.schedule["age_years"].to_numpy() == pytest.approx(direct.x + 2, abs=0.03)


def test_the_best_calendar_ties_only_when_doses_never_fail():
    for failure in (0, 0.2):
        problem = BoosterProblem(failure=failure, review_years=4, horizon_years=28, step_years=0.25)
        calendars = (itertools.compress(range(2, 30, 4), kept) for kept in np.ndindex((2,) * 7))
        least = min(problem.evaluate(list(ages)).expected_loss for ages in calendars)
        excess = least - problem.solve().expected_loss
        assert excess > 1 if failure else abs(excess) < 1e-9


def test_an_unprotected_person_has_a_closed_form():
    problem = BoosterProblem(response_titre=100, case_cost=1000, yearly_case_cost=0, deaths_per_year=0.02)
    best = problem.solve()
    assert best.boost_region.empty
    assert best.expected_loss == pytest.approx(1000 * 0.5 * -math.expm1(-7), rel=1e-3)
    assert best.infection_probability == pytest.approx(5 / 7 * -math.expm1(-4.9), rel=1e-3)
    assert problem.evaluate([]).expected_loss == pytest.approx(best.expected_loss)


@pytest.mark.parametrize("waning", [0, 1e-300, 1e-9, 1e-4, 1e-3])
def test_slow_waning_inside_the_band(waning):
    years = np.linspace(0, 70, 20_001)
    exposure = trapezoid(0.05 * Protection().susceptibility(280 * np.exp(-waning * years)), years)
    outcome = BoosterProblem(response_titre=280, waning_per_year=waning).evaluate([])
    assert outcome.infection_probability == pytest.approx(-math.expm1(-exposure), rel=2e-3)


def test_the_consistent_answer_settles_and_the_published_does_not():
    def drift(convention):
        problems = (BoosterProblem(convention=convention, step_years=step) for step in (0.02, 0.005))
        return abs(np.diff([problem.solve().schedule["age_years"][0] for problem in problems])[0])

    assert drift("consistent") < 0.02
    assert drift("published") > 1


def test_reviews_and_horizons_need_not_be_whole_steps():
    best = BoosterProblem(review_years=1 / 12, horizon_years=70.004).solve()
    months = (best.boost_region["age_years"] - 2) * 12
    assert months.to_numpy() == pytest.approx(months.round().to_numpy(), abs=1e-6)
    assert 36.9 < best.expected_loss < BoosterProblem(review_years=1).solve().expected_loss


def test_the_region_can_have_several_intervals_and_holds_the_schedule():
    best = BoosterProblem(booster_response="titre_dependent", step_years=0.02).solve()
    region = best.boost_region
    assert region.groupby("age_years").size().max() > 1
    hits = best.schedule.merge(region).query("titre_from <= titre < titre_below")
    assert len(hits) == len(best.schedule) > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"hazard_per_year": 0},
        {"hazard_per_year": 1e308, "deaths_per_year": {0: 0, 40: 1e308}},
        {"response_titre": 1e308, "booster_multiple": 1e308},
        {"response_titre": 0},
        {"response_titre": 250, "natural_boost_chance": 1, "natural_boost_titre": 5000},
        {"waning_per_year": 1e308},
        {"waning_per_year": 30, "response_titre": 1e9},
        {"waning_per_year": 0, "start_titre": 0},
        {"failure": 1, "dose_price": 0},
        {"none_titre": 0, "efficacy": 0.7},
        {"none_titre": 350, "dose_price": 0},
        {"objective": "qaly", "willingness_to_pay": 1e308, "illness_years": 1e308},
        {"booster_response": "titre_dependent", "extra_case_loss": 1e308, "failure": 0},
        {"discount_per_year": 1e308, "review_years": 1e308},
        {"discount_per_year": 0, "review_years": 1e-300, "horizon_years": 1e-6},
        {"convention": "published", "waning_per_year": 1e4},
        {"convention": "published", "waning_per_year": 0, "discount_per_year": 0, "start_titre": 0},
    ],
)
def test_extreme_values_run_and_both_passes_agree(changes):
    problem = BoosterProblem(step_years=0.2, **changes)
    best, programme = problem.solve(), programme_of(problem)
    forward = programme.follow(programme.kernel.optimise()[1])[0, 0]
    assert math.isfinite(best.expected_loss)
    assert forward == pytest.approx(best.expected_loss, rel=1e-8)
    assert best.expected_loss <= problem.evaluate([]).expected_loss * (1 + 1e-8)
    assert np.isfinite(best.schedule.to_numpy()).all()


def test_prices_scale_the_loss_and_leave_the_policy():
    base = BoosterProblem(
        objective="qaly", case_cost=0, yearly_case_cost=0, case_qaly_loss=0.05, dose_price=12
    )
    one, other = base.solve(), base.replace(dose_price=300, willingness_to_pay=25 * 51_922).solve()
    assert other.expected_loss == pytest.approx(25 * one.expected_loss)
    assert other.schedule.equals(one.schedule)


def test_sensitivity():
    problem = BoosterProblem(step_years=0.1, hazard_per_year={0: 0.05, 50: 0.1})
    losses = problem.sensitivity().groupby("parameter")["expected_loss"]
    rising = losses.is_monotonic_increasing
    assert set(rising.index[~rising]) == {"response_titre", "discount_per_year"}
    assert problem.sensitivity({"hazard_per_year": [1e-4, 0.05]})["boosters"].tolist() == [0, 4]
    assert BoosterProblem(failure=1, step_years=1).break_even_hazard_per_year() == math.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"failure": 5}, "0.05 for 5%"),
        ({"waning_per_year": math.nan}, "waning_per_year"),
        ({"response_titre": "900"}, "not numeric"),
        ({"response_titre": None}, "response_titre"),
        ({"objective": "qualy"}, "'qaly'"),
        ({"hazard_per_year": -1}, "hazard_per_year"),
        ({"hazard_per_year": [0.1, 0.2]}, "not a value by age"),
        ({"hazard_per_year": {19: 0.1}}, "begins at age 19"),
        ({"none_titre": 400}, "above full_titre"),
        ({"horizon_years": 0}, "horizon_years"),
        ({"step_years": 1e-9}, "1,000,000 steps"),
        ({"convention": "published", "review_years": 1}, "cannot apply"),
        ({"infection_scale": 0.5}, "cannot apply"),
        ({"later_utility": 0.9}, "cannot apply"),
        ({"waning": 0.1}, "waning_per_year"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        BoosterProblem().replace(**changes).solve()


def test_bad_calendars_and_sweeps():
    with pytest.raises(InputError, match="from 2 to 72"):
        BoosterProblem().evaluate([80])
    with pytest.raises(InputError, match="a list"):
        BoosterProblem().sensitivity({"failure": 0.1})


def test_the_kernel_refuses_arrays_that_do_not_fit():
    programme = programme_of(BoosterProblem(step_years=1))
    with pytest.raises(ValueError, match="does not fit"):
        programme.follow(programme.below(300)[:, 1:].copy())
    programme.grids.n_cells += 1
    with pytest.raises(ValueError, match="do not fit"):
        programme.kernel.optimise()
