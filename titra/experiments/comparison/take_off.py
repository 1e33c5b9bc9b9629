"""Outbreaks from a few first cases, compared among the runs in which they took off.

Whether one dies out, and how long it smoulders, add so much scatter that nothing else could be judged in
fewer than thousands of runs. Both engines are treated alike, and how often each takes off is tested first.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import fisher_exact

from titra.experiments.comparison.runs import Runs
from titra.results import Results

_FEW_INTRODUCTIONS = 100
_TAKE_OFF_SHARE = 0.05
_LEAST_GROWTH = 20
_IMPLAUSIBLE = 1e-3
_NEGLIGIBLE_SHARE = 0.05
_MOST_BORDERLINE = 0.1
_ENOUGH_FOR_A_SLOPE = 30


@dataclass(frozen=True)
class TakeOff:
    """How the twin's outbreak starts.

    Attributes:
        introductions: First and imported cases.
        infections: The total that marks a take-off. 0 where none is looked for.
    """

    introductions: float
    infections: float
    twin: Runs

    @classmethod
    def of(cls, twin: Results, curves: Runs) -> "TakeOff":
        imports = twin.daily["imports"].to_numpy()
        introductions = float(curves.infected[0, 0] + imports.sum())
        # Imports that keep coming restart the epidemic, so there is no one take-off.
        at_once = np.count_nonzero(imports) <= 1
        return cls(introductions, _mark(introductions, float(curves.total[0])) if at_once else 0, curves)

    def settle(self, runs: dict[str, Runs]) -> tuple[dict[str, Runs], list[str]]:
        """By arm, the runs to compare, and notes on what was done to them."""
        if not self.infections:
            return dict(runs), []
        settled, notes = self._settle_mixed({arm: runs[arm] for arm in ("compartments", "mixed")})
        if "real" in runs:
            mixed_are_picked = len(settled["mixed"]) < len(runs["mixed"])
            settled["real"], more = self._settle_real(runs["real"], mixed_are_picked)
            notes += more
        return settled, notes

    def _settle_mixed(self, runs: dict[str, Runs]) -> tuple[dict[str, Runs], list[str]]:
        took_off = {arm: each.total >= self.infections for arm, each in runs.items()}
        grew = {arm: int(each.sum()) for arm, each in took_off.items()}
        died = {arm: len(runs[arm]) - grew[arm] for arm in runs}
        notes = []
        if any(died.values()):
            counted = (
                f"{died['mixed']:,} of {len(runs['mixed']):,} runs of the mixed agents died out before "
                f"{self.infections:,.0f} cases, and {died['compartments']:,} of "
                f"{len(runs['compartments']):,} of the compartments."
            )
            counts = np.array([[grew[arm], died[arm]] for arm in runs])
            apart = np.ptp([each.mean() for each in took_off.values()]) > _NEGLIGIBLE_SHARE
            if apart and fisher_exact(counts).pvalue < _IMPLAUSIBLE:
                return runs, [f"{counted} Chance does not explain that, so they are kept in."]
            if min(grew.values()) < 2:
                return runs, [f"{counted} Too few took off to compare, so all are kept in."]
            notes.append(f"{counted} They are left out of the table.")
        kept = {arm: each.pick(took_off[arm]) for arm, each in runs.items()}
        if self._starts_late:
            kept = {arm: each.delayed(-each.delays(self.twin, self.infections)) for arm, each in kept.items()}
            notes.append(f"Curves are moved to reach {self.infections:,.0f} cases when the ODE does.")
        if died["mixed"] and grew["mixed"] >= _ENOUGH_FOR_A_SLOPE and np.ptp(kept["mixed"].protected[:, 0]):
            # A run with fewer immune people is likelier to take off. The compartments have no such luck.
            kept["mixed"] = kept["mixed"].at_first_immunity(float(runs["mixed"].protected[:, 0].mean()))
            notes.append(
                "The cases of the mixed agents that took off are adjusted to the mean immunity of all."
            )
        return kept, notes

    def _settle_real(self, runs: Runs, mixed_are_picked: bool) -> tuple[Runs, list[str]]:
        """The same on real contacts, where a full outbreak can be far smaller than the twin's.

        So take-off is measured against these runs' own largest, and runs are left out only where they fall
        into two clear groups, or share their mark with mixed agents that were left out too. Otherwise
        outbreaks of every size, or small ones only, are what the contacts do.
        """
        sizes = runs.total
        mark = min(_mark(self.introductions, float(sizes.max())), self.infections)
        took_off, notes = sizes >= mark, []
        failed, borderline = int((~took_off).sum()), ((sizes > mark / 2) & (sizes < 2 * mark)).sum()
        two_groups = took_off.sum() > 1 and borderline <= _MOST_BORDERLINE * len(runs)
        like_the_mixed = took_off.sum() > 1 and mixed_are_picked and mark == self.infections
        if not mark or (failed and not (two_groups or like_the_mixed)):
            return runs, [
                f"On real contacts the runs have {sizes.min():,.0f} to {sizes.max():,.0f} cases, with no "
                "clear group that took off, so all are kept in."
            ]
        if failed:
            notes.append(
                f"{failed:,} of {len(runs):,} runs of the agents on real contacts died out before "
                f"{mark:,.0f} cases. They are left out of the table."
            )
        runs = runs.pick(took_off)
        if not self._starts_late:
            return runs, notes
        # On real contacts a late take-off is a finding, so only its scatter is removed.
        delays = runs.delays(self.twin, mark)
        return runs.delayed(delays.mean() - delays), notes

    @property
    def _starts_late(self) -> bool:
        return self.introductions < _FEW_INTRODUCTIONS - 0.5


def _mark(introductions: float, full_size: float) -> float:
    """The total that marks a take-off towards an outbreak of this size; 0 if that is too small for one."""
    if not 0 < _LEAST_GROWTH * introductions < full_size:
        return 0
    return max(_TAKE_OFF_SHARE * full_size, float(np.sqrt(introductions * full_size)))
