import numpy as np
import pytest
from pytest import approx

from titra.compartmental.closed_forms import final_size
from titra.errors import InputError
from titra.optimizer import Market, OutbreakProblem, optimise_controls
from titra.optimizer.outbreak import STATES

SHORT = OutbreakProblem(population=5000, first_cases=20, days=150, catch_up_doses_per_day=50)


@pytest.mark.parametrize("controls", [(0.01, 0.05), ("supply", "feedback"), ("market", [0, 0.2, 0.1])])
def test_people_and_money_add_up(controls):
    outcome = SHORT.simulate(vaccination=controls[0], quarantine=controls[1])
    people, totals = outcome.daily[list(STATES)], outcome.totals
    assert people.sum(axis=1).to_numpy() == approx(5000, rel=1e-6)
    assert (people >= 0).all(axis=None)
    assert totals["immunised"] == approx(0.95 * totals["doses"])
    assert totals["isolations"] == approx(0.9 * totals["tests"])
    assert totals["days_ill"] == approx(np.trapezoid(people["infectious"]), rel=0.01)
    government = (
        totals["cost_vaccine"] - totals["paid_for_doses"] + totals["cost_isolation"] + totals["cost_tests"]
    )
    assert totals["cost_government"] == approx(government)
    assert (totals["paid_for_doses"] > 0) == (controls[0] == "market")


def test_without_waning_quarantine_gives_the_final_size_of_a_lower_r0():
    problem = OutbreakProblem(first_cases=0.01, recovery_lasts_days=None, days=2000)
    infections = problem.simulate(quarantine=0.03).totals["infections"]
    assert infections / 1e5 == approx(final_size(0.1853 / (1 / 14 + 0.027)), rel=1e-4)


@pytest.mark.parametrize(("vaccination", "quarantine"), [(0.002, 0.02), (0.1, 0)])
def test_the_equilibrium_is_where_the_equations_end(vaccination, quarantine):
    problem = OutbreakProblem(days=3000, recovery_lasts_days=50, vaccine_lasts_days=100)
    end = problem.simulate(vaccination=vaccination, quarantine=quarantine).daily.iloc[-1]
    assert dict(end[list(STATES)]) == approx(
        problem.equilibrium(vaccination=vaccination, quarantine=quarantine), abs=0.1
    )


def test_a_control_by_period_acts_only_in_its_period():
    doses = SHORT.simulate(vaccination=[0, 0.01, 0]).daily["doses"]
    assert doses[50] == 0 < doses[51] < doses[99] < doses[100] == approx(doses[150])


def test_a_market_without_buyers_gives_its_doses_away_and_no_more():
    problem = OutbreakProblem(days=60, market=Market(orders_per_day=10))
    outcome = problem.simulate(vaccination="market")
    assert outcome.daily["price"].iloc[-1] == outcome.daily["price"].min() == 0
    assert outcome.totals["doses"] <= 200 + 10 * 60


@pytest.mark.parametrize(
    "keys",
    [
        {"first_cases": 0},
        {"first_cases": 1e5},
        {"transmission_per_day": 0},
        {"transmission_per_day": 50},
    ],
)
def test_extremes_run(keys):
    outcome = OutbreakProblem(days=20, **keys).simulate(vaccination="supply", quarantine="feedback")
    assert outcome.daily[list(STATES)].iloc[-1].sum() == approx(1e5, rel=1e-6)


def test_the_search_beats_a_grid_and_periods_beat_constants():
    problem = OutbreakProblem(population=5000, first_cases=5, days=120, dose_price=300)
    constant = optimise_controls(problem, quarantine=0)
    grid = [
        problem.simulate(vaccination=share).totals["cost_total"] for share in np.geomspace(0.003, 0.3, 15)
    ]
    assert constant.totals["cost_total"] <= min(grid)
    varied = optimise_controls(problem, quarantine=0, periods=2)
    assert varied.totals["cost_total"] < 0.98 * constant.totals["cost_total"]
    assert varied.vaccination[0] > varied.vaccination[1]


def test_the_search_keeps_to_its_bounds_and_objective():
    problem = OutbreakProblem(population=5000, first_cases=200, days=30)
    best = optimise_controls(problem, search={"vaccination": (0, 0.001), "quarantine": (0, 0.02)})
    assert (best.vaccination, best.quarantine) == approx((0.001, 0.02))
    assert optimise_controls(problem, vaccination=0, objective="cost_government").quarantine == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: OutbreakProblem(vaccine_failure=5),
        lambda: OutbreakProblem(population=10),
        lambda: OutbreakProblem(days=10**9),
        lambda: OutbreakProblem(dose_price=np.nan),
        lambda: OutbreakProblem(vaccine_lasts_days=0),
        lambda: optimise_controls({}),
        lambda: optimise_controls(SHORT, search=(0, 1)),
        lambda: Market(price_speed=-1),
        lambda: SHORT.simulate(vaccination="feedback"),
        lambda: SHORT.simulate(quarantine=3),
        lambda: SHORT.simulate(quarantine=[]),
        lambda: optimise_controls(SHORT, vaccination=0, quarantine=0),
        lambda: optimise_controls(SHORT, vaccination=0, search={"vaccination": (0, 1)}),
        lambda: optimise_controls(SHORT, search={"quarantine": (1, 0)}),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()
