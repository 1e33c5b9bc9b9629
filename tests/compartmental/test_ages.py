import numpy as np
import pytest
from scipy.integrate import solve_ivp

from titra import InputError
from titra.compartmental import AgeStructuredSIR, Dose, WaifwModel, region_age_contacts
from titra.io import make_reciprocal

CONTACTS = np.array([[0.5, 1.0, 1.0], [0.2, 3.0, 1.5], [0.05, 0.3, 2.0]])
PEOPLE = {"susceptible": [500, 2000, 4000], "infectious": [0, 3, 0], "recovered": [100, 3000, 30_000]}


def model(**changes):
    inputs = {"age_edges_years": [0, 1, 6, 80], "contacts_per_day": CONTACTS, "infectious_days": 4}
    return AgeStructuredSIR(**{**inputs, "days_per_year": 365, **changes})


def test_three_classes_match_their_equations_written_out():
    birth, death, first, second, waning = 0.04 / 365, 0.02 / 365, 0.7 * 0.9, 0.6 * 0.9, 0.3 / 365
    age = np.array([1, 1 / 5, 0]) / 365

    def older(x):
        return np.r_[0, (age * x)[:2]] - (age + death) * x

    def by_hand(t, y):
        s, i, r, m, v, w = y.reshape(6, 3)
        new = s * (CONTACTS @ (i / (s + i + r + m + v + w)))
        ds, dm, dv, dw = (
            older(s) - new + m / 90 + waning * v,
            older(m) - m / 90,
            older(v) - waning * v,
            older(w),
        )
        ds += [0.6 * birth * y.sum(), age[0] * (m[0] - first * (s[0] + m[0])), -second * age[1] * s[1]]
        dm += [0.4 * birth * y.sum(), -age[0] * m[0], 0]
        dv += [0, first * age[0] * (s[0] + m[0]), -0.9 * age[1] * v[1]]
        dw[2] += age[1] * (second * s[1] + 0.9 * v[1])
        return np.r_[ds, older(i) + new - i / 4, older(r) + i / 4, dm, dv, dw]

    start = np.r_[np.ravel(list(PEOPLE.values())), np.zeros(9)]
    expected = solve_ivp(by_hand, (0, 400), start, rtol=1e-10, atol=1e-14).y[:, -1].reshape(6, 3)
    doses = [
        Dose(age_years=1, coverage=0.7, failure=0.1, loss_per_year=0.3),
        Dose(age_years=6, coverage=0.6, repeat_coverage=1, failure=0.1),
    ]
    course = model(
        births_per_person_per_year=0.04,
        deaths_per_year=0.02,
        doses=doses,
        maternal_share=0.4,
        maternal_days=90,
    ).solve(400, PEOPLE)
    names = ["susceptible", "infectious", "recovered", "maternal", "dose_1", "dose_2"]
    np.testing.assert_allclose([course[name][-1] for name in names], expected, rtol=1e-5, atol=1e-9)


def test_unconnected_regions_run_as_they_do_alone():
    def run(contacts, births, coverage, people):
        doses = [Dose(age_years=1, coverage=coverage)]
        return model(contacts_per_day=contacts, births_per_person_per_year=births, doses=doses).solve(
            300, people
        )

    both = run(
        np.kron(np.diag([1, 2]), CONTACTS), [0.01, 0.05], [0.2, 0.9], {k: [v, v] for k, v in PEOPLE.items()}
    )
    np.testing.assert_allclose(both.cases[1], run(2 * CONTACTS, 0.05, 0.9, PEOPLE).cases, rtol=1e-6)


def test_published_maternal_protection_ends_after_a_fixed_delay():
    growth = 2 / 365
    infants = model(
        births_per_person_per_year=2, maternal_share=0.5, maternal_days=100, convention="published"
    )
    course = infants.solve(350, {"susceptible": [1000, 0, 0]})
    # Without deaths the population grows exponentially, and births before day 0 are those of day 0.
    born_in_last_delay = 1000 * (np.exp(growth * 350) - np.exp(growth * 250))
    assert course["maternal"][-1, 0] == pytest.approx(
        0.5 * (born_in_last_delay - 1000 * growth * 100), rel=1e-6
    )


@pytest.mark.parametrize("convention", ["consistent", "published"])
def test_infection_grows_just_above_a_reproduction_number_of_one(convention):
    people = {**PEOPLE, "infectious": [0, 1e-6, 0]}
    number = model(ageing_per_year=0, convention=convention).effective_r(people)
    for factor in (0.99, 1.01):
        scaled = model(contacts_per_day=CONTACTS * factor / number, ageing_per_year=0, convention=convention)
        infectious = scaled.solve(200, people)["infectious"].sum(axis=1)
        assert (infectious[-1] > infectious[-2]) == (factor > 1)


