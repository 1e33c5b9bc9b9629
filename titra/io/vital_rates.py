"""Death and birth rates by age."""

import math
import re
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io.ages import parse_age, read_ages
from titra.io.labels import prefer_both_sexes, read_regions
from titra.io.meaning import PER, counts, is_described, percent_signs, refuse_meaning, stated_unit, title_says
from titra.io.options import FilePath, Layout, reader
from titra.io.table import Table, each, group_codes, read_table
from titra.io.tidy import BAND, check_bands, drop_wider_bands, merge, one_row_each
from titra.io.wide import guess_values, to_long, unnamed_numbers
from titra.io.words import AGE_ROLES, REGION_ROLES, SEX, TOTAL, UNKNOWN, VALUE, YEAR_OR_TIME

_UNIT = r"( pct| percent| x? ?1000| per .*)?"
_SHARED = {**AGE_ROLES, **REGION_ROLES, "year": YEAR_OR_TIME, "sex": SEX}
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
_RISK = r"\bn?qx\b|probabilit\w+ of (dying|death)|death probabilit|probdeath"
_SURVIVORS = r"^(?-i:lx)\b|^survivors|left alive"
_NOT_DEATH_RATES = (
    r"\b(births?|fertility|expectancy|lifexp)\b(?<!live births)|expectation of life"
    r"|prob\w* ?(of )?surv|survival (prob|rat)|^n?px\b"
)
_COUNTED = r"^(?!.*\b(per|rates?)\b).*\b(number of|ndx|person.years)\b"
_FERTILE_YEARS = (10.0, 55.0)


def _read_rows(
    table: Table, measures: Sequence[str], year: int | None, age_edges_years: Sequence[float] | None
) -> tuple[str, str]:
    """Narrow a table to a row for each region, sex and age. Returns the role and name of the best measure."""
    age = to_long(table, measures, year) or table.need("age")
    table.drop_totals(age)
    table.drop(
        table.matches(age, rf"tfr|total fertility( rate)?|({TOTAL}) .*"), "giving a total", routine=True
    )
    table.drop(table.matches(age, UNKNOWN), "of unknown age")
    for role in sorted(measures, key=lambda role: role not in table.chosen):
        if column := table.find(role):
            break
    else:
        role = "value" if "value" in measures else "rate"
        column = guess_values(table, role, unnamed_numbers(table)) or table.need("rate")
    table.drop(table.columns[column] == ":", "with no value")
    table.fields["sex"] = prefer_both_sexes(table)
    read_regions(table)
    read_ages(table, age, lower_bounds=True, age_edges_years=age_edges_years)
    one_row_each(table, ["region", "sex", *BAND], "region and age")
    drop_wider_bands(table, [table.fields["region"], table.fields["sex"]])
    is_rate = role in ("deaths", "births") and re.search(r"(?i)\bper\b|‰", table.headings(column)[0])
    return "rate" if is_rate else role, column


def _per_person(table: Table, column: str, unit: str | None) -> tuple[Floats, str | None]:
    """A column divided by its unit, and that unit if anything states it."""
    signed = percent_signs(table, column)
    unit = unit or stated_unit(table, column)
    values = table.numbers(column, "any" if PER[unit or "per person"] > 1000 else "small", percent=True)
    if unit is None and not np.any(values % 1):
        refuse_meaning(table, column, _COUNTED, "rates, but counts")
    return values / np.where(signed, 100, PER[unit or "per person"]), "percent" if signed.all() else unit


def _ratio(table: Table, events: str, people: str) -> Floats:
    for column in (events, people):
        table.require_filled(column)
    at_risk = counts(table, people, "people")
    table.require(at_risk > 0, people, "leaves the rate undefined. Merge this band with its neighbour.")
    return counts(table, events, "counts") / at_risk


