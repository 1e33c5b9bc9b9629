"""The projection of susceptibility, on tables whose answer can be worked out on paper."""

import doctest

import numpy as np
import pandas as pd
import pytest

from titra import InputError
from titra.compartmental import SusceptibilityProjection, projection

PEOPLE = pd.DataFrame({"age_from": [0, 10], "age_below": [10, np.inf], "count": [1000, 9100]})
COVERAGE = pd.DataFrame({"dose": [1, 2], "cohort": 2000, "coverage": [0.6, 0.4]})


def model(**changes):
    given = {"population": PEOPLE, "coverage": COVERAGE, "dose_ages_years": [1.5, 6], "efficacy": [0.9, 1]}
    return SusceptibilityProjection(**given | changes)


def immune(ages, **changes):
    return 1 - model(**changes).by_age(2020)["susceptible_share"].to_numpy()[ages]


def test_the_example_runs():
    failed, attempted = doctest.testmod(projection)
    assert attempted and not failed


def test_immunity_by_age():
    assert immune([0, 1, 2, 6], maternal_share=0.3) == pytest.approx([0.3, 0.27, 0.54, 0.58])
    assert immune([0, 1, 2, 6], convention="published") == pytest.approx([0, 0.3, 0.54, 0.4 + 0.6 * 0.54])


def test_a_second_dose_is_a_first_for_those_who_missed_the_first():
    assert immune(6, coverage=COVERAGE.assign(coverage=[0, 0.5])) == pytest.approx(0.45)


def test_two_doses_in_infancy_replace_the_protection_of_the_mother():
    found = immune(0, dose_ages_years=[0.5, 0.75], maternal_share=0.5)
    assert found == pytest.approx(0.5 * 0.5 + 0.25 * (0.54 + 0.2) + 0.25 * (0.58 + 0.2))


def test_known_immunity_follows_its_cohorts():
    known = pd.DataFrame({"cohort_from": [-np.inf], "cohort_below": [1970], "immune_share": [0.97]})
    assert immune([50, 51, 100], immunity=known) == pytest.approx([0.58, 0.97, 0.97])


def test_people_are_linear_between_years_and_added_over_regions():
    later = [PEOPLE.assign(year=2030, region=region) for region in "ab"]
    dated = model(population=pd.concat([*later, PEOPLE.assign(year=2020, region="a")]))
    assert dated.by_year([2020, 2025])["people"].tolist() == pytest.approx([10_100, 15_150])
    with pytest.raises(InputError, match="leaves out 2031"):
        dated.by_year(2031)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population": PEOPLE.assign(age_below=[9, 80])}, "age 9 0 times"),
        ({"population": pd.concat([PEOPLE, PEOPLE])}, "age 0 2 times"),
        ({"coverage": COVERAGE.assign(coverage=[95, 90])}, "0.95 for 95%"),
        ({"coverage": COVERAGE[:1]}, "rows for each dose"),
        ({"coverage": pd.concat([COVERAGE, COVERAGE])}, "twice"),
        ({"efficacy": [0.9]}, "efficacy has shape"),
        ({"immunity": {"cohort_from": [0, 5], "cohort_below": [6, 9], "immune_share": [1, 1]}}, "overlap"),
    ],
)
def test_tables_that_cannot_serve_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        model(**changes)
