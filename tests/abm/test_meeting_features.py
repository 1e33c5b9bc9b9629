"""Right values where two features meet, in both engines where both have them."""

import networkx as nx
import numpy as np
import pytest

import titra
from tests.abm.scenarios import assert_share, make, on_graph, outbreak, run
from titra.compartmental import thresholds
from titra.scenario.offers import zero_dose_shares

YEAR = 365.25
ONE_DOSE = {"calendar": [{"age_months": 12, "coverage": 0.8}]}
NO_DISEASE = {"disease": None, "initial": None}
SCHOOLS = {"school": {"holidays": [["12-20", "01-06"]]}, "community": {}}
CLOSURE = {"kind": "school_closure", "days": 5}


@pytest.fixture(params=["agents", "twin"])
def simulate(request, seed):
    return titra.solve if request.param == "twin" else lambda scenario: run(scenario, seed)


@pytest.mark.parametrize("arrival_day", [0, 10])
@pytest.mark.parametrize("latent_days", [0, 2])
def test_a_case_detected_at_midnight_is_traced_and_triggers(arrival_day, latent_days, seed):
    scenario = make(
        duration_days=60,
        disease={
            "transmission_per_day": 0,
            "infectious_days": 5,
            "infectious_shape": np.inf,
            **({"latent_days": latent_days, "latent_shape": np.inf} if latent_days else {}),
        },
        detection={},
        interventions=[
            {"kind": "import", "from_day": arrival_day},
            {"kind": "tracing", "quarantine_days": 21},
            {"kind": "campaign", "after_detected": 1, "within_days": 1},
        ],
    )
    results = run(scenario, seed, graph=nx.complete_graph(5))
    assert (results.daily.isolation_days.sum(), len(results.doses)) == (84, 5)
    assert results.infections_by("day").day.tolist() == [arrival_day + 1]


@pytest.mark.parametrize("from_day", [0, 364])
def test_a_yearly_campaign_falls_once_in_every_year(simulate, from_day):
    campaign = {"kind": "campaign", "every_days": YEAR, "from_day": from_day}
    doses = simulate(make(100, duration_years=9, interventions=[campaign])).yearly.groupby("year").doses.sum()
    assert doses.tolist() == pytest.approx([100] * 9)


def test_doses_on_the_last_day_of_a_year_are_discounted_from_that_day(simulate):
    def cost(day):
        scenario = make(10, duration_years=7, interventions=[{"kind": "campaign", "from_day": day}])
        return titra.economics.appraise(simulate(scenario), scenario.economics).cost

    assert cost(2190) > cost(2191) > cost(2192)


def test_two_campaigns_at_one_moment_give_one_dose(simulate):
    campaigns = [{"kind": "campaign", "age_below": 40}, {"kind": "campaign", "age_from": 20}]
    daily = simulate(make(8000, duration_days=2, vaccine={"failure": 0.5}, interventions=campaigns)).daily
    assert daily.doses.sum() == pytest.approx(8000)
    assert_share(daily.protected.iloc[-1], 8000, 0.5)


def test_people_without_contacts_are_never_infected(seed):
    contacts = {"community": {"activity_by_age": [[0, 1], [40, 0]]}}
    cases = run(
        outbreak(20_000, first=2000, days=60, disease={"infectious_days": 20}, contacts=contacts), seed
    ).cases
    assert cases.query("layer == 'community'").age_years.max() < 40.01


@pytest.mark.parametrize("oldest", ["149+", "140-149"])
def test_the_oldest_band_stays_in_the_census(simulate, oldest):
    tables = {"duration_days": 400, "population": {"size": 200, "table": "people.csv"}}
    files = {"people.csv": f"age,count\n0-{int(oldest[:3]) - 1},10\n{oldest},10\n".encode()}
    census = simulate(titra.Scenario.from_dict(tables, files=files)).census
    assert census.groupby("day").susceptible.sum().tolist() == pytest.approx([200] * 3)


@pytest.mark.parametrize("latent_years", [0, 5])
def test_r0_counts_the_deaths_of_cases(latent_years):
    population = {"births_per_1000_per_year": 20, "deaths_per_1000_per_year": 20}
    disease = {"infectious_days": 10 * YEAR, "latent_days": latent_years * YEAR}
    scenario = make(2000, population=population, disease=disease | {"transmission_per_day": 0.115 / YEAR})
    r0 = 0.115 / (0.1 + 0.02) / (1 + 0.02 * latent_years)
    assert thresholds(scenario).r0 == pytest.approx(r0)
    rate = titra.Model(scenario.replace({"disease.r0": r0}), rng=1).transmission_per_day
    assert rate == pytest.approx(0.115 / YEAR)


