"""Case counts over time."""

import datetime
import re

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.io import limits
from titra.io.ages import MONTHS
from titra.io.dates import MONTH_NAME, Dates, dates, parse_date
from titra.io.layouts import (
    drop_total_rows,
    find_region,
    melt_regions,
    regions,
    unnamed_numbers,
    year_columns,
)
from titra.io.options import Columns, FilePath, Layout, Where, reader
from titra.io.table import Table, each, group_codes, read_table
from titra.io.words import AGE_ROLES, REGION, SEX, UNKNOWN, VALUE, YEAR, key, means

_DAY = np.timedelta64(1, "D")
_PREVALENCE = r"in bed|i|infectious|prevalence|active( cases)?"
_ONSET = (
    r"(date (of )?)?(symptom )?onset( date)?",
    r"(date (of )?)?prodrome|pro",
    r"(date (of )?)?rash( onset)?( date)?",
)
_ROLES = {
    "region": REGION,
    "date": (
        r"date|datum|fecha|data",
        *_ONSET,
        r"(week|period|month) (start|starting|beginning|commencing)( date)?|start date",
        r"(report|reporting|notification) date|date (of )?(report|reported|notification|rep)"
        r"|week end(ing)?( date)?",
    ),
    "day": (r"days?( number)?|den|tag",),
    "week": (r"abs ?week", r"(epi |iso |year )?week( number| no)?|tyzden|woche"),
    "month": (r"month|mesiac|monat",),
    "year": YEAR,
    "time": (r"t|time",),
    "cases": (
        r"cases|pripady|falle|casos",
        r"(new|daily|weekly|reported|confirmed|notified|number of|n|measles) cases"
        r"|cases? (count|new|reported)",
        r"incidence|(new )?infections|notifications|(tot|total) cases|cases (tot|total)",
        rf"counts?|n|number|pocet( pripadov)?|reports|infected|confirmed|{VALUE}",
        _PREVALENCE,
    ),
    "cumulative": (r"(cum|cumul|cumulative)( confirmed)?( cases)?|cases (cum|cumulative)",),
}
_NOT_CASES = (
    r".*\b(deaths?|births?|pop|population|recovered|suspected|hospitali[sz]\w+|icu|tests"
    r"|doses|rate|pct|attack|age|time|lat|lon|long)\b.*"
)
_CASES_AFFIX = re.compile(r"(?i)[ _]cases$|^cases[ _]")
_DAYS_PER_YEAR = 365.25


def _stack_times(table: Table) -> None:
    """Stack months, years or dates that run across the header."""
    months = {name: name for name in table.free() if means(MONTH_NAME, name)}
    days = {name: name for name in table.free() if parse_date(name, True) or parse_date(name, False)}
    for role, labels in (("month", months), ("year", year_columns(table)), ("date", days)):
        if len(labels) > 1 or (
            labels and not any(table.find(one) for one in ("date", "day", "week", "year"))
        ):
            table.melt(labels, role, "cases")
            return


def _refuse_running_total(table: Table, column: str) -> None:
    """A total may be over places or over time. One that never falls could be either."""
    counts = table.numbers(column, "count", blanks=True)
    known = ~np.isnan(counts)
    steps = pd.Series(counts[known]).groupby(regions(table)[known]).diff().dropna()
    if (steps >= 0).all() and (steps > 0).any():
        raise table.error(
            f"'{column}' never falls, so it may be a running total. Say which it is: "
            f'columns = {{cumulative = "{column}"}} or columns = {{cases = "{column}"}}.'
        )


