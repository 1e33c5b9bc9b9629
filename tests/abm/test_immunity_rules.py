"""The rules of immunity, stated on their own: the twin cannot expose a rule that both engines share."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import titra
from tests.abm.scenarios import assert_share, make, on_graph, outbreak, run
from titra.scenario.curves import Exponential, PowerLaw

YEAR = 365.25
GRADED = {"half_titre": 90, "hill_power": 3, "primed_susceptibility": 0.6, "mode": "all-or-nothing"}
RECALL = {"from_dose": 3, "titre_gmt": 300, "half_life_years": 0.5}


def by_dose(values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=3)


vaccines = st.builds(
    lambda *parts: {key: value for part in parts for key, value in part.items()},
    st.fixed_dictionaries(
        {
            "titre_gmt": by_dose([100, 400, 3000]),
            "titre_log_sd": st.sampled_from([0, 0.9]),
            "waning_log_sd": st.sampled_from([0, 0.4]),
        },
        optional={"recall": st.sampled_from([RECALL, RECALL | {"from_dose": 2}])},
    ),
    st.fixed_dictionaries({"waning_per_year": by_dose([0.01, 0.5, 4])})
    | st.fixed_dictionaries({"waning_power": by_dose([0.3, 2]), "waning_scale_years": by_dose([0.1, 5])}),
)
gaps_days = st.lists(st.sampled_from([1, 30, 400]), min_size=1, max_size=4)


@pytest.mark.parametrize("curve", [Exponential(0.1), PowerLaw(0.17, 5)])
def test_a_curve_and_its_inverse_agree(curve):
    years = np.array([0.5, 10, 80])
    assert curve.years_until(2000, curve.titre_after(2000, years, 1.3), 1.3) == pytest.approx(years)
    assert curve.years_until(100, 200) == 0 and curve.years_until(200, 100, 0) == math.inf


def test_the_power_law_and_the_brief_rise_follow_their_formulas(seed):
    vaccine = {"titre_gmt": [2900, 1500], "waning_power": [0.85, 0.9], "waning_scale_years": [5, 10]}
    model = titra.Model(make(2, vaccine=vaccine | {"recall": RECALL}), rng=seed)
    model.vaccinate(0)
    model.run(3653)
    assert model.person(0).titre == pytest.approx(2900 * (1 + 3653 / YEAR / 5) ** -0.85)
    model.vaccinate(0)
    model.run(1461)
    model.vaccinate(0)
    model.run(183)
    lasting = 1500 * (1 + 1644 / YEAR / 10) ** -0.9
    assert model.person(0).titre == pytest.approx(lasting + 300 * 0.5 ** (183 / YEAR / 0.5))


def test_a_late_dose_is_a_first_one_in_someone_whose_doses_all_failed(seed):
    vaccine = {"failure": 0.5, "titre_gmt": [2900, 1500], "recall": RECALL}
    model = titra.Model(make(4000, vaccine=vaccine), rng=seed)
    for _ in range(3):
        naive = model.people.titre == 0
        model.vaccinate(model.people)
        model.run(1)
    assert set(model.people.titre[naive]) == {0, 2900}


@given(vaccines, gaps_days)
def test_the_kernels_and_python_give_the_same_titres(vaccine, gaps):
    scenario = make(20, vaccine=vaccine, duration_days=0)
    model, immunity = titra.Model(scenario, rng=1), scenario.immunity
    agents = [model.person(row) for row in range(20)]
    people = immunity.newborn(
        0,
        response_factor=[each.response_titre / scenario.vaccine.titre_gmt[-1] for each in agents],
        pace=[each.waning_per_year / immunity.dose_curves[-1].rate_per_year for each in agents],
    )
    for doses, gap in enumerate(gaps):
        model.vaccinate(model.people)
        people = immunity.after_dose(people, doses, model.day)
        model.run(gap)
        assert model.people.titre.tolist() == pytest.approx(immunity.titres(people, model.day).tolist())
        assert ((model.people.state == "protected") == (model.people.titre > 250)).all()


@given(vaccines, gaps_days, st.booleans(), st.booleans())
def test_a_dose_lowers_no_titre_then_or_later(vaccine, gaps, recovered, has_mother):
    immunity = make(1, vaccine=vaccine, recovery={"waning_per_year": 0.2}, maternal={}).immunity
    people, day = immunity.newborn(0, 5000 * has_mother, response_factor=[0.2, 1, 5]), 0
    people = immunity.after_recovery(people, 0) if recovered else people
    for doses, gap in enumerate(gaps):
        dosed, later = immunity.after_dose(people, doses, day), day + np.geomspace(0.1, 40_000, 40)[:, None]
        assert (immunity.titres(dosed, later) >= immunity.titres(people, later) * (1 - 1e-9)).all()
        people, day = dosed, day + gap


def test_a_weak_third_dose_does_not_hasten_the_fall_of_the_second(seed):
    vaccine = {"titre_gmt": [2000, 1000, 300], "waning_power": 0.9, "waning_scale_years": 2}
    model = titra.Model(make(2, vaccine=vaccine), rng=seed)
    for people, days in (([0, 1], 3650), ([0, 1], 700), ([0], 1000)):
        model.vaccinate(people)
        model.run(days)
    assert model.people.titre.tolist() == pytest.approx([1000 * (1 + 1700 / YEAR / 2) ** -0.9] * 2)


def test_a_dose_does_not_end_natural_immunity_and_outlasts_it(seed):
    tables = {"recovery": {"titre": 1000, "waning_per_year": 1}, "initial": {"immune_share": 1}}
    model = titra.Model(make(10, vaccine={"titre_gmt": 2000}, **tables), rng=seed)
    model.vaccinate(range(5))
    lapse_day = math.log(1000 / 250) * YEAR
    model.run(math.floor(lapse_day))
    assert model.counts["recovered"] == 10
    model.run(1)
    assert model.people.state.tolist() == ["protected"] * 5 + ["susceptible"] * 5


def test_an_infection_leaves_a_doses_titre_in_place(seed):
    tables = {"vaccine": {"titre_gmt": 8000}, "recovery": {"titre": 1000, "lasts_days": 5}}
    model = titra.Model(outbreak(50, r0=0, first=0, days=400, **tables), rng=seed)
    model.vaccinate(model.people)
    model.infect(model.people)
    model.run()
    assert set(model.people.titre) == {8000} and set(model.people.state) == {"protected"}


def test_no_source_of_antibody_takes_on_the_waning_of_another(seed):
    scenario = make(
        2000,
        duration_years=4,
        population={"births_per_1000_per_year": 30},
        initial={"immune_share": 1},
        recovery={"waning_per_year": 1},
        maternal={"half_life_days": 40},
        vaccine={"titre_gmt": 100},
        calendar=[{"age_months": 2}],
    )
    model = titra.Model(scenario, rng=seed)
    model.vaccinate(model.people)
    model.run()
    assert set(model.people.query("age_years > 2").titre) == {100}


def test_replayed_doses_protect_those_whose_natural_immunity_has_lapsed(seed):
    scenario = make(
        1000,
        duration_years=5,
        recovery={"titre": 800, "waning_per_year": 0.5},
        vaccine={"titre_gmt": 2000},
        calendar=[{"age_months": 12}],
        initial={"history": {"cohorts": [{"recovered_share": 1}]}},
    )
    assert run(scenario, seed).daily.protected.iloc[-1] == 1000


@pytest.mark.parametrize("waning", [{}, {"waning_per_year": 0.1}])
@pytest.mark.parametrize("graph", [nx.star_graph(3000), None])
def test_exposure_boosts_the_recovered(waning, graph, seed):
    scenario = on_graph(
        1 if graph else 3001,
        days=6,
        population={"size": 3001},
        disease={"infectious_shape": np.inf},
        initial={"infectious_people": [0], "immune_people": list(range(1, 3001))},
        recovery={"titre": 1000, **waning},
        protection={"natural_boost_chance": 0.1, "natural_boost_titre": 9000},
    )
    model = titra.Model(scenario, rng=seed, graph=graph)
    model.run()
    assert model.counts["recovered"] == 3001
    assert_share((model.people.titre > 5000).sum(), 3000, 1 - math.exp(-0.5))


def test_a_later_dose_never_brings_a_sudden_loss_forward(seed):
    models = [titra.Model(make(2000, vaccine={"lasts_days": 100}), rng=seed) for _ in range(2)]
    for model in models:
        model.vaccinate(model.people)
        model.run(50)
    models[1].vaccinate(range(2000))
    for model in models:
        model.run(50)
    assert (models[1].people.titre >= models[0].people.titre).all()
    assert_share(models[1].counts["protected"], 2000, math.exp(-0.5))


@pytest.mark.parametrize(("titre", "chance"), [(0, 1), (1, 0.6), (90, 0.3), (180, 0.6 / 9)])
def test_graded_protection_holds_at_home_and_abroad(titre, chance, seed):
    assert make(1, protection=GRADED).protection.susceptibility(titre, titre > 0) == pytest.approx(
        chance, 1e-5
    )
    star = on_graph(5, disease={"infectious_shape": np.inf}, protection=GRADED, days=10)
    abroad = outbreak(
        3000, r0=0, first=0, days=2, protection=GRADED, interventions=[{"kind": "import", "cases": 3000}]
    )
    for model in titra.Model(star, rng=seed, graph=nx.star_graph(3000)), titra.Model(abroad, rng=seed):
        model.set_titres(model.people, titre)
        assert_share(model.run().daily.infections.sum(), 3000, chance)


def test_the_cut_off_belongs_to_the_assay(seed):
    model = titra.Model(make(100, assay={"cutoff_titre": 1000}), rng=seed)
    model.vaccinate(model.people)
    assert model.counts["protected"] == 100 and model.serosurvey().positive.sum() == 0


def test_a_weak_dose_after_boosts_lowers_no_power_law_titre():
    vaccine = {"titre_gmt": [400, 100], "waning_power": 0.9, "waning_scale_years": 2}
    immunity = make(
        1, vaccine=vaccine, protection={"natural_boost_chance": 1, "natural_boost_titre": 300}
    ).immunity
    people = immunity.after_boost(immunity.after_dose(immunity.newborn(0), 0, 0), False, 5030)
    later = 5730 + np.geomspace(1, 40_000, 40)[:, None]
    dosed = immunity.after_dose(people, 1, 5730)
    assert (immunity.titres(dosed, later) >= immunity.titres(people, later) * (1 - 1e-9)).all()


def test_the_kernels_keep_three_peaks_on_one_curve_covered(seed):
    """A high peak, a lower one, and a lower one still: the last must not uncover the second."""
    vaccine = {"titre_gmt": 100, "waning_power": 0.9, "waning_scale_years": 0.1}
    protection = {"natural_boost_chance": 1, "natural_boost_titre": 3000, "none_titre": 1, "full_titre": 2}
    scenario = on_graph(50, days=0, vaccine=vaccine, protection=protection, initial={"infectious": 0})
    model = titra.Model(scenario, rng=seed, graph=nx.star_graph(2))
    model.set_titres([1, 2], 9000)
    model.run(1000)
    model.infect(0)
    model.run(100)
    model.vaccinate(1)
    for days in (1, 50, 2000):
        model.run(days)
        assert model.person(1).titre >= model.person(2).titre > 0


def test_graded_imports_go_on_while_nobody_counts_as_susceptible(seed):
    scenario = outbreak(2000, r0=0, first=0, protection={"half_titre": 800}, importation={"per_day": 1})
    model = titra.Model(scenario, rng=seed)
    model.vaccinate(model.people)
    assert model.counts["susceptible"] == 0
    assert_share(model.run().daily.imports.sum(), 150_000, 0.001)
