from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.economics.runs import plain_prices, results
from titra.economics import appraise, appraise_replicates, unit_cost
from titra.errors import InputError
from titra.scenario import Scenario
from titra.scenario.economics import Economics


def economics_of(files=None, **keys):
    tables = {"population": {"size": 100}, "disease": {"r0": 2, "infectious_days": 5}, "economics": keys}
    return Scenario.from_dict(tables, files=files).economics


def from_file(text, **keys):
    return economics_of({"prices.csv": text.encode()}, prices="prices.csv", **keys)


def test_every_item_is_priced_and_counted():
    run = results(
        (1, "infections", 4, 3), (2, "doses", 100, 1), (3, "tests", 7, 0), (9, "isolation_days", 20, 0)
    )
    found = appraise(run, plain_prices(test_price=3, isolation_day_price=50))
    assert (found.cases, found.doses, found.tests, found.isolation_days) == (4, 100, 7, 20)
    assert found.cost == approx(6000 + 1000 + 21 + 1000)
    assert found.qalys_lost == found.dalys == approx(0.2)


@pytest.mark.parametrize("day", [0, 1, 365, 366, 367, 3000, 3650])
def test_an_event_is_discounted_from_its_own_day(day):
    run = results((day, "infections", 1, 3), (day, "tests", 1, 0), days=3650)
    found = appraise(run, plain_prices(test_price=100, discount_per_year=0.05, health_discount_per_year=0.01))
    years = max(day - 0.5, 0) / 365.25
    assert found.cost == approx(1600 * np.exp(-0.05 * years))
    assert found.qalys_lost == approx(0.05 * np.exp(-0.01 * years))


def test_recording_less_often_barely_changes_the_cost():
    events = [(day, "infections", 5, day % 70) for day in range(10, 1000, 13)]
    daily, weekly = (appraise(results(*events, days=1000, every_days=step)) for step in (1, 7))
    assert weekly.cases == daily.cases
    assert weekly.cost == approx(daily.cost, rel=1e-3)


def test_default_prices_follow_age_and_perspective():
    def cost(age, **keys):
        return appraise(results((0, "infections", 1, age)), Economics(**keys)).cost

    assert cost(30, count_transfers=True) == approx(2159, abs=1)
    assert cost(30, perspective="direct") == approx(995)
    assert cost(30, perspective="health_insurer") == approx(995 - 0.99 * 46.42)
    assert cost(30) == approx(995 + 0.99 + 38.192 * 21 * (0.99 + 0.063063), abs=0.01)
    assert cost(0) == approx(967)


def test_payers_bear_the_cost_and_the_transfers():
    found = appraise(results((0, "infections", 1, 30)))
    assert set(found.cost_by_payer.index) == {
        "health_insurer",
        "household",
        "social_insurer",
        "employer",
        "state",
    }
    assert found.cost_by_payer.sum() == approx(2159, abs=1)


def test_default_health_losses_are_those_published():
    run = results((0, "infections", 1, 0))
    assert appraise(run).qalys_lost == approx(0.053399, abs=1.5e-4)
    assert appraise(run, Economics(discount_per_year=0)).dalys == approx(0.125911, abs=1.5e-4)
    assert appraise(run, Economics(age_weighting=True)).dalys == approx(0.048821, abs=1.5e-4)


def test_lists_by_age():
    prices = plain_prices(case_ages_years=[0, 5], case_cost=[100, 1], case_qaly_loss=[0.5, 0.1], case_daly=2)
    found = appraise(results((1, "infections", 1, 4), (1, "infections", 3, 5)), prices)
    assert (found.cost, found.qalys_lost, found.dalys) == approx((103, 0.8, 8))


@pytest.mark.parametrize("days", [0, 30])
def test_a_run_in_which_nothing_happens_is_free(days):
    found = appraise(results(days=days))
    assert (found.cost, found.qalys_lost, len(found.costs)) == (0, 0, 0)


def test_replicates_are_priced_apart():
    runs = [results((1, "infections", 2, 3)), results()]
    daily, yearly = (
        pd.concat(getattr(run, name).assign(replicate=number) for number, run in enumerate(runs))
        for name in ("daily", "yearly")
    )
    both = replace(runs[0], daily=daily, yearly=yearly)
    assert [run.cost for run in appraise_replicates(both, plain_prices())] == [3000, 0]
    with pytest.raises(InputError, match="appraise_replicates"):
        appraise(both)


def test_tables_that_disagree_are_refused():
    run = results((1, "infections", 2, 3), (5, "infections", 2, 9))
    with pytest.raises(InputError, match=r"4 infections but results\.yearly has 2"):
        appraise(replace(run, yearly=run.yearly[:1]))


def test_euro_defaults_never_stand_in_for_another_currency():
    with pytest.raises(InputError, match="Set willingness_to_pay_per_qaly, case_cost in USD"):
        economics_of(currency="USD", dose_price=20)
    dollars = plain_prices(currency="USD", willingness_to_pay_per_qaly=1e5)
    assert appraise(results((1, "doses", 1, 1)), dollars).cost == 10
    with pytest.raises(InputError, match="test_price is needed"):
        appraise(results((1, "tests", 1, 0)), dollars)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discount_per_year": 3}, "discount_per_year"),
        ({"dose_price": -1}, "dose_price"),
        ({"case_cost": float("nan")}, "case_cost"),
        ({"case_cost": [1, 2]}, "no ages go with it"),
        ({"case_cost": [1, 2], "case_ages_years": [0]}, "2 values for 1 bands"),
        ({"case_cost": [1, 2], "case_ages_years": [1, 5]}, "begin at 0"),
        ({"case_ages_years": [0, 5]}, "cannot apply"),
        ({"count_transfers": True, "perspective": "direct"}, "cannot apply"),
        ({"age_weighting": True, "case_qaly_loss": 0.1}, "cannot apply"),
        ({"uncertainty": {"draws": 0}}, "draws"),
    ],
)
def test_bad_tables(keys, message):
    with pytest.raises(InputError, match=message):
        economics_of(**keys)


PRICES = """item,price,payer,age
Case,100,Health insurer,
case indirect,40,state,18-64
case transfer,7,employer,18-64
dose,5,health insurer,
"""


def test_a_prices_file_adds_up_by_age_and_perspective():
    dollars = {"currency": "USD", "willingness_to_pay_per_qaly": 1e5}
    ages = [17, 18, 65]
    assert list(unit_cost(from_file(PRICES, **dollars), "case", age_years=ages)) == [100, 140, 100]
    assert unit_cost(from_file(PRICES, count_transfers=True), "case", age_years=30) == 147
    insurer = from_file(PRICES, perspective="health_insurer")
    assert appraise(results((0, "infections", 1, 30), (0, "doses", 2, 1)), insurer).cost == 110
    assert unit_cost(from_file(PRICES, dose_price=9), "dose") == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,price\ndoses,5\n", "Did you mean 'dose'"),
        ("item,price\ndose,-5\n", "negative|at least|from 0"),
        ("item,price\ndose,5\ndose,5\n", "same item"),
        ("item,price\ndose,5\ndose direct,5\n", "twice"),
        ("item,price,kind\ndose,5,indirect\n", "column of kinds"),
        ("item,price\ndose,£5\n", "are in GBP"),
        ("item,price,age_from,age_below\ncase,5,0,18\n", "no price at age 18"),
        ("item,price,currency\ndose,5,USD\n", "are in USD"),
    ],
)
def test_bad_prices_files(text, message):
    with pytest.raises(InputError, match=message):
        from_file(text)
