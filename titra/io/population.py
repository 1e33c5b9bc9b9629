"""People by region and age."""

import math
import re
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io import limits
from titra.io.ages import count_of_all_ages, read_ages
from titra.io.labels import find_region, find_sex, read_regions
from titra.io.matrices import MISTRY_EDGES
from titra.io.meaning import SCALES, counts, percent_signs, refuse_meaning, stated_unit
from titra.io.numerals import parse_number
from titra.io.options import FilePath, Layout, reader
from titra.io.table import Table, read_table
from titra.io.tidy import BAND, add_up, check_bands
from titra.io.wide import NOT_COUNTS, guess_values, to_long, unnamed_numbers
from titra.io.words import (
    AGE_ROLES,
    FEMALE,
    MALE,
    REGION_ROLES,
    SEX,
    TOTAL,
    UNKNOWN,
    VALUE,
    YEAR_OR_TIME,
    key,
    listing,
    means,
)

_PEOPLE = (
    r"population|pop|popsize|pop ?total|persons|people|inhabitants|residents|participants"
    r"|obyvatelia|einwohner"
)
_ROLES = {
    **AGE_ROLES,
    **REGION_ROLES,
    "year": YEAR_OR_TIME,
    "sex": SEX,
    "count": (
        rf"count|(total |number of |n )?({_PEOPLE})( size| count| total| ?estimates?)?( in)?"
        r"( thousands?| millions?| 000s?)?",
        r"counts|number|nombre|nb|n|size|pocet( obyvatel\w*| osob)?|anzahl|bevolkerung|poblacion|ludnosc"
        rf"|{VALUE}",
    ),
}
_NOT_PEOPLE = (
    r"^(?!.*\b(population|persons|people|residents) (living )?in\b)(?!.*\bpopulation\b.* by\b)"
    r".*\b(deaths|births|cases|households|dwellings|km2|change|growth|migra\w+|median|income)\b"
)


def _count_column(table: Table) -> str:
    """The column of head counts, stacked from several if there is one for each region or household size."""
    if column := table.find("count"):
        return column
    numeric = unnamed_numbers(table)
    parts = [name for name in numeric if not means(TOTAL, name)]
    if len(parts) > 1 and all(means(r"(household )?size \d+( plus)?", name) for name in parts):
        return table.melt(parts, "count", part=parts)
    decimals = {any(re.search(r"[.,]\d\d?%?$", text) for text in table.columns[name]) for name in parts}
    alike = len(decimals) == 1 and not any(re.search(f"{NOT_COUNTS}|{_NOT_PEOPLE}", key(n)) for n in parts)
    column = guess_values(table, "count", numeric, as_regions=alike and "age" in table.chosen)
    return column or table.need("count")


def _warn_of_one_sex(table: Table, column: str) -> None:
    for text in (column, table.title) if column not in table.picked and "sex" not in table.chosen else ():
        words = re.findall(r"\w\w+", text) or [text]
        if sum(any(means(sex, word) for word in words) for sex in (MALE, FEMALE)) == 1:
            table.warnings.append(f"'{text[:80]}' is one sex only.")


def _is_wpp(table: Table, column: str) -> bool:
    names = list(map(key, table.columns))
    from_wpp = names[:3] == ["country code", "name", "age"] or {"locid", "agegrp"} <= set(names)
    return from_wpp and any("." in text for text in table.columns[column])


def _set_aside(table: Table, age: str) -> tuple[float, float]:
    """Leave out rows of all ages and of unknown age, and return the people in each."""
    totals, unknown = table.matches(age, TOTAL), table.matches(age, UNKNOWN)
    if totals.all():
        return 0.0, 0.0
    people = [float(np.nansum(table.fields["count"][rows])) for rows in (totals, unknown)]
    table.drop(totals | unknown, "of all ages together, or of unknown age", routine=True)
    return people[0], people[1]


def _drop_unavailable(table: Table, column: str) -> None:
    """A download for many places has some with no figures, and Eurostat marks ages that a place lacks."""
    missing = pd.Series(np.isnan(table.fields["count"]))
    if missing.any() and not missing.all():
        whole_place = missing.groupby(table.columns[table.chosen.get("region", column)]).transform("all")
        rows = (table.columns[column] == ":") | (whole_place.to_numpy() & ("region" in table.chosen))
        if "region" in table.chosen and (
            lost := table.distinct(table.chosen["region"], whole_place.to_numpy())
        ):
            table.warnings.append(f"There are no figures for {listing(lost, 4)}, which were left out.")
        table.drop(rows, "with no value")


