"""Vaccination coverage by region, dose, and birth cohort or calendar year."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from titra.io.labels import find_region, prefer_both_sexes, read_regions, read_years
from titra.io.meaning import is_described, refuse_meaning, shares
from titra.io.numerals import parse_number
from titra.io.options import FilePath, Layout, as_option, reader
from titra.io.table import Table, each, read_table
from titra.io.tidy import one_row_each, sort_rows
from titra.io.wide import guess_values, unnamed_numbers, year_columns
from titra.io.words import (
    DISEASE,
    REGION_ROLES,
    SEX,
    VACCINE,
    VALUE,
    YEAR_OR_TIME,
    key,
    listing,
    means,
    spaced,
)

_PERCENT = r"( in)?( pct| percent| percentage| share)?"
_ROLES = {
    **REGION_ROLES,
    "sex": SEX,
    "dose": (r"(n )?dose( number| no)?|davka|dosis",),
    "vaccine": (r"vaccine|antigen",),
    "cohort": (
        r"(birth )?cohort( year)?|birth ?year( birth cohort)?|year of birth|born|yob"
        r"|rocnik( narodenia)?|geburtsjahr",
    ),
    "year": YEAR_OR_TIME,
    "coverage": (
        rf"(coverage|zaockovanost|impfquote){_PERCENT}",
        rf"(\w+ )?((vaccination|vaccine|immuni[sz]ation) )?(coverage|uptake){_PERCENT}"
        rf"|((\w+ )?(vaccination|vaccine|immuni[sz]ation|coverage|uptake) "
        rf"|({VACCINE}) ?\d? )?rate{_PERCENT}"
        r"|(pct|percent) vaccinated",
        rf"{VALUE}|estimate|pct|percent|share|vaccinated (pct|percent|share)",
    ),
    "vaccinated": (r"(number )?vaccinated|doses",),
    "children": (r"children|eligible|target( number| population)?|population",),
}
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_CARDINALS = ("one", "two", "three", "four", "five")
_AGE = r"\b\d+( \d+)? ?(months?|mos?|mths?|m|years?|yrs?|y|weeks?)\b|\b(\w+ birthday|\d in 1|\w+ grade)\b"
_NOT_COVERAGE = (
    r"exempt|refus|hesitan|declin|drop.?out|wast(age|ed)|\b(un|non|not|never)[ -]?(vacc|immuni|compl)"
    r"|zero.dose|delinquen|susceptib"
    r"|\b(missed|missing|overdue|cases|incidence|deaths?|mortality|response|attendance)\b"
)
_BESIDE_COVERAGE = r"\b(n|number|count|numerator|denominator|eligible|target|lower|upper|ci|lcl|ucl|se)\b"
_ANNOTATION = r"(?<=[\d%]) ?([*†‡§¶]+|\([\d.,]+ ?(-|–|to) ?[\d.,]+\))$"  # a footnote or an interval
_WITHHELD = r"[^\d]+|\d+ ?[-–] ?\d+ ?%?"


def _dose(text: str, *, in_dose_column: bool = False) -> int:
    """The number in MCV2, 2 doses or second dose, and 0 if there is none. An age is not a dose."""
    words = re.sub(_AGE, " ", key(re.sub(r"[()\[\]]", " ", re.sub(r"[.,]0+$", "", text))))
    for number, ordinal in enumerate(_ORDINALS, 1):
        words = re.sub(rf"\b({ordinal}|{_CARDINALS[number - 1]}(?= doses?\b))\b", f"{number}th", words)
    if in_dose_column and text:
        numbers = re.findall(r"\d+", words)
        return int(numbers[0]) if len(numbers) == 1 and len(numbers[0]) < 3 and text[0] != "-" else -1
    named = rf"(\bdos[ei]s? ?|\b({VACCINE}|{DISEASE}|coverage) |[a-z]{{2}})(?P<after>\d)\b"
    match = re.search(rf"{named}|\b(?P<before>\d)((st|nd|rd|th)\b|( or more)?( \w+)? dos[ei])", words)
    return int(match["after"] or match["before"]) if match else 0


def _vaccine(text: str) -> str:
    """The vaccine that a label names, whatever the dose; empty if it names none."""
    words = key(text)
    match = re.search(rf"\b({VACCINE}|{DISEASE})(?![a-z])", words) or re.search(
        r"\b(?!dose)([a-z]{2,})\d\b", words
    )
    return re.sub("^(mcv|mmrv?|mr)$", "measles", match[1]) if match else ""


def _read_doses(table: Table) -> None:
    """Fill the field dose, from its own column, a vaccine's name, an indicator or the heading."""
    column, named = table.find("dose"), table.find("vaccine")
    for name in table.free() if not (column or named) else ():
        labels = table.distinct(name)
        if len(labels) < 50 and all(
            _dose(text) and re.search(f"dose|{VACCINE}", key(text)) for text in labels
        ):
            named = table.claim("vaccine", name)
            break
    for name in filter(None, (named, column)):
        labels = table.distinct(name)
        plain = r"\d|" + "|".join(_ORDINALS) if name == named and name not in table.from_headings else ".*"
        kinds = [
            _vaccine(text) or re.sub(plain, "", re.sub(r"(?<=\d)(st|nd|rd|th)", "", key(text)))
            for text in labels
        ]
        if len(set(kinds) - {""}) > 1:
            alike = [text for text, kind in zip(labels, kinds, strict=True) if kind == kinds[0]]
            option = as_option("where", {name: alike if len(alike) > 1 else alike[0]})
            raise table.error(f"there are several vaccines: {listing(labels)}. Keep one with {option}.")
    if named:
        doses = each(
            lambda text: _dose(text) or _dose(re.sub(r" (?=\d$)", "", text)), table.columns[named], np.int64
        )
    else:
        doses = np.full(len(table), _dose(table.chosen.get("coverage", "")))
    if column:
        given = each(lambda text: _dose(text, in_dose_column=True), table.columns[column], np.int64)
        option = as_option("where", {column: {"except": table.distinct(column, given < 0)[:8]}})
        problem = f"is not the number of a dose. Write 1, 2 and so on, or leave such rows out with {option}."
        table.require(given >= 0, column, problem)
        doses = np.where(table.columns[column] == "", doses * bool(named), given)
    table.fields["dose"] = doses


