"""The verdict of `titra.run`: where the choice changes, bounds, titles and the [study] table."""

import pytest

import titra
from tests.experiments.studies import BOOSTED, CAMPAIGN, count_runs, sir, two_strategies
from titra.viz import render_report
from titra.viz.report import findings

PRICE = "strategies.campaign.interventions.0.cost_per_year"


def evaluate(scenario, **options):
    return titra.run(scenario, **{"replicates": 5, "rng": 1, "executor": 1} | options)


def test_a_price_within_a_strategy_changes_the_choice_where_it_eats_the_lead(monkeypatch, tmp_path):
    made = []
    count_runs(monkeypatch, made)
    scenario = two_strategies(sensitivity={PRICE: [0, 1e8]}).replace({PRICE: 1000})
    evaluation = evaluate(scenario)
    assert len(made) == 2 * 5
    below, above = evaluation.switches.to_dict("records")
    assert above["changes_at"] == pytest.approx(1000 + evaluation.summary["net_benefit"][1])
    assert (below["best"], above["changes_to"]) == ("campaign", "nothing")
    assert f"does not change within the range tried: {PRICE} from 0 to 1000." in str(evaluation.ranking)
    assert 0.45 < evaluation.ranking.how_sure < 0.56  # nearly all of the upper half loses
    assert "tried only" not in str(evaluation.ranking)

    evaluation.save(tmp_path)
    loaded = titra.load_results(tmp_path)
    assert loaded.switches.equals(evaluation.switches)
    again = titra.economics.appraise(loaded.strategies["campaign"].first_run, scenario.economics)
    assert again.costs.set_index("item")["cost"]["intervention"] == pytest.approx(1000)


def test_the_choice_does_change_between_the_values_given(seed):
    scenario = two_strategies(sensitivity={"disease.r0": [0.1, 3]}, study={"search_steps": 4})
    row = evaluate(scenario, replicates=4, rng=seed).switches.iloc[0]
    assert row["high"] - row["low"] == pytest.approx(1.9 / 16)
    assert row["low"] <= row["changes_at"] <= row["high"]
    for end, best in (("low", "nothing"), ("high", "campaign")):
        direct = evaluate(two_strategies().replace({"disease.r0": row[end]}), replicates=4, rng=seed)
        assert direct.ranking.best == best


def test_a_whole_number_stays_whole():
    key = "strategies.campaign.interventions.0.from_day"
    row = evaluate(two_strategies(sensitivity={key: [59]}).replace({key: 0})).switches.iloc[0]
    assert (
        row["low"] < row["changes_at"] <= row["high"] and not (row[["low", "changes_at", "high"]] % 1).any()
    )


def test_a_list_that_goes_one_way_gets_a_note_unless_there_is_no_other():
    varied = {"economics.dose_price": [30], "economics.discount_per_year": [0.1]}
    scenario = two_strategies(sensitivity=varied, economics={"discount_per_year": 0})
    (note,) = [note for note in evaluate(scenario, replicates=2).notes if "tried only" in note]
    assert note.startswith("economics.dose_price was tried only above") and "Add a lower value" in note


def test_a_bound_is_shown_and_not_ranked():
    strategies = {
        "nothing": {},
        "all": {"interventions": [{"kind": "campaign"}], "bound": True},
        "some": {"interventions": [{"kind": "campaign", "coverage": 0.3}], "title": "A small campaign"},
    }
    evaluation = evaluate(sir(strategies=strategies, sensitivity={"economics.dose_price": [1, 30]}))
    table = evaluation.summary.set_index("strategy")
    assert table["net_benefit"].idxmax() == "all" and table["rank"].dropna().to_dict() == {
        "nothing": 2,
        "some": 1,
    }
    assert set(evaluation.sensitivity["anchored_best"]) == {"some"}
    assert "'A small campaign' comes out best of the 2 strategies" in evaluation.ranking.sentences[0]
    assert "At those ends its smallest lead is" in str(evaluation.ranking)
    assert "'all' is a bound and is not ranked" in str(evaluation.ranking)


