import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from titra.compartmental.closed_forms import final_size
from titra.errors import InputError
from titra.optimizer import EndemicSIR, VaccinationGame, lifetime_risk, nash_coverage

GRID = np.linspace(0, 1, 41)


@given(st.floats(0, 40), st.floats(0, 2))
def test_no_parent_gains_by_leaving_the_equilibrium(r0, risk):
    game = VaccinationGame(r0=r0, relative_risk=risk)
    nash = game.nash_coverage
    assert 0 <= nash <= game.critical_coverage
    stay = game.payoff(chance=nash, coverage=nash)
    assert all(game.payoff(chance=chance, coverage=nash) <= stay + 1e-12 for chance in (0, 1))


@given(st.floats(1.01, 40), st.floats(0.001, 2))
def test_the_group_optimum_and_the_price_of_anarchy(r0, risk):
    game = VaccinationGame(r0=r0, relative_risk=risk)
    least = game.mean_loss(game.group_optimum)
    assert least <= min(map(game.mean_loss, GRID)) + 1e-12
    assert game.price_of_anarchy == approx(game.mean_loss(game.nash_coverage) / least)


def test_the_edges_of_the_game():
    assert nash_coverage(r0=16, relative_risk=0) == nash_coverage(r0=16, relative_risk=0, exposure="outbreak")
    assert nash_coverage(r0=16, relative_risk=0) == 0.9375
    assert nash_coverage(r0=16, relative_risk=1) == nash_coverage(r0=0.5, relative_risk=0.1) == 0
    assert lifetime_risk(r0=16, coverage=1) == 0
    assert VaccinationGame(r0=16, relative_risk=0).price_of_anarchy == 1


def test_against_outbreaks_the_final_size_balances_the_vaccine():
    coverage = nash_coverage(r0=6, relative_risk=0.45, exposure="outbreak")
    assert final_size(6 * (1 - coverage)) == approx(0.45)


def test_the_epidemic_comes_to_rest_in_waves_of_the_stated_period():
    model = EndemicSIR(r0=5, infectious_days=12, lifetime_years=20)
    rest = model.rest_state(0.4)
    path = model.simulate(
        np.arange(0, 60_000, 2), coverage=0.4, susceptible=0.202, infectious=rest["infectious"]
    )
    assert dict(path.iloc[-1][list(rest)]) == approx(rest, rel=1e-5)
    rising = np.diff(path["infectious"][:4000]) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:])
    assert 2 * np.diff(peaks).mean() / 365.25 == approx(model.period_years(0.4), rel=0.005)
    assert model.period_years(0.9) == np.inf


def test_reconstruction_recovers_the_susceptibles_of_a_simulation():
    model = EndemicSIR(r0=3, infectious_days=9, lifetime_years=76)
    coverage = np.linspace(0, 0.2, 25)
    start = model.rest_state(0)
    truth = model.simulate(
        365.25 * np.arange(26),
        coverage=coverage,
        susceptible=start["susceptible"],
        infectious=start["infectious"],
    )
    cases = pd.Series(1e6 * 0.4 * np.diff(truth["infections"]), index=range(2000, 2025))
    rebuilt = model.reconstruct(
        cases=cases, coverage=coverage, population=1e6, susceptible=1 / 3, reporting_share=0.4
    )
    assert list(rebuilt.index) == list(cases.index)
    assert list(rebuilt["susceptible"]) == approx(list(truth["susceptible"][1:]), abs=2e-4)
    assert list(rebuilt["model_cases"]) == approx(list(cases), rel=0.01)


def test_without_cases_the_unvaccinated_pile_up():
    rebuilt = EndemicSIR(r0=16).reconstruct(cases=[0] * 10, coverage=0.8, population=1e6, susceptible=0.05)
    assert rebuilt["susceptible"].iloc[-1] == approx(0.2 - 0.15 * np.exp(-10 / 76))
    assert not rebuilt["model_cases"].any()


def test_missing_years_are_filled_and_marked():
    rebuilt = EndemicSIR(r0=16).reconstruct(
        cases=[100, np.nan, 300, 50], coverage=[0.8, 0.8, None, 0.9], population=1e6, susceptible=0.06
    )
    assert (rebuilt["cases"][1], rebuilt["coverage"][2]) == approx((200, 0.85))
    assert list(rebuilt["filled"]) == [False, True, True, False]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coverage": 95}, "0.95"),
        ({"coverage": [0.9, 0.9]}, "shape"),
        ({"cases": [np.nan, 1, 2]}, "first or last year"),
        ({"cases": [1, 2, 5000]}, "more cases than people"),
        ({"cases": pd.Series([1, 2, 3], index=[2003, 2002, 2001])}, "backwards"),
        ({"cases": []}, "empty"),
        ({"population": 0}, "population"),
    ],
)
def test_bad_reports(changes, message):
    inputs = {"cases": [1, 2, 3], "coverage": 0.9, "population": 1000, "susceptible": 0.1} | changes
    with pytest.raises(InputError, match=message):
        EndemicSIR(r0=16).reconstruct(**inputs)


@pytest.mark.parametrize("keys", [{"r0": -1}, {"r0": np.nan}, {"relative_risk": "low"}, {"exposure": "life"}])
def test_bad_games(keys):
    with pytest.raises(InputError):
        nash_coverage(**{"r0": 16, "relative_risk": 0.3} | keys)
