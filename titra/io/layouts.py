"""Steps that several readers share: regions, years, units and wide layouts."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io.grid import Cells
from titra.io.header import YEAR_HEADER
from titra.io.table import Mask, Table, each
from titra.io.words import REGION, TOTAL, listing, means
from titra.results import ONE_REGION

PER = {"per person": 1.0, "percent": 100.0, "per 1000": 1e3, "per 10000": 1e4, "per 100000": 1e5}
_PER_WORDS = (
    ("per 100000", r"(per|na|pro|/) ?(100[ ,.]?000|100k|1e5)"),
    ("per 10000", r"(per|na|pro|/) ?10[ ,.]?000"),
    ("per 1000", r"(per|na|pro|/|x) ?(1[ ,.]?000|thousand|mille)|‰"),
    ("percent", r"%|\bpct\b|per ?cent|per 100\b"),
)


def stated_unit(table: Table, column: str, words: tuple[tuple[str, str], ...] = _PER_WORDS) -> str | None:
    """The unit that a column's header gives, or else a column of units or the title."""
    units = [
        name for name in table.columns if means("units?|unit of measure|measure|indicator( name)?", name)
    ]
    for text in (column, *(table.columns[name][0] for name in units), table.title):
        for unit, pattern in words:
            if re.search(pattern, text.replace("_", " ").replace("\xa0", " "), re.IGNORECASE):
                if text is not column:
                    table.notes.append(
                        f"The unit '{unit}' was taken from '{text[:80]}'; the option unit overrides it."
                    )
                return unit
    return None


def percent_signs(table: Table, column: str) -> Mask:
    """Which cells carry a per cent sign."""
    return each(lambda text: text.endswith(("%", "％")), table.columns[column], bool)


def shares(table: Table, column: str, unit: str | None) -> Floats:
    """A column of shares or percentages as shares from 0 to 1."""
    values, signed = table.numbers(column, "small", percent=True), percent_signs(table, column)
    plain = values[~signed]
    if unit is None and plain.size:
        remedy = 'Write all values one way, and if need be give unit = "percent" or unit = "share".'
        said = stated_unit(table, column) == "percent"
        fractions = ~signed & (values > 0) & (values < 1)
        if said and 0 < values.max() <= 1 and not signed.any():
            table.require(values == 0, column, f"looks like a share, but the file says per cent. {remedy}")
        elif not said and values.max() > 1 and (fractions.any() or values.max() < 2):
            table.require(values <= 1, column, f"is above 1, but other values look like shares. {remedy}")
        unit = "percent" if said or values.max() > 1 else "share"
        if unit == "percent" and not said:
            table.notes.append(f"'{column}' has values above 1, so it was read as per cent.")
    values = np.where(signed | (unit == "percent"), np.round(values / 100, 14), values)
    table.require(values <= 1, column, "is more than everyone (100%). Correct it, or check the option unit.")
    return values


def fill_down(table: Table, column: str) -> None:
    """Repeat a label that stands only on the first row of its block, as merged cells leave it."""
    texts = table.columns[column]
    filled = texts != ""
    if filled[0] and 2 * filled.sum() <= len(texts) and not (filled[1:] & filled[:-1])[:-1].any():
        table.columns[column] = texts[filled][np.cumsum(filled) - 1]
        table.notes.append(f"Empty cells of '{column}' were filled from the row above.")


def find_region(table: Table) -> str | None:
    """The column of places: of several, the finest, and names before codes."""
    if "region" not in table.chosen:
        names = [name for pattern in REGION for name in table.free() if means(pattern, name)]
        # A column called unit names places in some files, and the unit of measure in others.
        names = [
            n for n in names if not means("unit", n) or (len(names) == 1 and len(set(table.columns[n])) > 1)
        ]
        if not names:
            return None
        finest = max(names, key=lambda name: len(set(table.columns[name]) - {""}))
        if len(names) > 1:
            table.notes.append(
                f"Regions are those of '{finest}'; columns = {{region = \"...\"}} picks another."
            )
        table.chosen["region"] = finest
    fill_down(table, table.chosen["region"])
    column = table.need("region")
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


def regions(table: Table) -> Cells:
    """The region of each row."""
    if "region" not in table.chosen:
        return np.full(len(table), ONE_REGION, object)
    return one_spelling(table, table.labels(table.chosen["region"]))


def drop_total_rows(table: Table) -> None:
    """Leave out rows with 'Total' in a column that has no role, or that holds only numbers besides."""
    for name in table.free():
        table.drop_totals(name)


def year_columns(table: Table) -> dict[str, str]:
    """The columns that are headed by a year or a period, with those as labels."""
    found = {name: re.fullmatch(YEAR_HEADER, name) for name in table.free()}
    return {name: "-".join(filter(None, match.groups())) for name, match in found.items() if match}


def _period(text: str) -> tuple[int, int] | None:
    match = re.fullmatch(YEAR_HEADER, re.sub(r"-01-01$", "", text))
    return (int(match[1]), max(int(match[2] or 0), int(match[1]) + 1)) if match else None


def _in_year(table: Table, labels: list[str], year: int | None) -> list[str]:
    """Of the years or periods that a file has, the one to use."""
    periods = {label: _period(label) for label in labels}
    known = sorted(period for period in periods.values() if period)
    span = f"from {known[0][0]} to {known[-1][1] - 1}" if known else listing(labels)
    if year is None:
        if len(labels) > 1:
            example = known[-1][0] if known else 2020
            raise table.error(f"there are data for several years ({span}). Pick one, as in year = {example}.")
        return labels
    found = [label for label, period in periods.items() if period and period[0] <= year < period[1]]
    found = found or [
        label for label, period in periods.items() if period and "-" in label and period[1] == year
    ]
    if not found:
        raise table.error(f"there are no data for year = {year}. Pick one of {listing(labels, 20)}.")
    return found


def select_year(table: Table, year: int | None, value_role: str) -> None:
    """Narrow a table to one year, whether years run down a column or across the header."""
    if column := table.find("year"):
        fill_down(table, column)
        table.drop_totals(column)
        wanted = _in_year(table, pd.unique(table.labels(column)).tolist(), year)
        table.keep(np.isin(table.columns[column], wanted))
    elif value_role not in table.chosen and (wide := year_columns(table)):
        wanted = _in_year(table, list(dict.fromkeys(wide.values())), year)
        names = [name for name, label in wide.items() if label in wanted]
        for name in set(wide) - set(names):
            del table.columns[name]
        if len(names) == 1:
            table.claim(value_role, names[0])
    elif year is not None:
        raise table.error(f"there is no column of years, so year = {year} cannot apply. Remove it.")


def melt_regions(table: Table, names: list[str], value_role: str, label: Callable[[str], str] = str) -> str:
    """Read each of these columns as a region. A column of totals is left out."""
    places = {name: label(name) for name in names if not means(TOTAL, label(name))}
    table.notes.append(
        f"The columns {listing(list(places))} were read as regions; "
        f'columns = {{{value_role} = "..."}} picks one of them alone.'
    )
    return table.melt(places, "region", value_role)


def unnamed_numbers(table: Table) -> list[str]:
    """The numeric columns without a role, apart from row numbers, codes and remarks."""
    ignored = r"(.* )?(id|code|index|notes?|comments?|flags?)|unnamed \d+|row|no|nr"
    if table.has_header:
        ignored += r"|column \d+"
    return [name for name in table.free() if not means(ignored, name) and table.is_numeric(name)]
