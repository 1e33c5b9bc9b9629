"""Sub-populations with their own coverage, ages, births and mixing."""

import networkx as nx
import numpy as np
import pytest

import titra
from tests.abm.scenarios import LAYERS, assert_conserved, assert_share, make, outbreak, run, same

FILES = {
    "people.csv": b"region,age,count\nnorth,0-79,3\nsouth,0-79,1\n",
    "young.csv": b"age,count\n0-19,6\n20-59,4\n",
}
VACCINATED = {"calendar": [{"age_months": 12, "coverage": 0.95}], "initial": {"history": {}}}


def country(size, group, **tables):
    population = {"size": size, "table": "people.csv"} | tables.pop("population", {})
    return titra.Scenario.from_dict(
        {"population": population, "groups": {"few": group}, **tables}, files=FILES
    )


def test_a_group_has_its_share_ages_coverage_and_births(seed):
    group = {"share": {"south": 0.2}, "table": "young.csv", "coverage": 0.6, "births_per_1000_per_year": 80}
    scenario = country(
        60_000, group, population={"births_per_1000_per_year": 10}, uptake={"trend_to": 0.9}, **VACCINATED
    )
    model = titra.Model(scenario, rng=seed)
    people = model.people
    few, rest = people[people.group == "few"], people[people.group == "general"]
    assert len(few) == 3000 and set(few.region) == {"south"} and model.person(few.index[0]).group == "few"
    assert (few.age_years < 20).mean() == pytest.approx(0.6, abs=0.001)
    assert (people.age_years < 20).mean() == pytest.approx(0.25, abs=0.001)
    for members, coverage in ((few, 0.6), (rest, 0.95)):
        doses = members.doses[members.age_years > 1]
        assert_share(doses.sum(), len(doses), coverage)
    results = model.run()
    born = model.people.loc[60_000:].group.value_counts()
    assert_share(born["few"], 3000, 0.083)
    assert_share(born["general"], 57_000, 0.01)
    assert (
        results.census.query("day == 0 and group == 'few'")[["susceptible", "protected"]].sum().sum() == 3000
    )
    assert results.yearly.query("group == 'few'").doses.sum() == (results.doses.group == "few").sum() > 0


@pytest.mark.parametrize(("community_size", "apart"), [(500, True), (None, False)])
def test_communities_have_their_own_households_and_classes(community_size, apart, seed):
    group = {"share": 0.2, "community_size": community_size}
    scenario = country(20_000, group, contacts=LAYERS, population={"births_per_1000_per_year": 20})
    model = titra.Model(scenario, rng=seed)
    model.run(1100)
    groups = model.people.group
    for layer in ("household", "school", "work"):
        ties = model.ties(groups.index, layers=[layer])
        mixed = (groups[ties.person].to_numpy() != groups[ties.contact].to_numpy()).mean()
        assert mixed == 0 if apart and layer != "work" else mixed > 0.05


