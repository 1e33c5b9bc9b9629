from titra.optimizer import BoosterProblem
from titra.studies import reproduce, titre_policy
from titra.viz.style import new_figure


def test_every_value_is_met_and_every_plot_is_drawn():
    result = reproduce("titre-policy")
    table = result.table
    assert table[table["status"] == "failed"].to_dict("records") == []
    assert table["status"].value_counts().to_dict() == {
        "reproduced": 583,
        "uninformative": 23,
        "fitted": 46,
        "not_reproducible": 46,
    }
    for plot in result.findings["titre-policy"].plots:
        axes = new_figure()[1][0]
        plot.draw(axes)
        assert axes.has_data()


def test_another_step_fails_the_published_schedules(monkeypatch):
    monkeypatch.setattr(titre_policy, "_SOURCE", BoosterProblem(convention="published", step_years=0.1))
    assert "failed" in {row.status for row in titre_policy._schedules()}
