import numpy as np
import pytest
from scipy.integrate import solve_ivp

from titra import InputError
from titra.compartmental.flows import FlowSystem


def endemic_sir(coverage, beta, gamma, mu):
    system = FlowSystem()
    system.compartment("S", 0.05)
    system.compartment("I", 1e-4, infected=True)
    system.flow(None, "S", amount=mu * (1 - coverage))
    system.flow("S", "I", rate=lambda t, x: beta * x["I"], total="cases")
    system.flow("S", None, rate=mu)
    system.flow("I", None, rate=gamma + mu)
    return system


def test_a_deep_trough_matches_the_equations_written_in_logarithms():
    gamma, mu = 1 / 9, 1 / (76 * 365)
    beta = 16 * (gamma + mu)
    days = np.arange(0, 60 * 365, 100.0)

    def by_hand(t, y):
        return [mu * 0.1 - (beta * np.exp(y[1]) + mu) * y[0], beta * y[0] - gamma - mu]

    expected = solve_ivp(by_hand, (0, days[-1]), [0.05, np.log(1e-4)], t_eval=days, rtol=1e-11, atol=1e-13)
    infectious = endemic_sir(0.9, beta, gamma, mu).solve(days)["I"]
    assert 0 < infectious.min() < 1e-42
    np.testing.assert_allclose(infectious, np.exp(expected.y[1]), rtol=1e-4)


def test_infection_returns_from_below_the_smallest_float():
    system = FlowSystem()
    system.compartment("I", [1.0, 3.0], infected=True)
    system.flow("I", None, rate=1)
    system.flow(None, "I", amount=lambda t, x: 2 * (t >= 2000) * x["I"])
    result = system.solve([0, 2000, 4000], switch_times=[2000])["I"]
    np.testing.assert_allclose(result, [[1, 3], [0, 0], [1, 3]], rtol=1e-6)


def test_an_import_into_a_deep_trough():
    system = FlowSystem()
    system.compartment("I", 1, infected=True)
    system.flow("I", None, rate=1)
    system.flow(None, "I", amount=lambda t, x: 5.0 * (t >= 900))
    assert system.solve([0, 901], switch_times=[900])["I"][-1] == pytest.approx(5 * (1 - np.exp(-1)))


def test_a_chain_of_empty_strata_fills_as_a_poisson_process():
    system = FlowSystem()
    system.compartment("I", [1, 0, 0, 0], infected=True)
    system.flow("I", "I", rate=1, leaving=np.s_[:-1], entering=np.s_[1:], total="moves")
    result = system.solve([0, 2, 200])
    np.testing.assert_allclose(result["I"][1, :3], np.exp(-2) * np.array([1, 2, 2]), rtol=1e-7)
    np.testing.assert_allclose(result["I"][2, :3], np.exp(-200) * np.array([1, 200, 20_000]), rtol=1e-5)
    np.testing.assert_allclose(result["moves"][2], [1, 1, 1, 0], atol=1e-7)


def test_a_short_pulse_between_switch_times_is_exact():
    system = FlowSystem()
    system.compartment("V", 0)
    system.flow(None, "V", amount=lambda t, x: 1000.0 * (500 <= t < 500.01))
    assert system.solve([0, 1000], switch_times=[500, 500.01])["V"][-1] == pytest.approx(10)


def test_variables_stop_at_their_minimum_and_feed_totals_and_derived_values():
    system = FlowSystem()
    system.variable("price", 2, change=lambda t, x: -1.0 if t < 5 else 1.0, minimum=0)
    system.derive("double", lambda t, x: 2 * x["price"])
    system.total("paid", lambda t, x: x["double"])
    result = system.solve([0, 4, 6], switch_times=[5])
    np.testing.assert_allclose(result["double"], [4, 0, 2], atol=1e-6)
    np.testing.assert_allclose(result["paid"], [0, 4, 5], atol=1e-6)


def test_a_stiff_system_finishes():
    system = FlowSystem()
    system.compartment("A", 1)
    system.compartment("B", 0)
    system.flow("A", "B", rate=1e6)
    system.flow("B", "A", rate=3e6)
    assert system.solve([0, 1000])["A"][-1] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: s.flow("Sus", None, rate=1), "no compartment 'Sus'"),
        (lambda s: s.flow("S", None), "exactly one"),
        (lambda s: s.flow(None, "S", rate=1), "an amount"),
        (lambda s: s.flow("S", None, rate=-1), "at least 0"),
        (lambda s: s.flow("S", None, rate=lambda t, x: np.ones(3)), "shape"),
        (lambda s: s.flow("S", None, rate=lambda t, x: x["T"]), "reads 'T'"),
        (lambda s: s.flow("S", None, rate=lambda t, x: np.nan if t > 1 else 1), "cannot be followed"),
        (lambda s: s.flow("S", "S", rate=1, leaving=0, entering=np.s_[:]), "as many"),
        (lambda s: s.flow("S", None, rate=1, leaving=5), "pick strata"),
        (lambda s: s.flow("S", None, amount=1), "below zero"),
        (lambda s: s.compartment("S", 1), "already declared"),
        (lambda s: s.compartment("I", [1, np.nan]), r"'I'\[1\] is nan"),
        (lambda s: s.solve([3, 2]), "later"),
    ],
)
def test_mistakes_are_named(mistake, message):
    system = FlowSystem()
    system.compartment("S", [1, 2])
    with pytest.raises(InputError, match=message):
        mistake(system)
        system.solve([0, 10])


def test_any_rule_may_be_a_constant():
    system = FlowSystem()
    system.compartment("people", 10)
    system.derive("risk", 0.5)
    system.flow("people", None, rate=lambda _, x: x["risk"])
    system.variable("price", 1, change=-0.25)
    system.total("rent", [2, 3], shape=(2,))
    end = {name: values[-1] for name, values in system.solve([0, 2], switch_times=1).items()}
    assert (end["people"], end["price"], *end["rent"]) == pytest.approx((10 / np.e, 0.5, 4, 6))
