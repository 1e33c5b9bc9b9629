"""Death and birth rates by age."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io.ages import age_bands, parse_age
from titra.io.by_age import check_bands, find_ages, melt_sexes, sexes, summed
from titra.io.layouts import (
    PER,
    drop_total_rows,
    find_region,
    melt_regions,
    percent_signs,
    regions,
    select_year,
    stated_unit,
    unnamed_numbers,
)
from titra.io.options import Columns, FilePath, Layout, Where, reader
from titra.io.table import Table, group_codes, read_table
from titra.io.words import AGE_ROLES, REGION, SEX, TOTAL, UNKNOWN, VALUE, YEAR_OR_TIME, Roles

_UNIT = r"( pct| percent| x? ?1000| per .*)?"
_SHARED = {**AGE_ROLES, "region": REGION, "year": YEAR_OR_TIME, "sex": SEX}
_DEATH_ROLES = {
    **_SHARED,
    "rate": (
        r"deaths per year|n?mx" + _UNIT,
        rf"(central |age specific |annual )?(death|mortality) rates?( m| mx)?{_UNIT}|deaths per .*"
        rf"|(m|asdr|hazard|mu){_UNIT}",
    ),
    "probability": (rf"(n?qx|q){_UNIT}|(probability of (dying|death)|death probability).*",),
    "survivors": (r"lx|survivors|number (of survivors|surviving)( l| lx)?",),
    "deaths": (r"deaths|number of deaths",),
    "population": (r"population|pop|exposures?|person years",),
    "expectancy": (r"ex|life expectancy|expectation of life( e| ex)?",),
    "value": (rf"({VALUE}|rate|mortality){_UNIT}",),
}
_BIRTH_ROLES = {
    **_SHARED,
    "rate": (
        rf"births per .*|(asfr|n?fx|(age specific )?(fertility|birth)( rates?)?){_UNIT}",
        rf"({VALUE}|rate|(percent|pct) ?asfr|pasfr){_UNIT}",
    ),
    "births": (r"(live |number of )?births",),
    "women": (r"women|females?|(female )?population|exposures?",),
}
_FERTILE_YEARS = (10.0, 55.0)


def _prepare(table: Table, roles: Roles, year: int | None, measures: tuple[str, ...]) -> str:
    """Narrow a table to rows of one year and known age, and return its age column."""
    select_year(table, year, measures[-1])
    find_region(table)
    age = find_ages(table, measures[-1]) or table.need("age")
    melt_sexes(table, roles, measures)
    drop_total_rows(table)
    table.drop_totals(age)
    table.drop(table.matches(age, UNKNOWN), "of unknown age")
    return age


def _measure(table: Table, measures: tuple[str, ...]) -> tuple[str, str]:
    """The role and name of the column to use: the user's choice, or else the best that there is."""
    for role in sorted(measures, key=lambda role: role not in table.chosen):
        if column := table.find(role):
            is_rate = role in ("deaths", "births") and re.search(r"(?i)\bper\b|‰", column)
            return "rate" if is_rate else role, column
    numeric = unnamed_numbers(table)
    if len(numeric) == 1:
        table.notes.append(f"Rates were taken from '{numeric[0]}'.")
        return measures[-1], table.claim(measures[-1], numeric[0])
    if len(numeric) > 1 and table.has_header and "region" not in table.chosen:
        return measures[-1], melt_regions(table, numeric, measures[-1])
    return "rate", table.need("rate")


def _per_person(table: Table, column: str, unit: str | None) -> tuple[Floats, str | None]:
    """A column divided by its unit, and that unit if anything states it."""
    signed = percent_signs(table, column)
    unit = unit or stated_unit(table, column)
    values = table.numbers(column, "any" if PER[unit or "per person"] > 1000 else "small", percent=True)
    return values / np.where(signed, 100, PER[unit or "per person"]), "percent" if signed.all() else unit


def _ratio(table: Table, events: str, people: str) -> Floats:
    at_risk = table.numbers(people, "count")
    table.require(at_risk > 0, people, "leaves the rate undefined. Merge this band with its neighbour.")
    return table.numbers(events, "count") / at_risk


