"""The columns that say whom a row is about: its place, sex and year."""

import copy
import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.io.grid import Cells
from titra.io.header import YEAR_HEADER
from titra.io.options import as_option
from titra.io.table import Table, each, first_rows, group_codes
from titra.io.words import BOTH_SEXES, FEMALE, MALE, PLACE, REGION, TOTAL, listing, means
from titra.results import ONE_REGION

_LAST_YEAR = 9999


def fill_down(table: Table, column: str) -> None:
    """Repeat a label that stands only on the first row of its block, as merged cells leave it."""
    texts = table.columns[column]
    filled = texts != ""
    if filled[0] and 2 * filled.sum() <= len(texts) and not (filled[1:] & filled[:-1])[:-1].any():
        table.columns[column] = texts[filled][np.cumsum(filled) - 1]
        table.notes.append(f"Empty cells of '{column}' were filled from the row above.")


def _names_places(table: Table, column: str) -> bool:
    units = (
        r"n|nr|pc|rt|(.* )?(number|count|persons?|people|pct|percent\w*|per|rate|ths|thousands?|10{3,})( .*)?"
    )
    return len(table.distinct(column)) > 1 and not table.matches(column, units).any()


def find_region(table: Table) -> str | None:
    """The column of places: of several, the finest, and names before codes."""
    if "region" not in table.chosen:
        names = [name for pattern in REGION for name in table.free() if means(pattern, name)]
        # A column called unit names places in some files, and the unit of measure in others.
        names = [n for n in names if not means("unit", n) or (len(names) == 1 and _names_places(table, n))]
        if not names:
            return None
        table.chosen["region"] = max(
            names, key=lambda name: sum(not means(f"{TOTAL}|", text) for text in table.distinct(name))
        )
    fill_down(table, table.chosen["region"])
    column = table.need("region")
    table.with_totals = copy.copy(table)
    table.drop_totals(column)
    return column