def _mistry_edges(table: Table, age: str) -> Floats | None:
    """Mistry et al. (2021) number their 18 or 85 bands from 0.000000, with no header."""
    texts = table.columns[age]
    if table.has_header or len(texts) not in MISTRY_EDGES or not texts[0].startswith(("0.000", "0,000")):
        return None
    if [parse_number(text.replace(",", "."), ".") for text in texts] != list(range(len(texts))):
        return None
    table.notes.append(
        f"The {len(texts)} numbered rows were read as the age bands of Mistry et al. (2021), to 84+."
    )
    return MISTRY_EDGES[len(texts)]


@reader(unit=tuple(SCALES), repeated=("sum",))
def read_population(
    path: FilePath,
    *,
    year: int | None = None,
    unit: str | None = None,
    age_edges_years: Sequence[float] | None = None,
    repeated: str | None = None,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """People by region and age, with the sexes added up and totals left out.

    Args:
        path: The file.
        year: The year to keep, of several.
        unit: "people", "thousands" or "millions".
        age_edges_years: The age at which each band starts, where the file only numbers them.
        repeated: "sum" adds up rows that an unused column tells apart.

    Returns:
        The columns region ("all" if the file has none), age_from, age_below (years; inf for an open
        band) and count. `.attrs["notes"]` lists what was assumed or left out.

    Examples:
        >>> read_population("demo_pjan.tsv", year=2023, where={"geo": "SK"})  # doctest: +SKIP
    """
    table = read_table(path, _ROLES, layout)
    age = to_long(table, ["count"], year)
    if age is None and not table.has_header and len(table.columns) == 2 and not table.is_numeric("column 1"):
        table.chosen.setdefault("region", "column 1")
        find_region(table)
    if age is None and ("region" not in table.chosen or age_edges_years is not None):
        table.need("age")
    find_sex(table)
    column = _count_column(table)
    refuse_meaning(table, column, _NOT_PEOPLE, "people")
    _warn_of_one_sex(table, column)
    if unit is None and _is_wpp(table, column):
        unit = "thousands"
        table.notes.append(
            "This is the layout of the UN's World Population Prospects, so counts were read as thousands. "
            "Its files popF and popM hold one sex each."
        )
    table.fields["count"] = counts(table, column, "people", unit, percent=True)
    table.require(~(table.fields["count"] > 1e12), column, "is more people than there are. Correct the cell.")
    in_percent = percent_signs(table, column).all() or stated_unit(table, column, title=False) == "percent"
    stated, unknown = _set_aside(table, age) if age else (0.0, 0.0)
    _drop_unavailable(table, column)
    read_regions(table)
    if age:
        edges = _mistry_edges(table, age) if age_edges_years is None else age_edges_years
        read_ages(table, age, lower_bounds=True, age_edges_years=edges, count="count")
    else:
        table.fields.update(age_from=np.zeros(len(table)), age_below=np.full(len(table), math.inf))
        table.notes.append("The file gives no ages, so each region has one band for all of them.")
    known = count_of_all_ages(table, "count")
    add_up(table, ["region", *BAND], ["count"], "region and age", repeated=repeated, complete=column)

    count, width = table.fields["count"], table.fields["age_below"] - table.fields["age_from"]
    labelled = "age" in table.chosen and np.median(width) > 1
    check_bands(table, "Add it, with 0 if nobody is that age." if labelled else None)
    if not count.any():
        raise table.error("every count is 0. A population needs people.", None, column)
    share_kept = count.sum() / (known or count.sum())  # the rows set aside had totals among them too
    if unknown:
        table.notes.append(f"Left out {unknown * share_kept:,.0f} people of unknown age.")
    if stated and abs(known + unknown - stated) > 1e-4 * stated:
        table.warnings.append(
            f"The ages add up to {count.sum():,.0f}, "
            f"but the file's total is {(stated - unknown) * share_kept:,.0f}."
        )
    if count.sum() > limits.MAX_PEOPLE:
        table.notes.append(
            f"At most {limits.MAX_PEOPLE:,} people can be simulated; give the scenario a size."
        )
    if in_percent or np.isclose(count.sum(), 1):
        table.notes.append("The counts are shares of a population; give the scenario a size.")
    elif unit is None and np.any(count % 1):
        table.warnings.append('Some counts are not whole. If they are thousands, give unit = "thousands".')
    return table.result(["region", *BAND, "count"])