@pytest.mark.parametrize("community_size", [400, None])
@pytest.mark.parametrize("own_region_share", [0, 0.9])
def test_the_own_contact_share_is_kept_and_contacts_stay_reciprocal(community_size, own_region_share, seed):
    scenario = country(
        200_000,
        {"share": 0.1, "own_contact_share": 0.8, "community_size": community_size},
        disease={"r0": 2, "latent_days": 50, "latent_shape": np.inf, "infectious_days": 1},
        contacts={"community": {"own_region_share": own_region_share}},
        initial={"infectious": 200_000 // 50},
        duration_days=40,
    )
    rates = scenario.inputs.mixing.pools["community"].contacts_per_day(scenario.inputs.shares_by_age([0]))
    assert rates.sum(axis=(1, 2, 3)) == pytest.approx(1)
    model = titra.Model(scenario, rng=seed)
    cases, groups = model.run().cases.query("infector >= 0"), model.people.group
    from_few = cases[groups[cases.infector].to_numpy() == "few"]
    assert_share((from_few.group == "few").sum(), len(from_few), 0.8 + 0.2 * 0.02 / 0.92)


def test_an_outbreak_stays_in_a_community_that_keeps_to_itself(seed):
    scenario = country(
        20_000,
        {"share": 0.5, "own_contact_share": 1, "community_size": 500},
        disease={"r0": 20, "infectious_days": 5, "infectious_shape": np.inf},
        interventions=[{"kind": "import", "groups": ["few"], "regions": ["south"]}],
        duration_days=60,
    )
    results = run(scenario, seed)
    assert_share(len(results.cases), 2500, 0.2)
    assert results.infections_by("group", "region").iloc[:, :2].to_numpy().tolist() == [["few", "south"]]


def test_imports_and_measures_can_name_a_group(seed):
    scenario = country(
        40_000,
        {"share": 0.25},
        disease={"r0": 0, "infectious_days": 5},
        importation={"per_million_per_year": 50_000, "groups": {"few": 3, "general": 1}},
        interventions=[{"kind": "campaign", "groups": ["few"], "regions": ["south"], "coverage": 0.1}],
    )
    results = run(scenario, seed)
    assert_share(len(results.cases), 40_000, 0.05)
    assert_share((results.cases.group == "few").sum(), len(results.cases), 0.75)
    assert set(zip(results.doses.group, results.doses.region, strict=True)) == {("few", "south")}


def test_imports_per_million_follow_the_population(seed):
    model = titra.Model(outbreak(40_000, r0=0, first=0, importation={"per_million_per_year": 1e5}), rng=seed)
    model.remove_people(range(30_000))
    assert_share(model.run().daily.imports.sum(), 10_000, 0.1 * 150 / 365.25)


def test_a_change_of_coverage_leaves_the_past_alone_and_the_later_one_holds(seed):
    changes = [
        {"kind": "coverage", "coverage": 0.2, "from_day": 730, "groups": ["few"]},
        {"kind": "coverage", "coverage": 0.8, "from_day": 365},
        {"kind": "move_dose", "dose": 1, "age_months": 11, "from_day": 500},
    ]
    scenario = country(200_000, {"share": 0.5, "coverage": 0.5}, duration_years=3, **VACCINATED)
    scenario = scenario.replace({"population.births_per_1000_per_year": 12.5})
    before, model = (
        titra.Model(scenario, rng=seed),
        titra.Model(scenario.replace({"interventions": changes}), rng=seed),
    )
    assert same(before.run(365), model.run(365))
    model.run()
    people = model.people
    for group, age, coverage in (("few", 3, 0.5), ("few", 2, 0.8), ("few", 1, 0.2), ("general", 1, 0.8)):
        doses = people.doses[(people.group == group) & people.age_years.between(age + 0.01, age + 0.9)]
        assert_share(doses.sum(), len(doses), coverage)


def test_groups_meet_graphs_and_checkpoints(seed, tmp_path):
    tables = {
        "groups": {"b": {"share": 0.3, "community_size": 50, "own_contact_share": 0.9}, "a": {"share": 0.1}}
    }
    lively = {"births_per_1000_per_year": 200, "deaths_per_1000_per_year": 100}
    scenario = outbreak(None, r0=1.5, days=500, population=lively, contacts=LAYERS, **tables)
    model = titra.Model(scenario.replace({"importation.per_year": 50}), rng=seed, graph=nx.cycle_graph(1000))
    assert model.people.group.value_counts().to_dict() == {"general": 600, "b": 300, "a": 100}
    model.run(20)
    model.save(tmp_path / "run.titra")
    assert same(titra.Model.load(tmp_path / "run.titra").run(), model.run())
    assert_conserved(model.results.daily)


def test_a_persons_own_attribute_may_still_be_called_group():
    class Pupil(titra.Person):
        group = titra.Column("red")

    class Player(titra.Person):
        def __init__(self, model, row):
            super().__init__(model, row)
            self.group = row

    assert set(titra.Model(make(3), rng=1, person_class=Pupil).people.group) == {"red"}
    assert titra.Model(make(3), rng=1, person_class=Player).person(2).group == 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"groups.few.shar": 1}, r"groups.few.shar: unknown key. Did you mean 'share'"),
        ({"groups.few.share": 4}, "For 4%"),
        ({"groups.more.share": 0.9}, "add up to 1.1"),
        ({"groups.general.share": 0.1}, "everyone else"),
        ({"groups.few.coverage": 0.5}, "without routine doses"),
        ({"groups.few.share": {"sooth": 0.1}}, "Did you mean 'south'"),
        ({"interventions": [{"kind": "campaign", "groups": ["fw"]}]}, "Did you mean 'few'"),
        ({"interventions": [{"kind": "coverage", "coverage": 1}]}, "no dose 1"),
    ],
)
def test_mistakes_in_groups_are_named(overrides, message):
    with pytest.raises(titra.InputError, match=message):
        titra.Model(country(100, {"share": 0.2}).replace(overrides), rng=1)


def test_an_override_merges_into_a_group_or_removes_it():
    scenario = country(100, {"share": 0.2, "table": "young.csv"})
    assert scenario.replace({"groups.few.share": 0.3}).groups["few"].table == scenario.groups["few"].table
    assert not scenario.replace({"groups.few": False}).groups
