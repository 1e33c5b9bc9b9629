"""Contact matrices moved to other age bands and made consistent with a population."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.checks import numbers, square
from titra.errors import InputError
from titra.io.limits import MAX_AGE_BANDS

_OLDEST_YEARS = 100.0
# The bands of Mistry et al. (2021), whose files have no labels, by their number.
MISTRY_EDGES = {18: np.array([*range(0, 85, 5), 84, np.inf]), 85: np.array([*range(85), np.inf])}


def _floats(values: object, what: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers.") from None


def checked_edges(age_edges_years: object) -> Floats:
    """Band edges in years: at least two, rising from 0 or more. Only the last may be infinite."""
    edges = _floats(age_edges_years, "age_edges_years")
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and np.all(edges[1:] > edges[:-1])):
        raise InputError(
            f"age_edges_years must be two or more rising ages, such as [0, 15, 65, inf]: {age_edges_years!r}."
        )
    if len(edges) > MAX_AGE_BANDS + 1:
        raise InputError(
            f"age_edges_years makes more than {MAX_AGE_BANDS:,} bands, the limit. Use wider bands."
        )
    return edges


def banded(values: Floats, edges: Floats, notes: Sequence[str] = ()) -> pd.DataFrame:
    """A square matrix labelled with left-closed age bands."""
    bands = pd.IntervalIndex.from_breaks(edges, closed="left")
    frame = pd.DataFrame(values, index=bands.rename("age"), columns=bands.rename("contact_age"))
    frame.attrs["notes"] = list(notes)
    return frame


def _band_edges(matrix: object) -> Floats:
    bands = getattr(matrix, "index", None)
    if not isinstance(bands, pd.IntervalIndex) or np.any(bands.left[1:] != bands.right[:-1]):
        raise InputError("The matrix must be indexed by adjoining age bands, as read_contact_matrix returns.")
    return np.append(bands.left, bands.right[-1]).astype(float)


def people_by_band(population: pd.DataFrame, age_edges_years: ArrayLike) -> Floats:
    """People between consecutive edges, over all regions of a `read_population` table.

    People are spread evenly within each band of the table. An open band runs to age 100, or for
    five years if that is longer.
    """
    edges = checked_edges(age_edges_years)
    needed = ["age_from", "age_below", "count"]
    if not isinstance(population, pd.DataFrame) or not set(needed) <= set(population.columns):
        raise InputError("The population must be a table with age_from, age_below and count.")
    start, stop, count = _floats(population[needed], "The population's ages and counts").T
    if not np.all((start >= 0) & (stop > start) & (count >= 0) & np.isfinite(count)):
        raise InputError("The population has a negative or missing count, or an age band of no width.")
    bands, band = np.unique(np.column_stack([start, stop]), axis=0, return_inverse=True)
    start, stop = bands.T
    stop = np.where(np.isinf(stop), np.maximum(_OLDEST_YEARS, start + 5), stop)
    share_below = np.clip((edges[:, None] - start) / (stop - start), 0, 1)
    return np.asarray(np.diff(share_below, axis=0) @ np.bincount(band.ravel(), count, len(bands)))


def _shares(band: NDArray[np.intp], n_bands: int, people: Floats, widths: Floats) -> Floats:
    """(bands, pieces): each piece's share of its band, by people, or by width where nobody lives."""
    member = band == np.arange(n_bands)[:, None]
    weights = np.where((member @ people > 0)[:, None], people, widths) * member
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def reband(matrix: pd.DataFrame, age_edges_years: ArrayLike, population: pd.DataFrame) -> pd.DataFrame:
    """The same contacts in the n bands between n + 1 `age_edges_years` (years; the last may be inf).

    Splitting a band gives its parts the same row, and divides its column by head count. Merging
    bands averages rows by head count and adds columns, so the total number of contacts is kept.
    Ages that the matrix does not reach count as its nearest band. `population` is a table like that
    of `read_population`; its regions are pooled.
    """
    values, new = square("matrix", matrix), checked_edges(age_edges_years)
    old = _band_edges(matrix)
    cuts = np.union1d(old, new)
    people = people_by_band(population, cuts)
    widths = (
        np.diff(np.minimum(cuts, max(_OLDEST_YEARS, cuts[-2] + 5))) if np.isinf(cuts[-1]) else np.diff(cuts)
    )
    in_old = np.searchsorted(old, cuts[:-1], side="right") - 1
    in_new = np.searchsorted(new, cuts[:-1], side="right") - 1
    nearest = np.clip(in_old, 0, len(old) - 2)

    by_piece = (values @ _shares(nearest, len(old) - 1, people, widths))[nearest]
    merged_columns = by_piece @ (in_new[:, None] == np.arange(len(new) - 1))
    notes = list(matrix.attrs.get("notes", []))
    if people[nearest != in_old].any():
        notes.append(
            f"The matrix covers ages {old[0]:g} to {old[-1]:g}; other ages count as the nearest band."
        )
    if people[(in_new < 0) | (in_new > len(new) - 2)].any():
        notes.append(f"Contacts with people outside ages {new[0]:g} to {new[-1]:g} were left out.")
    return banded(_shares(in_new, len(new) - 1, people, widths) @ merged_columns, new, notes)


def make_reciprocal(
    matrix: pd.DataFrame | ArrayLike, population: pd.DataFrame | ArrayLike
) -> tuple[pd.DataFrame, float]:
    """The matrix in which group i meets group j as often as j meets i, and how far it moved.

    `population` has a head count for each row. For a matrix by age band, it may be a table as in `reband`.
    The two totals of each pair of groups are averaged. The distance is the sum of the absolute changes in
    those totals over all contacts: 0 for a matrix that was reciprocal already. An empty group meets nobody,
    and nobody meets it.
    """
    values = square("matrix", matrix)
    frame = matrix if isinstance(matrix, pd.DataFrame) else pd.DataFrame(values)
    if isinstance(population, pd.DataFrame):
        population = people_by_band(population, _band_edges(frame))
    people = numbers("population", population, shape=values.shape[:1])
    totals, lived_in = people[:, None] * values, people > 0
    balanced = (totals + totals.T) / 2 * np.outer(lived_in, lived_in)
    moved = float(np.abs(balanced - totals).sum() / totals.sum()) if totals.any() else 0.0
    per_person = balanced / np.where(lived_in, people, 1)[:, None]
    result = pd.DataFrame(per_person, index=frame.index, columns=frame.columns)
    note = f"Making the matrix reciprocal changed {moved:.1%} of its contacts."
    result.attrs["notes"] = [*frame.attrs.get("notes", []), note]
    return result, moved
