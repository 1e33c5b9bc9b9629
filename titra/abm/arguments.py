"""Checks on what users pass to the model, so that the kernels can trust it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.world import People, World
from titra.errors import InputError, suggest

Selection = int | np.integer[Any] | Person | Iterable[Any]


def as_people(selection: Selection, world: World) -> People:
    """Person numbers, in the order given."""
    chosen: Any = selection
    if isinstance(chosen, pd.DataFrame):
        chosen = chosen.index
    elif isinstance(chosen, pd.Series) and pd.api.types.is_bool_dtype(chosen):
        chosen = chosen.index[chosen]
    elif not isinstance(chosen, np.ndarray | pd.Index | pd.Series | range):
        items = chosen if isinstance(chosen, Iterable) else [chosen]
        chosen = [item.row if isinstance(item, Person) else item for item in items]
    try:
        rows = np.atleast_1d(chosen)
    except ValueError:
        rows = np.array([None])
    if rows.dtype == bool and rows.ndim == 1:
        living = world.alive()
        if rows.size == living.size:
            return np.asarray(living[rows])
        if rows.size != world.n_people:
            raise InputError(
                f"The mask has {rows.size:,} entries for {living.size:,} living people. Give one each."
            )
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise InputError("People are given as whole person numbers, agents, rows of model.people or a mask.")
    if rows.size > 2 and rows.max() == 1 and rows.size == world.alive().size:
        raise InputError("These zeros and ones look like a mask, not person numbers. Use .astype(bool).")
    if rows.size and not 0 <= rows.min() <= rows.max() < world.n_people:
        stray = rows.min() if rows.min() < 0 else rows.max()
        raise InputError(f"There is no person {stray}. They are numbered 0 to {world.n_people - 1}.")
    return rows.astype(np.int32)


def as_amounts(values: ArrayLike, n: int, what: str, *, infinite: bool = False) -> NDArray[np.float64]:
    """One number from 0 up for each of n people."""
    try:
        amounts = np.broadcast_to(values, n).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number, or one number for each of the {n:,} people.") from None
    if (wrong := amounts[~(amounts >= 0) | (np.isinf(amounts) & (not infinite))]).size:
        raise InputError(f"{what} cannot be {wrong[0]:g}. Use a number from 0 up.")
    return amounts


def as_days(days: object) -> int:
    if (
        isinstance(days, bool)
        or not isinstance(days, int | float | np.integer)
        or not (days >= 0 and days % 1 == 0)
    ):
        raise InputError(f"days is {days!r}. It must be a whole number from 0 up.")
    return int(days)


def as_layers(names: Sequence[str] | None, present: tuple[str, ...]) -> tuple[str, ...]:
    chosen = present if names is None else (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    for name in chosen:
        if name not in present:
            raise InputError(f"The layer '{name}' cannot be used here. {suggest(str(name), present)}")
    return chosen


def as_interventions(given: Iterable[Intervention] | None) -> list[Intervention]:
    listed = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    for each in listed:
        if not isinstance(each, Intervention):
            raise InputError(f"interventions takes instances of titra.Intervention subclasses, not {each!r}.")
    return listed
