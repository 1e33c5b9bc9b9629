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
_MOST_BORDERLINE = 0.1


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
    twin: Runs
    failure_chance: float

    @classmethod
    def of(cls, twin: TwinResults, curves: Runs) -> "TakeOff":
        imports = twin.daily["imports"].to_numpy()
        introductions = float(curves.infected[0, 0] + imports.sum())
        # Imports that keep coming restart the epidemic, so there is no one take-off.
        at_once = np.count_nonzero(imports) <= 1
        if not (at_once and (infections := _mark(introductions, float(curves.total[0])))):
            return cls(introductions, 0, curves, 0)
        return cls(introductions, infections, curves, (1 - twin.take_off_chance) ** introductions)

    def settle_mixed(self, runs: Runs) -> tuple[Runs, list[str]]:
        """The runs that took off, moved to the twin's day of take-off if that was left to chance."""
        if not self.infections:
            return runs, []
        took_off, notes = runs.total >= self.infections, []
        if failed := int((~took_off).sum()):
            counted = (
                f"{failed} of {len(runs)} runs of the mixed agents died out before {self.infections:,.0f} "
                f"cases, where a branching process expects {self.failure_chance:.0%}."
            )
            if self._too_many(failed, len(runs)):
                return runs, [f"{counted} Chance does not explain that, so they are kept in."]
            notes.append(f"{counted} They are left out.")
        return self._aligned(runs.pick(took_off), self.infections, notes, as_the_twin=True)

    def settle_real(self, runs: Runs) -> tuple[Runs, list[str]]:
        """The same on real contacts, where a full outbreak can be far smaller than the twin's.

        So take-off is measured against these runs' own largest, and runs are left out only where they fall
        into two clear groups. Outbreaks of every size, or small ones only, are what the contacts do.
        """
        if not self.infections:
            return runs, []
        sizes = runs.total
        mark = min(_mark(self.introductions, float(sizes.max())), self.infections)
        took_off, notes = sizes >= mark, []
        failed, borderline = int((~took_off).sum()), ((sizes > mark / 2) & (sizes < 2 * mark)).sum()
        two_groups = took_off.sum() > 1 and borderline <= _MOST_BORDERLINE * len(runs)
        if not mark or (failed and not two_groups):
            return runs, [
                f"On real contacts the runs have {sizes.min():,.0f} to {sizes.max():,.0f} cases, with no "
                "clear group that took off, so all are kept in."
            ]
        if failed:
            notes.append(
                f"{failed} of {len(runs)} runs of the agents on real contacts died out before {mark:,.0f} "
                "cases. They are left out."
                + f" With mixed contacts {self.failure_chance:.0%} would, so structure also stops outbreaks."
                * self._too_many(failed, len(runs))
            )
        return self._aligned(runs.pick(took_off), mark, notes, as_the_twin=False)

    def _too_many(self, failed: int, n_runs: int) -> bool:
        return bool(binom.sf(failed - 1, n_runs, self.failure_chance) < _IMPLAUSIBLE)

    def _aligned(
        self, runs: Runs, mark: float, notes: list[str], *, as_the_twin: bool
    ) -> tuple[Runs, list[str]]:
        if self.introductions >= _FEW_INTRODUCTIONS - 0.5 or not len(runs):
            return runs, notes
        delays = runs.day_of_reaching(mark) - self.twin.day_of_reaching(mark)
        name, anchor = (
            ("mixed agents", "the twin") if as_the_twin else ("agents on real contacts", "one another")
        )
        # On real contacts a late take-off is a finding, so only its scatter is removed.
        return runs.delayed((0 if as_the_twin else delays.mean()) - delays), [
            *notes,
            f"The {name} took off on average {abs(delays.mean()):.1f} days "
            f"{'after' if delays.mean() > 0 else 'before'} the twin. Their curves are aligned on {anchor} at "
            f"{mark:,.0f} cases.",
        ]


def _mark(introductions: float, full_size: float) -> float:
    """The total that marks a take-off towards an outbreak of this size; 0 if that is too small for one."""
    if not 0 < _LEAST_GROWTH * introductions < full_size:
        return 0
    return max(_TAKE_OFF_SHARE * full_size, float(np.sqrt(introductions * full_size)))
