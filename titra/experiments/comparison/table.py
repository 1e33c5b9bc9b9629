"""The quantities of a comparison, each with its interval, tolerance and verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.checks import number
from titra.experiments.comparison.intervals import Mean, reach, verdict
from titra.experiments.comparison.runs import AGE_EDGES_YEARS, Runs, census_days
from titra.scenario.inputs import Inputs

COLUMNS = (
    *("quantity", "group", "day", "twin", "mixed", "gap", "gap_low", "gap_high", "tolerance", "verdict"),
    *("cause", "real", "structure_gap", "structure_low", "structure_high", "structure"),
    *("compartments", "chance_gap", "chance_low", "chance_high"),
    *("unexplained", "unexplained_low", "unexplained_high"),
)
STEADY = "with steady imports"
_BAND_NAMES = [
    *(f"{start} to {end - 1}" for start, end in pairwise(AGE_EDGES_YEARS)),
    f"{AGE_EDGES_YEARS[-1]} and over",
]
_LEAST_PEAK_SHARE = 0.25
_STRUCTURE = {"agree": "negligible", "disagree": "matters", "inconclusive": "inconclusive"}


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """The gaps that count as agreement. A count may always differ by one person, and a peak by one day.

    Cases are those of the ODE, or of the compartments with chance where they have fewer.

    Attributes:
        final_size: Share of the twin's total cases.
        peak_height: Share of the twin's peak of infectious people.
        peak_day: Share of the time for which the twin is above half its peak.
        group_cases: Share of the twin's cases in an age band, region or group, or of a tenth of all
            cases if that is more.
        protected_share: Difference in the share protected; 0.01 is one point.
        doses: Share of the twin's doses.
    """

    final_size: float = 0.05
    peak_height: float = 0.05
    peak_day: float = 0.1
    group_cases: float = 0.1
    protected_share: float = 0.01
    doses: float = 0.03

    def __post_init__(self) -> None:
        for field in fields(self):
            number(f"Tolerances.{field.name}", getattr(self, field.name), low=0, high=1)


@dataclass(frozen=True)
class _Quantity:
    """`measure` gives a value for each run, or with `days` one for each run and day."""

    name: str
    group: str
    measure: Callable[[Runs], Floats]
    tolerance: float
    days: NDArray[np.intp] | None = None


def tabulate(
    arms: dict[str, Runs], inputs: Inputs, tolerances: Tolerances, confidence: float, chance_cause: str
) -> pd.DataFrame:
    """A row for each quantity. `chance_cause` goes where chance is shown to exceed the tolerance."""
    size, *by_place = _cases(arms, inputs, tolerances)
    quantities = [size, *_peak(arms, tolerances), *by_place, *_immunity(arms, inputs, tolerances)]
    return _table([_row(quantity, arms, confidence, chance_cause) for quantity in quantities])


def tabulate_steady(
    arms: dict[str, Runs], inputs: Inputs, tolerances: Tolerances, confidence: float
) -> pd.DataFrame:
    """The rows on cases, for runs with steady imports. They have no ODE."""
    size, *by_place = _cases(arms, inputs, tolerances)
    quantities = [replace(size, name="cases"), *by_place]
    return _table([_row(replace(q, name=f"{q.name} {STEADY}"), arms, confidence, "") for q in quantities])


def _table(rows: list[dict[str, object]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"day": "Int64"})


def with_every_column(table: pd.DataFrame) -> pd.DataFrame:
    """Release 1.0.0 stored no runs with chance, and judged the whole gap."""
    if "unexplained" in table:
        return table
    whole = {f"unexplained{end}": table[f"gap{end}"] for end in ("", "_low", "_high")}
    return table.assign(**whole).reindex(columns=list(COLUMNS))


def row_names(table: pd.DataFrame) -> list[str]:
    pairs = zip(table["quantity"], table["group"], strict=True)
    return [quantity if group == "all" else f"{quantity}: {group}" for quantity, group in pairs]


def _peak_width_days(twin: Runs) -> int:
    """The days above half the twin's peak, or 0 if it has no single peak that rises and falls in the run."""
    curve = twin.infectious[0]
    high = np.flatnonzero(curve > curve.max() / 2)
    single = high.size and high[-1] - high[0] + 1 == high.size and high[-1] < curve.size - 1
    return high.size if single and curve.max() > 1.2 * curve[0] and curve.max() >= 1 else 0


def _expected(measure: Callable[[Runs], Floats], arms: dict[str, Runs]) -> float:
    """What a tolerance is a share of. Where chance removes most cases, the ODE's would pass anything."""
    return min(float(measure(arms[arm]).mean()) for arm in ("twin", "compartments") if arm in arms)


