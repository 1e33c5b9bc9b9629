"""On your own networkx graph, how wrong is the ODE?

    python examples/own_graph.py

The agents run twice: mixed as the ODE assumes, which checks the numerics, and on the graph.
"""

import networkx as nx

import titra

graph = nx.watts_strogatz_graph(20_000, k=8, p=0.2, seed=1)
scenario = titra.Scenario.from_dict(
    {
        "duration_days": 200,
        "disease": {"transmission_per_day": 0.06, "infectious_days": 7},
        "initial": {"infectious": 100},
    }
)

model = titra.Model(scenario, rng=1, graph=graph)
cases = model.run().cases
print(f"One run on the graph gave {len(cases):,} cases.\n")

comparison = titra.compare(scenario, replicates=20, rng=1, graph=graph)
overall = comparison.table[comparison.table.quantity.isin(["final_size", "peak_height", "peak_day"])]
print(overall[["quantity", "twin", "mixed", "verdict", "real"]].round().to_string(index=False))
print(*comparison.notes, sep="\n")
comparison.plot().savefig("own_graph.png")
