"""The quantities of a comparison, each with its interval, tolerance and verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from titra.arrays import Floats
from titra.checks import number
from titra.economics.wording import CONFIDENCE
from titra.experiments.comparison.runs import AGE_EDGES_YEARS, Runs

COLUMNS = (
    *("quantity", "group", "day", "twin", "mixed", "gap", "gap_low", "gap_high", "tolerance", "verdict"),
    *("cause", "real", "structure_gap", "structure_low", "structure_high", "structure"),
)
_BAND_NAMES = [
    *(f"{start} to {end - 1}" for start, end in pairwise(AGE_EDGES_YEARS)),
    f"{AGE_EDGES_YEARS[-1]} and over",
]
_STRUCTURE = {"agree": "negligible", "disagree": "matters", "inconclusive": "inconclusive"}


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """The gaps that count as agreement. A count may always differ by one person, and a peak by one day.

    Attributes:
        final_size: Share of the twin's total cases.
        peak_height: Share of the twin's peak of infectious people.
        peak_day: Share of the time for which the twin is above half its peak.
        group_cases: Share of the twin's cases in an age band or region, or in a tenth of all cases if that
            is more.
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
    twin: Runs,
    mixed: Runs,
    real: Runs | None,
    regions: tuple[str, ...],
    census_days: NDArray[np.intp],
    tolerances: Tolerances,
) -> pd.DataFrame:
    arms = [twin, mixed, *([] if real is None else [real])]
    rows = [_row(quantity, *arms) for quantity in _quantities(arms, regions, census_days, tolerances)]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"day": "Int64"})


def peak_width_days(twin: Runs) -> int:
    """The days above half the twin's peak, or 0 if it has no single peak that rises and falls in the run."""
    curve = twin.infectious[0]
    high = np.flatnonzero(curve > curve.max() / 2)
    single = high.size and high[-1] - high[0] + 1 == high.size and high[-1] < curve.size - 1
    return high.size if single and curve.max() > 1.2 * curve[0] and curve.max() >= 1 else 0


def _quantities(
    arms: list[Runs], regions: tuple[str, ...], census_days: NDArray[np.intp], allowed: Tolerances
) -> Iterator[_Quantity]:
    twin, total = arms[0], float(arms[0].total[0])
    yield _Quantity("final size", "all", lambda runs: runs.total, max(allowed.final_size * total, 1))
    if width := peak_width_days(twin):
        yield _Quantity(
            "peak height", "all", _peak_height, max(allowed.peak_height * twin.infectious.max(), 1)
        )
        yield _Quantity("peak day", "all", _peak_day, max(allowed.peak_day * width, 1))
    groups = [("cases by age", "by_age", _BAND_NAMES), ("cases by region", "by_region", list(regions))]
    for name, array, labels in groups[: 1 + (len(regions) > 1)]:
        for index, label in enumerate(labels):
            measure = partial(_column, array, index)
            if any(measure(runs).any() for runs in arms):
                tolerance = max(allowed.group_cases * max(measure(twin)[0], total / 10), 1)
                yield _Quantity(name, label, measure, tolerance)
    if any(runs.doses.any() for runs in arms):
        yield _Quantity("doses", "all", lambda runs: runs.doses, max(allowed.doses * twin.doses[0], 1))
    if any(runs.protected.any() for runs in arms):
        days = np.arange(twin.protected.shape[1])
        yield _Quantity("protected share", "all", lambda runs: runs.protected, allowed.protected_share, days)
        for index, label in enumerate(_BAND_NAMES):
            measure = partial(_column, "protected_by_age", index)
            if np.isfinite(measure(twin)).any():
                yield _Quantity("protected share", label, measure, allowed.protected_share, census_days)


def _column(array: str, index: int, runs: Runs) -> Floats:
    return np.asarray(getattr(runs, array)[..., index])


def _peak_height(runs: Runs) -> Floats:
    """Each run at the peak of the mean curve. Its own maximum would be raised by its noise."""
    return runs.infectious[:, runs.infectious.sum(axis=0).argmax()]


def _peak_day(runs: Runs) -> Floats:
    """The centre of the top fifth of each curve, which is steadier than the day of its maximum."""
    top = np.maximum(runs.infectious - 0.8 * runs.infectious.max(axis=1, keepdims=True), 1e-300)
    return np.asarray(top @ np.arange(top.shape[1]) / top.sum(axis=1))


def _moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean over runs, its variance and the degrees of freedom, leaving out NaN."""
    known = np.isfinite(values)
    n = known.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / n
        variance = np.where(known, (values - mean) ** 2, 0).sum(axis=0) / (n * (n - 1))
    return mean, np.where(n > 1, variance, np.nan), n - 1.0


def _verdict(gap: float, reach: float, tolerance: float) -> str:
    if abs(gap) + reach <= tolerance:
        return "agree"
    return "disagree" if abs(gap) - reach > tolerance else "inconclusive"


def _row(quantity: _Quantity, twin: Runs, mixed: Runs, real: Runs | None = None) -> dict[str, object]:
    width = 1 if quantity.days is None else quantity.days.size
    expected = quantity.measure(twin).reshape(width)
    mean, variance, freedom = _moments(quantity.measure(mixed).reshape(-1, width))
    if quantity.days is None:
        # A few runs can tie by chance, which does not make their count certain.
        variance = np.where(variance == 0, np.minimum((mean - expected) ** 2, 1) / (freedom + 1), variance)
    quantile = (1 + CONFIDENCE) / 2
    gaps, reaches = mean - expected, stdtrit(freedom, quantile) * np.sqrt(variance)
    # Over time, the row shows the worst day: one clearly outside if there is one, else the least sure.
    outside = np.nan_to_num(np.abs(gaps) - reaches, nan=-np.inf)
    unsure = np.nan_to_num(np.abs(gaps) + reaches, nan=-np.inf)
    worst = int(outside.argmax() if outside.max() > quantity.tolerance else unsure.argmax())
    gap, reach = gaps[worst], reaches[worst]
    row: dict[str, object] = {
        "quantity": quantity.name,
        "group": quantity.group,
        "day": None if quantity.days is None else quantity.days[worst],
        "twin": expected[worst],
        "mixed": mean[worst],
        "gap": gap,
        "gap_low": gap - reach,
        "gap_high": gap + reach,
        "tolerance": quantity.tolerance,
        "verdict": _verdict(gap, reach, quantity.tolerance),
        "cause": "",
        "structure": "",
    }
    if real is None:
        return row
    other, spread, other_freedom = (x[worst] for x in _moments(quantity.measure(real).reshape(-1, width)))
    both, gap = variance[worst] + spread, other - mean[worst]
    # Welch's interval, since the two kinds of run scatter differently.
    reach = both
    if both > 0:
        welch = both**2 / (variance[worst] ** 2 / freedom[worst] + spread**2 / other_freedom)
        reach = stdtrit(welch, quantile) * np.sqrt(both)
    return row | {
        "real": other,
        "structure_gap": gap,
        "structure_low": gap - reach,
        "structure_high": gap + reach,
        "structure": _STRUCTURE[_verdict(gap, reach, quantity.tolerance)],
    }
