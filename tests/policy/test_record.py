"""A policy by record: how the agents keep and follow the record, and whom it reaches."""

import numpy as np
import pandas as pd
import pytest

import titra
from tests.policy.cohorts import boosters_of, calendar, cohort_scenario, follow, star, town
from titra.errors import InputError
from titra.experiments.policy.visits import first_visits, visit_table
from titra.optimizer.booster.break_even import break_even_table
from titra.optimizer.booster.policy import cohorts_for, policy_for

CALM = {"vaccine.failure": 0, "disease.transmission_per_day": 0, "duration_years": 12}
AGES = np.arange(3.0, 13)
GROUPS = {
    "groups": {"remote": {"share": 0.3, "coverage": 0.5}},
    "disease": None,
    "importation": None,
    "boosters": {"information": "record", "hazard_per_year": 0.05, "review_years": 10},
}


def hand_made():
    """A first dose from age 5, a test three years after a dose, and a dose a year after a low result."""
    due, titres = np.full((2, 1, 2, 6, AGES.size), np.inf)
    due[0, 0, 0] = 5
    due[0, 1, 1], titres[0, 1, 1] = AGES + 3, 0
    due[0, 1, 2] = AGES + 1
    grid = [900], [0.069], np.zeros((1, 1, 1, AGES.size))
    return titra.Policy(AGES, *grid, "record", 0, [800], due, titres)


def test_the_agents_follow_the_record(seed):
    scenario = cohort_scenario(
        CALM | {"calendar": [{"age_months": 24, "coverage": 0.5}], "duration_years": 9}
    )
    results = follow(scenario, hand_made(), 40, seed)
    routine = set(results.doses.loc[results.doses["reason"] == "routine", "person"])
    ages = boosters_of(results).groupby("person")["age_years"].agg(lambda ages: ages.round(6).tolist())
    assert set(ages.index) == set(range(1, 41)) - routine
    assert ages.tolist() == [[5, 9]] * len(ages)
    assert results.daily["tests"].sum() == len(ages) > 5


def test_a_campaigns_dose_is_an_entry_too(seed):
    campaign = {"kind": "campaign", "from_day": 900, "coverage": 1, "age_below": 10}
    scenario = cohort_scenario(CALM | {"calendar": [], "interventions": [campaign], "duration_years": 8})
    assert boosters_of(follow(scenario, hand_made(), 3, seed))["age_years"].round(6).tolist() == [8] * 3


def test_a_checkpoint_keeps_the_record(seed, tmp_path):
    scenario = cohort_scenario(CALM | {"calendar": []})
    model = titra.Model(scenario, rng=seed, graph=star(5), policy=hand_made())
    model.run(days=2400)
    model.save(tmp_path / "model.titra")
    resumed, straight = titra.Model.load(tmp_path / "model.titra").run(), model.run()
    assert (straight.doses["day"] > 2400).any()
    pd.testing.assert_frame_equal(resumed.doses, straight.doses)


def test_a_review_at_a_routine_dose_is_no_second_chance(seed):
    scenario = cohort_scenario(CALM | {"vaccine.failure": 0.5})
    assert (
        boosters_of(follow(scenario, calendar([2, 4]), 20, seed))["age_years"].round(6).tolist() == [4] * 20
    )
    assert titra.solve_policy(scenario, graph=star(20)).boundary_titres[..., 0].max() == 0


def test_tables_of_visits_say_the_same():
    assert first_visits(hand_made(), 0).to_numpy().tolist() == [[0, "vaccinate", 5, 12]]
    table = visit_table(hand_made(), town().inputs.strata)
    after_low = table[table["last_result_below"] == 800]
    assert (after_low["visit_age_years"] - after_low["entry_age_years"]).tolist() == [1] * AGES.size
    assert set(after_low["action"]) == {"vaccinate"}


def test_a_policy_can_be_kept_to_a_group(seed):
    scenario = town(GROUPS).replace({"boosters.groups": ["remote"]})
    for policy in (titra.solve_policy(scenario), policy_for(town(GROUPS))):
        model = titra.Model(scenario, rng=seed, policy=policy)
        boosted = boosters_of(model.run())["person"]
        assert set(model.people.loc[boosted, "group"]) == {"remote"}
    with pytest.raises(InputError, match="groups: there is no group 'remot'"):
        titra.solve_policy(scenario.replace({"boosters.groups": ["remot"]}))


def test_groups_are_solved_for_their_own_hazards():
    hazard = pd.DataFrame({"group": ["all", "remote"], "age_from": 0, "hazard_per_year": [1e-5, 0.002]})
    stated = town(GROUPS).replace({"boosters.hazard_per_year": {"general": 1e-5, "remote": [[0, 0.002]]}})
    policy = titra.solve_policy(stated)
    np.testing.assert_array_equal(policy.visit_ages_years, policy_for(town(GROUPS), hazard).visit_ages_years)
    assert policy.hazard["group"].tolist() == list(policy.groups) == ["general", "remote"]
    with pytest.raises(InputError, match="no value for group 'general'"):
        policy_for(town(GROUPS).replace({"boosters.hazard_per_year": {"remote": 0.1}}))
    assert policy.acts_by_row.tolist() == [False, True]
    assert first_visits(policy, 1)["doses"].min() == 0


def test_a_dose_pays_just_above_the_break_even_hazard_and_not_below():
    scenario = cohort_scenario({"boosters.until_age_years": 45, "vaccine.titre_log_sd": 0.3})
    table = break_even_table(cohorts_for(scenario)["all"]).set_index(["age_years", "doses"])
    level = table.loc[(20, 1), "hazard_per_year"]
    for factor, pays in ((0.95, False), (1.05, True)):
        cohort = cohorts_for(scenario, {0: 0, 20: factor * level})["all"]
        dosed, left = (cohort.evaluate(calendar(ages)).expected_loss for ages in ([20], []))
        assert (dosed < left) == pays
    assert table.loc[(20, 0), "hazard_per_year"] < level
    # One exposure of someone never vaccinated: 95% of a case is averted.
    assert table.loc[(20, 0), "exposure_chance"] == pytest.approx(25.41 / (0.95 * 2150), rel=0.02)
    assert table.loc[(3, 1), "exposure_chance"] > 10 * table.loc[(3, 0), "exposure_chance"]


def test_a_dose_that_is_too_dear_never_pays():
    scenario = cohort_scenario({"boosters.until_age_years": 12, "economics.dose_price": 1e5})
    assert np.isinf(break_even_table(cohorts_for(scenario)["all"]).iloc[:, 2:]).all(axis=None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"visit_titres": None}, "for nothing else"),
        ({"information": "age"}, "for nothing else"),
        ({"band_titres": [100, 800]}, "kinds of entry"),
    ],
)
def test_tables_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        titra.Policy(**vars(hand_made()) | changes)
