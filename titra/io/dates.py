"""Dates in their usual spellings, and in columns for the year and its month, week or day."""

import datetime
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.io.ages import DAYS_PER_YEAR, MONTHS
from titra.io.labels import read_years
from titra.io.table import Table, each
from titra.io.words import key, means

Dates = NDArray[np.datetime64]
MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
YEAR_WEEK = r"(?i)((?:19|20)\d\d)(?:[-_/ ]?k?w|[-_/ ]|(?=\d\d$))(\d\d?)"
_DAY = np.timedelta64(1, "D")
_CLOCK = re.compile(r"(t|,? )\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?(\d\d)?)?$")
_NUMERIC = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = (
    r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)\.?",
    r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})(?:[-/]|-?m)(?P<month>\d\d?)",
    r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<year>1[6-9]\d\d|2[01]\d\d)(?:\.0+)?",
    rf"(?P<day>\d\d?)[-/. ]*(?P<month>{MONTH_NAME})[-/., ]*{_YEAR}",
    rf"(?P<month>{MONTH_NAME})[-/. ]+(?P<day>\d\d?)[-/, ]+{_YEAR}",
    rf"(?P<month>{MONTH_NAME})[-/., ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ](?P<month>{MONTH_NAME})(?:[-/ ](?P<day>\d\d?))?",
)
_SERIAL = r"[1-6]\d{4}([.,]\d+)?"
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_CENTURY_PIVOT = 69  # as in POSIX


def _plain(text: str) -> str:
    text = _CLOCK.sub("", " ".join(text.lower().split()))
    return re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th)\b( of)?", "", text)


def _date(year: str, month: str, day: str) -> datetime.date:
    century = 0 if len(year) > 2 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
    number = int(month) if month.isdecimal() else MONTHS.index(month[:3]) + 1
    return datetime.date(century + int(year), number, int(day))


def parse_date(text: str, dayfirst: bool) -> datetime.date | None:
    """The date that a text spells, or None. A week, month or year gives its first day."""
    text = _plain(text)
    try:
        if match := _NUMERIC.fullmatch(text):
            day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
            return _date(match[4], month, day)
        if match := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-([1-7]))?", text):
            return datetime.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        for form in _FORMS:
            if match := re.fullmatch(form, text):
                parts = match.groupdict()
                return _date(parts["year"], parts.get("month") or "1", parts.get("day") or "1")
    except ValueError:  # such as 30 February
        return None
    return _SERIAL_ZERO + datetime.timedelta(int(text[:5])) if re.fullmatch(_SERIAL, text) else None


def _day_comes_first(table: Table, column: str, texts: list[str]) -> bool:
    numeric = {text: match for text in texts if (match := _NUMERIC.fullmatch(_plain(text)))}
    for position, answer in ((1, True), (3, False)):
        if any(int(match[position]) > 12 for match in numeric.values()):
            return answer
    for text, match in numeric.items():
        if match[2] != "." and int(match[1]) != int(match[3]):  # with dots, the day is first everywhere
            problem = (
                "may have the day or the month first. Say which with dayfirst = true or dayfirst = false."
            )
            table.require(table.columns[column] != text, column, problem)
    return True


def dates(table: Table, column: str, dayfirst: bool | None) -> Dates:
    """A column of dates. Whether the day comes first is decided for the column as a whole."""
    codes, distinct = pd.factorize(table.columns[column])
    texts = distinct.tolist()
    order = _day_comes_first(table, column, texts) if dayfirst is None else dayfirst
    days = np.array([parse_date(text, order) for text in texts], "datetime64[D]")
    problem = "is not a date. Write dates like 2024-01-31, and with day and month in one order throughout."
    table.require(~np.isnat(days)[codes], column, problem)
    for pattern, kind in (
        (_SERIAL, "a spreadsheet's day number"),
        (r"\w+([-/. ]+\w+)[-/., ]+\d\d", "two-digit year"),
    ):
        for text, day in zip(texts, days, strict=True):
            if re.fullmatch(pattern, _plain(text)) and not re.match(r"\d{4}\D", text):
                table.notes.append(f"The date '{text}' ({kind}) was read as {day}, and others likewise.")
                break
    return days[codes]


def _month(text: str) -> int:
    if means(MONTH_NAME, text):
        return MONTHS.index(key(text)[:3]) + 1
    return int(match[1]) if (match := re.fullmatch(r"[mM]?(\d\d?)(\.0)?", text)) else 0


def _week_starts(years: NDArray[np.int64], calendar: str) -> Dates:
    """The first day of each year's week 1, which holds 4 January: a Monday, or for MMWR weeks a Sunday."""
    fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3 * _DAY
    first_day = "Mon" if calendar == "iso" else "Sun"
    return np.asarray(np.busday_offset(fourth, 0, roll="backward", weekmask=first_day))