def _count_column(table: Table) -> str | None:
    """The column of counts, or None for a list with a row for each case."""
    picked = "cases" in table.chosen
    if "cumulative" not in table.chosen and (column := table.find("cases")):
        if not picked and "tot" in key(column):
            _refuse_running_total(table, column)
        if means(_PREVALENCE, column):
            table.notes.append(f"'{column}' counts those ill at the time (prevalence), not new cases.")
        return column
    if column := table.find("cumulative"):
        return column
    numeric = [name for name in unnamed_numbers(table) if not means(_NOT_CASES, name)]
    if "A" not in numeric:  # B is for births in the measles literature
        numeric = [name for name in numeric if name != "B"]
    if "date" in table.chosen:
        named_people = any(
            means(r"(case|patient|person)( id| no| number)?|id|pn", name) for name in table.free()
        )
        repeats = len(set(table.columns[table.chosen["date"]])) < len(table)
        if (named_people and (repeats or not numeric)) or (repeats and not numeric):
            table.notes.append(f"Each row was counted as one case, on the day in '{table.chosen['date']}'.")
            return None
    numeric = [name for name in numeric if "cases" in key(name)] or numeric
    if len(numeric) == 1:
        table.notes.append(f"Cases were taken from '{numeric[0]}'.")
        return table.claim("cases", numeric[0])
    if len(numeric) > 1 and table.has_header and "region" not in table.chosen:
        return melt_regions(table, numeric, "cases", lambda name: _CASES_AFFIX.sub("", name))
    return table.need("cases")


def _drop_corrections(table: Table, column: str) -> None:
    """In a compilation such as WHO's, and only there, a rare negative count corrects an earlier one."""
    if "region" in table.chosen and len(set(table.columns[table.chosen["region"]])) >= 20:
        negative = each(
            lambda text: re.fullmatch(r"-\d+(\.0+)?", text) is not None, table.columns[column], bool
        )
        if negative.mean() <= 0.001:
            table.drop(negative, "with a negative count, taken for a correction of an earlier report")


def _time_columns(table: Table) -> list[str]:
    """Find the columns that tell the time. A column of dates has that role whatever its name."""
    if table.find("date"):
        if table.find("day") and not table.is_numeric(table.chosen["day"]):  # the day of the week
            table.used.discard(table.chosen.pop("day"))
        return [table.chosen[role] for role in ("date", "day") if role in table.chosen]
    found = {role: column for role in ("day", "week", "month", "year") if (column := table.find(role))}
    if not found and (time := table.find("time")):
        found["day"] = table.claim("day", time)
        if table.is_numeric(time):
            table.notes.append(f"'{time}' was read as days.")
    for column in list(found.values()) or table.free():
        text = table.columns[column][0]
        if not re.fullmatch(r"[\d.,]{1,6}", text) and (parse_date(text, True) or parse_date(text, False)):
            return [*found.values(), table.claim("date", column)]
    return list(found.values()) or [table.need("date")]


def _month(text: str) -> int:
    if means(MONTH_NAME, text):
        return MONTHS.index(key(text)[:3]) + 1
    return int(match[1]) if (match := re.fullmatch(r"[mM]?(\d\d?)(\.0)?", text)) else 0


def _calendar(table: Table) -> tuple[Dates | None, Floats | None]:
    """Dates from a year and its month, week or day; or days, where the century is not given."""
    chosen = table.chosen
    years = table.whole_numbers(chosen["year"], 9999)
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
        days = np.round((years + (0 if by_week else (month - 1) / 12)) * _DAYS_PER_YEAR) + 7.0 * week
        return None, days - days.min()
    if by_week:
        table.notes.append("Weeks were read as ISO weeks, and dated by their Monday.")
        mondays = {year: datetime.date.fromisocalendar(year, 1, 1) for year in set(years.tolist())}
        return np.array([mondays[year] for year in years], "datetime64[D]") + _DAY * (7 * (week - 1)), None
    first = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")
    if "day" not in chosen:
        return first.astype("datetime64[D]"), None
    when = first.astype("datetime64[D]") + _DAY * (table.whole_numbers(chosen["day"], 366) - 1)
    period = "datetime64[M]" if "month" in chosen else "datetime64[Y]"
    table.require(
        when.astype(period) == first.astype(period), chosen["day"], "is not in the calendar. Correct it."
    )
    return when, None


def _times(table: Table, dayfirst: bool | None) -> tuple[Dates | None, Floats | None]:
    """The date of each row, its day number, or both."""
    chosen = table.chosen
    if "date" in chosen:
        numbered = chosen.get("day", chosen["date"]) != chosen["date"]
        if re.search(r"week.?end", chosen["date"], re.IGNORECASE):
            table.notes.append(f"'{chosen['date']}' dates each week by its last day, and was left as it is.")
        return dates(table, chosen["date"], dayfirst), table.numbers(chosen["day"]) if numbered else None
    if "year" in chosen:
        return _calendar(table)
    if "day" in chosen:
        return None, table.numbers(chosen["day"])
    if "week" not in chosen:
        table.need("year")
    weeks = table.numbers(chosen["week"])
    turns = np.append(
        False, (weeks[:-1] >= 52) & (weeks[1:] == 1) & (regions(table)[1:] == regions(table)[:-1])
    )
    table.require(
        ~turns, chosen["week"], "starts a new year. Add a column of years, or number the weeks through."
    )
    return None, 7 * (weeks - weeks.min())


