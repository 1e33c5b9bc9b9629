"""Contacts between age bands, and commuters between regions."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io import limits
from titra.io.ages import Label, band_name, given_edges, parse_age, settle
from titra.io.grid import Cells, Grid, read_grid
from titra.io.header import Frame, footer_start, header_at, note_margins, title_end
from titra.io.labels import find_sex, folded, one_spelling, select_year
from titra.io.matrices import MISTRY_EDGES, banded
from titra.io.meaning import counts
from titra.io.numerals import is_number
from titra.io.options import FilePath, Layout, reader
from titra.io.table import Table, make_table
from titra.io.tidy import add_up, one_row_each
from titra.io.wide import find_values, stack_headings
from titra.io.words import MISSING, SEX, TOTAL, VALUE, YEAR, Roles, key, listing, means

_AGE = r"age( ?(group|class|band))?"
_CONTACT_ROLES = {
    "age": (
        rf"((participant|part|person|individual|respondent|contactor|ego|from) )?{_AGE}( from| i)?"
        r"|age (of )?(participant|contactor|individual)|participant|from",
    ),
    "contact_age": (
        rf"(contact|cnt|contactee|alter|other|to) {_AGE}|{_AGE} (to|j)"
        r"|age (of )?(contact|cont?actee)|contact|to",
    ),
    "contacts": (
        rf"((daily|mean|average|mean number of) )?contacts( per day)?|contact rate|rate|mean|{VALUE}",
    ),
}
_COMMUTING_ROLES = {
    "home_region": (
        r"(home|origin|residence|from|source)( region| district| code| name)?|place of residence",
        "region",
    ),
    "work_region": (
        r"(work|workplace|destination|dest|to|target|other)( region| district| code| name)?|place of work",
    ),
    "count": (r"count|commuters|persons|people|workers|flows?|trips", rf"number|n|{VALUE}"),
    "year": YEAR,
    "sex": SEX,
}
_FIVE_YEAR_MATRICES = {15: "POLYMOD", 16: "Prem et al.", 17: "many surveys"}


def _is_long(grid: Grid, layout: Layout, roles: Roles) -> bool:
    """Whether some header names both ends of a pair."""
    first, second = ("|".join(patterns) for patterns in list(roles.values())[:2])
    for row in grid.cells[:30]:
        names = [key(cell) for cell in row[:30] if cell]
        if all(any(re.fullmatch(pattern, name) for name in names) for pattern in (first, second)):
            return True
    return bool(layout.get("columns") or layout.get("where"))


def _counts_up(texts: list[str]) -> bool:
    """Whether numbers look like labels: whole, from 0 or 1, and rising."""
    whole = all(re.fullmatch(r"\d{1,3}(\.0)?", text) for text in texts)
    return whole and float(texts[0]) <= 1 and bool(np.all(np.diff([float(text) for text in texts]) > 0))


def _mostly_words(texts: list[str]) -> bool:
    words = [text for text in texts if not is_number(text) and text.lower() not in MISSING]
    return 2 * len(words) > sum(map(bool, texts))


def _labels_first(grid: Grid, cells: Cells) -> Cells:
    """The column that repeats the header labels the rows. Other columns of words are remarks."""
    top = set(map(folded, cells[0]))
    shared = [sum(folded(text) in top for text in column[1:] if not is_number(text)) for column in cells.T]
    labels = int(np.argmax(shared))
    if 2 * shared[labels] < len(cells):
        return cells
    others = [i for i in range(cells.shape[1]) if i != labels]
    named = set(map(folded, cells[1:, labels]))
    remarks = [
        i for i in others if folded(cells[0, i]) not in named and not any(map(is_number, cells[1:, i]))
    ]
    if remarks:
        grid.routine.append(f"Columns not used: {listing(cells[0, remarks].tolist())}.")
    return cells[:, [labels, *(i for i in others if i not in remarks)]]


def _square(grid: Grid, layout: Layout) -> tuple[Table, str | None]:
    """A table laid out as a matrix, and its column of row labels if it has one. Totals are left out."""
    header_row = layout.get("header_row")
    top = header_at(grid, header_row) if header_row else title_end(grid)
    stop = footer_start(grid, top)
    while top + 2 < stop and not header_row and _mostly_words(list(grid.cells[top + 1, 1:]) or ["0"]):
        top += 1  # a row of group names, or details of the export
    cells = grid.cells[top:stop]
    cells = cells[:, (cells != "").any(axis=0)]
    cells = _labels_first(grid, cells)
    row, column = cells[0].tolist(), cells[:, 0].tolist()
    corner = (
        bool(row[1:])
        and not is_number(row[0])
        and (row[0] == "" or row[1:] == column[1:] or is_number(row[1]))
    )
    corner = corner and (
        row[1:] == column[1:] or _counts_up([text for text in row[1:] if is_number(text)] or ["2"])
    )
    has_header = corner or _mostly_words(row[1:] or row) or (len(column) == len(row) + 1 and _counts_up(row))
    if header_row is not None:
        has_header = header_row > 0
    header = row if has_header else None
    if header and not header[-1] and header[:-1] == column[1:]:
        header = ["", *header[:-1]]  # R's write.table gives its row names no header cell
    note_margins(grid, top, stop)
    body = replace(grid, cells=cells, lines=grid.lines[top:stop])
    table = Table(body, Frame("", header, int(has_header), len(cells)), {}, layout)
    for name in [name for name in table.columns if means(TOTAL, name)]:
        del table.columns[name]
        table.routine.append(f"Left out the column of totals '{name}'.")
    labels = next(iter(table.columns), None)
    if labels is None:
        raise table.error("there is nothing but totals. Give the matrix itself.")
    table.drop_totals(labels)
    column = table.columns[labels].tolist()
    one_more = len(table.columns) == len(table) + 1
    if corner or _mostly_words(column) or (one_more and (has_header or _counts_up(column))):
        table.used.add(labels)
        return table, labels
    return table, None


def _stacked(table: Table, kind: str, value_role: str, column_role: str) -> tuple[list[str], str]:
    """The names of a square table's columns, and the name of the column into which they are stacked."""
    names = table.free()
    if len(names) != len(table):
        raise table.error(
            f"a {kind} must be square, but this has {len(table)} rows and {len(names)} columns of values. "
            "Look for a missing row or a stray column, or give the option header_row."
        )
    if len(names) > limits.MAX_AGE_BANDS and kind == "contact matrix":
        raise table.error(f"there are more than {limits.MAX_AGE_BANDS:,} bands, the limit. Use wider bands.")
    return names, table.melt(names, value_role, **{column_role: names})


