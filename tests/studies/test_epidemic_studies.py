"""The four studies of compartmental models, each run once in full."""

import pytest

from titra import InputError
from titra.studies import Reproduction, influenza, measles_slovakia, region_age, reproduce, varicella
from titra.studies.measles_slovakia import immunity
from titra.studies.region_age.model import Experiment
from titra.viz.studies import reproduction_html

# Rows for what each source prints or claims: reproduced, fitted, not reproducible.
EXPECTED = {
    "measles-slovakia": (9, 204, 206),
    "region-age": (0, 331, 1),
    "varicella": (0, 54, 1),
    "influenza": (4, 1, 0),
}


@pytest.mark.parametrize("study", EXPECTED)
def test_every_value_is_met_and_every_plot_is_drawn(study, seed):
    result = (
        Reproduction({study: measles_slovakia.run(seed)}) if study == "measles-slovakia" else reproduce(study)
    )
    table = result.table
    assert table[table["status"] == "failed"].to_dict("records") == []
    assert tuple(result.summary.loc[study, ["reproduced", "fitted", "not_reproducible"]]) == EXPECTED[study]
    assert not table.duplicated(["quantity", "origin"]).any()
    assert table.loc[table["status"] != "reproduced", "reason"].ne("").all()
    assert reproduction_html(result).count("<img") == len(result.findings[study].plots) >= 3


def test_a_wrong_parameter_fails_rows(monkeypatch):
    monkeypatch.setattr(influenza, "R0", 1.01 * influenza.R0)
    assert not reproduce("influenza").passed
    monkeypatch.setattr(measles_slovakia.source, "SECOND_DOSE_EFFICACY", 0.98)
    assert sum(row.status == "failed" for row in immunity.run().rows) > 60


def test_the_printed_varicella_matrix_does_not_give_the_published_rates():
    assert abs(varicella.model(as_printed=True).calibrate(varicella.TARGET_CASES)[1] - 1.299) > 0.01


def test_the_place_of_the_first_case_hardly_matters_by_region_and_age():
    experiment = Experiment(scenario=1)
    people = experiment.people()
    people["infectious"] = people["infectious"][::-1, ::-1]
    moved = experiment.model().solve(365, people, tolerance=1e-6).infections.sum()
    assert moved == pytest.approx(region_age.TABLES["base_s1"].solve().infections.sum(), rel=0.02)


@pytest.mark.parametrize(
    "call",
    [
        lambda: immunity.projection(2050, 1),
        lambda: immunity.projection(2020, 7),
        lambda: Experiment(scenario=0),
    ],
)
def test_inputs_outside_the_data_are_refused(call):
    with pytest.raises(InputError):
        call()


def test_the_projection_is_fitted_and_scenario_4_crosses_the_threshold():
    rows = immunity.run().rows
    shares = [
        row for row in rows if "susceptible (%), scenario" in row.quantity and row.origin == "published"
    ]
    assert [row.status for row in shares] == ["fitted"] * 36
    (crossing,) = (row for row in rows if row.quantity == "scenarios 1 to 4 allow no outbreak")
    assert crossing.status == "not_reproducible"
    assert crossing.reason == "Scenario 4 has 5.93% susceptible in 2025, above the threshold of 5.88%."
