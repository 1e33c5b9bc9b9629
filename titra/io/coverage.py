"""Vaccination coverage by region, dose, and birth cohort or calendar year."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.io.layouts import (
    drop_total_rows,
    find_region,
    melt_regions,
    regions,
    shares,
    unnamed_numbers,
    year_columns,
)
from titra.io.options import Columns, FilePath, Layout, Where, reader
from titra.io.table import Table, each, group_codes, read_table
from titra.io.words import REGION, VALUE, YEAR, key, listing, means

_PERCENT = r"( in)?( pct| percent| percentage| share)?"
_ROLES = {
    "region": REGION,
    "dose": (r"dose( number| no)?|davka|dosis",),
    "vaccine": (r"vaccine|antigen",),
    "cohort": (
        r"(birth )?cohort( year)?|birth ?year|year of birth|born|yob|rocnik( narodenia)?|geburtsjahr",
    ),
    "year": YEAR,
    "coverage": (
        rf"(coverage|zaockovanost|impfquote){_PERCENT}",
        rf"(\w+ )?((vaccination|vaccine|immuni[sz]ation) )?(coverage|uptake|rate){_PERCENT}"
        r"|(pct|percent) vaccinated",
        rf"{VALUE}|pct|percent|share|vaccinated (pct|percent|share)",
    ),
    "vaccinated": (r"(number )?vaccinated|doses",),
    "children": (r"children|eligible|target( number| population)?|population",),
}
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_DOSE_COLUMN = (
    r"(coverage )?(dose|mcv|mmr|mr|dtp|pol|ipv|hepb|hib|pcv|rcv|var) ?\d( coverage)?"
    r"( pct| percent)?|\w+ dose( pct)?"
)
_LAST_YEAR = 9999


def _dose(text: str) -> int:
    """The number in 2, MCV2, 2nd dose or second dose, and -1 if there is none."""
    words = key(re.sub(r"[.,]0+$", "", text))
    if len(numbers := re.findall(r"\d+", words)) == 1 and len(numbers[0]) < 3 and not text.startswith("-"):
        return int(numbers[0])
    return next((i for i, word in enumerate(_ORDINALS, 1) if word in words), -1)


def _doses(table: Table) -> NDArray[np.int64]:
    vaccine = table.find("vaccine")
    if (
        vaccine
        and len({re.sub(r"\d|" + "|".join(_ORDINALS), "", key(name)) for name in table.columns[vaccine]}) > 1
    ):
        names = pd.unique(table.columns[vaccine]).tolist()
        raise table.error(
            f"there are several vaccines: {listing(names)}. "
            f'Keep one with where = {{{vaccine} = "{names[0]}"}}.'
        )
    if column := table.find("dose"):
        doses = each(_dose, table.columns[column], np.int64)
        table.require(doses >= 0, column, "is not the number of a dose. Write 1, 2 and so on.")
        return doses
    named = (
        table.columns[vaccine] if vaccine else np.full(len(table), table.chosen.get("coverage", ""), object)
    )
    return each(lambda name: max(_dose(name), 0), named, np.int64)


def _stack_wide(table: Table, time_role: str | None, by: str | None) -> str | None:
    """Stack years, doses or regions that run across the header. Returns the role of the column of years."""
    if "coverage" in table.chosen:
        return time_role
    doses = {name: name for name in table.free() if means(_DOSE_COLUMN, name) and _dose(name) >= 0}
    if time_role is None and (years := year_columns(table)):
        time_role = by or (
            "cohort" if re.search("cohort|birth|born", table.title + " ".join(years), re.I) else "year"
        )
        if by is None:
            kind = "birth cohorts" if time_role == "cohort" else "calendar years"
            table.notes.append(f"The years in the header were read as {kind}; the option by overrides that.")
        table.melt(years, time_role, "coverage")
    elif doses:
        table.melt(
            doses, "dose", "coverage", "value (%)" if re.search("%|pct|percent", "".join(doses)) else "value"
        )
    elif not table.find("coverage") and not table.find("vaccinated"):
        numeric = unnamed_numbers(table)
        if len(numeric) == 1 and (time_role or "region" in table.chosen):
            table.notes.append(f"Coverage was taken from '{table.claim('coverage', numeric[0])}'.")
        elif numeric and time_role and "region" not in table.chosen:
            melt_regions(table, numeric, "coverage")
    return time_role


@reader(unit=("percent", "share"), by=("cohort", "year"))
def read_coverage(
    path: FilePath,
    *,
    year: int | None = None,
    by: str | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The share vaccinated: region, dose, cohort or year, coverage (0 to 1).

    `cohort` is the year of birth and `year` that of the dose; a file with neither gives neither. The
    dose is 0 where the file does not say. Blank values are left out, never read as 0. `by` says
    whether the file's years are a "cohort" or a "year"; `year` keeps one of them, or dates a file that
    has none; `unit` is "percent" or "share".
    """
    table = read_table(path, _ROLES, Layout(encoding, delimiter, decimal, sheet, header_row, columns, where))
    find_region(table)
    for role in ("dose", "vaccine"):
        if column := table.find(role):
            table.drop_totals(column)
    order = ("year", "cohort") if by == "year" or "year" in table.chosen else ("cohort", "year")
    time_role = _stack_wide(table, next((role for role in order if table.find(role)), None), by)
    counted = "coverage" not in table.chosen and "vaccinated" in table.chosen
    column = table.need("vaccinated" if counted else "coverage")
    drop_total_rows(table)
    if time_role:
        table.drop_totals(table.chosen[time_role])
    table.drop(table.blank(column), "with no value")

    when = {}
    if time_role:
        years = table.whole_numbers(table.chosen[time_role], _LAST_YEAR)
        table.require(years > 1000, table.chosen[time_role], "is not a year. Write all four digits.")
        if year is not None:
            if year not in years:
                raise table.error(
                    f"there are no data for year = {year}. They run from {years.min()} to {years.max()}."
                )
            table.keep(years == year)
        when[by or time_role] = years if year is None else years[years == year]
    elif year is not None:
        when[by or "year"] = np.full(len(table), year)
    elif by is not None:
        raise table.error(f'there is no column of years, so by = "{by}" needs the option year too.')
    dose, region = _doses(table), regions(table)
    table.refuse_repeats(
        [region, dose, *when.values()], "region, dose and year" if when else "region and dose"
    )
    if counted:
        if unit is not None:
            raise table.error("these are counts, so the option unit does not apply. Remove it.", None, column)
        vaccinated, children = table.numbers(column, "count"), table.numbers(table.need("children"), "count")
        table.require(
            (vaccinated <= children) & (children > 0), column, "exceeds the children, or there are none."
        )
        coverage = vaccinated / children
    else:
        coverage = shares(table, column, unit)
    rows = np.lexsort((*when.values(), dose, group_codes([region])))
    tidy = {"region": region, "dose": dose, **when, "coverage": coverage}
    return table.result({name: values[rows] for name, values in tidy.items()})
