"""Checks of numeric arguments, with messages that name the argument, the cause and the remedy."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from titra.errors import InputError

Array: TypeAlias = NDArray[np.float64]


def numbers(
    name: str,
    value: object,
    *,
    low: float = 0.0,
    high: float = np.inf,
    positive: bool = False,
    shape: tuple[int | None, ...] | None = None,
    broadcast: bool = False,
) -> Array:
    """A finite float copy of `value` within [low, high].

    None in `shape` stands for any length. With `broadcast`, whatever broadcasts to `shape` passes as it is.
    """
    try:
        if value is None or np.asarray(value).dtype.kind in "USc":
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: {value!r:.60} is not numeric. Give a number or a regular array.") from None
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
    wrong = ~np.isfinite(array) | (array < low) | (array > high) | (positive & (array <= 0))
    if wrong.any():
        at = np.argwhere(wrong)[0]
        found = array[tuple(at)]
        limits = ["above 0"] if positive else [f"at least {low:g}"] if low > -np.inf else []
        limits += [f"at most {high:g}"] if high < np.inf else []
        remedy = f"Give a finite number {' and '.join(limits)}".strip()
        hint = f" ({found:g}% is {found / 100:g})" if high == 1 and 1 < found <= 100 else ""
        raise InputError(f"{name}{at.tolist() if array.ndim else ''} is {found:g}. {remedy}{hint}.")
    return array


def number(
    name: str, value: object, *, low: float = 0.0, high: float = np.inf, positive: bool = False
) -> float:
    """One finite number within [low, high]."""
    return float(numbers(name, value, low=low, high=high, positive=positive, shape=()))


def share(name: str, value: object) -> float:
    """One number from 0 to 1."""
    return number(name, value, high=1)


def whole(name: str, value: object, *, low: int = 0, high: float = np.inf) -> int:
    """One whole number within [low, high]."""
    result = number(name, value, low=low, high=high)
    if not result.is_integer():
        raise InputError(f"{name} is {result:g}. Give a whole number.")
    return int(result)


def each(
    name: str, value: object, shape: tuple[int, ...], *, high: float = np.inf, positive: bool = False
) -> Array:
    """A non-negative number for each stratum; one number serves them all."""
    array = numbers(name, value, high=high, positive=positive, shape=shape, broadcast=True)
    return np.broadcast_to(array, shape).copy()


def whole_days(days: object) -> Array:
    """The days 0, 1, ..., `days`, up to a thousand years."""
    return np.arange(whole("days", days, high=365_250) + 1, dtype=np.float64)


def is_published(convention: str) -> bool:
    """Whether a source's flaws are asked for."""
    if convention not in ("consistent", "published"):
        raise InputError(f"convention cannot be {convention!r}. Give 'consistent' or 'published'.")
    return convention == "published"


def increasing(name: str, value: object, *, least: int = 2) -> Array:
    """A vector of at least that many non-negative numbers, each larger than the one before."""
    array = numbers(name, value, shape=(None,))
    if array.size < least or np.any(np.diff(array) <= 0):
        raise InputError(f"{name} is {array.tolist()}. Give {least} or more numbers, in increasing order.")
    return array
