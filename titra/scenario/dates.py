"""What follows the calendar (birth cohorts, school terms and imports), by day of the run from `start`."""

from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.contacts import School
from titra.scenario.initial import Cohorts, History
from titra.scenario.population import Importation

_MONTH_DAYS = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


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


def imports_per_day(table: Importation | None, start: date, days: ArrayLike) -> Floats:
    """Mean imported cases from each of these whole days to the next."""
    dates = _dates(start, days)
    if table is None:
        return np.zeros(dates.shape)
    rates = np.full(dates.shape, table.per_day or (table.per_year or 0) / DAYS_PER_YEAR)
    if table.by_month is not None:
        mean = np.average(table.by_month, weights=_MONTH_DAYS)
        rates *= np.array(table.by_month)[dates.astype("datetime64[M]").astype(int) % 12] / mean
    factors = np.ones(dates.shape)
    for year, factor in sorted((table.by_year or {}).items()):
        factors[dates >= np.datetime64(year)] = factor
    return np.asarray(rates * factors)


def _dates(start: date, days: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(np.datetime64(start) + np.asarray(days).astype("timedelta64[D]"))
