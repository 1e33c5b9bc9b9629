"""How do I give agents a behaviour of my own, and collect it with Mesa's DataCollector?

    python examples/own_behaviour.py [SEED]

Some people stay at home once they have been ill for a day. One run shows the collector's two tables, and
Mesa's batch_run then measures what the habit does to the epidemic.
"""

import sys
from operator import attrgetter

import mesa
import pandas as pd
from scipy import stats

import titra

SCENARIO = {
    "duration_days": 120,
    "population": {"size": 1000},
    "disease": {"r0": 2, "latent_days": 1, "infectious_days": 4},
    "initial": {"infectious": 20},
}


class Resident(titra.Person):
    considerate = titra.Column(False)
    days_ill = titra.Column(0)

    def feel_ill(self):
        self.days_ill += 1
        if self.considerate and self.days_ill == 2:
            self.isolate(days=7)


def count_ill(model):
    return model.counts["infectious"]


def count_at_home(model):
    return model.people.isolated.sum()


class Town(titra.Model):
    # Newer versions of batch_run set `rng` themselves, so the seeds travel under another name.
    def __init__(self, share, replicate=0, rng=None):
        scenario = titra.Scenario.from_dict(SCENARIO)
        super().__init__(scenario, rng=replicate if rng is None else rng, person_class=Resident)
        self.columns["considerate"][:] = self.draws(self.people, "considerate") < share
        # Named functions and attrgetter, unlike lambdas, leave the model fit to be pickled.
        self.datacollector = mesa.DataCollector(
            model_reporters={"ill": count_ill, "at_home": count_at_home},
            agent_reporters={"state": attrgetter("state"), "days_ill": attrgetter("days_ill")},
        )
        self.datacollector.collect(self)

    def step(self):
        self.agents.select(lambda person: person.state == "infectious").shuffle_do("feel_ill")
        super().step()  # the day itself
        self.datacollector.collect(self)


def main(seed=1, replicates=8):
    town = Town(0.5, rng=seed)
    town.run(days=20)
    print(town.datacollector.get_model_vars_dataframe().tail(3))
    print(town.datacollector.get_agent_vars_dataframe().query("state == 'infectious'").tail(3))

    seeds = range(seed * replicates, (seed + 1) * replicates)
    people = pd.DataFrame(
        mesa.batch_run(Town, {"share": [0, 0.5], "replicate": seeds}, display_progress=False)
    )
    infected = (people.state != "susceptible").groupby([people.replicate, people.share]).mean().unstack()
    fall = stats.ttest_rel(infected[0], infected[0.5]).confidence_interval()
    print(
        f"\n{infected[0].mean():.0%} are infected if nobody stays at home, and {infected[0.5].mean():.0%} if "
        f"half do: {100 * fall.low:.0f} to {100 * fall.high:.0f} points fewer (95% interval)."
    )
    return fall


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
