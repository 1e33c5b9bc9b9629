"""The way from the ODE's cases to the agents', in three steps, and the few lines that tell it."""

import numpy as np
import pandas as pd

from titra.economics.wording import figure
from titra.experiments.comparison.intervals import Mean, reach
from titra.experiments.comparison.runs import Runs
from titra.experiments.comparison.table import STEADY, row_names

STEPS = ("chance", "contact structure", "unexplained")
_ROWS_NAMED = 3


def breakdown(
    every_run: dict[str, Runs], compared: dict[str, Runs], size: "pd.Series[float]", confidence: float
) -> pd.DataFrame:
    """The ODE's cases, the three steps and the agents' cases, over all runs. `size` is the table's first row.

    Where runs that died out were left out of the table, what they lack counts as chance.
    """
    mixed, expected = every_run["mixed"].total, Mean.of(compared["compartments"].total)
    share = len(compared["mixed"]) / mixed.size
    unexplained = share * size["unexplained"], share * (size["unexplained_high"] - size["unexplained"])
    # The compartments' mean in place of each run that was compared, which are the largest.
    by_chance = np.sort(mixed)
    by_chance[mixed.size - len(compared["mixed"]) :] = expected.value
    chance_reach = reach(
        confidence, Mean.of(by_chance), expected._replace(scatter=share**2 * expected.scatter)
    )
    agents = Mean.of(every_run.get("real", every_run["mixed"]).total)
    structure_reach = reach(confidence, agents, Mean.of(mixed)) if "real" in every_run else 0
    parts = {
        "ODE": (size["twin"], 0),
        "chance": (mixed.mean() - size["twin"] - unexplained[0], chance_reach),
        "contact structure": (agents.value - mixed.mean(), structure_reach),
        "unexplained": unexplained,
        "agents": (agents.value, reach(confidence, agents)),
    }
    cases, half_widths = np.array(list(parts.values()), np.float64).T
    return pd.DataFrame(
        {"part": list(parts), "cases": cases, "low": cases - half_widths, "high": cases + half_widths}
    )


def signed(value: float) -> str:
    return ("+" if value > 0 else "") + figure(value)


def breakdown_lines(parts: pd.DataFrame, *, has_real: bool) -> list[str]:
    meanings = {
        "chance": "whole infections can die out; the ODE's fractions cannot",
        "contact structure": "ties, and measures that the twin lacks" if has_real else "none here",
        "unexplained": "mixed agents less the compartments with chance",
    }
    lines = ["From the ODE to the agents, in cases a run:"]
    for part, cases, high in zip(parts["part"], parts["cases"], parts["high"], strict=True):
        number = signed(cases) if part in STEPS else figure(cases)
        spread = f"± {figure(high - cases, digits=2)}" if high > cases else ""
        lines.append(f"  {part:<18}{number:>10} {spread:<10} {meanings.get(part, '')}".rstrip())
    return lines


def breakdown_sentence(parts: pd.DataFrame) -> str:
    """The same for running text."""
    steps = [
        f"{signed(change)} ± {figure(high - change, digits=2)} is {part}"
        for part, change, high in zip(parts["part"], parts["cases"], parts["high"], strict=True)
        if part in STEPS and (change or high > change)
    ]
    if not steps:
        return ""
    listed = " and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))
    return f"Of the change in cases from the ODE to the agents, {listed}."


def outcome(table: pd.DataFrame) -> str:
    """Pass, fail or undecided, with the rows that make it so."""
    agree, total = int((table["verdict"] == "agree").sum()), len(table)
    if agree == total:
        return f"Pass: what is unexplained is within tolerance on all {total} rows."
    if (failed := table[table["verdict"] == "disagree"]).size:
        where = f"{len(failed)} of {total} rows ({_named(failed)})"
        return f"Fail: what is unexplained is beyond tolerance on {where}."
    steady = table.loc[table["quantity"].str.endswith(STEADY), "verdict"]
    also = f" That includes all {steady.size} on cases {STEADY}." if set(steady) == {"agree"} else ""
    return (
        f"Undecided: no row disagrees, and {agree} of {total} agree.{also} The runs are too few for the rest "
        f"({_named(table[table['verdict'] != 'agree'])})."
    )


def _named(rows: pd.DataFrame) -> str:
    names = row_names(rows)
    more = [f"and {len(names) - _ROWS_NAMED} more"] if len(names) > _ROWS_NAMED else []
    return "; ".join(names[:_ROWS_NAMED] + more)
