"""R0, seasons, the rash and importation."""

import networkx as nx
import numpy as np
import pytest

import titra
from tests.abm.scenarios import LAYERS, assert_share, configuration_graph, make, outbreak, run


class StopAtGeneration(titra.Intervention):
    """Isolates a generation while it is latent, so that the ones before it are complete and few."""

    def __init__(self, last):
        self.last, self.generation = last, {}

    def step(self, model):
        log, known = model._world.used("cases"), len(self.generation)
        new = log["case_person"][known:].tolist()
        for person, infector in zip(new, log["case_infector"][known:].tolist(), strict=True):
            self.generation[person] = self.generation.get(infector, -1) + 1
        model.isolate([person for person in new if self.generation[person] >= self.last], days=np.inf)


def generation_sizes(scenario, seed, last, **options):
    stop = StopAtGeneration(last)
    run(scenario, seed, interventions=[stop], **options)
    return np.bincount(list(stop.generation.values()))[: last + 1]


LATENT = {"latent_days": 6, "latent_shape": 6}
RASH = {"rash_after_days": 2, "rash_infectiousness": 0.2}


@pytest.mark.parametrize(
    ("contacts", "disease"),
    [
        ({}, RASH),
        ({"community": {"same_age_share": 0.5}}, {}),
        (LAYERS, {}),
        (LAYERS, RASH),
        ({"household": {"contacts_per_day": 20}, "community": {}}, {"infectious_shape": np.inf}),
    ],
)
def test_the_tree_grows_by_r0_a_generation(contacts, disease, seed):
    scenario = outbreak(1_500_000, r0=2, first=600, days=120, contacts=contacts, disease=LATENT | disease)
    sizes = generation_sizes(scenario, seed, 5)
    assert sizes[4:].sum() / sizes[3:5].sum() == pytest.approx(2, rel=0.05)


def test_the_tree_grows_by_r0_on_a_graph(seed):
    rng = np.random.default_rng(seed)
    graph = configuration_graph(rng.choice([2, 8], 1_000_000, p=[0.7, 0.3]), rng)
    sizes = generation_sizes(outbreak(None, r0=2, first=1000, days=100, disease=LATENT), seed, 4, graph=graph)
    assert sizes[3:].sum() / sizes[2:4].sum() == pytest.approx(2, rel=0.05)


def test_slovak_measles_has_its_r0_although_households_saturate(seed):
    susceptible = {
        "initial.immune_share": 0,
        "importation": None,
        "population.size": 2_000_000,
        "duration_days": 100,
    }
    scenario = titra.Scenario.load("slovakia").replace(susceptible)
    first = generation_sizes(scenario.replace({"initial.infectious": 2000}), seed, 1)
    later = generation_sizes(scenario.replace({"initial.infectious": 15}), seed, 3)
    assert first[1] / first[0] == pytest.approx(15, rel=0.05)
    assert later[3] / later[2] == pytest.approx(15, rel=0.05)


def test_an_r0_that_the_graph_cannot_give_is_refused():
    with pytest.raises(titra.InputError, match="transmission_per_day"):
        titra.Model(outbreak(None, r0=3), graph=nx.cycle_graph(100))


def test_a_case_still_transmits_after_the_rash(seed):
    disease = RASH | {"infectious_shape": np.inf, "latent_days": 99, "latent_shape": np.inf}
    days = run(outbreak(500_000, first=3000, days=5, disease=disease), seed).cases.query("infector >= 0").day
    assert len(days) == pytest.approx(9000, rel=0.05)
    assert_share((days > 2).sum(), len(days), 0.6 / 2.6)


def constant_source(size, **tables):
    """A hundred people who stay infectious, and cases who never become so."""
    forever = {"infectious_days": 1e4, "infectious_shape": np.inf, "latent_days": 1e4, "latent_shape": np.inf}
    return make(size, disease={"transmission_per_day": 0.2, **forever}, initial={"infectious": 100}, **tables)


def test_transmission_follows_the_season(seed):
    scenario = constant_source(
        1_000_000, start="2026-03-01", season={"amplitude": 0.6, "peak_day_of_year": 150}
    )
    days = run(scenario, seed).cases.query("infector >= 0").day
    assert len(days) == pytest.approx(20 * 365, rel=0.055)
    assert_share((np.cos(2 * np.pi * (days + 59 - 150) / 365.25) > 0).sum(), len(days), 0.5 + 0.6 / np.pi)


def test_classes_do_not_meet_in_the_holidays(seed):
    contacts = {"school": {"contacts_per_day": 0.1, "holidays": [["12-20", "01-06"], ["07-01", "08-31"]]}}
    days = run(constant_source(2000, contacts=contacts).replace({"initial.infectious": 500}), seed).cases.day[
        500:
    ]
    assert len(days) > 100
    assert 6 < days.min() < 20 and not (days.between(181, 243) | (days > 353)).any()


def test_imports_come_at_their_rate_whatever_the_size_and_unit(seed):
    scenario = outbreak(
        50_000, r0=0, first=0, days=1461, importation={"per_year": 730.5}, initial={"immune_share": 0.9}
    )
    results = run(scenario, seed)
    assert abs(len(results.cases) - 2922) < 4.5 * 2922**0.5
    assert results.daily.imports.equals(results.daily.infections) and set(results.cases.layer) == {"import"}
    for change in ({"importation.per_day": 2, "duration_years": 4}, {"population.size": 100_000}):
        assert run(scenario.replace(change), seed).cases.day.equals(results.cases.day)


def test_imports_follow_region_month_and_year(seed):
    table = {
        "per_year": 1000,
        "regions": {"BA": 3, "KE": 1},
        "by_month": [1] + [0] * 11,
        "by_year": {"2027": 0},
    }
    changes = {"importation": table, "disease.r0": 0, "duration_years": 2}
    cases = run(titra.Scenario.load("slovakia").replace(changes), seed).cases
    assert abs(len(cases) - 1000) < 4.5 * 1000**0.5 and cases.day.max() < 31
    assert set(cases.region) == {"BA", "KE"}
    assert_share((cases.region == "BA").sum(), len(cases), 0.75)


def test_the_measured_hazard_is_the_force_of_infection(seed):
    model = titra.Model(constant_source(20_000, duration_years=2), rng=seed)
    model.vaccinate(range(0, 20_000, 2))
    hazard = model.run().hazard
    assert hazard.exposures.sum() / hazard.person_years.sum() == pytest.approx(20 * 365.25 / 20_000, rel=0.04)


def test_the_reproduction_number_falls_through_one_at_the_peak(seed):
    results = run(outbreak(100_000, first=500, days=120), seed)
    table = results.reproduction_number(every_days=2).set_index("day")
    assert table.r[0] == pytest.approx(2.7, abs=0.4) and table.r[24] < 0.5
    assert (table.r * table.cases).sum() == pytest.approx(results.daily.infections.sum())
    assert not run(outbreak(days=10), seed).reproduction_number().complete.any()


def test_infections_break_down_into_tidy_tables(seed):
    model = titra.Model(outbreak(contacts=LAYERS, vaccine={"failure": 0.5}), rng=seed)
    model.vaccinate(range(0, 5000, 2))
    results = model.run()
    table = results.infections_by("age", "region", "layer", "vaccinated", age_edges_years=[0, 6, 20])
    assert table.infections.sum() == results.daily.infections.sum()
    assert set(table.layer) == set(LAYERS) and set(table.vaccinated) == {False, True}
    assert set(table.age_from[table.layer == "school"]) == {6}
    by_day = results.infections_by("day").set_index("day").infections
    assert (by_day == results.daily.infections[by_day.index]).all()
