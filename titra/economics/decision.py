"""Decision rules. An effect is health gained, so QALYs lost enter with a minus sign."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra import checks
from titra.arrays import Floats
from titra.errors import InputError

# Differences below this share of the values compared are rounding, not a reason to choose.
ROUNDING = 1e-12
# The same for a value beside the largest of its column, or of its pair: what a subtraction leaves of zero.
_RESIDUE = 1e-14


def difference(first: ArrayLike, second: ArrayLike, *, scale: ArrayLike = 0.0) -> Floats:
    """`first` less `second`, and exactly 0 where that is rounding in them, or in terms of size `scale`."""
    gap = np.subtract(first, second, dtype=np.float64)
    size = np.maximum(np.maximum(np.abs(first), np.abs(second)), scale)
    return np.asarray(np.where(np.abs(gap) <= ROUNDING * size, 0.0, gap))


def levelled(values: Floats, *, scale: float = 0.0) -> Floats:
    """The values, with those that differ only by rounding made equal, so that they can be sorted."""
    distinct, place = np.unique(values + 0.0, return_inverse=True)
    scale = max(scale, _RESIDUE / ROUNDING * np.abs(distinct).max(initial=0))
    is_new = np.r_[True, difference(distinct[1:], distinct[:-1], scale=scale) > 0][: distinct.size]
    return np.asarray(distinct[is_new][is_new.cumsum() - 1][place])


@dataclass(frozen=True)
class Increment:
    """How a new strategy stands against its comparator."""

    verdict: Literal["dominant", "dominated", "equivalent", "dearer and better", "cheaper and worse"]
    ratio: float | None
    """Cost per unit of effect, for a trade-off only. When `cheaper and worse` it is the saving per unit given
    up, so a higher ratio favours the new strategy."""


def icer(*, extra_cost: float, extra_effect: float) -> Increment:
    """The incremental cost-effectiveness ratio, with the quadrant that gives it its meaning.

    An increment under 1e-14, or under 1e-14 of the other, is taken for a zero that rounding has missed.
    """
    cost = checks.number("extra_cost", extra_cost, low=-np.inf)
    effect = checks.number("extra_effect", extra_effect, low=-np.inf)
    residue = _RESIDUE * max(abs(cost), abs(effect), 1)
    cost, effect = (value if abs(value) > residue else 0.0 for value in (cost, effect))
    if cost == 0 and effect == 0:
        return Increment("equivalent", None)
    if cost <= 0 <= effect:
        return Increment("dominant", None)
    if effect <= 0 <= cost:
        return Increment("dominated", None)
    return Increment("dearer and better" if cost > 0 else "cheaper and worse", cost / effect)


def net_benefit(*, cost: ArrayLike, effect: ArrayLike, willingness_to_pay: ArrayLike) -> Floats:
    """Net monetary benefit: willingness to pay x effect - cost. Of differences, the incremental one."""
    spent, gained, worth = checks.together(
        {
            "cost": checks.figures("cost", cost),
            "effect": checks.figures("effect", effect),
            "willingness_to_pay": checks.figures("willingness_to_pay", willingness_to_pay, low=0),
        }
    )
    return worth * gained - spent


def benefit_cost_ratio(*, benefit: float, cost: float) -> float:
    """Money gained per unit spent. Take both from the same perspective."""
    return checks.number("benefit", benefit, low=-np.inf) / checks.number("cost", cost, positive=True)


def strategy_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A checked copy of a table with one row per strategy, its cost and its effect."""
    frame = checks.columns(name, table, ("strategy", "cost", "effect"))
    for column in ("cost", "effect"):
        checks.figures(f"{name}: {column}", frame[column])
    if (twice := frame["strategy"][frame["strategy"].duplicated()]).size:
        raise InputError(
            f"{name} lists the strategy '{twice.iloc[0]}' twice. Give each one row, of its means."
        )
    return frame


def frontier(table: pd.DataFrame) -> pd.DataFrame:
    """The efficiency frontier of a table with the columns `strategy`, `cost` and `effect`.

    Returns the rows in their order, with four more columns:

    - `on_frontier`: whether the strategy is best at some willingness to pay;
    - `icer`: its cost per unit of effect against the previous strategy on the frontier; NaN for the cheapest
      and for those off the frontier;
    - `status`: `frontier`, `dominated`, or `extended dominance` when a mix of two others beats it;
    - `tied`: whether another strategy has its cost and effect. Tied strategies share their results.

    Values that differ only by rounding count as equal.
    """
    frame = strategy_table("The table", table)
    values = np.column_stack(
        [levelled(frame["cost"].to_numpy(np.float64)), -levelled(frame["effect"].to_numpy(np.float64))]
    )
    # Sorted by cost and then by falling effect, so a point is dominated unless it sets a new best effect.
    points, point_of, repeats = np.unique(values + 0.0, axis=0, return_inverse=True, return_counts=True)
    cost, effect = points[:, 0], -points[:, 1]
    undominated = np.flatnonzero(effect > np.maximum.accumulate(np.r_[-np.inf, effect[:-1]]))

    def ratio(cheaper: int, dearer: int) -> float:
        return float(cost[dearer] - cost[cheaper]) / float(effect[dearer] - effect[cheaper])

    def beaten_by_mix(cheaper: int, middle: int, dearer: int) -> bool:
        slope, three = ratio(cheaper, dearer), [cheaper, middle, dearer]
        mixed_cost = cost[cheaper] + slope * (effect[middle] - effect[cheaper])
        scale = np.abs(cost[three]).max() + slope * np.abs(effect[three]).max()
        return bool(difference(cost[middle], mixed_cost, scale=scale) > 0)

    hull: list[int] = []
    for point in undominated.tolist():
        while len(hull) > 1 and beaten_by_mix(hull[-2], hull[-1], point):
            hull.pop()
        hull.append(point)

    status = np.full(len(points), "dominated", dtype=object)
    status[undominated] = "extended dominance"
    status[hull] = "frontier"
    ratios = np.full(len(points), np.nan)
    ratios[hull[1:]] = list(map(ratio, hull, hull[1:]))
    rows = point_of.ravel()
    return frame.assign(
        on_frontier=status[rows] == "frontier", icer=ratios[rows], status=status[rows], tied=repeats[rows] > 1
    )


def win_shares(benefit: Floats, scale: ArrayLike = 0.0) -> Floats:
    """For net benefits with strategies on the last axis: 1 for the best, split equally in a tie, else 0.

    `scale` is the size of the terms of each benefit, whose rounding stays when they cancel.
    """
    top = benefit.argmax(axis=-1, keepdims=True)
    scale = np.broadcast_to(scale, benefit.shape)
    scale = np.maximum(scale, np.take_along_axis(scale, top, -1))
    best = difference(benefit, np.take_along_axis(benefit, top, -1), scale=scale) == 0
    return np.asarray(best / best.sum(axis=-1, keepdims=True))
