"""The scenario's own interventions."""

import networkx as nx
import numpy as np
import pytest

import titra
from tests.abm.scenarios import LAYERS, assert_share, make, on_graph, outbreak, run

FIXED = {"infectious_shape": np.inf, "latent_days": 10, "latent_shape": np.inf}
FOUND_ON_DAY_2 = {"delay_days": 2, "delay_shape": np.inf}


def test_a_campaign_gives_exactly_its_supply_to_its_group(seed):
    campaign = {
        "kind": "campaign",
        "from_date": "2026-01-11",
        "age_from": 20,
        "age_below": 60,
        "doses_per_day": 500,
    }
    scenario = make(
        20_000, duration_days=40, population={"deaths_per_1000_per_year": 500}, interventions=[campaign]
    )
    results = run(scenario, seed)
    given = results.daily.doses
    assert (
        not given[:11].any() and (given[11:30] == 500).all() and 0 < given[30] < 500 and not given[31:].any()
    )
    assert results.doses.person.is_unique and results.doses.age_years.between(20, 60.1).all()


@pytest.mark.parametrize(
    ("priority", "column", "sign"),
    [
        ("oldest", "age_years", -1),
        ("youngest", "age_years", 1),
        ("lowest_titre", "titre", 1),
        ("fewest_doses", "doses", 1),
        ("most_contacts", "degree", -1),
    ],
)
def test_a_campaign_serves_by_priority(priority, column, sign, seed):
    graph = nx.barabasi_albert_graph(1000, 2, seed=seed)
    scenario = make(
        duration_days=1,
        interventions=[{"kind": "campaign", "doses_per_day": 100, "priority": priority}],
        calendar=[{"age_months": 1, "coverage": 0.9}],
        vaccine={"titre_log_sd": 1},
        initial={"history": {}},
    )
    model = titra.Model(scenario, rng=seed, graph=graph)
    rank = sign * model.people.assign(degree=[degree for _, degree in graph.degree])[column]
    served = model.run().doses.person
    assert len(served) == 100 and rank[served].max() <= rank.drop(served).min()


def test_a_repeated_campaign_asks_the_unvaccinated_of_its_regions_afresh(seed):
    campaign = {"kind": "campaign", "coverage": 0.5, "doses_below": 1, "regions": ["KE"], "every_days": 100}
    changes = {
        "interventions": [campaign],
        "calendar": [],
        "uptake": None,
        "initial.immune_share": 0,
        "importation": None,
    }
    model = titra.Model(titra.Scenario.load("slovakia").replace(changes | {"duration_days": 250}), rng=seed)
    people = model.people
    doses = model.run().doses
    assert set(doses.region) == {"KE"} and set(doses.day) == {0, 100, 200} and doses.person.is_unique
    assert_share(len(doses), (people.region == "KE").sum(), 0.875)


def test_an_extra_dose_reaches_those_who_come_of_age_while_it_lasts(seed):
    dose = {"kind": "dose", "age_months": 300, "coverage": 0.6, "from_day": 365, "days": 1461}
    doses = run(make(80_000, duration_years=7, interventions=[dose]), seed).doses
    assert doses.age_years.tolist() == pytest.approx([25] * len(doses)) and doses.day.between(365, 1826).all()
    assert_share(len(doses), 4000, 0.6)


@pytest.mark.parametrize("age_months", [24, 120])
def test_a_moved_dose_is_given_once_to_everyone(age_months, seed):
    move = {"kind": "move_dose", "dose": 1, "age_months": age_months, "from_day": 365}
    tables = {"calendar": [{"age_months": 60}], "initial": {"history": {}}, "interventions": [move]}
    model = titra.Model(make(4000, duration_years=12, **tables), rng=seed)
    doses = model.run().doses
    assert (model.people.doses == 1).all()
    assert set(doses.age_years.round(6)) == {5, age_months / 12} and set(
        doses.age_years[doses.day < 365].round(6)
    ) == {5}


