import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from titra.compartmental.closed_forms import final_size
from titra.errors import InputError
from titra.optimizer import VaccinationGame, lifetime_risk, nash_coverage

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


@pytest.mark.parametrize("keys", [{"r0": -1}, {"r0": np.nan}, {"relative_risk": "low"}, {"exposure": "life"}])
def test_bad_games(keys):
    with pytest.raises(InputError):
        nash_coverage(**{"r0": 16, "relative_risk": 0.3} | keys)
