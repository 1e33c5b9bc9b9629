"""The calendar: how dates, years and the spells of measures fall on the days of a run.

Day 0 begins at `start`. Every span of days includes its first moment and not its last, so whatever is done as
day d begins belongs to day d, and shows in row d + 1 of a daily table.
"""

import math
from datetime import date
from itertools import count, takewhile

import numpy as np
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.contacts import School
from titra.scenario.initial import Cohorts, History
from titra.scenario.measures import Measure
from titra.scenario.population import Importation

_MONTH_DAYS = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def whole_day(days: float) -> int:
    """The one rounding of time, so that whatever is yearly falls once in every year."""
    return round(days)


def anniversary(years: float) -> int:
    return whole_day(years * DAYS_PER_YEAR)


def year_starts(last_day: int) -> NDArray[np.intp]:
    """The first day of each year of a run, the last of which may be cut short."""
    starts = (anniversary(year) for year in count())
    return np.array(list(takewhile(lambda day: day < max(last_day, 1), starts)), np.intp)


def year_of(days: ArrayLike, last_day: int) -> NDArray[np.intp]:
    """The year of the run, from 0, in which each of these moments falls. Its end counts in its last year."""
    return np.asarray(np.searchsorted(year_starts(last_day), days, side="right") - 1)


def recorded_days(last_day: int, every_days: int) -> NDArray[np.intp]:
    """The days that have a row in the daily table."""
    return np.append(np.arange(0, last_day, every_days), last_day)


def school_year(school: School | None, start: date, day: int) -> tuple[int, int]:
    """The days [from, until) of the year that holds `day`, for which ties last and events are planned."""
    month, day_of_month = map(int, school.year_starts.split("-")) if school else (start.month, start.day)
    year = date.fromordinal(start.toordinal() + day).year
    days = [(date(year + k, month, 1) - start).days + day_of_month - 1 for k in (-1, 0, 1)]
    return max(d for d in days if d <= day), min(d for d in days if d > day)


def dated_spell(measure: Measure, start: date, number: int) -> tuple[float, float]:
    """The days [from, until) of a measure's spell, counted from 0, if it has no trigger.

    Infinity stands for an end, or a spell, that never comes.
    """

    def begins(spell: int) -> float:
        if spell and not measure.every_days:
            return math.inf
        return measure.first_day(start) + whole_day(spell * (measure.every_days or 0))

    return begins(number), min(begins(number) + (measure.days or math.inf), begins(number + 1))


def dated_spells(measure: Measure, start: date, last_day: int) -> list[tuple[int, int]]:
    """All such spells, cut off at `last_day`."""
    spells = (dated_spell(measure, start, number) for number in count())
    begun = takewhile(lambda spell: spell[0] < last_day, spells)
    return [(int(begin), int(min(until, last_day))) for begin, until in begun]


def new_year_day(year: int, start: date) -> int:
    """The day, negative before the start, on which a calendar year begins."""
    return (date(year, 1, 1) - start).days


def born_between(cohorts: Cohorts, start: date) -> tuple[float, float]:
    """The days of birth [from, below) of a run of cohorts."""
    return (
        new_year_day(cohorts.first_cohort, start) if cohorts.first_cohort else -np.inf,
        new_year_day(cohorts.last_cohort + 1, start) if cohorts.last_cohort else np.inf,
    )


def past_shares(history: History | None, start: date, birth_days: Floats) -> tuple[Floats, Floats]:
    """The chance of starting as recovered, and that of having missed all past doses."""
    recovered, missed = np.zeros((2, birth_days.size))
    if history is not None:
        for cohorts in history.cohorts:
            first, below = born_between(cohorts, start)
            inside = (birth_days >= first) & (birth_days < below)
            recovered[inside], missed[inside] = cohorts.recovered_share, cohorts.unvaccinated_share
        if history.infection_per_year:
            recovered = 1 - (1 - recovered) * np.exp(history.infection_per_year * birth_days / DAYS_PER_YEAR)
    return recovered, missed


def in_term(school: School | None, start: date, days: ArrayLike) -> NDArray[np.bool_]:
    """Whether schools are open from each of these whole days to the next."""
    dates = _dates(start, days)
    months = dates.astype("datetime64[M]")
    stamp = (months.astype(int) % 12 + 1) * 100 + (dates - months).astype(int) + 1
    is_open = np.ones(stamp.shape, dtype=bool)
    for holiday in school.holidays if school else ():
        first, last = (int(day.replace("-", "")) for day in holiday)
        after, before = stamp >= first, stamp <= last
        is_open &= ~(after & before if first <= last else after | before)
    return is_open


def imports_per_day(table: Importation | None, start: date, days: ArrayLike, people: float) -> Floats:
    """Mean imported cases among so many people, from each of these whole days to the next."""
    dates = _dates(start, days)
    if table is None:
        return np.zeros(dates.shape)
    rates = np.full(dates.shape, table.mean_per_day(people))
    if table.by_month is not None:
        mean = np.average(table.by_month, weights=_MONTH_DAYS)
        rates *= np.array(table.by_month)[dates.astype("datetime64[M]").astype(int) % 12] / mean
    factors = np.ones(dates.shape)
    for year, factor in sorted((table.by_year or {}).items()):
        factors[dates >= np.datetime64(year)] = factor
    return np.asarray(rates * factors)


def _dates(start: date, days: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(np.datetime64(start) + np.asarray(days).astype("timedelta64[D]"))
