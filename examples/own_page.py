"""A SolaraViz page of your own: your model class, two of Titra's panels and one of Mesa's plots.

Start it with:

    SOLARA_TELEMETRY_MIXPANEL_ENABLE=False solara run examples/own_page.py --production --no-check-version
"""

import mesa
import networkx as nx
import solara
from mesa.visualization import Slider, SolaraViz, make_plot_component

import titra
from titra.viz.server import CurvePanel, NetworkPanel


class Village(titra.Model):
    """An outbreak on a small-world graph. Mesa's Reset calls this class with the sliders' values."""

    def __init__(self, immune_share: float = 0.3, shortcuts: float = 0.05) -> None:
        scenario = titra.Scenario.from_dict(
            {
                "duration_days": 120,
                "disease": {"transmission_per_day": 0.15, "latent_days": 3, "infectious_days": 5},
                "initial": {"infectious": 3, "immune_share": immune_share},
            }
        )
        super().__init__(scenario, rng=1, graph=nx.watts_strogatz_graph(150, 6, shortcuts, seed=1))
        self.datacollector = mesa.DataCollector({"Recovered": lambda model: model.counts["recovered"]})
        self.datacollector.collect(self)

    def step(self) -> None:
        super().step()
        self.datacollector.collect(self)


SLIDERS = {
    "immune_share": Slider("Immune share", value=0.3, min=0.0, max=0.9, step=0.05),
    "shortcuts": Slider("Shortcuts", value=0.05, min=0.0, max=0.5, step=0.05),
}


@solara.component
def Page():
    # Made inside the page, so that each visitor has their own.
    model = solara.use_memo(Village, [])
    components = [NetworkPanel, CurvePanel, make_plot_component("Recovered")]
    return SolaraViz(model, components=components, model_params=SLIDERS, name="A village")
