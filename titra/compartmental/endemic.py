"""An endemic infection with vaccination at birth, and its susceptibles rebuilt from yearly reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra.arrays import Floats
from titra.checks import number, numbers, share
from titra.compartmental.closed_forms import exceeds_one
from titra.compartmental.flows import FlowSystem
from titra.errors import InputError
from titra.scenario.base import DAYS_PER_YEAR


@dataclass(frozen=True, kw_only=True)
class EndemicSIR:
    """SIR in shares of a constant, well-mixed population, with a perfect vaccine given at birth."""

    r0: float
    infectious_days: float = 9
    life_expectancy_years: float = 76

    def __post_init__(self) -> None:
        number("r0", self.r0)
        number("infectious_days", self.infectious_days, positive=True)
        number("life_expectancy_years", self.life_expectancy_years, positive=True)

    @property
    def _turnover_per_day(self) -> float:
        return 1 / (self.life_expectancy_years * DAYS_PER_YEAR)

    @property
    def _transmission_per_day(self) -> float:
        return self.r0 * (1 / self.infectious_days + self._turnover_per_day)

    def equilibrium(self, coverage: float) -> dict[str, float]:
        """The shares `susceptible`, `infectious` and `immune` to which every epidemic tends."""
        susceptible, infectious = 1 - share("coverage", coverage), 0.0
        if exceeds_one(self.r0 * susceptible):
            infectious = self._turnover_per_day / self._transmission_per_day * (self.r0 * susceptible - 1)
            susceptible = 1 / self.r0
        return {"susceptible": susceptible, "infectious": infectious, "immune": 1 - susceptible - infectious}

    def oscillation_years(self, coverage: float) -> float:
        """The period of small waves around the endemic state; infinite where there are none."""
        turnover = self._turnover_per_day
        renewal = turnover * self.r0 * (1 - share("coverage", coverage))
        squared = (renewal - turnover) * (1 / self.infectious_days + turnover) - renewal**2 / 4
        return float(2 * np.pi / np.sqrt(squared) / DAYS_PER_YEAR) if squared > 0 else np.inf

    def solve(
        self, at_days: ArrayLike, *, coverage: ArrayLike, susceptible_share: float, infectious_share: float
    ) -> pd.DataFrame:
        """The three shares, and `infections` per person so far, on each of `at_days` after this start.

        `coverage` is one share, or one for each year; the last then holds for good.
        """
        moments = numbers("at_days", at_days, high=1000 * DAYS_PER_YEAR, shape=(None,))
        if (np.diff(moments) <= 0).any():
            raise InputError("at_days must rise. Sort them and drop repeats.")
        yearly = np.atleast_1d(numbers("coverage", coverage, high=1, shape=(None,), broadcast=True))
        susceptible = share("susceptible_share", susceptible_share)
        infectious = share("infectious_share", infectious_share)
        if susceptible + infectious > 1 + 1e-12:
            raise InputError(
                "susceptible_share and infectious_share add up to more than 1. Lower one of them."
            )
        turnover = self._turnover_per_day
        new_years = DAYS_PER_YEAR * np.arange(1, yearly.size)

        system = FlowSystem()
        system.compartment("susceptible", susceptible)
        system.compartment("infectious", infectious, infected=True)
        system.derive("coverage", lambda day, _: yearly[np.searchsorted(new_years, day, side="right")])
        system.flow(None, "susceptible", amount=lambda _, x: turnover * (1 - x["coverage"]))
        system.flow("susceptible", None, rate=turnover)
        system.flow(
            "susceptible",
            "infectious",
            rate=lambda _, x: self._transmission_per_day * x["infectious"],
            total="infections",
        )
        system.flow("infectious", None, rate=1 / self.infectious_days + turnover)
        solution = system.solve(np.union1d([0], moments), switch_times=new_years)
        table = pd.DataFrame(
            {"day": moments}
            | {name: solution[name][-moments.size :] for name in ("susceptible", "infectious")}
        )
        immune = (1 - table["susceptible"] - table["infectious"]).clip(lower=0)
        return table.assign(immune=immune, infections=solution["infections"][-moments.size :])

    def reconstruct(
        self,
        *,
        cases: ArrayLike,
        coverage: ArrayLike,
        population: ArrayLike,
        susceptible_share: float,
        reporting: float = 1,
    ) -> pd.DataFrame:
        """The susceptible share, year by year, from reported cases and coverage (Žatko 2015).

        `cases` has one entry for each of consecutive years; `coverage` and `population` have as many, or one.
        A NaN between two known years is interpolated, and marked in `filled`. Each year's cases fix its
        prevalence, under which the susceptible share is carried from `susceptible_share` at the start to the
        value reported, at that year's end. `reporting` is the share of cases that are reported. `model_cases`
        are those that the full model would report, run on the coverage alone from the first year's
        prevalence. A Series of cases lends its index to the result.
        """
        reported = _filled("cases", cases, None, np.inf)
        size = len(reported)
        covered = _filled("coverage", coverage, size, 1)
        people = numbers("population", _filled("population", population, size, np.inf), positive=True)
        _check_years(cases=cases, coverage=coverage, population=population)
        seen = people * number("reporting", reporting, high=1, positive=True)
        if (reported > seen).any():
            raise InputError("A year has more cases than people. Check population and reporting.")
        prevalence = reported / seen * self.infectious_days / DAYS_PER_YEAR

        loss_per_day = self._transmission_per_day * prevalence + self._turnover_per_day
        limits = self._turnover_per_day * (1 - covered) / loss_per_day
        shares = [share("susceptible_share", susceptible_share)]
        for limit, remaining in zip(limits, np.exp(-loss_per_day * DAYS_PER_YEAR), strict=True):
            shares.append(limit + (shares[-1] - limit) * remaining)
        free = self.solve(
            DAYS_PER_YEAR * np.arange(size + 1),
            coverage=covered,
            susceptible_share=shares[0],
            infectious_share=min(prevalence[0], 1 - shares[0]),
        )
        blanks = [
            np.broadcast_to(pd.isna(np.asarray(given)), size) for given in (cases, coverage, population)
        ]
        return pd.DataFrame(
            {
                "cases": reported,
                "coverage": covered,
                "filled": np.any(blanks, axis=0),
                "infectious": prevalence,
                "susceptible": shares[1:],
                "effective_r": self.r0 * np.array(shares[1:]),
                "model_cases": np.diff(free["infections"]).clip(min=0) * seen,
            },
            index=cases.index if isinstance(cases, pd.Series) else pd.RangeIndex(size, name="year"),
        )


def _filled(name: str, values: ArrayLike, size: int | None, high: float) -> Floats:
    """A yearly series with its inner gaps interpolated."""
    try:
        given = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is ragged. Give one number for each year.") from None
    blank = np.asarray(pd.isna(given))
    cleaned = np.where(blank, 0, given) if blank.any() else values
    series = numbers(name, cleaned, high=high, shape=(size,), broadcast=size is not None)
    series, blank = (np.broadcast_to(array, size or series.size) for array in (series, blank))
    if blank[0] or blank[-1]:
        raise InputError(
            f"{name} lacks its first or last year, which cannot be interpolated. Drop that year."
        )
    years = np.arange(series.size)
    return np.asarray(np.interp(years, years[~blank], series[~blank]))


def _check_years(**given: ArrayLike) -> None:
    """Series are read by position, so their years must run forwards and agree."""
    indexes = {name: values.index for name, values in given.items() if isinstance(values, pd.Series)}
    for name, index in indexes.items():
        if pd.api.types.is_numeric_dtype(index) and (np.diff(index) != 1).any():
            raise InputError(
                f"The years of {name} skip or run backwards. Sort them, with NaN for a missing year."
            )
        if not index.equals(next(iter(indexes.values()))):
            raise InputError(
                f"{name} and {next(iter(indexes))} cover different years. Give them the same index."
            )
