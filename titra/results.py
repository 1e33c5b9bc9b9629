"""What a run of either engine produces."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

STATES = ("susceptible", "protected", "exposed", "infectious", "recovered")
FLOWS = (
    "infections",
    "doses",
    "births",
    "deaths",
    "imports",
    "boosters",
    "tests",
    "detections",
    "isolation_days",
)
DAILY_COLUMNS = ("day", "population", *STATES, *FLOWS)
LAYERS = ("graph", "household", "school", "work", "community")
GENERAL = "general"  # the group of everyone who is in no other
ONE_REGION = "all"  # the region of a population, or a file, that has none


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The tables of one run. The agents give whole numbers and the twin expected values.

    Attributes:
        daily: A row per recorded day. `population` and the five states are counts at that moment. The
            rest count what happened since the row before: `infections` (first cases excluded, `imports`
            included), `doses` (`boosters` included), `births`, `deaths`, titre `tests`, `detections` of
            cases, and `isolation_days` spent in isolation or quarantine.
        yearly: `year` (from 0), `region`, `age_years` (completed years), `infections`, `doses`, and the
            `breakthroughs` among the infections: those of people once immunised. Rows of zeros may be absent.
            Where the scenario has groups, this table and the next two have a `group` too.
        census: `day`, `region`, `age_years` and the five states, at the start, on each anniversary of it
            and on the last day. People are grouped by their age in whole years at the start, so off an
            anniversary `age_years` is right to within half a year.
        hazard: `year`, `region`, `age_years`, `exposures`, `person_years`, among people who are
            susceptible or protected. Their ratio is the yearly force of infection on someone with no
            protection at all. The agents give ages here to within a year.
        notes: Plain sentences on what was assumed, adjusted or left out.
    """

    daily: pd.DataFrame
    yearly: pd.DataFrame
    census: pd.DataFrame
    hazard: pd.DataFrame
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    _every_day: pd.DataFrame | None = field(default=None, kw_only=True)
    _charges: pd.DataFrame | None = field(default=None, kw_only=True)  # see `scenario.charges`
    _has_chance: bool = field(default=False, kw_only=True)  # although its counts are not integers

    @property
    def every_day(self) -> pd.DataFrame:
        """Internal: `daily` before `record.every_days` thinned it. Derive every figure from this table.

        Results that were made by hand, edited, or stored by release 1.0.0 have only `daily` to give.
        """
        if self._every_day is None:
            return self.daily
        totals = [table.reindex(columns=FLOWS).sum() for table in (self._every_day, self.daily)]
        return self._every_day if np.allclose(totals[0], totals[1]) else self.daily

    def __repr__(self) -> str:
        days, infections = self.daily["day"].iloc[-1], self.daily["infections"].sum()
        return f"<{type(self).__name__}: {days} days, {infections:,.0f} infections>"


def daily_tables(
    every_day: pd.DataFrame, recorded_days: NDArray[np.intp]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table of the recorded days, and the whole table if that leaves any day out."""
    if len(recorded_days) == len(every_day):
        return every_day, None
    first_days = np.r_[0, recorded_days[:-1] + 1]
    flows = {name: np.add.reduceat(every_day[name].to_numpy(), first_days) for name in FLOWS}
    return every_day.iloc[recorded_days].reset_index(drop=True).assign(**flows), every_day