@pytest.mark.parametrize("bound", [False, True])
def test_free_titres_are_owned_up_to_at_once_if_they_are_ranked(bound):
    strategies = {"calendar": {"boosters": False}, "policy": {"bound": bound}}
    ranking = evaluate(titra.Scenario.from_dict(BOOSTED | {"strategies": strategies}), replicates=1).ranking
    assert ("nobody could follow" in ranking.sentences[0]) is not bound
    assert "known free of charge" in str(ranking)


def test_the_study_table_gives_way_to_keywords():
    study = {"replicates": 2, "sensitivity_replicates": 3, "outbreak_cases": 900}
    scenario = sir(study=study, sensitivity={"disease.r0": [3]})
    evaluation = titra.run(scenario, rng=1)
    assert (evaluation.n_replicates, set(evaluation.sensitivity["replicates"])) == (2, {3})
    assert evaluation.sensitivity["outbreak_chance"].tolist() == [0, 1]
    assert titra.run(sir(study=study), replicates=10, rng=1).n_replicates == 10


def test_a_warning_goes_with_the_value_that_it_is_about():
    decline = titra.Scenario.load("slovakia-decline")
    assert "96.7%" in decline.strategy("titre-policy").warnings["protection.full_titre"]
    kept = decline.replace({"importation.per_year": 0.02}).warnings
    assert decline.warnings.keys() - kept.keys() == {"importation.per_year"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"strategies": {"a": {"bound": True}, "b": {}}}, "cannot apply to the baseline"),
        ({"strategies": {"a": {}, "b": {"title": "a"}}}, "title of its own"),
        ({"strategies": {"a": {}, "b": {"study.replicates": 3}}}, "cannot have its own"),
        ({"strategies": {"act": CAMPAIGN}, "sensitivity": {"strategies.atc.disease.r0": [1]}}, "'act'"),
        ({"sensitivity": {"study.replicates": [3]}}, "no assumption"),
    ],
)
def test_mistakes_are_refused_before_any_run(tables, message):
    with pytest.raises(titra.InputError, match=message):
        titra.run(sir(**tables), progress=lambda *_: pytest.fail("The runs had begun."))


def test_the_compartments_carry_the_other_values_anchored_to_the_agents(monkeypatch, seed):
    made = []
    count_runs(monkeypatch, made)
    study = {"sensitivity_engine": "compartments", "sensitivity_replicates": 20}
    evaluation = evaluate(two_strategies(sensitivity={"disease.r0": [0.1, 3]}, study=study), rng=seed)
    assert len(made) == 2 * 5
    rows = evaluation.sensitivity.query("strategy == 'campaign'").set_index("value")
    assert set(rows["engine"]) == {"compartments"}
    assert rows["anchored_net_benefit"]["2"] == pytest.approx(evaluation.summary["net_benefit"][1])
    assert rows["anchored_best"].tolist() == ["campaign", "nothing", "campaign"]
    assert "of the compartments, and the main ones of the agents" in findings.sensitivity_method(evaluation)


def test_the_compartments_can_make_the_main_runs(monkeypatch, tmp_path, seed):
    count_runs(monkeypatch, made := [])
    evaluation = evaluate(two_strategies(), engine="compartments", rng=seed)
    assert not made and evaluation.ranking.best == "campaign"
    assert evaluation.summary["cases_low"][0] < evaluation.summary["cases_high"][0]
    assert evaluation.summary["outbreak_chance"][0] > 0.5
    evaluation.save(tmp_path, report=render_report(evaluation))
    assert set(titra.load_results(tmp_path).daily["engine"]) == {"compartments", "ode"}
    with pytest.raises(titra.InputError, match="'exclude-unvaccinated' needs the agents"):
        evaluate(titra.Scenario.load("school"), engine="compartments")


def test_milder_breakthroughs_reach_the_summary():
    scenario = sir(
        protection={"efficacy": 0.3}, **CAMPAIGN, economics={"case_qaly_loss": 1, "discount_per_year": 0}
    )
    row = evaluate(
        scenario.replace({"economics.breakthrough_health_factor": 0.25}), replicates=1
    ).summary.iloc[0]
    assert (
        row["qalys_lost"] == pytest.approx(row["cases"] - 0.75 * row["breakthroughs"])
        and row["breakthroughs"]
    )