def test_an_empty_age_group_adds_nothing_to_r0():
    people = {"susceptible": [0, 100, 100]}
    assert model(ageing_per_year=0).effective_r(people) == pytest.approx(
        4 * np.linalg.eigvals(CONTACTS[1:, 1:]).max()
    )


def test_region_age_contacts_lose_none_unless_published(seed):
    rng = np.random.default_rng(seed)
    local, weights = rng.random((2, 3, 3)), rng.dirichlet([1, 1], (3, 2))
    matrix = region_age_contacts(local, weights)
    np.testing.assert_allclose(matrix.reshape(2, 3, 2, 3).sum(axis=2), local)
    assert (region_age_contacts(local, weights, convention="published") < matrix).all()
    sizes = rng.uniform(10, 100, 6)
    totals = sizes[:, None] * make_reciprocal(matrix, sizes)[0].to_numpy()
    np.testing.assert_allclose(totals, totals.T)
    assert totals.sum() == pytest.approx(sizes @ matrix.sum(axis=1))


def childhood(pattern=((0, 0, 2), (0, 1, 2), (2, 2, 2))):
    return WaifwModel(population=[5e4, 1e5, 6e5], births_per_year=1e4, pattern=pattern, infectious_days=10)


@pytest.mark.parametrize("rates", [[2, 9, 0.3], [0.2, 0.9, 0.01], [60, 5, 20]])
def test_calibration_recovers_the_rates(rates):
    cases = childhood().equilibrium(rates).cases_per_year
    np.testing.assert_allclose(childhood().calibrate(cases), rates, rtol=1e-6)


def test_calibration_with_fewer_rates_than_groups_minimises_the_error():
    two_rates, target = childhood([[0, 0, 1], [0, 0, 1], [1, 1, 1]]), np.array([3000, 5000, 1000])

    def error(rates):
        return np.sum((two_rates.equilibrium(rates).cases_per_year / target - 1) ** 2)

    best = two_rates.calibrate(target)
    assert all(error(best) < error(best * step) for step in ([1.01, 1], [0.99, 1], [1, 1.01], [1, 0.99]))


@pytest.mark.parametrize("r0", [0.9, 1.0001, 3, 2000])
def test_one_group_has_the_textbook_equilibrium(r0):
    single = WaifwModel(population=[1000], births_per_year=20, pattern=[[0]], infectious_days=10)
    state = single.equilibrium([r0 / single.r0([1])])
    assert 1 - state.susceptible_share[0] == pytest.approx(max(1 - 1 / r0, 0), rel=1e-6)


def test_the_equilibrium_is_steady_for_any_matrix(seed):
    rng = np.random.default_rng(seed)
    sizes, ageing = np.array([5e4, 1e5, 6e5]), 1e4 / np.array([5e4, 1e5, 6e5]) / 365.25
    for rates in np.exp(rng.normal(0, 2.5, (100, 9))):
        state = childhood(np.arange(9).reshape(3, 3)).equilibrium(rates)
        force = rates.reshape(3, 3) @ (state.infectious_share * sizes / sizes.sum())
        entering = np.r_[1, state.susceptible_share[:-1]]
        np.testing.assert_allclose(state.susceptible_share * (force + ageing), entering * ageing, rtol=1e-8)


def test_long_runs_settle_at_their_own_equilibria():
    rates = np.array([[2, 9, 0.3], [3, 7, 0.4]])
    runs = childhood().long_run(rates, childhood().equilibrium([2, 8, 0.3]), from_year=250, to_year=300)
    expected = [childhood().equilibrium(row).cases_per_year for row in rates]
    np.testing.assert_allclose(runs.cases_per_year, expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(age_edges_years=[0, 5, 80]), "3 rows for 2"),
        (lambda: model(doses=[Dose(age_years=2, coverage=0.9)]), r"one of \[1.0, 6.0\]"),
        (lambda: model(doses=[Dose(age_years=1, coverage=90)]), r"doses\[0\].coverage"),
        (lambda: model(doses=[0.9]), "list of Dose"),
        (lambda: model().solve(5, {"suceptible": [1, 1, 1]}), "Did you mean 'susceptible'"),
        (lambda: model().solve(5, {"susceptible": [1, 1]}), "shape"),
        (lambda: childhood([[1, 1, 1]] * 3), "0, 1, 2"),
        (lambda: childhood().calibrate([5000, 5000, 5000]), "births"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
