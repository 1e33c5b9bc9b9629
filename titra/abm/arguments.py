"""Checks on what users pass to the model, so that the kernels can trust it."""

import warnings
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

# Names of an index that holds person numbers, and of whole-number columns that do not.
_PERSON_NAMES = ("person", "contact", "infector", "row", "unique_id", "AgentID")
_OTHER_NUMBERS = ("household", "doses", "day", "year", "generation", "count", "size", "infections")
# Columns of the tables of cases, doses and ties, whose rows are not people.
_OTHER_COLUMNS = ("person", "contact", "infector", "day", "layer", "reason", "weight")
_UNMATCHED = (
    "The Series could be matched to these people in two ways. Name its index with rename_axis('person'), "
    "or give .to_numpy() to go by position."
)
_NAME_THEM = "Give its person numbers, as in table['person'], or name its index with rename_axis('person')."


def as_people(selection: Selection, world: World) -> People:
    """Person numbers, in the order given."""
    chosen: Any = selection
    if isinstance(chosen, pd.DataFrame | pd.Series | pd.Index):
        chosen = _named_in(chosen, world)
    if not isinstance(chosen, np.ndarray | range) or _holds_objects(chosen):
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


def _holds_objects(values: object) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype == object


def _named_in(given: "pd.DataFrame | pd.Series[Any] | pd.Index[Any]", world: World) -> NDArray[Any]:
    """The person numbers, or the plain mask, that a pandas object stands for."""
    if len(given) == 0 and not (isinstance(given, pd.Series) and pd.api.types.is_bool_dtype(given)):
        return np.zeros(0, np.int64)
    if isinstance(given, pd.DataFrame):
        named = given["person"] if "person" in given else _people_of(given.index)
        if named is None:
            raise InputError(f"This table has neither a column nor an index of people. {_NAME_THEM}")
        return np.asarray(named)
    if isinstance(given, pd.Series) and given.dtype == object:
        given = given.infer_objects()
    if isinstance(given, pd.Series) and pd.api.types.is_bool_dtype(given):
        return _masked(given, world)
    if isinstance(given, pd.MultiIndex) and (named_level := _people_of(given)) is not None:
        return np.asarray(named_level)
    if given.name in _OTHER_NUMBERS:
        raise InputError(f"These are values of '{given.name}', not people. Give the rows that you mean.")
    if isinstance(given, pd.Index) and given.name is None and _could_be_rows_of_a_log(given, world):
        warnings.warn(
            "This index has no name, and is read as person numbers. The index of results.cases or "
            "results.doses counts rows instead: give that table itself. If these are people, name the index "
            "with rename('person').",
            stacklevel=4,
        )
    return np.asarray(given)


def _could_be_rows_of_a_log(index: "pd.Index[Any]", world: World) -> bool:
    return pd.api.types.is_integer_dtype(index) and index.max() < max(world.n_cases, world.n_doses)


def _masked(mask: "pd.Series[Any]", world: World) -> NDArray[Any]:
    if mask.isna().any():
        raise InputError("The mask has missing values. Say what they mean, as with fillna(False).")
    chosen: NDArray[np.bool_] = mask.to_numpy(bool)
    people = _people_of(mask.index)
    if people is not None:
        return np.asarray(people)[chosen]
    if mask.index.names == [None] and mask.name not in _OTHER_COLUMNS:
        living = world.alive()
        if np.array_equal(mask.index.sort_values(), living):
            return np.asarray(mask.index)[chosen]
        if _is_counting(mask.index) and len(mask) in (living.size, world.n_people):
            return chosen
    if not chosen.any():
        return np.zeros(0, np.int64)
    raise InputError(
        "This mask is over the rows of another table than model.people. Give the rows that it picks, "
        "as in cases[mask], or name its index with rename_axis('person')."
    )


def _people_of(index: "pd.Index[Any]") -> "pd.Index[Any] | None":
    """The level of an index that holds person numbers, if its name says so."""
    return next((index.get_level_values(name) for name in _PERSON_NAMES if name in index.names), None)


def _is_counting(index: "pd.Index[Any]") -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def in_order_of(selection: Selection, rows: People, values: ArrayLike) -> ArrayLike:
    """A Series of values matched by its index to the people chosen, who are `rows`. Others stay as given."""
    if not isinstance(values, pd.Series):
        return values
    index, people = values.index, _people_of(values.index)
    if isinstance(selection, pd.DataFrame | pd.Series) and len(selection) == rows.size:
        own = selection.index
        is_of_its_table = own.names == index.names and not pd.api.types.is_bool_dtype(selection)
        if is_of_its_table and own.equals(index):
            return values.to_numpy()
        if is_of_its_table and people is None and index.is_unique and own.isin(index).all():
            if _is_counting(index) and len(index) == rows.size:  # it may be by position or by row
                raise InputError(_UNMATCHED)
            if not np.isin(rows, index).all() or values.name in _OTHER_COLUMNS or len(index) == rows.size:
                return values.loc[own].to_numpy()
            raise InputError(_UNMATCHED)
    if people is None:
        if not np.isin(rows, index).all() or values.name in _OTHER_COLUMNS:
            return values.to_numpy()
        if _is_counting(index) and len(index) == rows.size and not np.array_equal(rows, index):
            raise InputError(_UNMATCHED)
        people = index
    if np.array_equal(people, rows):
        return values.to_numpy()
    if not people.is_unique:
        raise InputError("The Series has several values for one person. Give one each.")
    places = people.get_indexer(pd.Index(rows))
    if (places < 0).any():
        raise InputError(f"The Series has no value for person {rows[places.argmin()]}. Give one each.")
    return np.asarray(values.to_numpy()[places])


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
