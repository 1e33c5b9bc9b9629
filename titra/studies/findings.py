"""What a study returns: rows that compare a value with its target, and plots.

A study is a module with `run() -> Findings`, listed in `titra.studies.registry`. The first line of its
docstring is its title on the page; the next paragraph names its source. A row's status always follows from
its numbers.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import TYPE_CHECKING, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Status = Literal["reproduced", "fitted", "uninformative", "not_reproducible", "failed"]
Origin = Literal["published", "claim", "reference"]
_ZERO = "A model that gave nothing would meet this too: the value is 0, or within its tolerance of 0."


@dataclass(frozen=True)
class Row:
    """One comparison. `tolerance` is absolute; without one the value is known not to be reproducible."""

    quantity: str
    published: float
    computed: float
    tolerance: float | None
    origin: Origin = "published"
    fitted: bool = False
    reason: str = ""
    uninformative: bool = False

    def __post_init__(self) -> None:
        if self.tolerance is None and not self.reason:
            raise ValueError(f"'{self.quantity}' has no tolerance, so it needs a reason.")

    @property
    def status(self) -> Status:
        if self.tolerance is None:
            return "not_reproducible"
        if (
            self.computed == self.published
            or abs(self.computed - self.published) <= self.tolerance < math.inf
        ):
            if self.fitted:
                return "fitted"
            return "uninformative" if self.uninformative else "reproduced"
        return "failed"


@dataclass(frozen=True)
class Plot:
    """A figure. `draw` fills one Axes and labels it; colours, title and legend are added for it."""

    title: str
    draw: "Callable[[Axes], object]"
    caption: str = ""


@dataclass(frozen=True)
class Findings:
    """The rows and plots of one study."""

    rows: Sequence[Row]
    plots: Sequence[Plot] = ()


def published(
    quantity: str,
    value: float,
    computed: float,
    *,
    absolute: float = 0.0,
    relative: float = 0.0,
    fitted: bool = False,
    reason: str = "",
) -> Row:
    """A value printed in the source, to be met within the larger of the two tolerances.

    `fitted` says that it rests on a tuned input or on a reading chosen to match; `reason` says which.
    """
    tolerance = max(absolute, relative * abs(value))
    return _unless_zero(Row(quantity, float(value), float(computed), tolerance, "published", fitted, reason))


def reference(
    quantity: str, value: float, computed: float, *, absolute: float = 0.0, relative: float = 0.0
) -> Row:
    """A value that the source does not print, from an independent implementation of its equations."""
    tolerance = max(absolute, relative * abs(value))
    return _unless_zero(Row(quantity, float(value), float(computed), tolerance, "reference"))


def _unless_zero(row: Row) -> Row:
    is_zero = row.tolerance is not None and abs(row.published) <= row.tolerance
    return uninformative(row, _ZERO) if is_zero and not row.fitted else row


def uninformative(row: Row, reason: str) -> Row:
    """A row that must be met, but could hardly be missed, so that meeting it shows nothing of a model."""
    return replace(row, uninformative=True, reason=reason)


def resting_on(reason: str, rows: Iterable[Row]) -> list[Row]:
    """These rows, with those that would count as reproduced marked as fitted, for this reason.

    A reference row compares two implementations of the same inputs, so tuning does not touch it.
    """
    return [
        replace(row, fitted=True, reason=f"{reason} {row.reason}".strip())
        if row.status == "reproduced" and row.origin != "reference"
        else row
        for row in rows
    ]


def claim(statement: str, holds: object, *, reason: str = "") -> Row:
    """A statement that the source makes in words or a plot: published is 1, computed is 1 if it holds.

    Give a `reason` for a statement known to be false; while it is false, it is then not reproducible.
    """
    if reason and not holds:
        return Row(statement, 1.0, 0.0, None, "claim", reason=reason)
    return Row(statement, 1.0, float(bool(holds)), 0.0, "claim")


def not_reproducible(
    quantity: str, value: float = math.nan, computed: float = math.nan, *, reason: str
) -> Row:
    """A published value that its own equations or data do not give."""
    return Row(quantity, float(value), float(computed), None, reason=reason)


def load_table(study: str, name: str, *, text: Sequence[str] = ()) -> pd.DataFrame:
    """The packaged table `data/<study>/<name>.csv`, with the columns in `text` kept as strings."""
    with files("titra.studies").joinpath("data", study, f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype=dict.fromkeys(text, str))
