"""Runs as arrays that can be set side by side, cleared of two kinds of chance that a mean field lacks.

An outbreak from few cases may die out early, and if it does not, it takes off after a random delay. Left
in, the first lowers the agents' mean and the second flattens it, however right both engines are.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import binom

from titra.arrays import Floats
from titra.compartmental.twin.results import TwinResults
from titra.results import STATES, Results

AGE_EDGES_YEARS = np.array([0, 5, 10, 15, 20, 30, 40, 50, 60, 70])
_FEW_INTRODUCTIONS = 100
_TAKE_OFF_SHARE = 0.05
_LEAST_GROWTH = 20
_IMPLAUSIBLE = 1e-3


@dataclass(frozen=True)
class Runs:
    """Arrays whose first axis is the run.

    Attributes:
        infections: The running total, by day.
        protected: The share of all people, by day.
        protected_by_age: The share by census and age band; NaN where a band is empty.
    """

    infections: Floats
    infectious: Floats
    infected: Floats
    protected: Floats
    doses: Floats
    by_age: Floats
    by_region: Floats
    protected_by_age: Floats

    @classmethod
    def of(cls, results: list[Results], regions: tuple[str, ...], census_days: NDArray[np.intp]) -> "Runs":
        rows = [_arrays(run, regions, census_days) for run in results]
        return cls(*(np.array(column, dtype=np.float64) for column in zip(*rows, strict=True)))

    def __len__(self) -> int:
        return len(self.doses)

    @property
    def total(self) -> Floats:
        return self.infections[:, -1]

    def pick(self, rows: NDArray[np.bool_]) -> "Runs":
        return Runs(*(values[rows] for values in vars(self).values()))

    def day_of_reaching(self, infections: float) -> Floats:
        """The moment at which each run's total reaches a number."""
        after = np.maximum((self.infections >= infections).argmax(axis=1), 1)
        low, high = (self.infections[np.arange(len(self)), day] for day in (after - 1, after))
        return np.asarray(after - (high - infections) / np.maximum(high - low, 1e-300))

    def delayed(self, days: Floats) -> "Runs":
        """With each run's epidemic moved so many days later. Doses keep their dates."""
        grid = np.arange(self.infections.shape[1])
        moved = {
            name: np.array(
                [np.interp(grid - delay, grid, row) for delay, row in zip(days, values, strict=True)]
            )
            for name, values in (("infectious", self.infectious), ("infected", self.infected))
        }
        return replace(self, **moved)


def _arrays(run: Results, regions: tuple[str, ...], census_days: NDArray[np.intp]) -> tuple[Floats, ...]:
    daily, yearly, census, n_bands = run.daily, run.yearly, run.census, AGE_EDGES_YEARS.size

    def bands(table: pd.DataFrame) -> NDArray[np.intp]:
        return np.searchsorted(AGE_EDGES_YEARS, table["age_years"], side="right") - 1

    cell = np.searchsorted(census_days, census["day"]) * n_bands + bands(census)
    protected, people = (
        np.bincount(cell, values, census_days.size * n_bands).reshape(-1, n_bands)
        for values in (census["protected"], census[list(STATES)].sum(axis=1))
    )
    region = pd.Index(regions).get_indexer(pd.Index(yearly["region"], dtype=object))
    return (
        daily["infections"].cumsum().to_numpy(),
        daily["infectious"].to_numpy(),
        (daily["exposed"] + daily["infectious"]).to_numpy(),
        (daily["protected"] / daily["population"].clip(lower=1e-300)).to_numpy(),
        daily["doses"].sum(),
        np.bincount(bands(yearly), yearly["infections"], n_bands).astype(np.float64),
        np.bincount(region, yearly["infections"], len(regions)).astype(np.float64),
        np.divide(protected, people, out=np.full(people.shape, np.nan), where=people > 0.5),
    )


@dataclass(frozen=True)
class TakeOff:
    """How the twin's outbreak starts.

    Attributes:
        introductions: First and imported cases.
        infections: The total that marks a take-off. 0 where none is looked for.
        failure_chance: The chance that every introduction dies out.
    """

    introductions: float
    infections: float
    day: float
    failure_chance: float

    @classmethod
    def of(cls, twin: TwinResults, curves: Runs) -> "TakeOff":
        imports, total = twin.daily["imports"].to_numpy(), float(curves.total[0])
        introductions = float(curves.infected[0, 0] + imports.sum())
        # Imports that keep coming restart the epidemic, so there is no one take-off.
        at_once = np.count_nonzero(imports) <= 1
        if not (at_once and introductions > 0 and total > _LEAST_GROWTH * introductions):
            return cls(introductions, 0, 0, 0)
        infections = max(_TAKE_OFF_SHARE * total, float(np.sqrt(introductions * total)))
        failure = (1 - twin.take_off_chance) ** introductions
        return cls(introductions, infections, float(curves.day_of_reaching(infections)[0]), failure)

    def settle(self, runs: Runs, name: str, *, as_the_twin: bool) -> tuple[Runs, list[str]]:
        """The runs that took off, moved to the twin's day of take-off if that was left to chance."""
        if not self.infections:
            return runs, []
        took_off, notes = runs.total >= self.infections, []
        if failed := int((~took_off).sum()):
            counted = (
                f"{failed} of {len(runs)} runs of the {name} died out before {self.infections:,.0f} cases"
            )
            expected = f"where a branching process expects {self.failure_chance:.0%}"
            if as_the_twin and binom.sf(failed - 1, len(runs), self.failure_chance) < _IMPLAUSIBLE:
                return runs, [f"{counted}, {expected}. Chance does not explain that, so they are kept in."]
            if failed == len(runs) and not as_the_twin:
                return runs, [f"{counted}."]
            notes.append(f"{counted}{f', {expected}' if as_the_twin else ''}. They are left out.")
        runs = runs.pick(took_off)
        if self.introductions >= _FEW_INTRODUCTIONS - 0.5 or not len(runs):
            return runs, notes
        delays = runs.day_of_reaching(self.infections) - self.day
        # On real contacts a late take-off is a finding, so only its scatter is removed.
        return runs.delayed((0 if as_the_twin else delays.mean()) - delays), [
            *notes,
            f"The {name} took off on average {abs(delays.mean()):.1f} days "
            f"{'after' if delays.mean() > 0 else 'before'} the twin. Their curves are aligned on "
            f"{'the twin' if as_the_twin else 'one another'} at {self.infections:,.0f} cases.",
        ]