def _labelled_ages(texts: list[str]) -> list[Label] | None:
    """The labels as ages, unless they are mere names or serial numbers."""
    labels = [label for text in texts if (label := parse_age(text))]
    serial = all(label.kind == "single" for label in labels) and np.all(
        np.diff([one.start for one in labels]) == 1
    )
    return (
        labels
        if len(labels) == len(texts) and not (serial and (len(labels) < 60 or labels[0].start))
        else None
    )


def _assumed_edges(table: Table, n_bands: int) -> Floats:
    if n_bands in _FIVE_YEAR_MATRICES:
        edges = np.append(5.0 * np.arange(n_bands), math.inf)
        bands = f"five-year bands to {edges[-2]:g}+, as in {_FIVE_YEAR_MATRICES[n_bands]}"
    elif n_bands in MISTRY_EDGES:
        edges = MISTRY_EDGES[n_bands]
        bands = "single years to 84+" if n_bands == 85 else "five-year bands to 79, then 80-83 and 84+"
        bands += ", as in Mistry et al. (2021)"
    elif n_bands == 1:
        return np.array([0, math.inf])
    else:
        raise table.error(
            f"the file does not give the ages of its {n_bands} bands. "
            "Label the rows and columns (0-4, 5-14, 15+), "
            "or give the age at which each starts, as in age_edges_years = [0, 5, 15]."
        )
    table.notes.append(f"The file gives no ages. Assumed {bands}; the option age_edges_years overrides that.")
    return edges


def _edges_of(table: Table, labels: list[Label]) -> tuple[Floats, np.ndarray]:
    """The edges that labels make, and the order that puts the labels youngest first."""
    start, below = settle(labels, lower_bounds=True)
    order = np.argsort(start, kind="stable")
    if labels[order[-1]].kind == "single":
        below[order[-1]] = math.inf
    start, below = start[order], below[order]
    for i in np.flatnonzero(~np.isclose(below[:-1], start[1:]))[:1]:
        raise table.error(
            f"the ages {band_name(start[i], below[i])} are followed by "
            f"{band_name(start[i + 1], below[i + 1])}. "
            "Correct the labels, so that each band starts where the last one ends."
        )
    return np.append(start, below[-1]), order


def _long_matrix(table: Table) -> tuple[Floats, list[str], list[str]]:
    ends = [table.need("age"), table.need("contact_age")]
    column = find_values(table, "contacts")
    for name in ends:
        table.drop_totals(name)
    table.fields.update(age=table.labels(ends[0]), contact_age=table.labels(ends[1]))
    one_row_each(table, ["age", "contact_age"], "pair of ages")
    person, met = table.fields["age"], table.fields["contact_age"]
    codes, names = pd.factorize(np.concatenate([person, met]))
    if len(names) ** 2 != len(table):
        pairs = set(zip(person, met, strict=True))
        absent = next((a, b) for a in names for b in names if (a, b) not in pairs)
        raise table.error(
            f"there is no row for '{absent[0]}' meeting '{absent[1]}'. Add it, with 0 for no contact."
        )
    values = np.zeros((len(names), len(names)))
    values[codes[: len(table)], codes[len(table) :]] = table.numbers(column, "small")
    if all(name.isdecimal() for name in names):
        order = np.argsort([float(name) for name in names])
        values, names = values[np.ix_(order, order)], names[order]
    return values, names.tolist(), names.tolist()