def _hazard_from_risk(table: Table, risk: Floats, width: Floats, previous: np.ndarray, column: str) -> Floats:
    """The constant hazard that gives each band's chance of dying. Certain death needs other evidence."""
    last = ~np.isin(np.arange(len(risk)), previous)
    table.require(risk <= 1, column, 'is a probability above 1. Give its unit, as in unit = "per 1000".')
    table.require((risk < 1) | last, column, "leaves nobody alive for the next band. End the table here.")
    closing = (risk == 1) | np.isinf(width)
    hazard = -np.log1p(-np.where(closing, 0, risk)) / width
    if closing.any() and (expectancy := table.find("expectancy")):
        years_left = table.numbers(expectancy, "small")
        table.require(~closing | (years_left > 0), expectancy, "is no life expectancy. Correct the cell.")
        hazard[closing] = 1 / years_left[closing]
        table.notes.append("The death rate of the last band is one over its life expectancy.")
    elif closing.any():
        table.require(~closing | (previous >= 0), column, "gives no rate for an open band. Give death rates.")
        hazard[closing] = hazard[previous[closing]]
        table.notes.append(
            "A probability gives no rate for the last, open band; it has that of the band before."
        )
    return np.asarray(hazard)


def _previous_rows(series: np.ndarray, start: Floats) -> np.ndarray:
    """For each row, the row of the next younger band in its series, or -1."""
    order = np.lexsort((start, series))
    previous = np.full(len(order), -1)
    follows = series[order[1:]] == series[order[:-1]]
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