@pytest.mark.parametrize("graph", [None, nx.random_regular_graph(8, 20_000, seed=1)], ids=["mixed", "graph"])
def test_unequal_infectiousness_keeps_r0_and_spreads_the_offspring(graph, seed):
    disease = {
        "infectiousness_shape": 0.5,
        "infectious_shape": np.inf,
        "latent_days": 20,
        "latent_shape": np.inf,
    }
    size = 20_000 if graph else 1_000_000
    scenario = outbreak(size, r0=1.5, first=size // 250, days=40, disease=disease)
    cases = run(scenario, seed, graph=graph).cases
    second = cases[cases.day.between(1e-9, 5)]
    offspring = cases.infector.value_counts().reindex(second.person, fill_value=0)
    assert abs(offspring.mean() - 1.5) < 4.5 * offspring.sem() + 0.05
    assert (offspring == 0).mean() > 0.3  # with equal cases it is below a quarter
    if graph is None:
        assert_share((offspring == 0).sum(), len(offspring), (1 + 1.5 / 0.5) ** -0.5)


@pytest.mark.parametrize(("correlation", "share"), [(0, 0.4 * 0.62), (1, 0.4)])
def test_the_share_with_no_dose_is_given(correlation, share):
    calendar = [{"age_months": 9, "coverage": 0.6}, {"age_months": 15, "coverage": 0.38}]
    scenario = make(100, calendar=calendar, uptake={"dose_correlation": correlation})
    assert zero_dose_shares(scenario.inputs) == pytest.approx(share)
    assert f"{share:.1%} get no routine dose" in " ".join(scenario.inputs.notes)


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"interventions": [{"kind": "campaign", "from_date": "2062-03-01"}]}, "starts after the run"),
        ({"interventions": [{"kind": "campaign", "days": 30}]}, "every dose on its first day"),
        ({"interventions": [{"kind": "campaign", "age_from": 100}]}, "nobody reaches the age"),
        ({"interventions": [{"kind": "campaign", "every_days": 900}]}, "never repeated"),
        ({"interventions": [{"kind": "masks", "worn_share": 0}]}, "stops no contact"),
        ({"initial.infectious": 0}, "Nobody will be infected"),
        ({"vaccine.failure": 0.1}, "nobody is given a dose"),
        ({"contacts.community.own_region_share": 0.9}, "there is one region"),
        ({"calendar": [{"age_months": 12, "coverage": 0.5}], "initial.history": {}}, "always held"),
        (
            {"calendar": [{"age_months": 12}], "uptake": {"trend_to": 0, "trend_from_year": 2062}},
            "after the run",
        ),
        ({"calendar": [{"age_months": 12}, {"age_months": 12}]}, "same age"),
        ({"interventions": [{"kind": "dose", "age_months": 24}] * 2}, "same age, 24 months"),
        (
            {"initial.history.doses": [{"dose": n, "age_months": 9, "coverage": 0.1} for n in (1, 2)]},
            "same age, 9 months",
        ),
        (ONE_DOSE | {"interventions": [{"kind": "coverage", "coverage": 0.8}]}, "is 0.8 already"),
        (
            ONE_DOSE | {"interventions": [{"kind": "coverage", "coverage": share} for share in (0.9, 0.5)]},
            "[1] (coverage) has no effect",
        ),
        (ONE_DOSE | {"uptake.trend_to": 0.8}, "at trend_to already"),
        (ONE_DOSE | {"vaccine.recall": {"titre_gmt": 300, "half_life_years": 1}}, "so many doses"),
        (ONE_DOSE | {"vaccine.titre_gmt": 1.2}, "protects nobody"),
        ({"groups.remote": {"share": 0.2, "community_size": 20}}, "community_size has no effect"),
        ({"protection.efficacy": 0.5}, "[protection] has no effect"),
        ({"disease.waned_infectiousness": 0.5}, "waned_infectiousness has no effect"),
        ({"maternal.blocking_titre": 50}, "blocking_titre has no effect"),
        ({"season": {"amplitude": 0, "peak_day_of_year": 99}}, "the amplitude is 0"),
        ({"initial.history.cohorts": [{"first_cohort": 2062, "recovered_share": 1}]}, "born after the start"),
        ({"initial.history.cohorts": [{"unvaccinated_share": 0.5}]}, "no past doses to miss"),
        (NO_DISEASE | {"interventions": [{"kind": "masks", "worn_share": 0.5}]}, "there is no [disease]"),
        (NO_DISEASE | {"protection.natural_boost_chance": 0.5}, "there is no [disease]"),
        (NO_DISEASE | {"recovery.waning_per_year": 0.5}, "nobody has had the infection"),
        (
            {"contacts": SCHOOLS, "interventions": [CLOSURE]},
            "wholly in the school holidays",
        ),
    ],
)
def test_a_setting_without_effect_gets_a_note(simulate, overrides, note):
    scenario = outbreak(200, days=10)
    assert note not in " ".join(simulate(scenario).notes)
    assert note in " ".join(simulate(scenario.replace(overrides)).notes)


