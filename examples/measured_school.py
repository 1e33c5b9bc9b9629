"""An outbreak on the measured contacts of a primary school, against the same pupils mixing evenly.

    python examples/measured_school.py DATA_FOLDER

The folder holds networks/primaryschool_daily_edges.csv: seconds face to face, by pair and day, from the
SocioPatterns study in Lyon (Stehlé et al. 2011). The disease is an invented one, like influenza.
"""

import sys
from pathlib import Path

import networkx as nx
import pandas as pd

import titra

if len(sys.argv) != 2:
    sys.exit(__doc__)
meetings = pd.read_csv(Path(sys.argv[1], "networks", "primaryschool_daily_edges.csv"))
hours_per_day = meetings.groupby(["i", "j"]).seconds.sum() / 3600 / meetings.day.nunique()
graph = nx.from_pandas_edgelist(hours_per_day.reset_index(name="weight"), "i", "j", "weight")
print(f"{len(graph)} people and {graph.number_of_edges():,} pairs; weights are hours face to face a day")

scenario = titra.Scenario.from_dict(
    {
        "duration_days": 150,
        "disease": {
            "transmission_per_day": 0.5,
            "latent_days": 2,
            "infectious_days": 3,
            "infectious_shape": 4,
        },
        "initial": {"infectious": 1},
    }
)
campaign = {"kind": "campaign", "doses_per_day": 60, "days": 1}
variants = {
    "measured contacts": {},
    "even mixing": {"contacts.mixed": True},
    "60 doses at random": {"interventions": [campaign]},
    "60 doses to the best connected": {"interventions": [campaign | {"priority": "most_contacts"}]},
}
print(f"{'':<32}{'outbreak of 20+':>16}{'its mean size':>15}")
for name, changes in variants.items():
    sizes = (
        titra.replicate(scenario.replace(changes), 200, rng=1, graph=graph).cases.groupby("replicate").size()
    )
    print(f"{name:<32}{(sizes >= 20).mean():>16.0%}{sizes[sizes >= 20].mean():>15.0f}")
