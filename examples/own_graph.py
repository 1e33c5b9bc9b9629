"""On my own networkx graph, how wrong is the ODE?

    python examples/own_graph.py [EDGE_LIST]

Without a file, four kinds of graph with eight contacts a person are tried. The agents run twice: mixed as the
ODE assumes, which should match it, and on the graph. Both have the ODE's rate of transmission per contact.
Give `r0` in its place to ask how wrong an ODE with the right R0 would be.
"""

import sys

import networkx as nx

import titra
import titra.io

SCENARIO = {
    "duration_days": 500,
    "disease": {"transmission_per_day": 0.06, "infectious_days": 7},
}


def main(path=None, seed=1):
    if path:
        graphs = {path: titra.io.read_graph(path)}
    else:
        graphs = {
            "random": nx.fast_gnp_random_graph(10_000, 8 / 10_000, seed=seed),
            "scale-free": nx.barabasi_albert_graph(10_000, 4, seed=seed),
            "small world": nx.watts_strogatz_graph(10_000, 8, 0.1, seed=seed),
            "ring": nx.watts_strogatz_graph(10_000, 8, 0, seed=seed),
        }
    tables = {}
    for name, graph in graphs.items():
        first_cases = {"initial.infectious": max(len(graph) // 100, 1)}
        scenario = titra.Scenario.from_dict(SCENARIO).replace(first_cases)
        comparison = titra.compare(scenario, replicates=20, rng=seed, graph=graph)
        table = tables[name] = comparison.table.query("group == 'all'").set_index("quantity")
        # `verdict` and `agrees` judge the mixed agents. What the graph does is in `structure`.
        print(f"\n{name:<14}{'ODE':>8}{'mixed':>8}{'graph':>8}   graph less mixed (95% interval)")
        for row in table.itertuples():
            print(
                f"  {row.Index:<12}{row.twin:>8,.0f}{row.mixed:>8,.0f}{row.real:>8,.0f}   "
                f"{row.structure_gap:+,.0f} ({row.structure_low:+,.0f} to {row.structure_high:+,.0f}): "
                f"{row.structure}"
            )
        size = table.loc["final size"]
        print(f"  The ODE's final size is off by {size.twin / size.real - 1:+.0%}.")
        for note in comparison.notes:
            if "died out" in note:
                print(f"  {note}")
    return tables


if __name__ == "__main__":
    main(*sys.argv[1:])
