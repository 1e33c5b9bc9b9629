import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import lambertw

import titra.compartmental
from titra import InputError
from titra import compartmental as c

WANING = c.Waning(titre_gmt=1200, titre_log_sd=0.7, waning_per_year=0.09, threshold_titre=200)


@pytest.mark.parametrize(("r0", "immune"), [(1.01, 0), (2.5, 0.3), (18, 0.9), (500, 0)])
def test_final_size_is_the_lambert_solution(r0, immune):
    effective = r0 * (1 - immune)
    expected = (1 - immune) * (1 + lambertw(-effective * np.exp(-effective)).real / effective)
    assert c.final_size(r0, immune_share=immune) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("attack", [1e-7, 0.15, 0.999999])
def test_attack_rate_and_r0_invert_each_other(attack):
    assert c.final_size(c.r0_from_attack_rate(attack)) == pytest.approx(attack, rel=1e-6)


def test_the_frontier_separates_outbreaks_from_none():
    remaining = c.critical_transmission(3, immune_share=0.4)
    assert c.critical_coverage(3, transmission_factor=remaining) == pytest.approx(0.4)
    assert c.final_size(3, immune_share=0.4, transmission_factor=0.999 * remaining) == 0
    assert c.final_size(3, immune_share=0.4, transmission_factor=1.001 * remaining) > 0
    assert c.critical_coverage(20, efficacy=0.9) == pytest.approx(0.95 / 0.9)
    assert (c.critical_coverage(0), c.critical_transmission(3, immune_share=1)) == (0, 1)


def test_the_daily_recursion_nears_the_final_size_and_stays_in_bounds():
    slow = c.fixed_period_outbreak(2, population=1e6, infectious_days=100, days=5000)
    assert slow["cases"].iloc[-1] / 1e6 == pytest.approx(c.final_size(2), abs=0.002)
    wild = c.fixed_period_outbreak(1000, population=1e6, infectious_days=1, days=10)
    assert wild["susceptible"].min() == 0


@pytest.mark.parametrize(("start", "end"), [(5, 20), (20, 90)])
def test_waning_rates_carry_protection_across_an_age_group(start, end):
    edges = [0, start, end]
    kept = 1 - WANING.lost_share([start - 5, end - 5])
    before, rate = WANING.loss_per_year(edges, 5)
    assert np.exp(-rate * (end - start)) == pytest.approx(kept[1] / kept[0])
    mean_share = quad(WANING.lost_share, start - 5, end - 5)[0] / (end - start)
    assert WANING.loss_per_year(edges, 5, convention="published")[1] == pytest.approx(mean_share)
    assert (before > 0) == (start > 5)


def test_a_cohort_with_three_doses_matches_simulated_people(seed):
    rng, size = np.random.default_rng(seed), 400_000
    dose_ages, coverage = [1, 6, 18], [0.8, 0.6, 0.3]
    last_dose = np.full(size, np.nan)
    for age, share in zip(dose_ages, coverage, strict=True):
        works = ~np.isnan(last_dose) | (rng.random(size) > 0.2)
        last_dose[(rng.random(size) < share) & works] = age
    titre = 1200 * np.exp(0.7 * rng.standard_normal(size) - 0.09 * (25 - last_dose))
    immune = c.cohort_immunity(
        [0.5, 25], dose_ages_years=dose_ages, coverage=coverage, failure=0.2, waning=WANING
    )
    assert immune == pytest.approx([0, np.mean(titre > 200)], abs=0.004)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: c.final_size(2, immune_share=95), r"0\.95 for 95%"),
        (lambda: c.final_size(np.nan), "r0 is nan"),
        (lambda: c.final_size("2"), "not numeric"),
        (lambda: c.final_size([2, 3]), "single number"),
        (lambda: c.r0_from_attack_rate(1), "below 1"),
        (lambda: c.fixed_period_outbreak(2, population=10, infectious_days=2.5, days=9), "whole"),
        (lambda: c.cohort_immunity(3, dose_ages_years=[1, 2], coverage=[0.9]), "each of the 2"),
        (lambda: c.cohort_immunity(3, dose_ages_years=[2, 1], coverage=[0.9, 0.9]), "increasing"),
        (lambda: WANING.loss_per_year([0, 5], 1, convention="thesis"), "convention"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_every_textbook_r0_counts_the_cases_who_die():
    beta, gamma, mu, year = 0.115, 0.1, 0.02, 365.25  # per year: a chronic infection that cannot persist
    rates = {"contacts_per_day": beta / year, "infectious_days": year / gamma}
    by_age = titra.compartmental.AgeStructuredSIR(
        age_edges_years=[0, 20, 100],
        contacts_per_day=[[beta / year / 2] * 2] * 2,
        transmission_probability=1,
        infectious_days=year / gamma,
        deaths_per_year=mu,
    )
    waifw = titra.compartmental.WaifwModel(
        population=[1000], births_per_year=1000 * mu, pattern=[[0]], infectious_days=year / gamma
    )
    found = [
        titra.compartmental.SIR(population=1000, turnover_per_year=mu, **rates).r0,
        by_age.effective_r({"susceptible": [500, 500]}),
        waifw.r0([beta / year]),
    ]
    assert found == pytest.approx([beta / (gamma + mu)] * 3)