def _cases(arms: dict[str, Runs], inputs: Inputs, allowed: Tolerances) -> Iterator[_Quantity]:
    total = _expected(_total, arms)
    yield _Quantity("final size", "all", _total, max(allowed.final_size * total, 1))
    for kind, labels in (("age", _BAND_NAMES), ("region", inputs.regions), ("group", inputs.strata.groups)):
        for index, label in enumerate(labels if len(labels) > 1 else ()):
            measure = partial(_column, f"by_{kind}", index)
            if any(measure(runs).any() for runs in arms.values()):
                tolerance = max(allowed.group_cases * max(_expected(measure, arms), total / 10), 1)
                yield _Quantity(f"cases by {kind}", label, measure, tolerance)


def _peak(arms: dict[str, Runs], allowed: Tolerances) -> Iterator[_Quantity]:
    width, height = _peak_width_days(arms["twin"]), _expected(_peak_height, arms)
    # Where outbreaks come at any time, the ODE's peak has nothing to answer to it.
    if width and height >= _LEAST_PEAK_SHARE * arms["twin"].infectious.max():
        yield _Quantity("peak height", "all", _peak_height, max(allowed.peak_height * height, 1))
        yield _Quantity("peak day", "all", _peak_day, max(allowed.peak_day * width, 1))


def _immunity(arms: dict[str, Runs], inputs: Inputs, allowed: Tolerances) -> Iterator[_Quantity]:
    twin = arms["twin"]
    if any(runs.doses.any() for runs in arms.values()):
        yield _Quantity("doses", "all", lambda runs: runs.doses, max(allowed.doses * twin.doses[0], 1))
    if any(runs.protected.any() for runs in arms.values()):
        days, points = np.arange(twin.protected.shape[1]), allowed.protected_share
        yield _Quantity("protected share", "all", lambda runs: runs.protected, points, days)
        for index, label in enumerate(_BAND_NAMES):
            measure = partial(_column, "protected_by_age", index)
            if np.isfinite(measure(twin)).any():
                yield _Quantity("protected share", label, measure, points, census_days(inputs))


def _total(runs: Runs) -> Floats:
    return runs.total


def _column(array: str, index: int, runs: Runs) -> Floats:
    return np.asarray(getattr(runs, array)[..., index])


def _peak_height(runs: Runs) -> Floats:
    """Each run at the peak of the mean curve. Its own maximum would be raised by its noise."""
    return runs.infectious[:, runs.infectious.sum(axis=0).argmax()]


def _peak_day(runs: Runs) -> Floats:
    """The centre of the top fifth of each curve, which is steadier than the day of its maximum."""
    top = np.maximum(runs.infectious - 0.8 * runs.infectious.max(axis=1, keepdims=True), 1e-300)
    return np.asarray(top @ np.arange(top.shape[1]) / top.sum(axis=1))


def _row(quantity: _Quantity, arms: dict[str, Runs], confidence: float, cause: str) -> dict[str, object]:
    width, tolerance = 1 if quantity.days is None else quantity.days.size, quantity.tolerance
    means = {arm: Mean.of(quantity.measure(runs).reshape(-1, width)) for arm, runs in arms.items()}
    compartments = means["compartments"]
    twin = means["twin"].value if "twin" in means else np.full(width, np.nan)
    # A few runs that all miss a rare outbreak do not make their mean certain, nor do a few that tie.
    mixed = means["mixed"].scattered_at_least(compartments.scatter)
    gaps = mixed.value - compartments.value
    if quantity.days is None:
        mixed = mixed.scattered_at_least(np.minimum(gaps**2, 1))
    reaches = reach(confidence, mixed, compartments)
    # Over time, the row shows the worst day: one clearly outside if there is one, else the least sure.
    outside = np.nan_to_num(np.abs(gaps) - reaches, nan=-np.inf)
    unsure = np.nan_to_num(np.abs(gaps) + reaches, nan=-np.inf)
    worst = int(outside.argmax() if outside.max() > tolerance else unsure.argmax())

    row: dict[str, object] = {arm: mean.value[worst] for arm, mean in means.items()}

    def enter(column: str, stem: str, gap: Floats, half_width: Floats) -> str:
        middle, half = gap[worst], half_width[worst]
        row.update({column: middle, f"{stem}_low": middle - half, f"{stem}_high": middle + half})
        return verdict(middle, half, tolerance)

    enter("gap", "gap", mixed.value - twin, reach(confidence, mixed))
    row["verdict"] = enter("unexplained", "unexplained", gaps, reaches)
    of_chance = enter("chance_gap", "chance", compartments.value - twin, reach(confidence, compartments))
    row["cause"], row["structure"] = cause if of_chance == "disagree" else "", ""
    if (real := means.get("real")) is not None:
        found = enter("structure_gap", "structure", real.value - mixed.value, reach(confidence, real, mixed))
        row["structure"] = _STRUCTURE[found]
    day = None if quantity.days is None else quantity.days[worst]
    return row | {"quantity": quantity.name, "group": quantity.group, "day": day, "tolerance": tolerance}