@reader()
def read_contact_matrix(
    path: FilePath,
    *,
    age_edges_years: Sequence[float] | None = None,
    transpose: bool | None = None,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """Daily contacts: the row is the person, and the column whom they meet.

    A file without ages is recognised by its size if that is 15, 16 or 17 (five-year bands), or 18 or 85
    (Mistry et al. 2021).

    Args:
        path: The file.
        age_edges_years: The age at which each band starts, and optionally the end of the last.
        transpose: Whether the file has the person in the columns.

    Returns:
        A square table whose index and columns are left-closed intervals of age in years.

    Examples:
        >>> read_contact_matrix("contacts.csv", age_edges_years=[0, 15, 65])  # doctest: +SKIP
    """
    grid = read_grid(path, layout)
    if _is_long(grid, layout, _CONTACT_ROLES):
        table = make_table(grid, _CONTACT_ROLES, layout)
        values, row_names, column_names = _long_matrix(table)
    else:
        table, labels = _square(grid, layout)
        row_names = table.labels(labels).tolist() if labels else []
        column_names, stacked = _stacked(table, "contact matrix", "contacts", "contact_age")
        values = table.numbers(stacked, "small").reshape(len(column_names), -1).T
    row_ages, column_ages = _labelled_ages(row_names) if row_names else None, _labelled_ages(column_names)
    edges = None
    if ages := row_ages or column_ages:
        edges, row_order = _edges_of(table, ages)
        column_edges, column_order = _edges_of(table, column_ages or ages)
        if not np.array_equal(edges, column_edges):
            raise table.error(
                f"the rows have the ages {listing(row_names)}, but the columns {listing(column_names)}. "
                "Give both the same bands."
            )
        values = values[np.ix_(row_order, column_order)]
    elif sorted(row_names) == sorted(column_names):
        values = values[:, [column_names.index(name) for name in row_names]]
    if edges is None and age_edges_years is None:
        for names in (row_names, column_names):
            odd = [name for name in names if not parse_age(name)]
            if 0 < 2 * len(odd) <= len(names):
                raise table.error(f"the label '{odd[0]}' is not an age. Write ages like 5-9, <1 or 75+.")
        edges = _assumed_edges(table, len(values))
    elif age_edges_years is not None:
        edges = given_edges(age_edges_years, len(values), table)
    if re.search(r"_F_\w+_setting_", Path(path).name):
        table.notes.append("Mistry et al.'s F matrices are frequencies; weight them to get daily contacts.")
    matrix = banded(values.T if transpose else values, np.asarray(edges))
    matrix.attrs.update(table.report())
    return matrix


@reader(repeated=("sum",))
def read_commuting(
    path: FilePath,
    *,
    year: int | None = None,
    transpose: bool | None = None,
    repeated: str | None = None,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """People by where they live and work, from a list of pairs or a square table with a row for each home.

    Args:
        path: The file.
        year: The year to keep, of several.
        transpose: Whether to swap the two ends.
        repeated: "sum" adds up rows that an unused column tells apart.

    Returns:
        The columns home_region, work_region and count.

    Examples:
        >>> read_commuting("flows.csv", year=2021)  # doctest: +SKIP
    """
    grid = read_grid(path, layout)
    if _is_long(grid, layout, _COMMUTING_ROLES) or year is not None:
        table = make_table(grid, _COMMUTING_ROLES, layout)
        home, work, dated = table.need("home_region"), table.need("work_region"), select_year(table, year)
        if (
            not stack_headings(table, ["count"], year=year, years=not dated, ages=False)
            and year
            and not dated
        ):
            raise table.error(f"there is no column of years, so year = {year} cannot apply. Remove it.")
        find_sex(table)
        column = find_values(table, "count")
        table.drop_totals(home)
        table.drop_totals(work)
    else:
        table, labels = _square(grid, layout)
        if (
            labels is None
            or not table.has_header
            or set(map(folded, table.labels(labels))) != set(map(folded, table.free()))
        ):
            raise table.error(
                "expected the columns home_region, work_region and count, "
                "or a square table with the same regions "
                'down its side and along its top. Name the columns with columns = {home_region = "...", ...}.'
            )
        names, column = _stacked(table, "table of commuters", "count", "work_region")
        home, work = table.claim("home_region", labels), table.chosen["work_region"]
        table.keep(np.arange(len(table)).reshape(len(names), -1).T.ravel())
        table.drop(table.blank(column), "with no value")
    table.fields["count"] = counts(table, column, "commuters")
    both = one_spelling(table, np.concatenate([table.labels(home), table.labels(work)]))
    ends = ["home_region", "work_region"]
    table.fields.update(zip(ends, np.split(both, 2), strict=True))
    add_up(table, ends, ["count"], "pair of regions", repeated=repeated, places=ends, complete=column)
    if transpose:
        table.fields.update(zip(ends, [table.fields[end] for end in reversed(ends)], strict=True))
    return table.result([*ends, "count"])
