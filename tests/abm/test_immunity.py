"""Doses, titres and who accepts them."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import titra
from tests.abm.scenarios import LAYERS, assert_share, make, on_graph, outbreak, run

BIRTHS = {"births_per_1000_per_year": 100}


def vaccinated(size, seed, **tables):
    model = titra.Model(make(size, **tables), rng=seed)
    model.vaccinate(model.people)
    return model


@pytest.mark.parametrize(("gmt", "sd", "waning"), [(1914, 0.92, 0.069), (2000, 0.9, 0.05)])
def test_the_share_below_a_threshold_is_log_normal(gmt, sd, waning, seed):
    vaccine = {"titre_gmt": gmt, "titre_log_sd": sd, "waning_per_year": waning}
    model = vaccinated(100_000, seed, vaccine=vaccine, protection={"none_titre": 150, "full_titre": 150})
    for years in (0, 10, 30):
        model.run(round(years * 365.25) - model.day)
        below = (model.people.titre < 150).sum()
        assert below == model.counts["susceptible"]
        assert_share(below, 100_000, norm.cdf((math.log(150 / gmt) + waning * years) / sd))


def test_each_dose_has_its_own_response_and_a_person_keeps_their_factors(seed):
    vaccine = {
        "titre_gmt": [1000, 3000],
        "waning_per_year": [0.2, 0.1],
        "titre_log_sd": 0.5,
        "waning_log_sd": 0.3,
    }
    model = vaccinated(5000, seed, vaccine=vaccine)
    first = model.people.titre
    model.run(1461)
    rate = np.log(first / model.people.titre) / 4
    assert (np.log(rate).mean(), np.log(rate).std()) == pytest.approx((math.log(0.2), 0.3), abs=0.02)
    model.vaccinate(model.people)
    model.run(1461)
    assert model.people.titre.tolist() == pytest.approx((3 * first * np.exp(-2 * rate)).tolist())


def test_a_dose_never_lowers_a_titre_and_a_failed_one_changes_nothing(seed):
    model = titra.Model(make(20_000, vaccine={"failure": 0.2}), rng=seed)
    model.set_titres(range(10_000), 5000)
    for doses in (1, 2):
        model.vaccinate(model.people)
        titres = model.people.titre
        assert (titres[:10_000] == 5000).all() and set(titres[10_000:]) == {0, 900}
        assert_share((titres == 0).sum(), 10_000, 0.2**doses)


@pytest.mark.parametrize(("mode", "expected"), [("leaky", 1 - math.exp(-0.4 * 5)), ("all-or-nothing", 0.4)])
def test_leaky_and_all_or_nothing_differ_under_repeated_exposure(mode, expected, seed):
    scenario = on_graph(1, disease={"infectious_shape": np.inf}, protection={"efficacy": 0.6, "mode": mode})
    model = titra.Model(scenario, rng=seed, graph=nx.star_graph(5000))
    model.vaccinate(range(1, 5001))
    assert_share(model.run().daily.infections.sum(), 5000, expected)


def test_exposure_boosts_the_immunised(seed):
    protection = {"natural_boost_chance": 0.1, "natural_boost_titre": 4000}
    model = titra.Model(
        on_graph(1, disease={"infectious_shape": np.inf}, protection=protection),
        rng=seed,
        graph=nx.star_graph(5000),
    )
    model.vaccinate(range(1, 5001))
    model.run()
    assert_share((model.people.titre == 4000).sum(), 5000, 1 - math.exp(-0.5))


def test_cases_whose_protection_had_waned_infect_fewer(seed):
    scenario = outbreak(
        400_000, first=0, days=6, disease={"waned_infectiousness": 0.25, "infectious_shape": np.inf}
    )
    model = titra.Model(
        scenario.replace({"disease.latent_days": 50, "disease.latent_shape": np.inf}), rng=seed
    )
    model.vaccinate(range(2000))
    model.infect(range(4000))
    cases = model.run(60).cases
    assert cases.waned[:4000].tolist() == [True] * 2000 + [False] * 2000
    assert_share(cases.infector.between(0, 1999).sum(), (cases.infector >= 0).sum(), 0.25 / 1.25)


@pytest.mark.parametrize(
    ("recovery", "still_immune"),
    [
        ({}, 1),
        ({"lasts_days": 400}, math.exp(-365 / 400)),
        ({"waning_per_year": 3.01}, 0),
        ({"waning_per_year": 2.99}, 1),
    ],
)
def test_immunity_from_infection_lasts_or_wanes(recovery, still_immune, seed):
    daily = run(make(10_000, initial={"immune_share": 1}, recovery=recovery), seed).daily
    assert_share(daily.recovered.iloc[-1], 10_000, still_immune)


def test_people_are_infected_again_only_when_immunity_is_lost(seed):
    assert run(outbreak(1000), seed).cases.person.is_unique
    cases = run(outbreak(1000, recovery={"lasts_days": 20}), seed).cases
    assert len(cases) > 2000 and (cases.recovery_day - cases.day).is_unique


def test_protection_from_a_dose_can_end_at_once(seed):
    assert_share(
        vaccinated(10_000, seed, vaccine={"lasts_days": 365}).run().daily.protected.iloc[-1],
        10_000,
        1 / math.e,
    )


def test_newborns_have_their_mothers_antibodies_and_lose_them(seed):
    tables = {
        "population": BIRTHS,
        "maternal": {"transfer": 1.5, "half_life_days": 30},
        "contacts": {"household": {}},
    }
    model = titra.Model(make(5000, **tables), rng=seed)
    model.set_titres(model.people, 1000 + np.arange(5000))
    model.run(200)
    people = model.people
    babies = people.loc[5000:]
    mothers = people.loc[
        np.round(babies.titre * 2 ** (babies.age_years * 365.25 / 30) / 1.5 - 1000).astype(int)
    ]
    assert len(babies) > 200 and (mothers.household.to_numpy() == babies.household).all()
    assert mothers.age_years.between(16, 49).all()
    assert set(babies.state) == {"protected", "susceptible"}


@pytest.mark.parametrize(("age_months", "works"), [(1, False), (12, True)])
def test_maternal_antibodies_can_block_a_dose(age_months, works, seed):
    tables = {
        "maternal": {"blocking_titre": 100},
        "calendar": [{"age_months": age_months}],
        "duration_years": 2,
    }
    doses = run(make(2000, population=BIRTHS, initial={"immune_share": 1}, **tables), seed).doses
    assert set(doses.worked[doses.person >= 2000]) == {works}


def test_coverage_is_per_person_and_reaches_only_its_ages(seed):
    calendar = [{"age_months": 9, "until_age_months": 12, "coverage": 0.7}]
    model = titra.Model(make(20_000, duration_years=4, population=BIRTHS, calendar=calendar), rng=seed)
    doses, people = model.run().doses, model.people
    assert doses.age_years.between(0.75, 1).all() and doses.age_years.std() > 0.06 and doses.person.is_unique
    cohort = people[people.age_years.between(1, 4.7)]
    assert_share(cohort.doses.sum(), len(cohort), 0.7)
    assert people.doses.sum() == len(doses) == model.results.daily.doses.sum()


def test_a_birth_dose_reaches_every_newborn(seed):
    daily = run(make(5000, population=BIRTHS, calendar=[{"age_months": 0}]), seed).daily
    assert daily.births.sum() > 300 and daily.doses.equals(daily.births)


def test_routine_coverage_prevents_cases(seed):
    scenario = outbreak(initial={"history": {}}, calendar=[{"age_months": 12, "coverage": 0}])
    assert len(run(scenario, seed).cases) > 4000
    assert len(run(scenario.replace({"calendar.0.coverage": 0.95}), seed).cases) < 100


def test_coverage_follows_its_table_and_then_its_trend(seed, tmp_path):
    (tmp_path / "people.csv").write_text("region,age_from,age_below,count\nA,0,10,1\nB,0,10,1\n")
    (tmp_path / "cover.csv").write_text(
        "region,cohort,coverage\nA,2020,0.9\nA,2021,0.3\nB,2020,0.5\nB,2021,0.8\n"
    )
    scenario = make(
        60_000,
        duration_years=5,
        population={"table": tmp_path / "people.csv", **BIRTHS},
        calendar=[{"age_months": 12, "coverage": tmp_path / "cover.csv"}],
        initial={"history": {}},
        uptake={"trend_to": 0.55, "trend_per_year": 0.1},
    )
    model = titra.Model(scenario, rng=seed)
    model.run()
    people = model.people
    cohorts = people.groupby(["region", np.floor(2031 - people.age_years)]).doses
    expected = {("A", 2017): 0.9, ("A", 2023): 0.3, ("B", 2020): 0.5, ("B", 2025): 0.8}
    for key, share in (expected | {("A", 2027): 0.5, ("B", 2026): 0.7, ("B", 2029): 0.55}).items():
        assert_share(cohorts.sum()[key], cohorts.size()[key], share)


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_missing_one_dose_predicts_missing_the_next(correlation, seed):
    calendar = [{"age_months": 1, "coverage": 0.8}, {"age_months": 2, "coverage": 0.8}]
    scenario = make(
        40_000, calendar=calendar, initial={"history": {}}, uptake={"dose_correlation": correlation}
    )
    people = titra.Model(scenario, rng=seed).people.query("age_years > 1")
    neither = multivariate_normal.cdf(
        [norm.ppf(0.2)] * 2, cov=[[1, correlation], [correlation, 1]], allow_singular=True
    )
    assert_share((people.doses == 0).sum(), len(people), neither)
    assert people.doses.mean() == pytest.approx(1.6, abs=0.02)


@pytest.mark.parametrize(
    ("uptake", "at_home", "in_class"),
    [
        ({}, False, False),
        ({"household_correlation": 0.8}, True, False),
        ({"neighbourhood_correlation": 0.5}, True, True),
    ],
)
def test_refusal_clusters_without_changing_coverage(uptake, at_home, in_class, seed):
    calendar = [{"age_months": 0, "coverage": 0.8}]
    model = titra.Model(
        make(150_000, contacts=LAYERS, calendar=calendar, initial={"history": {}}, uptake=uptake), rng=seed
    )
    doses = model.people.doses
    assert doses.mean() == pytest.approx(0.8, abs=0.01)
    for layer, clustered in (("household", at_home), ("school", in_class)):
        ties = model.ties(doses.index, layers=[layer])
        alike = np.corrcoef(doses[ties.person], doses[ties.contact])[0, 1]
        assert alike > 0.2 if clustered else abs(alike) < 0.03


@pytest.mark.parametrize(("past_months", "now_months"), [(132, 54), (54, 132), (54, 54)])
def test_a_change_of_calendar_neither_skips_nor_repeats_a_dose(past_months, now_months, seed):
    history = {"doses": [{"dose": 1, "age_months": past_months}]}
    scenario = make(
        4000, duration_years=12, calendar=[{"age_months": now_months}], initial={"history": history}
    )
    model = titra.Model(scenario, rng=seed)
    people = model.people
    assert (people.doses == (people.age_years > past_months / 12)).all()
    model.run()
    assert (model.people.doses == 1).all()


def test_a_past_force_of_infection_sets_immunity_by_age(seed):
    model = titra.Model(make(80_000, initial={"history": {"infection_per_year": 0.1}}), rng=seed)
    survey = model.serosurvey(age_edges_years=range(80)).set_index("age_from")
    for age in (0, 5, 20):
        assert_share(survey.positive[age], survey.tested[age], 1 - math.exp(-0.1 * (age + 0.5)))


def test_a_serosurvey_gives_the_geometric_mean_of_a_sample(seed):
    model = vaccinated(50_000, seed, vaccine={"titre_gmt": 500, "titre_log_sd": 1})
    (row,) = model.serosurvey(cutoff_titre=200, age_edges_years=[0], sample=10_000).itertuples()
    assert (row.tested, row.age_below) == (10_000, math.inf) and row.gmt == pytest.approx(500, rel=0.045)
    assert_share(row.positive, row.tested, norm.cdf(math.log(500 / 200)))