def test_isolation_stops_a_case_at_detection(seed):
    tables = {
        "detection": FOUND_ON_DAY_2 | {"share": 0.8},
        "interventions": [{"kind": "isolation", "adherence": 0.5}],
    }
    results = run(outbreak(1_000_000, first=5000, days=6, disease=FIXED, **tables), seed)
    assert_share(results.daily.detections.sum(), 5000, 0.8)
    assert_share(results.daily.isolation_days.sum() / 3, 5000, 0.4)
    days = results.cases.query("infector >= 0").day
    assert (days > 2).sum() / (days <= 2).sum() == pytest.approx(1.5 * 0.6, rel=0.08)


@pytest.mark.parametrize(
    ("measure", "reached"),
    [
        (None, 6),
        ({"kind": "tracing"}, 2),
        ({"kind": "tracing", "quarantine_days": 3}, 6),
        ({"kind": "tracing", "delay_days": 12}, 6),
    ],
)
def test_quarantine_breaks_a_chain_only_if_it_covers_the_infectious_days(measure, reached, seed):
    tables = {"detection": FOUND_ON_DAY_2, "interventions": [measure] if measure else []}
    scenario = on_graph(100, disease=FIXED | {"infectious_days": 2.5}, **tables)
    assert len(run(scenario, seed, graph=nx.path_graph(6)).cases) == reached


def test_rings_are_vaccinated_once(seed):
    tables = {
        "detection": FOUND_ON_DAY_2,
        "interventions": [{"kind": "ring", "found_share": 0.7, "delay_days": 1}],
    }
    graph = nx.disjoint_union(nx.complete_bipartite_graph(2, 3000), nx.path_graph(10))
    model = titra.Model(on_graph(0, days=30, disease=FIXED, **tables), rng=seed, graph=graph)
    model.infect([1])
    doses = model.run().doses
    assert doses.person.between(2, 3001).all() and doses.person.is_unique and set(doses.day) == {3}
    assert_share(len(doses), 3000, 0.7)


def test_a_trigger_closes_schools_for_a_while(seed):
    closure = {"kind": "school_closure", "after_detected": 100, "days": 10}
    results = run(
        outbreak(20_000, contacts=LAYERS, detection={"delay_days": 1}, interventions=[closure]), seed
    )
    begins = (results.daily.detections.cumsum() >= 100).idxmax()
    days = results.cases.query("layer == 'school'").day
    assert days.between(begins - 1, begins).any() and days.between(begins + 10, begins + 11).any()
    assert not days.between(begins, begins + 10).any()
    assert results.cases.query("layer == 'work'").day.between(begins, begins + 10).any()


def test_a_trigger_forgets_old_detections(seed):
    def doses(**window):
        campaign = {"kind": "campaign", "after_detected": 3, **window}
        imports = {"kind": "import", "every_days": 20}
        return run(outbreak(100, r0=0, first=0, detection={}, interventions=[imports, campaign]), seed).doses

    assert set(doses().day) == {41} and doses(within_days=30).empty


def test_excluded_pupils_neither_catch_nor_spread_it_at_school(seed):
    tables = {"contacts": LAYERS, "vaccine": {"failure": 1}, "interventions": [{"kind": "exclusion"}]}
    model = titra.Model(outbreak(**tables), rng=seed)
    model.vaccinate(range(0, 5000, 2))
    cases = model.run().cases
    at_school = cases.query("layer == 'school'")
    assert len(at_school) > 50 and not (at_school.person % 2).any() and not (at_school.infector % 2).any()
    assert (cases.person % 2).any()


@pytest.mark.parametrize(
    ("measure", "remaining"),
    [
        ({"kind": "contact_reduction", "reduction": 0.3}, 0.7),
        ({"kind": "masks", "worn_share": 0.5, "efficacy": 0.8}, 0.36),
    ],
)
def test_fewer_contacts_and_masks_thin_transmission(measure, remaining, seed):
    scenario = outbreak(1_000_000, r0=2, first=2000, days=6, disease=FIXED)
    base, fewer = (
        run(scenario.replace({"interventions": m}), seed).daily.infections.sum() for m in ([], [measure])
    )
    assert_share(fewer, base, remaining)