def _hazard_from_risk(table: Table, risk: Floats, width: Floats, previous: np.ndarray, column: str) -> Floats:
    """The constant hazard that gives each band's chance of dying. Certain death needs other evidence."""
    last = ~np.isin(np.arange(len(risk)), previous)
    table.require(risk <= 1, column, 'is a probability above 1. Give its unit, as in unit = "per 1000".')
    table.require((risk < 1) | last, column, "leaves nobody alive for the next band. End the table here.")
    closing = (risk == 1) | np.isinf(width)
    hazard = -np.log1p(-np.where(closing, 0, risk)) / width
    if (closing.any() or "expectancy" in table.chosen) and (expectancy := table.find("expectancy")):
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
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """The hazard of death, from rates (mx), probabilities (qx), survivors (lx), or deaths and population.

    Sexes given apart are averaged, each weighted by its survivors.

    Args:
        path: The file.
        year: The year to keep, of several.
        unit: "per person", "percent", "per 1000", "per 10000" or "per 100000".
        measure: Whether the values are a "rate" or a "probability".
        age_edges_years: The age at which each band starts, where the file only numbers them.

    Returns:
        The columns region, age_from, age_below and deaths_per_year.

    Examples:
        >>> read_life_table("life-tables.xlsx", sheet="2020-2022")  # doctest: +SKIP
    """
    table = read_table(path, _DEATH_ROLES, layout)
    measures: tuple[str, ...] = ("rate", "probability", "survivors", "deaths", "value")
    if measure == "probability":
        measures = ("probability", "survivors", "value")
    role, column = _read_rows(table, measures, year, age_edges_years)
    refuse_meaning(table, column, _NOT_DEATH_RATES, "death rates")
    if role == "value" and is_described(table, column, _SURVIVORS):
        role = "survivors"
    region, sex, start, below = (table.fields[name] for name in ("region", "sex", *BAND))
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
        said = is_described(table, column, _RISK) or title_says(table, column, rf"^(?!.*rate).*({_RISK})")
        measure = "probability" if said or np.all(values[last] == 1) else "rate"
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
    if "age" in table.chosen and age_edges_years is None:
        labels = each(parse_age, table.columns[table.chosen["age"]])
        bare = np.array([bool(label and label.kind == "single") for label in labels])
        below = table.fields["age_below"] = np.where(last & bare, math.inf, below)
    weight = np.ones(len(table))
    if len(set(sex)) > 1:
        for row in np.argsort(start):
            if (before := previous[row]) >= 0:
                weight[row] = weight[before] * math.exp(-values[before] * (start[row] - start[before]))
        weight = np.maximum(
            weight * np.exp(-values * np.where(np.isinf(below), 0, below - start) / 2), 1e-300
        )
        table.notes.append("The sexes were averaged, each weighted by its survivors from equal numbers born.")
    table.fields.update(deaths_per_year=values * weight, weight=weight)
    merge(table, ["region", *BAND], ["deaths_per_year", "weight"])
    table.fields["deaths_per_year"] /= table.fields["weight"]
    check_bands(table, "Add it: every age needs a death rate.")
    return table.result(["region", *BAND, "deaths_per_year"])


@reader(unit=tuple(PER))
def read_fertility(
    path: FilePath,
    *,
    year: int | None = None,
    unit: str | None = None,
    total_fertility: float | None = None,
    age_edges_years: Sequence[float] | None = None,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """Births by the mother's age, from rates or from births and women.

    Args:
        path: The file.
        year: The year to keep, of several.
        unit: "per person", "percent", "per 1000", "per 10000" or "per 100000".
        total_fertility: Children per woman, for a file that gives each band's share of them.
        age_edges_years: The age at which each band starts, where the file only numbers them.

    Returns:
        The columns region, age_from, age_below and births_per_woman_per_year.

    Examples:
        >>> read_fertility("percentASFR.txt", year=2017, total_fertility=1.5)  # doctest: +SKIP
    """
    table = read_table(path, _BIRTH_ROLES, layout)
    role, column = _read_rows(table, ("rate", "births", "rate"), year, age_edges_years)
    refuse_meaning(table, column, r"\b(deaths?|mortality|abortions?)\b", "birth rates")
    if "sex" in table.chosen:  # the child's, which no average can combine
        table.release("sex")
        one_row_each(table, ["region", *BAND], "region and age")
    region, start, below = (table.fields[name] for name in ("region", *BAND))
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
    table.fields.update(age_from=start, age_below=below, births_per_woman_per_year=values)
    check_bands(table, None)
    return table.result(["region", *BAND, "births_per_woman_per_year"])
