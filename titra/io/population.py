"""People by region and age."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io import limits
from titra.io.ages import age_bands, band_name
from titra.io.by_age import Bands, check_bands, find_ages, melt_sexes, sexes, summed
from titra.io.layouts import (
    drop_total_rows,
    find_region,
    melt_regions,
    percent_signs,
    regions,
    select_year,
    stated_unit,
    unnamed_numbers,
)
from titra.io.matrices import MISTRY_EDGES
from titra.io.numerals import parse_number
from titra.io.options import Columns, FilePath, Layout, Where, reader
from titra.io.table import Table, group_codes, read_table
from titra.io.words import (
    AGE_ROLES,
    FEMALE,
    MALE,
    REGION,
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
    "region": REGION,
    "year": YEAR_OR_TIME,
    "sex": SEX,
    "count": (
        rf"count|(total |number of |n )?({_PEOPLE})( size| count| total| estimate)?( in)?"
        r"( thousands?| millions?| 000s?)?",
        rf"counts|number|n|size|pocet( obyvatel\w*| osob)?|anzahl|bevolkerung|poblacion|ludnosc|{VALUE}",
    ),
}
_SCALES = {"people": 1.0, "thousands": 1e3, "millions": 1e6}
_SCALE_WORDS = (
    (
        "thousands",
        r"thousand|\(\W*(in |x ?)?1?[ ,.']?000s?\)|\b(in|x) ?1[ ,.]?000"
        r"|(?<![\d,.] )(?<![\d,.])000s?\b|\btis\b|\bths\b",
    ),
    ("millions", r"\bmillions\b|\(million\)|\bin million"),
)


def _count_column(table: Table) -> str:
    """The column of head counts, stacked from several if the layout is wide."""
    melt_sexes(table, _ROLES, ("count",))
    if column := table.find("count"):
        return column
    numeric = unnamed_numbers(table)
    parts = [name for name in numeric if not means(TOTAL, name)]
    if len(parts) > 1 and all(means(r"(household )?size \d+( plus)?", name) for name in parts):
        table.notes.append(f"The columns {listing(parts)} were added up.")
        return table.melt({name: name for name in parts}, "part", "count")
    if len(parts) > 1 and table.has_header and "region" not in table.chosen and "age" in table.chosen:
        measures = r".*\b(pct|percent|share|rate|ratio|density|deaths|births|cases)\b.*"
        has_decimals = {
            any(re.search(r"[.,]\d\d?%?$", text) for text in table.columns[name]) for name in parts
        }
        if len(has_decimals) == 1 and not any(means(measures, name) for name in parts):
            return melt_regions(table, parts, "count")
    if len(only := [name for name in numeric if name not in parts] or parts) == 1:
        one_sex = ", which is one sex only" if means(f"{MALE}|{FEMALE}", only[0]) else ""
        table.notes.append(f"Head counts were taken from '{only[0]}'{one_sex}.")
        return table.claim("count", only[0])
    return table.need("count")


def _scale(table: Table, column: str, unit: str | None) -> float:
    unit = unit or stated_unit(table, column, _SCALE_WORDS)
    names = list(map(key, table.columns))
    from_wpp = names[:3] == ["country code", "name", "age"] or {"locid", "agegrp"} <= set(names)
    if unit is None and from_wpp and any("." in text for text in table.columns[column]):
        table.notes.append(
            "This is the layout of the UN's World Population Prospects, so counts were read as thousands. "
            "Its files popF and popM hold one sex each."
        )
        unit = "thousands"
    return _SCALES[unit or "people"]


def _set_aside(table: Table, age: str, column: str, scale: float) -> float | None:
    """Leave out rows of all ages and of unknown age. Returns the people of known age that they imply."""
    totals, unknown = table.matches(age, TOTAL), table.matches(age, UNKNOWN)
    if totals.all() or not (totals | unknown).any():
        return None
    counts = table.numbers(column, "count" if scale == 1 else "any", blanks=True, percent=True) * scale
    n_unknown = np.nansum(counts[unknown])
    table.drop(unknown, f"for {n_unknown:,.0f} people of unknown age")
    table.drop(totals[~unknown], "giving a total over the ages")
    return float(counts[totals].sum() - n_unknown) if totals.any() else None


def _without_subtotals(table: Table, bands: Bands) -> Bands:
    """Leave out a band such as 0-14 where finer bands within it hold the same people."""
    region = group_codes([bands.region])
    overlapping = (region[1:] == region[:-1]) & (bands.start[1:] < bands.below[:-1])
    kept = np.ones(len(region), bool)
    for code in np.unique(region[1:][overlapping]):
        rows = np.flatnonzero(region == code)
        for i in rows[np.lexsort((-bands.start[rows], bands.below[rows]))]:  # inner bands first
            inner = rows[
                kept[rows] & (bands.start[rows] >= bands.start[i]) & (bands.below[rows] <= bands.below[i])
            ]
            parts = bands.value[inner].sum() - bands.value[i]
            kept[i] = not (len(inner) > 2 and math.isclose(parts, bands.value[i], rel_tol=1e-4))
    if not kept.all():
        names = dict.fromkeys(map(band_name, bands.start[~kept], bands.below[~kept]))
        table.notes.append(f"Left out the subtotals for the ages {listing(list(names))}.")
    return bands.take(kept)


def _without_whole(table: Table, bands: Bands) -> Bands:
    """Leave out a region, such as the country itself, that is the sum of all the others in every band."""
    region, band = group_codes([bands.region]), group_codes([bands.start, bands.below])
    whole = region == np.bincount(region, bands.value).argmax()
    of_whole, of_all = np.bincount(band, bands.value * whole), np.bincount(band, bands.value)
    if region.max() < 2 or not np.allclose(2 * of_whole, of_all, rtol=1e-9):
        return bands
    name = bands.region[whole][0]
    if of_whole.sum() < 1000 or not np.any(bands.value % 5):  # made-up numbers add up by chance
        table.notes.append(f"'{name}' equals the other regions together. If it is their total, delete it.")
        return bands
    table.notes.append(f"Left out '{name}', which is the total of the other regions.")
    return bands.take(~whole)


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


@reader(unit=tuple(_SCALES), repeated=("sum",))
def read_population(
    path: FilePath,
    *,
    year: int | None = None,
    unit: str | None = None,
    age_edges_years: Sequence[float] | None = None,
    repeated: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """People by region and age: region, age_from, age_below (years; inf for an open band), count.

    Sexes are added up. Regions keep the file's order, and are "all" if it has none. `year` picks one
    of several; `unit` is "people", "thousands" or "millions"; `age_edges_years` gives the ages of numbered
    groups; `repeated="sum"` adds up rows of one region and age. `.attrs["notes"]` lists what was
    assumed or left out.
    """
    table = read_table(path, _ROLES, Layout(encoding, delimiter, decimal, sheet, header_row, columns, where))
    select_year(table, year, "count")
    find_region(table)
    age = find_ages(table, "count")
    if age is None and not table.has_header and len(table.columns) == 2 and not table.is_numeric("column 1"):
        table.chosen["region"] = "column 1"
        find_region(table)
    if age is None and "region" not in table.chosen:
        age = table.need("age")
    if age is None and age_edges_years is not None:
        table.need("age")
    column = _count_column(table)
    scale = _scale(table, column, unit)
    drop_total_rows(table)
    sexes(table, prefer_total=False)
    stated = _set_aside(table, age, column, scale) if age else None

    if age:
        edges = _mistry_edges(table, age) if age_edges_years is None else age_edges_years
        start, below = age_bands(table, age, lower_bounds=True, age_edges_years=edges)
    else:
        start, below = np.zeros(len(table)), np.full(len(table), math.inf)
        table.notes.append("The file gives no ages, so each region has one band for all of them.")
    in_percent = bool(percent_signs(table, column).all())
    count = table.numbers(
        column, "small" if in_percent else "count" if scale == 1 else "any", percent=in_percent
    )
    table.require(count <= 1e12, column, "is more people than there are. Correct the cell.")
    count = count if scale == 1 else np.round(count * scale, 6)
    region = regions(table)
    if repeated is None:
        parts = [table.chosen[role] for role in ("sex", "part") if role in table.chosen]
        parts += [name for name in table.free() if means("|".join(REGION), name)]
        keys = [region, start, below, *(table.columns[name] for name in parts)]
        table.refuse_repeats(keys, "region and age", ', or add them up with repeated = "sum"')

    bands = _without_subtotals(table, summed(region, start, below, count))
    if stated is not None and abs(bands.value.sum() - stated) > 1e-4 * stated:
        table.notes.append(
            f"The ages add up to {bands.value.sum():,.0f}, but the file's total is {stated:,.0f}."
        )
    bands = _without_whole(table, bands)
    labelled = "age" in table.chosen and np.median(bands.below - bands.start) > 1
    check_bands(table, bands, "Add it, with 0 if nobody is that age." if labelled else None)
    if not bands.value.any():
        raise table.error("every count is 0. A population needs people.", None, column)
    if bands.value.sum() > limits.MAX_PEOPLE:
        table.notes.append(
            f"At most {limits.MAX_PEOPLE:,} people can be simulated; give the scenario a size."
        )
    if in_percent or "%" in column or np.isclose(bands.value.sum(), 1):
        table.notes.append("The counts are shares of a population; give the scenario a size.")
    elif unit is None and scale == 1 and np.any(bands.value % 1):
        table.notes.append('Some counts are not whole. If they are thousands, give unit = "thousands".')
    return table.result(bands.columns("count"))
