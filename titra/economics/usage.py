"""What a run used and suffered, read from its tables. No price enters, so it can be priced many times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra import checks
from titra.arrays import Floats
from titra.errors import InputError
from titra.results import Results
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.dates import year_of
from titra.scenario.prices import Item

_COUNTS: dict[Item, str] = {
    "case": "infections",
    "dose": "doses",
    "test": "tests",
    "isolation_day": "isolation_days",
}


@dataclass(frozen=True, eq=False)
class ItemUsage:
    """When, and at what ages, a run used one item."""

    moments_years: Floats
    """The middle of each day on which it used any."""
    by_day: Floats
    years: Floats
    ages_years: Floats
    counts: Floats
    """For each pair of `years` and `ages_years`."""

    def discounted(self, rate: float) -> Floats:
        """The counts, each discounted by the mean factor of its year's events, taken from their days."""
        year_of_day, year = _years_of(self.moments_years), self.years.astype(np.intp)
        size = int(max(year_of_day.max(initial=0), year.max(initial=0))) + 1
        events = np.bincount(year_of_day, self.by_day, size)
        worth = np.bincount(year_of_day, self.by_day * np.exp(-rate * self.moments_years), size)
        midyear = np.exp(-rate * (np.arange(size) + 0.5))
        return np.asarray(self.counts * np.divide(worth, events, out=midyear, where=events > 0)[year])


@dataclass(frozen=True, eq=False)
class RunUsage:
    """All that an appraisal keeps of a run.

    Attributes:
        breakthrough_shares: Of each count of cases; None if the results do not say.
        largest_outbreak: The most cases that came with no day free of infection between them.
        most_susceptible: The most people who were susceptible at one time.
        charges: The interventions' spells, as from `scenario.charges`.
    """

    items: dict[Item, ItemUsage]
    days: int
    population: int
    deterministic: bool
    breakthrough_shares: Floats | None
    cases_by_group: dict[str, float]
    largest_outbreak: float
    most_susceptible: float
    charges: pd.DataFrame | None


def usage_of(results: Results) -> RunUsage:
    daily, yearly = checked_tables(results)
    if "replicate" in daily and daily["replicate"].nunique() > 1:
        raise InputError("These results hold several replicates. Use appraise_replicates.")
    days = checks.figures("results.daily: day", daily["day"], low=0)
    if (np.diff(days) <= 0).any():
        raise InputError("The days of results.daily repeat or fall. Appraise one run at a time.")
    items = {item: _item_usage(name, days, daily, yearly) for item, name in _COUNTS.items()}
    population = round(float(daily["population"].iloc[0]))
    states = daily.reindex(columns=["susceptible", "exposed", "infectious"], fill_value=0).to_numpy(float)
    is_clear = states[:, 1:].sum(axis=1) < 0.5
    has_chance = getattr(results, "_has_chance", False) or pd.api.types.is_integer_dtype(daily["infections"])
    return RunUsage(
        items=items,
        days=int(days[-1]),
        population=population,
        deterministic=not has_chance,
        breakthrough_shares=_breakthrough_shares(results, items["case"], int(days[-1])),
        cases_by_group=_cases_by_group(pd.DataFrame(yearly)),
        largest_outbreak=float(np.bincount(is_clear.cumsum() - is_clear, daily["infections"]).max()),
        most_susceptible=float(states[:, 0].max() if states.any() else population),
        charges=getattr(results, "_charges", None),
    )


def checked_tables(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    if not (hasattr(results, "daily") and hasattr(results, "yearly")):
        raise InputError(
            f"A {type(results).__name__} cannot be appraised. Pass what model.run or solve returns."
        )
    daily = getattr(results, "every_day", results.daily)
    return checks.columns("results.daily", daily, ("day", "population", *_COUNTS.values())), results.yearly


def _years_of(moments_years: Floats) -> NDArray[np.intp]:
    days = moments_years * DAYS_PER_YEAR
    return year_of(days, int(days.max(initial=0)) + 1)


def _item_usage(name: str, days: Floats, daily: pd.DataFrame, yearly: pd.DataFrame) -> ItemUsage:
    # An equation solver may leave a count a rounding error below zero.
    recorded = checks.figures(f"results.daily: {name}", daily[name], low=-1e-3).clip(min=0)
    # Where only rows several days apart are known, a row's count is spread evenly over its days.
    by_day = np.diff(np.interp(np.arange(days[-1] + 1), days, recorded.cumsum(), left=0), prepend=0)
    used = np.flatnonzero(by_day)
    moments, by_day = np.maximum(used - 0.5, 0) / DAYS_PER_YEAR, by_day[used]
    if name not in ("infections", "doses") or (yearly.empty and not recorded.any()):
        by_year = np.bincount(_years_of(moments), by_day).astype(np.float64)
        return ItemUsage(moments, by_day, np.arange(float(by_year.size)), np.zeros(by_year.size), by_year)
    table = checks.columns("results.yearly", yearly, ("year", "age_years", name))
    totals = table.groupby(["year", "age_years"])[name].sum().reset_index()
    counts = checks.figures(f"results.yearly: {name}", totals[name], low=-1e-3).clip(min=0)
    if not np.isclose(counts.sum(), recorded.sum(), rtol=1e-3, atol=1e-3):
        raise InputError(
            f"results.daily has {recorded.sum():,.6g} {name} but results.yearly has {counts.sum():,.6g}. "
            "Pass the tables of one run, whole."
        )
    years, ages = (
        checks.figures(f"results.yearly: {key}", totals[key], low=0) for key in ("year", "age_years")
    )
    return ItemUsage(moments, by_day, years, ages, counts)


def _breakthrough_shares(results: Results, cases: ItemUsage, last_day: int) -> Floats | None:
    if not cases.counts.any():
        return np.zeros(cases.counts.size)
    table, log = pd.DataFrame(results.yearly), getattr(results, "cases", None)
    if "breakthroughs" not in table:  # as in the results of release 1.0.0
        if not isinstance(log, pd.DataFrame) or "waned" not in log:
            return None
        log = log[log["waned"] & (log["layer"] != "initial")]
        table = pd.DataFrame(
            {"year": year_of(log["day"], last_day), "age_years": log["age_years"] // 1, "breakthroughs": 1}
        )
    totals = table.astype({"year": float, "age_years": float}).groupby(["year", "age_years"])["breakthroughs"]
    cells = pd.MultiIndex.from_arrays([cases.years, cases.ages_years])
    counts = checks.figures(
        "results.yearly: breakthroughs", totals.sum().reindex(cells, fill_value=0), low=-1e-3
    )
    if (counts > cases.counts * 1.001 + 1e-3).any():
        raise InputError("results.yearly has more breakthroughs than infections, of which they are a part.")
    return np.divide(counts, cases.counts, out=np.zeros(counts.size), where=cases.counts > 0).clip(0, 1)


def _cases_by_group(yearly: pd.DataFrame) -> dict[str, float]:
    if "group" not in yearly or "infections" not in yearly:
        return {}
    totals = yearly.groupby("group", observed=False)["infections"].sum()
    return {str(group): float(count) for group, count in totals.items()}