@reader(unit=tuple(PER), measure=("rate", "probability"))
def read_life_table(
    path: FilePath,
    *,
    year: int | None = None,
    unit: str | None = None,
    measure: str | None = None,
    age_edges_years: Sequence[float] | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The hazard of death per person: region, age_from, age_below, deaths_per_year.

    It comes from death rates (mx), probabilities of dying within each band (qx), survivors (lx), or
    deaths and population. Sexes given apart are averaged, each weighted by its survivors. `measure`
    says whether the values are a "rate" or a "probability"; `unit` is "per person", "percent",
    "per 1000", "per 10000" or "per 100000".
    """
    layout = Layout(encoding, delimiter, decimal, sheet, header_row, columns, where)
    table = read_table(path, _DEATH_ROLES, layout)
    measures: tuple[str, ...] = ("rate", "probability", "survivors", "deaths", "value")
    if measure == "probability":
        measures = ("probability", "survivors", "value")
    age = _prepare(table, _DEATH_ROLES, year, measures)
    role, column = _measure(table, measures)
    sex = sexes(table, prefer_total=True)
    region = regions(table)
    start, below = age_bands(table, age, lower_bounds=True, age_edges_years=age_edges_years)
    table.refuse_repeats([region, sex, start, below], "region and age")
    previous = _previous_rows(group_codes([region, sex]), start)
    last = ~np.isin(np.arange(len(table)), previous)
    if role in ("survivors", "deaths") and (unit or measure == "rate"):
        raise table.error("these are counts, so the options unit and measure do not apply.", None, column)

    if role == "deaths":
        values = _ratio(table, column, table.need("population"))
    elif role == "survivors":
        alive, values = table.numbers(column, "count"), np.ones(len(table))
        valid = (alive > 0) & ((previous < 0) | (alive <= alive[previous]))
        table.require(
            valid, column, "is 0, or more survivors than at the age before. Correct or delete the row."
        )
        values[previous[previous >= 0]] = 1 - (alive / alive[previous])[previous >= 0]
    else:
        values, unit = _per_person(table, column, unit)
    if role == "value" and measure is None:
        measure = "probability" if np.all(values[last] == 1) else "rate"
        table.notes.append(
            f"The values were read as a {measure} of dying; the option measure overrides that."
        )
    if (measure or role) in ("probability", "survivors"):
        values = _hazard_from_risk(table, values, below - start, previous, column)
    elif unit is None and role != "deaths":
        # Under Titra's own name for the column, a huge hazard in old age is a way to end life there.
        plausible = (values <= np.where(start < 80, 1, 10)) | (
            (column == "deaths_per_year") & (previous >= 0)
        )
        remedy = 'Give the unit: unit = "per 1000", or unit = "per person" if it is meant.'
        table.require(plausible, column, f"is too high for deaths per person and year. {remedy}")

    # A life table ends in an open band, even where its last age is a bare number.
    bare = np.array(
        [bool((label := parse_age(text)) and label.kind == "single") for text in table.columns[age]]
    )
    if "age" in table.chosen and age_edges_years is None:
        below = np.where(last & bare, math.inf, below)
    weight = np.ones(len(table))
    if len(set(sex)) > 1:
        for row in np.argsort(start):
            if (before := previous[row]) >= 0:
                weight[row] = weight[before] * math.exp(-values[before] * (start[row] - start[before]))
        weight = np.maximum(
            weight * np.exp(-values * np.where(np.isinf(below), 0, below - start) / 2), 1e-300
        )
        table.notes.append("The sexes were averaged, each weighted by its survivors from equal numbers born.")
    bands = summed(region, start, below, values * weight)
    bands.value /= summed(region, start, below, weight).value
    check_bands(table, bands, "Add it: every age needs a death rate.")
    return table.result(bands.columns("deaths_per_year"))


@reader(unit=tuple(PER))
def read_fertility(
    path: FilePath,
    *,
    year: int | None = None,
    unit: str | None = None,
    total_fertility: float | None = None,
    age_edges_years: Sequence[float] | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Births by the mother's age: region, age_from, age_below, births_per_woman_per_year.

    They come from rates, or from births and women. A file that gives each band's share of all
    fertility needs `total_fertility`, in children per woman. `unit` is as in `read_life_table`.
    """
    layout = Layout(encoding, delimiter, decimal, sheet, header_row, columns, where)
    table = read_table(path, _BIRTH_ROLES, layout)
    age = _prepare(table, _BIRTH_ROLES, year, ("births", "rate"))
    table.drop(table.matches(age, rf"tfr|total fertility( rate)?|({TOTAL}) .*"), "giving total fertility")
    role, column = ("rate", rate) if (rate := table.find("rate")) else _measure(table, ("births", "rate"))
    region = regions(table)
    start, below = age_bands(table, age, lower_bounds=True, age_edges_years=age_edges_years)
    table.refuse_repeats([region, start, below], "region and age")
    youngest, oldest = _FERTILE_YEARS
    open_young, open_old = (start == 0) & (below > youngest), np.isinf(below) & (start < oldest)
    if "age" in table.chosen and age_edges_years is None and (open_young | open_old).any():
        start = np.where(open_young, youngest, start)
        below = np.where(open_old, np.where(open_young, oldest, np.minimum(start + 5, oldest)), below)
        table.notes.append(
            f"Open age bands were closed, to cover the ages {start.min():g} to {below.max():g}."
        )
    if role == "births":
        values, unit = _ratio(table, column, table.need("women")), "per person"
    else:
        values, unit = _per_person(table, column, unit)

    group = group_codes([region])
    width = np.clip(below, *_FERTILE_YEARS) - np.clip(start, *_FERTILE_YEARS)
    sums, children = np.bincount(group, values), np.bincount(group, values * width)
    are_shares = unit in (None, "percent") and np.allclose(sums, 1 if unit else 100, rtol=1e-3)
    if total_fertility is not None:
        if not (are_shares or np.allclose(sums, 1, rtol=1e-3)):
            raise table.error(
                "the values are not shares that add up to 100%. Remove the option total_fertility."
            )
        values = values / sums[group] * total_fertility / (below - start)
    elif are_shares:
        raise table.error(
            "the values add up to 100%, so they are shares of total fertility. Give that, as in "
            'total_fertility = 1.5; or unit = "per 1000" if they are rates.'
        )
    elif unit is None and np.all((children > 500) & (children < 10_000)):
        values = values / 1000
        table.notes.append(
            "The rates make sense only per 1000 women, and were read so; the option unit overrides that."
        )
    table.require(
        values <= 1,
        column,
        'is more than a birth per woman and year. Give its unit, as in unit = "per 1000".',
    )
    bands = summed(region, start, below, values)
    check_bands(table, bands, None)
    return table.result(bands.columns("births_per_woman_per_year"))
