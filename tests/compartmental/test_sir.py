import numpy as np
import pytest
from scipy.stats import binom, ks_2samp

from titra import InputError
from titra.compartmental import SIR, commuting_contacts, final_size

POPULATION = np.array([300.0, 2000.0])
CONTACTS = np.array([[1.5, 0.1], [0.02, 0.7]])


def town(**changes):
    return SIR(**{"population": 1e6, "contacts_per_day": 0.6, "infectious_days": 5, **changes})


def regions():
    return town(
        population=POPULATION,
        contacts_per_day=CONTACTS,
        transmission_probability=0.5,
        immune_share=[0.4, 0.2],
    )


@pytest.mark.parametrize("r0", [1.5, 15, 1e5])
def test_one_outbreak_reaches_the_final_size(r0):
    course = town(contacts_per_day=r0 / 5, immune_share=0.2).solve(2000, first_cases=1e-3)
    assert course.cases / 1e6 == pytest.approx(final_size(r0, immune_share=0.2), rel=1e-6)


def test_births_lead_to_the_endemic_state_and_people_are_conserved():
    model = town(turnover_per_year=1, immunised_at_birth=0.3)
    course = model.solve(15_000, first_cases=1)
    assert course["susceptible"][-1] / 1e6 == pytest.approx(1 / model.r0, rel=1e-6)
    assert course["infectious"][-1] / 1e6 == pytest.approx((model.r0 * 0.7 - 1) / 0.6 / 365.25, rel=1e-6)
    np.testing.assert_allclose(
        course["susceptible"] + course["infectious"] + course["recovered"], 1e6, rtol=1e-7
    )


def test_contacts_change_on_the_days_given():
    infections = town().solve(30, first_cases=10, contact_factors={20: 1, 10: 0})["infections"]
    assert infections[9] < infections[10] == pytest.approx(infections[20]) and infections[21] > infections[20]


def test_regions_meet_the_multi_type_final_size_equation():
    course = regions().solve(1000, first_cases=[1, 0])
    hazard = 0.5 * 5 * CONTACTS @ (course.cases / POPULATION)
    np.testing.assert_allclose(
        course["susceptible"][-1], course["susceptible"][0] * np.exp(-hazard), rtol=1e-6
    )


def test_an_unconnected_region_stays_free():
    course = town(population=POPULATION, contacts_per_day=np.eye(2)).solve(100, first_cases=[1, 0])
    assert course.cases[0] > 290 and course.cases[1] == 0


def test_commuting_contacts():
    trips = [[90, 10], [30, 170]]
    np.testing.assert_allclose(commuting_contacts(trips, [2, 4]), [[1.8, 0.6], [0.2, 3.4]])
    np.testing.assert_allclose(commuting_contacts(trips, [2, 4], per="daytime").sum(axis=1), [2, 4])


def test_one_day_of_the_chain_is_binomial(seed):
    model = town(population=12, contacts_per_day=2, transmission_probability=0.5)
    new = model.chain_binomial(1, first_cases=4, replicates=100_000, rng=seed)
    expected = binom.pmf(np.arange(9), 8, 1 - (1 - 0.5 * 4 / 11) ** 2)
    np.testing.assert_allclose(np.bincount(new.astype(int), minlength=9) / new.size, expected, atol=0.007)


def test_the_chain_matches_a_plain_version(seed):
    rng, count = np.random.default_rng([seed, 1]), 6000
    susceptible, infectious = np.tile([180.0, 1600.0], (count, 1)), np.tile([1.0, 0.0], (count, 1))
    for _ in range(40):
        escape = ((1 - 0.5 * infectious / (POPULATION - 1))[:, None, :] ** CONTACTS).prod(axis=2)
        new = rng.binomial(susceptible.astype(int), 1 - escape)
        susceptible, infectious = susceptible - new, 0.8 * infectious + new
    chains = regions().chain_binomial(40, first_cases=[1, 0], replicates=count, rng=seed)
    assert ks_2samp(chains, [180, 1600] - susceptible).pvalue.min() > 1e-4
    np.testing.assert_array_equal(
        chains, regions().chain_binomial(40, first_cases=[1, 0], replicates=count, rng=seed)
    )


def test_take_off_follows_poisson_offspring(seed):
    cases = town(contacts_per_day=0.4).chain_binomial(60, first_cases=1, replicates=10_000, rng=seed)
    assert np.mean(cases > 50) == pytest.approx(final_size(2), abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: town(population=0), "above 0"),
        (lambda: town(population=[5, 5]), r"contacts_per_day has shape \(\)"),
        (lambda: town().solve(-1, first_cases=1), "days"),
        (lambda: town().solve(10**9, first_cases=1), "from 0 to 365,250"),
        (lambda: town().solve(5, first_cases=2e6), "exceeds"),
        (lambda: town().solve(5, first_cases=1, contact_factors=0.5), "contact_factors"),
        (lambda: regions().solve(5, first_cases=1), "first_cases has shape"),
        (lambda: town().chain_binomial(5, first_cases=1, replicates=10**12), "replicates"),
        (lambda: town().chain_binomial(5, first_cases=1, replicates=1, rng=-1), "rng"),
        (lambda: town(infectious_days=0.5).chain_binomial(5, first_cases=1, replicates=1), "one day"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
