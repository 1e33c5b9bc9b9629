import numpy as np
import pandas as pd
import pytest
from pytest import approx

from titra.compartmental import EndemicSIR
from titra.errors import InputError


def test_the_epidemic_comes_to_rest_in_waves_of_the_stated_period():
    model = EndemicSIR(r0=5, infectious_days=12, life_expectancy_years=20)
    rest = model.equilibrium(0.4)
    path = model.solve(
        np.arange(0, 60_000, 2), coverage=0.4, susceptible_share=0.202, infectious_share=rest["infectious"]
    )
    assert dict(path.iloc[-1][list(rest)]) == approx(rest, rel=1e-5)
    rising = np.diff(path["infectious"][:4000]) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:])
    assert 2 * np.diff(peaks).mean() / 365.25 == approx(model.oscillation_years(0.4), rel=0.005)
    assert model.oscillation_years(0.9) == np.inf


def test_reconstruction_recovers_the_susceptibles_of_a_simulation():
    model = EndemicSIR(r0=3, infectious_days=9, life_expectancy_years=76)
    coverage = np.linspace(0, 0.2, 25)
    start = model.equilibrium(0)
    truth = model.solve(
        365.25 * np.arange(26),
        coverage=coverage,
        susceptible_share=start["susceptible"],
        infectious_share=start["infectious"],
    )
    cases = pd.Series(1e6 * 0.4 * np.diff(truth["infections"]), index=range(2000, 2025))
    rebuilt = model.reconstruct(
        cases=cases, coverage=coverage, population=1e6, susceptible_share=1 / 3, reporting=0.4
    )
    assert list(rebuilt.index) == list(cases.index)
    assert list(rebuilt["susceptible"]) == approx(list(truth["susceptible"][1:]), abs=2e-4)
    assert list(rebuilt["model_cases"]) == approx(list(cases), rel=0.01)


def test_without_cases_the_unvaccinated_pile_up():
    rebuilt = EndemicSIR(r0=16).reconstruct(
        cases=[0] * 10, coverage=0.8, population=1e6, susceptible_share=0.05
    )
    assert rebuilt["susceptible"].iloc[-1] == approx(0.2 - 0.15 * np.exp(-10 / 76))
    assert not rebuilt["model_cases"].any()


def test_missing_years_are_filled_and_marked():
    rebuilt = EndemicSIR(r0=16).reconstruct(
        cases=[100, np.nan, 300, 50], coverage=[0.8, 0.8, None, 0.9], population=1e6, susceptible_share=0.06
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
    inputs = {"cases": [1, 2, 3], "coverage": 0.9, "population": 1000, "susceptible_share": 0.1} | changes
    with pytest.raises(InputError, match=message):
        EndemicSIR(r0=16).reconstruct(**inputs)
