"""Check the agents against the ODE twin, then see what households, schools and workplaces change.

Run it with: python examples/agents_against_ode.py [FOLDER]
"""

import sys
from pathlib import Path

import titra

scenario = titra.Scenario.from_dict(
    {
        "duration_days": 300,
        "population": {"size": 50_000},
        "contacts": {"household": {}, "school": {}, "work": {}, "community": {}},
        "disease": {"r0": 2.5, "latent_days": 3, "infectious_days": 5, "infectious_shape": 3},
        "initial": {"infectious": 5},
    }
)
comparison = titra.compare(scenario, replicates=20, rng=1)

twin = comparison.twin
print(f"R0 {twin.r0:.2f}, herd threshold {twin.herd_threshold:.0%}, final size {twin.final_size:.0%}")
columns = ["quantity", "group", "twin", "mixed", "verdict", "real", "structure"]
print(comparison.table[columns].round(1).to_string(index=False))
print(*comparison.notes, sep="\n")
print("The mixed agents agree with the twin." if comparison.agrees else "Not every row agrees.")

picture = Path(sys.argv[1] if len(sys.argv) > 1 else "results", "agents_against_ode.png")
picture.parent.mkdir(parents=True, exist_ok=True)
comparison.plot().savefig(picture, dpi=130)
print(f"Wrote {picture}")
