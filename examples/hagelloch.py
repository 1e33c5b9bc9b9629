"""Fit the measles outbreak of Hagelloch, 1861, on its own households and school classes.

Run it with: python examples/hagelloch.py DATA_FOLDER [RESULTS_FOLDER]

DATA_FOLDER holds hagelloch_1861_linelist.csv, at any depth: the table `measles_hagelloch_1861` of the R
package outbreaks (Pfeilsticker 1863; Oesterle 1992).

Fitted, to the daily count of first symptoms: the rate of transmission along a household tie, and the latent
period. Assumed: the rest of the course of measles, and the weights of classes and the village beside a
household. Meyer, Held and Höhle estimated those weights from this same outbreak, so the check against the
recorded sources of infection, which this fit does not use, is not wholly independent.
"""

import sys
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import titra

# Daily hazards beside 0.0269 in a household, in the vignette "twinSIR" of the R package surveillance.
CLASS_WEIGHTS = {1: 0.0239 / 0.0269, 2: 0.00293 / 0.0269}
VILLAGE_WEIGHT = 0.000831 / 0.0269
# Until then, measles smouldered in a few families.
START = pd.Timestamp("1861-11-10")
INCUBATION_DAYS = 9

if len(sys.argv) < 2 or not (found := sorted(Path(sys.argv[1]).rglob("hagelloch_1861_linelist.csv"))):
    sys.exit("Give a folder that holds hagelloch_1861_linelist.csv.")
out = Path(sys.argv[2] if len(sys.argv) > 2 else "results", "hagelloch")
children = pd.read_csv(found[0], parse_dates=["date_of_prodrome"])
onset_day = (children["date_of_prodrome"] - START).dt.days + 1

village = nx.Graph()
village.add_nodes_from(children.index)
for number, weight in CLASS_WEIGHTS.items():
    village.add_edges_from(combinations(children.index[children["class"] == number], 2), weight=weight)
for _, family in children.groupby("family_ID"):
    for pair in combinations(family.index, 2):
        village.add_edge(*pair, weight=1 + village.get_edge_data(*pair, default={"weight": 0})["weight"])
out.mkdir(parents=True, exist_ok=True)
nx.write_graphml(village, out / "village.graphml")

# Children infected before the start are taken as recovered, or as its first cases if they fell ill within
# five days of it. The few who were still incubating are left to the model.
scenario = titra.Scenario.from_dict(
    {
        "name": "Hagelloch 1861",
        "duration_days": 45,
        "contacts": {
            "graph": out / "village.graphml",
            "community": {"contacts_per_day": VILLAGE_WEIGHT * (len(children) - 1)},
        },
        "disease": {
            "transmission_per_day": 0.05,
            "latent_days": 8,
            "latent_shape": 30,
            "infectious_days": 6,
            "infectious_shape": 10,
        },
        "initial": {
            "immune_people": children.index[onset_day < -4].tolist(),
            "infectious_people": children.index[onset_day.between(-4, 6)].tolist(),
        },
    }
)
days = np.arange(INCUBATION_DAYS + 1, scenario.days + 1)
counts = pd.DataFrame({"day": days, "cases": onset_day.value_counts().reindex(days, fill_value=0).to_numpy()})
fit = titra.calibrate(
    scenario,
    {"disease.transmission_per_day": (0.005, 0.5), "disease.latent_days": (3, 15)},
    titra.Incidence(counts, delay_days=INCUBATION_DAYS),
    engine="agents",
    replicates=12,
    rng=1,
)

print(f"{len(children)} children, {village.number_of_edges():,} ties. Day 1 is {START:%d %B %Y}.")
print(f"\nFitted to {counts['cases'].sum()} onsets on days {days[0]} to {days[-1]}.")
print(f"Intervals: {fit.interval_method}.\n{fit}")
print(*fit.notes, sep="\n")
rows = fit.fitted
inside = rows["observed"].between(rows["low"], rows["high"]).sum()
explained = 1 - ((rows["observed"] - rows["expected"]) ** 2).mean() / rows["observed"].var(ddof=0)
print(
    f"\nThe model expects {rows['expected'].sum():.0f} onsets and explains {explained:.0%} of the variance "
    f"of the daily counts; {inside} of {len(rows)} days lie within its 95% range."
)


def settings(person: np.ndarray, infector: np.ndarray) -> pd.Series:
    """The share of infections that came from a sibling, a classmate or anyone else."""
    family, group = children["family_ID"].to_numpy(), children["class"].to_numpy()
    shared = [family[person] == family[infector], (group[person] == group[infector]) & (group[person] > 0)]
    return pd.Series(np.select(shared, ["family", "class"], "village")).value_counts(normalize=True)


traced = children[children["infector"].notna() & onset_day.isin(days)]
named = pd.Index(children["case_ID"]).get_indexer(traced["infector"])
cases = titra.replicate(fit.scenario, 20, rng=2).cases.query("infector >= 0")
check = {
    "recorded": settings(traced.index.to_numpy(), named),
    "predicted": settings(cases["person"].to_numpy(), cases["infector"].to_numpy()),
}
print(f"\nNot fitted: where children were infected.\n{pd.DataFrame(check).round(2)}")
print(f"\nWrote {fit.save(out, overwrite=True)} and {out / 'calibration.png'}")