def _date_weeks(
    table: Table, years: NDArray[np.int64], week: NDArray[np.int64], calendar: str | None
) -> Dates:
    """The first day of each numbered week. A heading, or a week 53 that ISO lacks, shows the US calendar."""
    starts = {name: _week_starts(years, name) + _DAY * 7 * (week - 1) for name in ("iso", "mmwr")}
    beyond = {name: days >= _week_starts(years + 1, name) for name, days in starts.items()}
    if calendar is None:
        named = re.search(r"(?i)mmwr|cdc", table.chosen["week"] + table.chosen.get("year", ""))
        calendar = "mmwr" if named or (beyond["iso"].any() and not beyond["mmwr"].any()) else "iso"
    table.require(
        ~(beyond[calendar] & np.isin(starts[calendar], starts[calendar][~beyond[calendar]])),
        table.chosen["week"],
        f"is a week 53, which that year lacks in the {calendar.upper()} calendar. Add its cases to the next "
        f'week, or give weeks = "{"mmwr" if calendar == "iso" else "iso"}" if that is the calendar.',
    )
    kind, day = ("ISO", "Monday") if calendar == "iso" else ("US (MMWR)", "Sunday")
    table.notes.append(f"Weeks were read as {kind} weeks, and dated by their {day}; see the option weeks.")
    return starts[calendar]


def _calendar(table: Table, weeks: str | None) -> tuple[Dates | None, Floats | None]:
    """Dates from a year and its month, week or day; or days, where the century is not given."""
    chosen = table.chosen
    years = read_years(table, chosen["year"])
    month = (
        each(_month, table.columns[chosen["month"]], np.int64)
        if "month" in chosen
        else np.ones(len(table), int)
    )
    if "month" in chosen:
        table.require(
            (month >= 1) & (month <= 12),
            chosen["month"],
            "is not a month. Write 1 to 12, or its English name.",
        )
    by_week = "week" in chosen and "day" not in chosen
    week = table.whole_numbers(chosen["week"], 53) if by_week else np.ones(len(table), int)
    if years.min() < 1000:
        table.notes.append("The years have no century, so there are days but no dates.")
        days = np.round((years + (0 if by_week else (month - 1) / 12)) * DAYS_PER_YEAR) + 7.0 * week
        return None, days - days.min()
    if by_week:
        return _date_weeks(table, years, week, weeks), None
    first = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")
    if "day" not in chosen:
        return first.astype("datetime64[D]"), None
    when = first.astype("datetime64[D]") + _DAY * (table.whole_numbers(chosen["day"], 366) - 1)
    period = "datetime64[M]" if "month" in chosen else "datetime64[Y]"
    table.require(
        when.astype(period) == first.astype(period), chosen["day"], "is not in the calendar. Correct it."
    )
    return when, None


def _times(table: Table, dayfirst: bool | None, calendar: str | None) -> tuple[Dates | None, Floats | None]:
    """The date of each row, its day number, or both."""
    chosen = table.chosen
    if "date" in chosen:
        numbered = chosen.get("day", chosen["date"]) != chosen["date"]
        if re.search(r"week.?end", chosen["date"], re.IGNORECASE):
            table.notes.append(f"'{chosen['date']}' dates each week by its last day, and was left as it is.")
        return dates(table, chosen["date"], dayfirst), table.numbers(chosen["day"]) if numbered else None
    if "week" in chosen and re.fullmatch(YEAR_WEEK, table.columns[chosen["week"]][0]):
        found = each(lambda text: re.fullmatch(YEAR_WEEK, text), table.columns[chosen["week"]])
        valid = np.array([bool(match and int(match[2]) <= 53) for match in found])
        table.require(valid, chosen["week"], "is not a week. Write weeks like 2024-W05.")
        years, week = np.array([match.groups() for match in found]).astype(np.int64).T
        return _date_weeks(table, years, week, calendar), None
    if "year" in chosen:
        return _calendar(table, calendar)
    if "day" in chosen:
        return None, table.numbers(chosen["day"])
    if "week" not in chosen:
        table.need("year")
    weeks = table.numbers(chosen["week"])
    region = table.fields["region"]
    turns = np.append(False, (weeks[:-1] >= 52) & (weeks[1:] == 1) & (region[1:] == region[:-1]))
    table.require(
        ~turns, chosen["week"], "starts a new year. Add a column of years, or number the weeks through."
    )
    return None, 7 * (weeks - weeks.min())


def read_times(table: Table, dayfirst: bool | None, weeks: str | None) -> None:
    """Fill the field day, and date if the file has a calendar."""
    if weeks and "week" not in table.chosen:
        raise table.error(
            "there is no column of numbered weeks, so the option weeks cannot apply. Remove it."
        )
    date, day = _times(table, dayfirst, weeks)
    if date is not None:
        table.fields.update(date=date, day=(date - date.min()).astype(float))
    if day is not None:
        table.fields["day"] = day
