"""Checks of the numbers and tables that users pass, with messages that name the argument and the remedy."""

from collections.abc import Sequence
from math import inf
from typing import Literal, TypeVar

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.errors import InputError, suggest

# "published" keeps the flaws of a source, to reproduce it.
Convention = Literal["consistent", "published"]
CONVENTIONS = ("consistent", "published")
T = TypeVar("T")


def as_floats(name: str, value: object, *, booleans: bool = False) -> Floats:
    """A copy of any numbers, NaN and infinity included."""
    try:
        given = np.asarray(value)
        refused = str if booleans else str | bool
        if (
            value is None
            or given.dtype.kind in ("USMmc" if booleans else "USMmcb")
            or (given.dtype.kind == "O" and any(isinstance(item, refused) for item in given.flat))
        ):
            raise TypeError
        return given.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is not numeric. Give a number or a regular array, without quotes or units."
        ) from None


def _within(name: str, array: Floats, low: float, high: float, *, positive: bool = False) -> Floats:
    wrong = ~np.isfinite(array) | (array < low) | (array > high) | (positive & (array <= 0))
    if not wrong.any():
        return array
    at = np.argwhere(wrong)[0]
    found = array[tuple(at)]
    if positive:
        wanted = "a number above 0" + (f" and at most {high:g}" if high < inf else "")
    elif high < inf:
        wanted = f"a number from {low:g} to {high:g}"
    else:
        wanted = "a finite number" + (f" of at least {low:g}" if low > -inf else "")
    hint = f", such as {found / 100:g} for {found:g}%" if high == 1 < found <= 100 else ""
    raise InputError(f"{name}{at.tolist() if array.ndim else ''} is {found:g}. Give {wanted}{hint}.")


def number(name: str, value: object, *, low: float = 0.0, high: float = inf, positive: bool = False) -> float:
    """One finite number from `low` to `high`."""
    array = as_floats(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Give a single number, not a list.")
    return float(_within(name, array, low, high, positive=positive))


def share(name: str, value: object) -> float:
    """One number from 0 to 1."""
    return number(name, value, high=1)


def whole(name: str, value: object, *, low: int = 0, high: float = inf) -> int:
    """One whole number from `low` to `high`."""
    result = number(name, value, low=-inf)
    if not result.is_integer() or not low <= result <= high:
        limits = f"from {low:,} to {high:,.0f}" if high < inf else f"of at least {low:,}"
        raise InputError(f"{name} is {result:.12g}. Give a whole number {limits}.")
    return int(result)


def figures(name: str, values: object, *, low: float = -inf, high: float = inf) -> Floats:
    """Data, such as a column of costs: any count of finite numbers, by default of either sign."""
    return _within(name, as_floats(name, values), low, high)


def numbers(
    name: str,
    value: object,
    *,
    low: float = 0.0,
    high: float = inf,
    positive: bool = False,
    shape: tuple[int | None, ...] | None = None,
    broadcast: bool = False,
) -> Floats:
    """A model's array, copied: not empty, finite, and from `low` to `high`. A mask counts as 0 and 1.

    None in `shape` stands for any length. With `broadcast`, whatever broadcasts to `shape` passes as it is.
    """
    array = as_floats(name, value, booleans=True)
    if array.size == 0:
        raise InputError(f"{name} is empty. Give at least one number.")
    if shape is not None:
        ranks_fit = array.ndim <= len(shape) if broadcast else array.ndim == len(shape)
        pairs = zip(array.shape[::-1], shape[::-1], strict=False)
        if not ranks_fit or not all(
            want in (None, have) or (broadcast and have == 1) for have, want in pairs
        ):
            wanted = f"an array of shape {shape}".replace("None", "n") if shape else "a single number"
            raise InputError(f"{name} has shape {array.shape}. Give {wanted}.")
    return _within(name, array, low, high, positive=positive)


def each(
    name: str, value: object, shape: tuple[int, ...], *, high: float = inf, positive: bool = False
) -> Floats:
    """A non-negative number for each stratum; one number serves them all."""
    array = numbers(name, value, high=high, positive=positive, shape=shape, broadcast=True)
    return np.broadcast_to(array, shape).copy()


def square(name: str, value: object) -> Floats:
    """A non-negative square matrix."""
    matrix = numbers(name, value, shape=(None, None))
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} has shape {matrix.shape}. Give as many rows as columns.")
    return matrix


def increasing(name: str, value: object, *, least: int = 2) -> Floats:
    """A vector of at least that many non-negative numbers, each larger than the one before."""
    array = numbers(name, value, shape=(None,))
    if array.size < least or np.any(np.diff(array) <= 0):
        raise InputError(f"{name} is {array.tolist()}. Give {least} or more numbers, in increasing order.")
    return array


def whole_days(days: object) -> Floats:
    """The days 0, 1, ..., `days`, up to a thousand years."""
    return np.arange(whole("days", days, high=365_250) + 1, dtype=np.float64)


def choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a word that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that Python merely takes for one, such as the text "false"."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} cannot be {value!r}. Give True or False.")
    return bool(value)


def instance(name: str, value: object, kind: type[T], remedy: str) -> T:
    """The value, if it is of this class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} cannot be of type {type(value).__name__}. {remedy}")
    return value


def is_published(convention: str) -> bool:
    """Whether a source's flaws are asked for."""
    choice("convention", convention, CONVENTIONS)
    return convention == "published"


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
