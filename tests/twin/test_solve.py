"""The twin against equations and formulas written out independently."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma, multivariate_normal, norm

import titra
from tests.twin.features import BOOSTED, PLACES, WANING, build, campaign, policy_of
from titra.compartmental import UnrepresentedWarning, final_size, thresholds
from titra.compartmental.twin import solve_twin
from titra.compartmental.twin.course import derive_course
from titra.results import DAILY_COLUMNS, FLOWS, STATES

SIZE = 30_000
TURNOVER = {"population.births_per_1000_per_year": 20, "population.deaths_per_1000_per_year": 20}
MEASLES = {"disease.r0": 15, "disease.latent_days": 10, "disease.infectious_days": 8}


@pytest.mark.parametrize(
    ("changes", "turnover", "covered", "loss", "amplitude"),
    [
        ({}, 0, 0, 0, 0),
        (TURNOVER | {"calendar": [{"age_months": 0, "coverage": 0.4}]}, 0.02 / 365.25, 0.4, 0, 0),
        ({"recovery.lasts_days": 100, "season": {"amplitude": 0.3}}, 0, 0, 0.01, 0.3),
    ],
)
def test_it_solves_the_textbook_equations(changes, turnover, covered, loss, amplitude):
    def slope(day, state):
        s, _, e, i, r = state
        new = (
            3
            * (1 + 4 * turnover)
            * (1 / 6 + turnover)
            * (1 + amplitude * np.cos(2 * np.pi * (day - 15) / 365.25))
            * s
            * i
        )
        flows = [
            turnover * (1 - covered) - new + loss * r,
            turnover * covered,
            new - e / 4,
            e / 4 - i / 6,
            i / 6 - loss * r,
        ]
        return flows - turnover * state

    daily = titra.solve(build(changes, {"duration_days": 730})).daily
    exact = solve_ivp(slope, (0, 730), [0.99, 0, 0, 0.01, 0], t_eval=daily["day"], rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(daily[list(STATES)] / SIZE, exact.y.T, atol=1e-5)


def test_a_deep_trough_stays_positive_and_ends_on_time():
    turnover, days = 0.02 / 365.25, 4000

    rate = 15 * (1 / 8 + turnover)

    def slope(_, state):
        s, log_i = state
        return [turnover * (1 - s) - rate * s * np.exp(log_i), rate * s - 1 / 8 - turnover]

    daily = titra.solve(build(TURNOVER, MEASLES, {"disease.latent_days": 0, "duration_days": days})).daily
    exact = solve_ivp(slope, (0, days), [0.99, np.log(0.01)], t_eval=daily["day"], rtol=1e-10, atol=1e-12)
    assert 0 < daily["infectious"].min() < 1e-25
    assert (daily >= 0).all().all()
    np.testing.assert_allclose(np.log(daily["infectious"] / SIZE), exact.y[1], atol=0.02)


@pytest.mark.parametrize("shape", [0.3, 1, 2.5, 4, 7.2])
def test_stages_keep_the_mean_and_variance(shape):
    course = derive_course(
        build({"disease.latent_days": 0, "disease.infectious_shape": shape}).disease, None, 200
    )
    days = course.days_in_stages(0)
    second_moment = 2 * np.linalg.solve(-course.generator[0].T, days).sum()
    assert days.sum() == pytest.approx(6)
    assert second_moment - 36 == pytest.approx(36 / shape)
    assert bool(course.notes) == (shape % 1 != 0)


@pytest.mark.parametrize(("delay", "shape"), [(0, None), (3, 1), (3, 4), (2, math.inf), (0.05, 3)])
def test_isolation_lowers_the_reproduction_number_by_the_days_it_saves(delay, shape):
    detection = {"share": 0.8, "delay_days": delay} | ({"delay_shape": shape} if shape else {})
    measure = {"kind": "isolation", "adherence": 0.5}
    changes = {"detection": detection, "interventions": [measure], "disease.infectious_shape": 2}
    twin = titra.solve(build(changes, {"duration_days": 1}))
    days = (np.arange(100_000) + 0.5) / 1000
    found = gamma.cdf(days, shape, scale=delay / shape) if shape in (1, 3, 4) else days > delay
    at_large = (gamma.sf(days, 2, scale=3) * (1 - 0.4 * found)).sum() / 1000
    assert twin.effective_r["effective_r"][0] == pytest.approx(0.5 * at_large, rel=2e-3)


def test_thresholds_and_final_size_with_even_mixing():
    scenario = build({"initial.immune_share": 0.4, "initial.infectious": 1, "duration_days": 600})
    twin = titra.solve(scenario)
    assert (twin.r0, twin.herd_threshold) == pytest.approx((3, 2 / 3))
    assert thresholds(scenario).effective_r == pytest.approx(1.8)
    assert twin.final_size == pytest.approx(final_size(3, immune_share=0.4), abs=1e-4)
    assert twin.take_off_chance == pytest.approx(1 - 1 / 1.8, abs=1e-3)
    over_time = twin.effective_r.merge(twin.daily)[1:]
    np.testing.assert_allclose(over_time["effective_r"], 3 * over_time["susceptible"] / SIZE)


def test_the_final_size_equations_match_the_run_with_ages_and_regions():
    twin = titra.solve(build(PLACES, {"disease.r0": 4}))
    assert twin.r0 == pytest.approx(4)
    assert twin.final_size == pytest.approx((twin.daily["infections"].sum() + 300) / SIZE, rel=0.01)
    assert twin.final_size < 0.95 * final_size(4)


@pytest.mark.parametrize("covered", [0, 0.8, 0.97])
def test_the_endemic_state_has_its_closed_form(covered):
    scenario = build(TURNOVER, MEASLES, {"calendar": [{"age_months": 0, "coverage": covered}]})
    endemic = titra.solve(scenario).endemic
    susceptible = min(1 / 15, 1 - covered)
    assert endemic["susceptible"] == pytest.approx(susceptible, rel=1e-4)
    assert endemic["infections_per_person_year"] == pytest.approx(
        0.02 * (1 - covered - susceptible), abs=1e-6
    )


def test_a_long_run_reaches_the_endemic_state():
    changes = {
        "population.births_per_1000_per_year": 400,
        "population.deaths_per_1000_per_year": 300,
        "duration_years": 16,
        "calendar": [{"age_months": 12, "coverage": 0.6}],
        "vaccine.waning_per_year": 0.5,
        "maternal": {},
        "recovery.lasts_days": 2000,
        "disease.r0": 5,
    }
    twin = titra.solve(build(changes))
    last = twin.daily.iloc[-1]
    np.testing.assert_allclose(twin.endemic[list(STATES)], last[list(STATES)] / last["population"], rtol=0.08)


def test_a_closed_population_has_no_endemic_state():
    with pytest.raises(titra.InputError, match="nothing replaces"):
        _ = titra.solve(build()).endemic


def test_titres_fall_without_smearing():
    vaccine = {"titre_gmt": 1500, "titre_log_sd": 0.9, "waning_per_year": 0.15}
    tables = {"duration_years": 20, "population": {"size": SIZE}, "vaccine": vaccine}
    daily = titra.solve(titra.Scenario.from_dict(tables | campaign(from_day=0, coverage=1))).daily[100:]
    below = norm.cdf((np.log(250 / 1500) + 0.15 * daily["day"] / 365.25) / 0.9)
    np.testing.assert_allclose(daily["susceptible"] / SIZE, below, atol=1e-3)


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_missing_both_doses_follows_the_normal_copula(correlation):
    calendar = [{"age_months": 12, "coverage": 0.9}, {"age_months": 60, "coverage": 0.8}]
    changes = {
        "calendar": calendar,
        "uptake.dose_correlation": correlation,
        "initial": {"history": {}, "infectious": 0},
    }
    census = titra.solve(build(changes, {"duration_days": 0})).census.query("age_years >= 5")
    both = multivariate_normal(cov=[[1, correlation], [correlation, 1]], allow_singular=True, seed=0)
    expected = both.cdf(norm.ppf([0.1, 0.2]))
    assert census["susceptible"].sum() / (SIZE * 75 / 80) == pytest.approx(expected, abs=1e-4)


def test_the_tables_agree_with_each_other():
    scenario = build(PLACES, BOOSTED, campaign(doses_per_day=2000), {"maternal": {}})
    twin = titra.solve(scenario, policy=policy_of(scenario))
    daily = twin.daily.set_index("day")
    assert tuple(twin.daily) == DAILY_COLUMNS
    assert not daily.loc[0, list(FLOWS)].any()
    np.testing.assert_allclose(daily[list(STATES)].sum(axis=1), daily["population"])
    np.testing.assert_allclose(daily["population"].diff()[1:], (daily["births"] - daily["deaths"])[1:])
    census = twin.census.groupby("day")[list(STATES)].sum()
    np.testing.assert_allclose(census, daily.loc[[0, 365, 730], list(STATES)], rtol=1e-4)
    np.testing.assert_allclose(
        twin.yearly[["infections", "doses"]].sum(), daily[["infections", "doses"]].sum()
    )
    at_risk = np.trapezoid(daily["susceptible"] + daily["protected"]) / 365.25
    assert twin.hazard["person_years"].sum() == pytest.approx(at_risk, rel=1e-4)
    assert pickle.loads(pickle.dumps(twin)).r0 == pytest.approx(2)


def test_exposures_are_infections_where_nobody_is_protected():
    twin = titra.solve(build(PLACES, {"importation.per_day": 3}))
    assert twin.hazard["exposures"].sum() == pytest.approx(twin.daily["infections"].sum())


def test_recording_less_often_sums_the_flows():
    every, weekly = (titra.solve(build({"record.every_days": n})).daily.set_index("day") for n in (1, 7))
    assert list(weekly.index[-3:]) == [189, 196, 200]
    np.testing.assert_allclose(weekly["infections"].cumsum(), every["infections"].cumsum()[weekly.index])
    np.testing.assert_allclose(weekly["infectious"], every["infectious"][weekly.index])


def test_a_campaign_gives_exactly_its_supply():
    doses = titra.solve(build(campaign(doses_per_day=500, coverage=0.11))).daily["doses"]
    np.testing.assert_allclose(doses[5:14], [0, 500, 500, 500, 500, 500, 500, 300, 0], atol=1e-6)


def test_finer_steps_change_little():
    coarse, fine = (titra.solve(build(WANING), refine=n).daily["infections"].sum() for n in (1, 2))
    assert coarse != fine
    assert coarse == pytest.approx(fine, rel=0.005)


def test_a_graph_becomes_a_pool_of_its_mean_strength():
    changes = {"population.size": 500, "disease.transmission_per_day": 0.05, "initial.infectious": 5}
    twin = titra.solve(build(changes), graph=nx.random_regular_graph(8, 500, seed=0))
    assert twin.r0 == pytest.approx(8 * 0.05 * 6)
    assert twin.unrepresented == ("lasting ties",)


def test_it_warns_of_measures_that_it_leaves_out():
    measures = [{"kind": "tracing"}, {"kind": "masks", "worn_share": 1, "after_detected": 5}]
    plain = {"contacts": {"household": {}, "community": {}}, "detection": {}}
    with pytest.warns(UnrepresentedWarning) as caught:
        twin = titra.solve(build(plain, {"interventions": measures}))
    assert len(caught) == 2
    assert twin.unrepresented == ("lasting ties", "contact tracing", "triggered measures")
    assert any("interventions[1] (masks)" in note for note in twin.notes)


@pytest.mark.parametrize(
    "changes",
    [
        {"disease.r0": 1e6},
        {"disease.latent_days": 1e-5},
        PLACES | {"disease.latent_days": 1e-5, "disease.infectious_days": 1e-3, "duration_days": 5},
        {"disease.rash_after_days": 0.01, "disease.rash_infectiousness": 100},
        {"importation.per_day": 1e5},
        {"initial.immune_share": 1},
        {"population.size": 1, "initial.infectious": 1},
        {"duration_days": 0},
    ],
)
def test_extreme_values_run(changes):
    twin = titra.solve(build(changes))
    assert (twin.daily >= 0).all().all()
    assert twin.r0 == pytest.approx(changes.get("disease.r0", 3))
    np.testing.assert_allclose(twin.daily[list(STATES)].sum(axis=1), changes.get("population.size", SIZE))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_twin("slovakia"), "Scenario is needed"),
        (lambda: solve_twin(build(), refine=0), "refine"),
        (lambda: solve_twin(build(), policy="yearly"), "Give a Policy"),
        (lambda: solve_twin(build(BOOSTED)), "needs a policy"),
        (lambda: solve_twin(build(campaign(regions=["west"]))), "no region 'west'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(titra.InputError, match=message):
        call()


def test_deaths_shorten_transmission():
    chronic = {"disease": {"transmission_per_day": 0.115 / 365.25, "infectious_days": 3652.5}}
    tables = {"population": {"size": 2000, "births_per_1000_per_year": 20, "deaths_per_1000_per_year": 20}}
    scenario = titra.Scenario.from_dict(tables | chronic)
    assert thresholds(scenario).r0 == pytest.approx(0.115 / 0.12)
    twin = titra.solve(scenario.replace({"disease.r0": 2, "initial.infectious": 1, "duration_days": 1}))
    assert twin.r0 == pytest.approx(2)
    assert twin.take_off_chance == pytest.approx(0.5, abs=2e-3)
    assert twin.final_size == pytest.approx(final_size(2), abs=1e-3)


def test_superspreading_lowers_the_chance_of_take_off():
    fixed = {"disease.infectious_shape": math.inf, "disease.infectiousness_shape": 0.5, "duration_days": 1}
    dying_out = 0
    for _ in range(200):
        dying_out = (1 + 3 * (1 - dying_out) / 0.5) ** -0.5
    assert titra.solve(build(fixed)).take_off_chance == pytest.approx(1 - dying_out, abs=0.005)


def test_the_seropositive_go_by_the_cut_off_and_not_by_protection():
    changes = {
        "vaccine": {"titre_gmt": 1000, "titre_log_sd": 0.9},
        "assay.cutoff_titre": 700,
        "disease.r0": 0,
    }
    start = {"initial.infectious": 0, "initial.immune_share": 0.2, "duration_days": 10}
    last = titra.solve(build(changes, start, campaign(coverage=1))).serology.query("day == 10")
    expected = 0.2 + 0.8 * norm.sf(np.log(0.7) / 0.9)
    assert last["positive"].sum() / last["people"].sum() == pytest.approx(expected, abs=1e-3)


def test_breakthroughs_are_the_cases_among_the_once_immunised():
    changes = {
        "vaccine.titre_gmt": 10,
        "vaccine.failure": 0.5,
        "initial.infectious": 0,
        "importation.per_day": 1,
    }
    yearly = titra.solve(build(changes, campaign(from_day=0))).yearly
    assert yearly["breakthroughs"].sum() == pytest.approx(0.3 * yearly["infections"].sum())


def test_a_weak_dose_ends_no_natural_immunity_and_freezes_no_antibodies():
    weak = campaign(from_day=30, coverage=1) | {"vaccine.titre_gmt": 300, "vaccine.waning_per_year": 4}
    base = {"population.births_per_1000_per_year": 100, "maternal": {}, "recovery.waning_per_year": 4}
    base |= {"initial": {"immune_share": 0.7, "infectious": 0}, "duration_days": 365}
    plain, dosed = (titra.solve(build(base, more)).daily for more in ({}, weak))
    lapse = math.log(5000 / 250) / 4 * 365.25
    for daily in (plain, dosed):
        assert daily["recovered"][round(lapse) - 20] == pytest.approx(0.7 * SIZE)
        assert daily["recovered"][round(lapse) + 20] == 0
    np.testing.assert_allclose(dosed["protected"][100:250], plain["protected"][100:250], rtol=0.05)