def folded(name: str) -> str:
    """A name without the differences that typing makes: case, spacing and a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def one_spelling(table: Table, names: Cells) -> Cells:
    """Names that differ only in how they were typed, all in their commonest spelling."""
    codes, distinct = pd.factorize(names)
    usual: dict[str, str] = {}
    for name in distinct[np.argsort(-np.bincount(codes), kind="stable")]:
        if usual.setdefault(folded(name), name) != name:
            table.notes.append(f"'{name}' was taken to be '{usual[folded(name)]}'.")
    return np.array([usual[folded(name)] for name in distinct], object)[codes]


def read_regions(table: Table) -> None:
    """Fill the field region. Two places of one name are told apart by the larger place, or by their codes."""
    if (column := table.chosen.get("region")) is None:
        table.fields["region"] = np.full(len(table), ONE_REGION, object)
        return
    others = [name for name in table.free() if means(PLACE, name) and not means("unit", name)]
    if parent := table.find("parent_region"):
        others.insert(0, parent)
    for name in [name for name in table.free() if (table.columns[column] == "").any()]:
        table.drop_totals(name)
    for name in sorted(others, key=lambda name: -len(table.distinct(name))):
        fill_down(table, name)
        own = table.columns[column]  # the row of a larger place leaves the smaller one blank
        table.columns[column] = np.where(own == "", table.columns[name], own)
    names = one_spelling(table, table.labels(column))
    for name in sorted(others, key=lambda name: (name != parent, table.is_numeric(name))):
        place, within = group_codes([names]), table.columns[name]
        pairs = first_rows(group_codes([place, each(folded, within)]))
        is_shared = np.bincount(place[pairs], within[pairs] != "") > 1
        # Smaller places divide most of these; codes divide only those that share a name.
        per_place = len(set(within)) / len(is_shared)
        is_finer = (
            per_place > (1.5 if means(REGION[1], name) else 1) and is_shared.mean() >= 0.5 and name != parent
        )
        if (shared := is_shared[place] & (within != "")).any() and not is_finer:
            repeats = listing(pd.unique(names[shared]).tolist(), 3)
            table.notes.append(f"Places that share a name ({repeats}) were told apart by '{name}'.")
            names = np.where(shared, names + ", " + within, names)
    table.fields["region"] = names
    if others and column not in table.picked:
        option = as_option("columns", {"region": others[0]})
        table.routine.append(f"Regions are those of '{column}'; {option} picks another.")


def find_sex(table: Table) -> str | None:
    """The column of sexes, known by its heading or by its values."""
    column = table.find("sex")
    for name in table.free() if column is None else ():
        values = table.distinct(name)
        if len(values) < 6 and all(any(means(sex, text) for text in values) for sex in (MALE, FEMALE)):
            column = table.claim("sex", name)
            break
    if column:
        fill_down(table, column)
        if any(table.matches(column, sex).all() for sex in (MALE, FEMALE)) and column not in table.selected:
            table.warnings.append(f"The data are for one sex only ('{table.columns[column][0]}').")
    return column


def prefer_both_sexes(table: Table) -> Cells:
    """The sex of each row of rates, once those for one sex are left out if the file has both together."""
    if (column := find_sex(table)) is None:
        return np.full(len(table), "", object)
    if (both := table.matches(column, BOTH_SEXES)).any():
        table.drop(~both, "for one sex, since the file has both together", routine=True)
    return table.labels(column)


def period(text: str) -> tuple[int, int] | None:
    """The first year of a label such as 2020, 2015-2020, 2018/19 or 31.12.2020, and the year after it."""
    if match := re.fullmatch(YEAR_HEADER, text):
        first, last = int(match[1]), match[2] or ""
        if len(last) == 2:  # a school year, or else a month
            return first, first + 1
        return first, max(int(last or 0), first + 1)
    years = re.findall(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)", text)
    return (int(years[0]), int(years[0]) + 1) if len(years) == 1 else None


def is_school_year(text: str) -> bool:
    """Whether a label spans two years that follow each other, as 2018/19 and 2020-2021 do."""
    match = re.fullmatch(YEAR_HEADER, text)
    return bool(match and match[2] and str(int(match[1]) + 1).endswith(match[2]))


def read_years(table: Table, column: str) -> NDArray[np.int64]:
    """A column of years. A school year counts as the calendar year in which it starts."""
    texts = table.columns[column]
    if (spans := each(is_school_year, texts, bool)).any():
        first = texts[spans][0]
        table.columns[column] = np.where(
            spans, each(lambda text: str((period(text) or "0")[0]), texts), texts
        )
        table.notes.append(
            f"A year such as '{first}' counts as {table.columns[column][spans][0]}, in which it starts."
        )
    return table.whole_numbers(column, _LAST_YEAR)


def in_year(table: Table, labels: list[str], year: int | None) -> list[str]:
    """Of the years or periods that a file has, those to use."""
    periods = {label: years for label in labels if (years := period(label))}
    if year is None:
        if len(labels) > 1:
            known = sorted(periods.values())
            span = f"from {known[0][0]} to {known[-1][1] - 1}" if known else listing(labels)
            example = known[-1][0] if known else 2020
            raise table.error(f"there are data for several years ({span}). Pick one, as in year = {example}.")
        return labels
    found = [label for label, (first, stop) in periods.items() if first <= year < stop]
    found = found or [label for label, (_, stop) in periods.items() if str(year) in label and stop == year]
    if not found:
        raise table.error(f"there are no data for year = {year}. Pick one of {listing(labels, 20)}.")
    return found


def select_year(table: Table, year: int | None) -> bool:
    """Narrow a table to one year, and say whether it has a column of years."""
    if column := table.find("year"):
        fill_down(table, column)
        table.drop_totals(column)
        wanted = in_year(table, pd.unique(table.labels(column)).tolist(), year)
        table.keep(np.isin(table.columns[column], wanted))
        if len(wanted) > 1:  # quarters or months, which tell rows apart like any other column
            table.release("year")
    return column is not None
