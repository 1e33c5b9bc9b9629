"""The closed loop: a policy that is best for the hazard which it brings about."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.experiments.policy.evaluator import NO_BOOSTERS, Observed
from titra.experiments.policy.hazard import mean_rate, pooled_rates
from titra.experiments.policy.solved import same_decisions
from titra.scenario.policy import Policy

Pool = Callable[[Floats, Floats], Floats]

HAZARD_TOLERANCE = 0.05
NOISE_TOLERANCE = 0.25  # noise excuses a gap of up to this share, and no more
REGRET_TOLERANCE = 0.01
ITERATION_COLUMNS = {
    "round": int,
    "assumed_per_year": float,
    "measured_per_year": float,
    "standard_error": float,
    "regret": float,
    "cases": float,
    "boosters": float,
    "chosen": bool,
}


@dataclass(frozen=True)
class Round:
    """One policy: the hazard that it was solved for, by stratum and age band, and what came of it."""

    hazard: Floats
    policy: Policy
    observed: Observed
    regret: float

    @property
    def assumed(self) -> float:
        weights = self.observed.person_years.sum(axis=0)
        return float(np.average(self.hazard, weights=weights)) if weights.any() else 0.0

    @property
    def measured(self) -> float:
        return mean_rate(self.observed.exposures, self.observed.person_years)[0]

    @property
    def error(self) -> float:
        return mean_rate(self.observed.exposures, self.observed.person_years)[1]

    @property
    def settled(self) -> bool:
        scale = max(self.assumed, self.measured)
        allowed = np.clip(2 * self.error, HAZARD_TOLERANCE * scale, NOISE_TOLERANCE * scale)
        return bool(abs(self.measured - self.assumed) <= allowed and self.regret <= REGRET_TOLERANCE)


@dataclass(frozen=True)
class Loop:
    """All the rounds, of which the first has no boosters."""

    rounds: list[Round]

    @property
    def converged(self) -> bool:
        return self.rounds[-1].settled

    @property
    def chosen(self) -> Round:
        """The last round if it settled, and otherwise the one that people would least wish to leave."""
        return self.rounds[-1] if self.converged else min(self.rounds[1:], key=lambda one: one.regret)

    def table(self) -> pd.DataFrame:
        rows = []
        for number, one in enumerate(self.rounds):
            hazards = one.assumed if number else math.nan, one.measured, one.error
            counts = one.observed.cases.mean(), one.observed.boosters.mean()
            rows.append((number, *hazards, one.regret, *counts, one is self.chosen))
        return iteration_table(rows)

    def bracket(self) -> tuple[Round | None, Round | None]:
        """The latest rounds that assumed too little and too much."""
        too_low = [one for one in self.rounds[1:] if one.measured > one.assumed]
        too_high = [one for one in self.rounds[1:] if one.measured <= one.assumed]
        return (too_low[-1] if too_low else None), (too_high[-1] if too_high else None)


def iteration_table(rows: Sequence[tuple[float, ...]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(ITERATION_COLUMNS)).astype(ITERATION_COLUMNS)


def close_loop(
    solve: Callable[[Floats], Policy],
    simulate: Callable[[Policy], Observed],
    expected_loss: Callable[[Policy, Floats, Floats], float],
    *,
    max_rounds: int,
    pool: Pool = pooled_rates,
) -> Loop:
    """Simulate without boosters, then solve and simulate for up to `max_rounds` rounds.

    Args:
        solve: The best policy for a hazard by stratum and age band.
        expected_loss: A person's loss under a policy and a hazard, given the weights of the strata.
        pool: Rates from the counts of the replicates.
    """
    loop, policy = Loop([]), NO_BOOSTERS
    hazard = np.zeros(simulate(policy).exposures.shape[1:])
    while True:
        observed = simulate(policy)
        measured = pool(observed.exposures, observed.person_years)
        reply = solve(measured)
        regret, unchanged = 0.0, same_decisions(policy, reply)
        if not unchanged:
            weights = observed.person_years.sum(axis=(0, 2))
            now, best = (expected_loss(one, measured, weights) for one in (policy, reply))
            regret = max(0.0, 1 - best / now) if now > 0 else 0.0
        # A policy that is its own best reply is a fixed point, whichever hazard first led to it.
        exact = unchanged and bool(loop.rounds)
        loop.rounds.append(Round(measured if exact else hazard, policy, observed, regret))
        if len(loop.rounds) == 1:
            hazard, policy = measured, reply
        elif loop.converged or len(loop.rounds) > max_rounds:
            return loop
        else:
            hazard = _next_hazard(loop, measured, pool)
            policy = reply if hazard is measured else solve(hazard)


def _next_hazard(loop: Loop, measured: Floats, pool: Pool) -> Floats:
    """A damped step. Boosters lower the hazard that justifies them, so full steps can swing for ever."""
    last, (low, high) = loop.rounds[-1], loop.bracket()
    if low is None or high is None:
        # Until the fixed point is bracketed, step fully, but not down to a hazard that has been wiped out.
        return measured if last.measured > last.assumed / 10 else last.hazard / 10
    short, over = (abs(math.log(max(one.measured, 1e-300) / max(one.assumed, 1e-300))) for one in (low, high))
    # False position on a log scale, kept off the ends, because the response can be close to a step.
    share = float(np.clip(short / (short + over), 0.3, 0.7))
    level = max(low.assumed, high.assumed / 100) ** (1 - share) * high.assumed**share
    # The pattern over age and stratum is that which the two ends met; the one with more exposures leads.
    pattern = pool(
        low.observed.exposures + high.observed.exposures,
        low.observed.person_years + high.observed.person_years,
    )
    return np.asarray(level * pattern / np.average(pattern, weights=last.observed.person_years.sum(axis=0)))