def _may_be_coverage(table: Table, name: str) -> bool:
    """Whether a column with an unknown heading may be coverage: not another rate, nor a few per cent."""
    if _vaccine(name) or not table.has_header:
        return True
    values = [parse_number(text.replace(",", "."), ".") or 0 for text in table.columns[name]]
    return not means(r".+ rate( \w+)?|enrol\w+", name) and not (1 < max(values) < 30 or max(values) < 0.3)


def _stack_wide(table: Table, time_role: str | None, by: str | None) -> str | None:
    """Stack years, doses or regions that run across the header. Returns the role of the column of years."""
    if "coverage" in table.chosen or "vaccinated" in table.chosen:
        return time_role
    doses = [
        name
        for name in table.free()
        if _dose(name) and table.has_header and (table.is_numeric(name) or table.blank(name).all())
        if not re.search(f"{_BESIDE_COVERAGE}|{_NOT_COVERAGE}", re.sub(r"[\W_]", " ", name.lower()))
    ]
    doses = [name for name in doses if re.search("%|pct|percent|coverage", name.lower())] or doses
    if not any(re.search(f"dos[ei]|{VACCINE}|{DISEASE}|coverage", key(spaced(name))) for name in doses):
        doses = []  # codes such as SK1 and SK2
    if time_role is None and (years := year_columns(table)):
        of_birth = re.search("cohort|birth|born", table.title + " ".join(years), re.IGNORECASE)
        time_role = by or ("cohort" if of_birth else "year")
        if by is None:
            kind = "birth cohorts" if time_role == "cohort" else "calendar years"
            table.notes.append(f"The years in the header were read as {kind}; the option by overrides that.")
        labels = [re.sub(r"^\D+| \[YR.*", "", name) for name in years]
        table.melt(years, "coverage", **{time_role: labels})
    elif doses and not {"dose", "vaccine"} & set(table.chosen):
        table.melt(doses, "coverage", vaccine=doses)
    elif (
        not table.find("coverage")
        and not table.find("vaccinated")
        and (time_role or "region" in table.chosen)
    ):
        numeric = unnamed_numbers(table)
        if any(_may_be_coverage(table, name) for name in numeric):
            guess_values(table, "coverage", numeric, as_regions=bool(time_role))
    return time_role


