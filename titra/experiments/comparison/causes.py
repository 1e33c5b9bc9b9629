"""Why the agents may rightly have fewer cases than the twin: whole people run out, and fractions do not."""

import numpy as np

from titra.compartmental.twin.results import TwinResults
from titra.experiments.comparison.runs import Runs
from titra.experiments.replicates import Replicates
from titra.results import Results
from titra.scenario.base import DAYS_PER_YEAR

_MISSED_SHARE = 0.1
_FEW_CASES = 30
_PATCHY = 0.5


def chance_cause(
    twin: TwinResults, agents: Replicates[Results], curves: Runs, mixed: Runs, verdict: str
) -> tuple[str, str] | None:
    """A short cause and a note with the evidence, or None if chance extinction cannot be the cause.

    `curves` is the twin as arrays, and `verdict` is that of the final size.
    """
    total, imports = float(curves.total[0]), twin.daily["imports"]
    if verdict == "agree" or not len(mixed) or not mixed.total.mean() < total:
        return None
    # Below the threshold every chain ends in both engines, and their means are equal.
    if twin.effective_r["effective_r"].max() <= 1:
        return None
    missed = float((mixed.infected == 0).mean(axis=0) @ twin.daily["infections"].to_numpy()) / total
    absent = f"{missed:.0%} of the twin's cases fall on days when the agents have none"
    effect = (
        f"A fraction of a case never dies out in the twin, so it has {total:,.0f} cases against the agents' "
        f"{mixed.total.mean():,.0f}."
    )
    if np.count_nonzero(imports) <= 1:
        infected = curves.infected[0]
        trough = (infected < _FEW_CASES) & (np.maximum.accumulate(infected) > _FEW_CASES)
        later_share = 1 - curves.infections[0, trough.argmax()] / total if trough.any() else 0
        if min(missed, later_share) < _MISSED_SHARE:
            return None
        return "fade-out", f"Infection dies out by chance in a trough and never returns: {absent}. {effect}"
    rare = f"Imports are rare ({imports.mean() * DAYS_PER_YEAR:.3g} a year), and infection dies out by chance"
    if missed >= _MISSED_SHARE:
        return "rare imports", f"{rare} between them: {absent}. {effect}"
    gap_days = mixed.by_region.shape[1] / imports.mean()
    ill_days = curves.infected[0].sum() / total
    if gap_days > ill_days and (scatter := _scatter(agents)) > _PATCHY:
        return "rare imports", (
            f"{rare} in parts of the population: a region gets an import every {gap_days:.0f} days, and its "
            f"cases in a year vary by {scatter:.0%} between runs. {effect} If that is all of the gap, it "
            "shrinks as people and imports are raised together."
        )
    return None


def _scatter(agents: Replicates[Results]) -> float:
    """The standard deviation over runs of a region's cases in a year, as a share of their mean."""
    cases = agents.yearly.pivot_table(
        "infections", ["year", "region"], "replicate", aggfunc="sum", fill_value=0, observed=True
    ).to_numpy(np.float64)
    return float(cases.std(axis=1, ddof=1).sum() / max(cases.mean(axis=1).sum(), 1))
