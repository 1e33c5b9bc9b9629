"""The table of the values at which the choice changes, in words."""

import pandas as pd

from titra.economics.ranking import Ranking
from titra.economics.wording import figure, listed

SWITCH_COLUMNS = dict.fromkeys(("key", "own_value", "side", "value", "best", "changes_to"), object)
SWITCH_COLUMNS |= dict.fromkeys(("lead", "changes_at", "low", "high"), float)


def describe_switches(switches: pd.DataFrame, ranking: Ranking, scope: str) -> list[str]:
    """A sentence or two on each key that changes the choice, and on all those that do not.

    `scope` is the population and the period.
    """
    sentences, ranges = [], []
    for key, rows in switches.groupby("key", sort=False):
        changes = rows["best"] != ranking.best
        sentences += [_change(row, ranking.titles) for _, row in rows[changes].iterrows()]
        if not changes.all():
            ranges.append(f"{key} {_tried(rows[~changes])}")
    if ranges:
        holds = f"The choice does not change within the range tried: {'; '.join(ranges)}."
        sentences.append(holds + _least_lead(switches, ranking, scope))
    return sentences


def _least_lead(switches: pd.DataFrame, ranking: Ranking, scope: str) -> str:
    """A choice that holds everywhere may still lose nearly all its worth."""
    if "lead" not in switches or (switches["best"] != ranking.best).any():
        return ""
    least = switches.sort_values("lead").iloc[0]
    return (
        f" At those ends its smallest lead is {figure(least['lead'])} {ranking.currency} in {scope}, if "
        f"{least['key']} is {least['value']}."
    )


def _change(row: pd.Series, titles: dict[str, str]) -> str:
    sentence = f"'{titles[row['best']]}' is best if {row['key']} is {row['value']}."
    if row["side"] == "other":
        return sentence
    first = "" if row["changes_to"] == row["best"] else f", at first to '{titles[row['changes_to']]}',"
    digits = 3
    while (
        digits < 8
        and row["low"] < row["high"]
        and figure(row["low"], digits=digits) == figure(row["high"], digits=digits)
    ):
        digits += 1
    value, low, high = (figure(row[column], digits=digits) for column in ("changes_at", "low", "high"))
    between = "" if low == high else f" (between {low} and {high})"
    own = f"the scenario has {row['own_value']}"
    return f"{sentence} The choice changes{first} at about {value}{between}; {own}."


def _tried(rows: pd.DataFrame) -> str:
    if (rows["side"] == "other").all():
        return f"at {listed(list(rows['value']))}"
    ends = dict.fromkeys(("below", "above"), rows["own_value"].iloc[0])
    ends |= dict(zip(rows["side"], rows["value"], strict=True))
    return f"from {ends['below']} to {ends['above']}"