@reader(unit=("percent", "share"), by=("cohort", "year"))
def read_coverage(
    path: FilePath,
    *,
    year: int | None = None,
    by: str | None = None,
    unit: str | None = None,
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """The share vaccinated. Blank and withheld values are left out, never read as 0.

    Args:
        path: The file.
        year: The year or cohort to keep; or that of a file which has none.
        by: Whether the years of the file are a "cohort" (of birth) or a "year" (of the dose).
        unit: "percent" or "share".

    Returns:
        The columns region, dose (0 where the file does not say), cohort or year if there is one, and
        coverage (0 to 1).

    Examples:
        >>> read_coverage("wuenic.csv", where={"country": "Slovakia"})  # doctest: +SKIP
    """
    table = read_table(path, _ROLES, layout)
    find_region(table)
    for role in ("dose", "vaccine"):
        if column := table.find(role):
            table.drop_totals(column)
    order = ("year", "cohort") if by == "year" or "year" in table.chosen else ("cohort", "year")
    time_role = _stack_wide(table, next((role for role in order if table.find(role)), None), by)
    given = table.chosen.get("vaccinated")
    if given and "coverage" not in table.chosen and is_described(table, given, r"%|\bpct\b|per ?cent|share"):
        table.release("vaccinated")
        table.claim("coverage", given)
    counted = "coverage" not in table.chosen and "vaccinated" in table.chosen
    column = table.need("vaccinated" if counted else "coverage")
    refuse_meaning(table, column, _NOT_COVERAGE, "coverage")
    if time_role:
        table.drop_totals(table.chosen[time_role])
    table.columns[column] = each(lambda text: re.sub(_ANNOTATION, "", text), table.columns[column])
    if each(lambda text: text[-1:].isdigit() or text.endswith("%"), table.columns[column], bool).any():
        table.blank_withheld(column, _WITHHELD)
    table.drop(table.blank(column), "with no value")
    prefer_both_sexes(table)
    if "sex" in table.chosen:  # coverage of each sex cannot be averaged without their numbers
        table.release("sex")

    time = [by or time_role or "year"] if time_role or year is not None else []
    if time_role:
        years = table.fields[time[0]] = read_years(table, table.chosen[time_role])
        table.require(years > 1000, table.chosen[time_role], "is not a year. Write all four digits.")
        if year is not None and year not in years:
            raise table.error(
                f"there are no data for year = {year}. They run from {years.min()} to {years.max()}."
            )
        table.keep(years == (year or years))
    elif year is not None:
        table.fields[time[0]] = np.full(len(table), year)
    elif by is not None:
        raise table.error(f'there is no column of years, so by = "{by}" needs the option year too.')
    _read_doses(table)
    read_regions(table)
    children = table.need("children") if counted else ""
    one_row_each(table, ["region", "dose", *time], "region, dose and year" if time else "region and dose")
    if counted:
        if unit is not None:
            raise table.error("these are counts, so the option unit does not apply. Remove it.", None, column)
        vaccinated, eligible = table.numbers(column, "count"), table.numbers(children, "count")
        table.require(
            (vaccinated <= eligible) & (eligible > 0), column, "exceeds the children, or there are none."
        )
        table.fields["coverage"] = vaccinated / eligible
    else:
        table.fields["coverage"] = shares(table, column, unit)
    sort_rows(table, ["region", "dose", *time])
    return table.result(["region", "dose", *time, "coverage"])
