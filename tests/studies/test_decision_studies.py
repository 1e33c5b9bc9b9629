"""The studies of economics, free choice and outbreak control, each run once in full."""

import pytest

from titra.compartmental import EndemicSIR
from titra.studies import health_economics, reproduce, vaccination_game
from titra.viz.style import new_figure

# Rows that are reproduced, fitted and not reproducible.
EXPECTED = {
    "health-economics": (140, 213, 5),
    "vaccination-game": (248, 0, 1),
    "outbreak-control": (82, 18, 3),
}


@pytest.mark.parametrize("study", EXPECTED)
def test_every_value_is_met_and_every_plot_is_drawn(study):
    result = reproduce(study)
    table = result.table
    assert table[table["status"] == "failed"].to_dict("records") == []
    counts = table["status"].value_counts()
    assert (
        tuple(counts.get(name, 0) for name in ("reproduced", "fitted", "not_reproducible")) == EXPECTED[study]
    )
    assert not table["quantity"].duplicated().any()
    for plot in result.findings[study].plots:
        axes = new_figure()[1][0]
        plot.draw(axes)
        assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()


def test_discounting_money_properly_fails_the_published_costs(monkeypatch):
    proper = health_economics.present_value
    monkeypatch.setattr(
        health_economics, "present_value", lambda *given, convention, **keys: proper(*given, **keys)
    )
    assert not reproduce("health-economics").passed


def test_consistent_units_fail_the_published_prevalence(monkeypatch):
    monkeypatch.setattr(vaccination_game, "_epidemic", lambda units, r0: EndemicSIR(r0=r0))
    assert "failed" in {row.status for row in vaccination_game._published()}
