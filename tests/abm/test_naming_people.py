"""A pandas object reaches the people whom it names, or is refused."""

import numpy as np
import pandas as pd
import pytest

import titra
from tests.abm.scenarios import outbreak


@pytest.fixture
def model():
    model = titra.Model(outbreak(200, first=10), rng=1)
    model.remove_people(model.people.query("state == 'susceptible'").head(3))
    model.run(3)
    return model


def isolated(model):
    return set(model.people.query("isolated").index)


@pytest.mark.parametrize(
    "named",
    [
        lambda model, cases: cases,
        lambda model, cases: cases.person,
        lambda model, cases: cases.person.astype("Int64"),
        lambda model, cases: cases.set_index(["day", "person"]),
        lambda model, cases: cases.set_index("person").day >= 0,
        lambda model, cases: cases.person.map(model.person),
        lambda model, cases: model.people.loc[cases.person].reset_index(),
        lambda model, cases: pd.Series(model.people.index.isin(cases.person)),
        lambda model, cases: model.people.assign(ill=lambda t: t.index.isin(cases.person)).ill.iloc[::-1],
    ],
)
def test_the_people_named_are_reached(model, named):
    cases = model.results.cases.iloc[2:]
    model.isolate(named(model, cases), 5)
    assert isolated(model) == set(cases.person)


@pytest.mark.parametrize(
    "unclear",
    [
        lambda model: model.results.cases.day > 0,
        lambda model: (cases := model.results.cases.iloc[2:]).day.gt(0) & cases.infector.ge(0),
        lambda model: model.results.cases[["day"]],
        lambda model: model.results.daily,
        lambda model: model.people.reset_index(drop=True).head(9),
        lambda model: model.people.groupby("doses").size() > 0,
        lambda model: model.people.doses.head(2),
        lambda model: model.results.cases.query("infector >= 0").infector.value_counts(),
        lambda model: (model.people.doses == 0).astype("boolean").shift(),
    ],
)
def test_what_does_not_name_people_is_refused(model, unclear):
    with pytest.raises(titra.InputError):
        model.isolate(unclear(model), 5)
    assert not isolated(model)


def test_the_row_numbers_of_cases_do_not_pass_for_people_in_silence(model):
    with pytest.warns(UserWarning, match="counts rows"):
        model.isolate(model.results.cases.query("day > 0").index, 5)
    model.isolate(model.people.head(2).index, 5)
    model.isolate(pd.Index([150, 199]), 5)


def test_values_are_matched_by_their_index(model):
    people, cases = model.people, model.results.cases.iloc[2:]
    wanted = (1000.0 + people.index.to_series()).sample(frac=1, random_state=1)
    some = people.index[[50, 20, 90]]
    by_row = 1000.0 + cases.person
    for chosen, titres, rows in [
        (some, wanted, some),
        (people.age_years > 70, wanted, people.index[people.age_years > 70]),
        (some, pd.Series(dict(wanted[some[::-1]].items())), some),
        (some, pd.Series(wanted[some].to_numpy()), some),
        (cases, by_row.iloc[::-1], cases.person),
        (cases, wanted, cases.person),
    ]:
        model.set_titres(people, 0)
        model.set_titres(chosen, titres)
        np.testing.assert_allclose(model.people.titre[rows], wanted[rows])
    with pytest.raises(titra.InputError, match=f"no value for person {some[0]}"):
        model.isolate(some, wanted.drop(some[0]))
    model.isolate(some, pd.Series([9, 0, 0], some[::-1]))
    model.step()
    assert isolated(model) == {some[-1]}
