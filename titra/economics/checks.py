"""Checks of the numbers and tables that users pass to plain functions."""

from collections.abc import Sequence
from math import inf

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.errors import InputError, suggest

Floats = NDArray[np.float64]


def numbers(name: str, values: ArrayLike, *, low: float = -inf, high: float = inf) -> Floats:
    """`values` as an array of finite floats from `low` to `high`."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "bUSMmc" or (
            given.dtype.kind == "O" and any(isinstance(value, str | bool) for value in given.flat)
        ):
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not numeric. Give numbers, without quotes or units.") from None
    wrong = array[~(np.isfinite(array) & (array >= low) & (array <= high))]
    if wrong.size:
        if high < inf:
            wanted = f"a number from {low:g} to {high:g}"
        else:
            wanted = f"a finite number of at least {low:g}" if low > -inf else "a finite number"
        hint = f", such as {wrong[0] / 100:g} for {wrong[0]:g}%" if high == 1 < wrong[0] <= 100 else ""
        raise InputError(f"{name} is {wrong[0]:g}. Give {wanted}{hint}.")
    return array


def number(name: str, value: float, *, low: float = -inf, high: float = inf) -> float:
    """`value` as one finite float from `low` to `high`."""
    array = numbers(name, value, low=low, high=high)
    if array.ndim:
        raise InputError(f"{name} is a list. Give one number.")
    return float(array)


def positive(name: str, value: float) -> float:
    """`value` as one finite float above 0."""
    checked = number(name, value)
    if checked <= 0:
        raise InputError(f"{name} is {checked:g}. Give a number above 0.")
    return checked


def count(name: str, value: int, *, low: int = 1, high: int) -> int:
    """`value` as a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number from {low:,} to {high:,}.")
    return int(value)


def choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a word that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")


def together(arrays: dict[str, Floats]) -> list[Floats]:
    """The arrays, broadcast to one shape."""
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"The shapes do not match: {shapes}. Give single numbers or equal lengths."
        ) from None


def columns(name: str, table: pd.DataFrame, needed: Sequence[str]) -> pd.DataFrame:
    """A copy of a table that has rows and the `needed` columns, with no blank in them."""
    try:
        frame = pd.DataFrame(table).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a table. Give a DataFrame with {', '.join(needed)}.") from None
    for column in needed:
        found = list(frame.columns).count(column)
        if found != 1:
            raise InputError(
                f"{name} has {found or 'no'} columns named '{column}'. "
                f"It needs one each of {', '.join(needed)}."
            )
        if (blank := frame[column].isna()).any():
            raise InputError(f"{name} has no {column} in row {blank.idxmax()}. Fill it in, or drop the row.")
    if frame.empty:
        raise InputError(f"{name} has no rows. Give at least one.")
    return frame


def generator(rng: int | np.random.Generator | None) -> np.random.Generator:
    """A random generator from a seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r}. Give a whole number from 0 up, or a NumPy generator.") from None