@reader(repeated=("sum",))
def read_cases(
    path: FilePath,
    *,
    year: int | None = None,
    dayfirst: bool | None = None,
    repeated: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Cases over time: region (if the file has one), date (if it has a calendar), day, cases.

    `day` is the file's own day number, or else the days since its first row. A week, month or year is
    dated by its first day. Blank counts are left out, never read as 0. A list of cases is counted by
    day. `year` keeps one calendar year; `dayfirst` settles dates such as 01/02/2024; `repeated="sum"`
    adds up rows of one region and time.
    """
    table = read_table(path, _ROLES, Layout(encoding, delimiter, decimal, sheet, header_row, columns, where))
    find_region(table)
    if "cases" not in table.chosen:
        _stack_times(table)
    for name in _time_columns(table):
        table.drop_totals(name)
        table.drop(table.matches(name, UNKNOWN), "of unknown date")
    column = _count_column(table)
    if column:
        drop_total_rows(table)
        _drop_corrections(table, column)
    table.drop(table.blank(column or table.chosen["date"]), "with no value" if column else "with no date")
    date, day = _times(table, dayfirst)
    if day is None and date is not None:
        day = (date - date.min()).astype(float)
    assert day is not None
    if np.ptp(day) > limits.MAX_YEARS * _DAYS_PER_YEAR:
        raise table.error(
            f"the times span more than {limits.MAX_YEARS} years, the limit. Look for a mistyped one."
        )
    count, region = table.numbers(column, "count") if column else np.ones(len(table)), regions(table)
    if column and repeated is None:
        strata = "|".join([*SEX, *AGE_ROLES["age"], *REGION])
        parts = [table.columns[name] for name in table.free() if means(strata, name)]
        table.refuse_repeats(
            [region, day, *parts], "region and time", ', or add them up with repeated = "sum"'
        )

    group = group_codes([region, day])
    first = np.unique(group, return_index=True)[1]
    if column and len(first) < len(group):
        table.notes.append("Rows of one region and time were added up.")
    order = np.lexsort((day[first], group_codes([region])[first]))
    first, count = first[order], np.asarray(np.bincount(group, count), float)[order]
    region, day, date = region[first], day[first], None if date is None else date[first]
    if column and column == table.chosen.get("cumulative"):
        count = np.where(np.append(False, region[1:] == region[:-1]), np.diff(count, prepend=0), count)
        table.require(
            ~np.isin(np.arange(len(table)), first[count < 0]),
            column,
            "is less than the running total before it. Correct it.",
        )
        table.notes.append(f"New cases are the rises in '{column}'; the first row keeps all cases up to it.")
    if column is None and date is not None:
        place, names = pd.factorize(region)
        offset, n_days = (date - date.min()).astype(int), int(np.ptp(date).astype(int)) + 1
        limits.require_memory(40 * len(names) * n_days, f"Counting the cases in {table.name} by day")
        count = np.asarray(np.bincount(place * n_days + offset, count, len(names) * n_days), float)
        region, day = np.repeat(names, n_days), np.tile(np.arange(n_days, dtype=float), len(names))
        date = date.min() + day.astype(int)

    kept = np.ones(len(day), bool)
    if year is not None:
        if date is None or not (kept := date.astype("datetime64[Y]").astype(int) + 1970 == year).any():
            raise table.error(f"no row is dated in year = {year}. Change or remove that option.")
        day = day if "day" in table.chosen else day - day[kept].min()
    tidy = {
        "region": region if "region" in table.chosen else None,
        "date": None if date is None else date.astype("datetime64[s]"),
        "day": day if np.any(day % 1) or day.max() > 2**53 else day.astype(np.int64),
        "cases": count if np.any(count % 1) or count.max() > 2**53 else count.astype(np.int64),
    }
    return table.result({name: values[kept] for name, values in tidy.items() if values is not None})
