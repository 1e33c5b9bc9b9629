"""How do I give agents a behaviour of my own, and collect it with Mesa's DataCollector?

python examples/own_behaviour.py
"""

import mesa

import titra


class Considerate(titra.Person):
    """Stays at home after two days of illness, if so inclined."""

    inclined = titra.Column(False)
    days_ill = titra.Column(0)

    def step(self):
        if self.state == "infectious":
            self.days_ill += 1
            if self.inclined and self.days_ill == 2:
                self.isolate(days=7)


class Incline(titra.Intervention):
    def __init__(self, share):
        self.share = share

    def start(self, model):
        model.columns["inclined"][:] = model.draws(model.people, "inclined") < self.share


scenario = titra.Scenario.load("influenza").replace(
    {"population.size": 3000, "disease.r0": 2, "duration_days": 60}
)
for share in (0, 0.7):
    model = titra.Model(scenario, rng=1, person_class=Considerate, interventions=[Incline(share)])
    collector = mesa.DataCollector(
        model_reporters={
            "at_home": lambda m: sum(m.agents.get("isolated")),
            "ill": lambda m: m.counts["infectious"],
        }
    )
    while model.running:
        model.step()
        collector.collect(model)
    peaks = collector.get_model_vars_dataframe().max()
    print(f"{share:.0%} inclined: at most {peaks.ill} ill and {peaks.at_home} at home")
