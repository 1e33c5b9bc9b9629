"""Dates in their usual spellings."""

import datetime
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.io.ages import MONTHS
from titra.io.table import Table

Dates = NDArray[np.datetime64]
MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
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