@pytest.mark.parametrize(
    "measures",
    [
        [
            {"kind": "move_dose", "dose": 1, "age_months": 9},
            {"kind": "dose", "age_months": 12, "from_day": 100},
        ],
        [{"kind": "dose", "age_months": 24, "days": 50}, {"kind": "dose", "age_months": 24, "from_day": 50}],
        [{"kind": "coverage", "coverage": 0.5}, {"kind": "coverage", "coverage": 0.8, "from_day": 50}],
        [CLOSURE | {"days": 30}],
    ],
)
def test_measures_that_act_get_no_note(measures):
    scenario = outbreak(200, contacts=SCHOOLS, **ONE_DOSE)
    assert scenario.replace({"interventions": measures}).inputs.notes == scenario.inputs.notes


@pytest.mark.parametrize(
    ("measure", "idle", "note"),
    [
        ({"kind": "campaign", "age_from": 5}, {"interventions.0.age_below": 5.0001}, "gave no dose"),
        ({"kind": "import", "cases": 9}, {"initial.immune_share": 0.88}, "fewer cases than asked"),
        ({"kind": "isolation"}, {"detection": {"delay_days": 90, "delay_shape": 99}}, "detected no case"),
        ({"kind": "ring"}, {"interventions.0.delay_days": 9}, "before delay_days have passed"),
    ],
)
def test_a_measure_that_reaches_too_few_gets_a_note(measure, idle, note, seed):
    contacts = {"household": {}, "community": {}}
    scenario = outbreak(200, days=10, contacts=contacts, detection={}, interventions=[measure])
    assert run(scenario, seed).notes == ()
    (found,) = run(scenario.replace(idle), seed).notes
    assert note in found


def test_a_users_doses_disprove_the_note_on_recall(seed):
    vaccine = {"recall": {"from_dose": 2, "titre_gmt": 300, "half_life_years": 1}}
    model = titra.Model(make(5, vaccine=vaccine, interventions=[{"kind": "campaign"}]), rng=seed)
    assert "vaccine.recall has no effect" in model.run(2).notes[0]
    model.vaccinate(0)
    assert model.results.notes == ()


def test_of_two_coverages_from_one_day_that_for_a_single_dose_holds(simulate):
    measures = [{"kind": "coverage", "coverage": 1}, {"kind": "coverage", "coverage": 0, "dose": 2}]
    calendar = [{"age_months": 12, "coverage": 0}, {"age_months": 120}]
    doses = simulate(make(2000, calendar=calendar, interventions=measures)).yearly.groupby("age_years").doses
    assert doses.sum().loc[:2].sum() > 0 and doses.sum().loc[3:].sum() == 0


def test_the_run_corrects_and_adds_to_the_scenarios_notes(seed):
    measures = [{"kind": "campaign", "after_detected": 999}, {"kind": "campaign", "doses_per_day": 1}]
    model = titra.Model(outbreak(200, first=0, days=10, detection={}, interventions=measures), rng=seed)
    model.infect(0)
    model.vaccinate([1, 2])
    model.vaccinate(2)
    never, waiting, twice = model.run().notes
    assert "never started" in never and "still waiting" in waiting and "same day" in twice
    assert run(outbreak(200, days=10), seed).notes == ()


def test_a_graphs_numbering_and_weights_are_noted(seed):
    def notes(graph):
        return " ".join(run(on_graph(0.1), seed, graph=graph).notes)

    assert "person 0 is node 4" in notes(nx.Graph([(4, 3), (0, 1), (1, 2)]))
    assert "mean of 2.96" in notes(nx.karate_club_graph())
    assert not notes(nx.path_graph(5))


def test_a_run_says_when_one_doses_coverage_serves_another(seed):
    calendar = [{"age_months": months, "coverage": "first.csv"} for months in (9, 15)]
    tables = {"duration_days": 1, "population": {"size": 10}, "calendar": calendar}
    scenario = titra.Scenario.from_dict(tables, files={"first.csv": b"year,dose,coverage\n2020,1,0.9\n"})
    assert "serves as the coverage of dose 2" in " ".join(run(scenario, seed).notes)
