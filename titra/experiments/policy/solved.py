"""A solved booster policy, with the record of how it was found."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from titra.optimizer.booster.problem import BoosterProblem
from titra.results import ONE_REGION
from titra.scenario.policy import Policy


@dataclass(frozen=True, eq=False)
class SocietalGap:
    """Society's policy against the individual one. Losses are discounted, per head at the start.

    Attributes:
        table: By `perspective` (individual, society, no boosters): `loss`, `cases` and `boosters` per 1,000
            people and year, and the mean `hazard_per_year` that the agents meet.
        saving: The individual policy's loss less society's, on paired runs that the search did not use.
            Where that would be negative the individual policy is kept, and it is 0.
        saving_error: Its standard error.
        extra_case_loss: `age_from` and the `loss` to others that society's policy charges to a case.
        search: A row per `multiplier` tried on the loss of the people whom a case infects directly, with
            the columns of `table`. 0 is the individual policy.
        individual: The policy that society's is compared with.
    """

    table: pd.DataFrame
    saving: float
    saving_error: float
    extra_case_loss: pd.DataFrame
    search: pd.DataFrame
    individual: Policy


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolvedPolicy(Policy):
    """What `solve_policy` returns: a `Policy`, and how it was found.

    Attributes:
        regions: The names of the scenario's regions, in the order of `boundary_titres`.
        hazard: `region`, `age_from` and the `hazard_per_year` that the policy was solved for.
        schedule: `region`, `age_years` and `titre` at each booster of the median person, if no dose fails,
            no test errs and no exposure comes. Region "all" serves where the regions have one policy.
        iterations: A row per round of the loop, and none if nothing was simulated. Round 0 has no boosters.
            `assumed_per_year` is the mean hazard that was solved for, and `measured_per_year` what the
            agents then met, with its `standard_error`. `regret` is the share of a person's expected loss
            that solving again for the measured hazard would save. `cases` and `boosters` are per 1,000
            people and year. `chosen` marks the round whose policy was kept.
        converged: Whether the policy gives rise to the hazard that it assumes. True for a stated hazard.
            For "society" this, `iterations` and `hazard` are those of the individual policy, its start.
        society: The comparison with the individual policy, for the perspective "society".
        notes: Plain sentences on the result and on what was assumed.
    """

    regions: tuple[str, ...]
    hazard: pd.DataFrame
    schedule: pd.DataFrame
    iterations: pd.DataFrame
    converged: bool
    society: SocietalGap | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        first = self.schedule[self.schedule["region"].isin([ONE_REGION, self.regions[0]])]
        ages = np.array2string(first["age_years"].to_numpy(), precision=2, separator=", ", threshold=12)
        return f"SolvedPolicy(ages_years={ages}, rounds={len(self.iterations)}, converged={self.converged})"


def nominal_boosters(
    policy: Policy, median: BoosterProblem, region: int, *, factor: float = 1.0
) -> list[tuple[float, float]]:
    """Age and titre at each booster of someone whose titres are `factor` times the median person's."""
    age, rate, response = median.start_age_years, median.waning_per_year, factor * median.response_titre
    titre = response if median.start_titre is None else factor * median.start_titre
    boosters, limits = [], policy.boundary(response, rate, region)
    for review, limit in zip(policy.ages_years.tolist(), limits.tolist(), strict=True):
        if (now := titre * math.exp(-rate * (review - age))) < limit:
            boosters.append((review, now))
            age, titre = review, max(now, response)
    return boosters


def nominal_schedule(policy: Policy, median: BoosterProblem, regions: tuple[str, ...]) -> pd.DataFrame:
    """The median person's boosters in each region, or in "all" if the regions have one policy."""
    names = regions if len(policy.boundary_titres) > 1 else (ONE_REGION,)
    rows = [
        (name, *booster)
        for region, name in enumerate(names)
        for booster in nominal_boosters(policy, median, region)
    ]
    table = pd.DataFrame(rows, columns=["region", "age_years", "titre"])
    return table.astype({"region": str, "age_years": float, "titre": float})


def same_decisions(first: Policy, second: Policy) -> bool:
    """Whether two policies for one scenario would give the same runs."""
    if not (first.boundary_titres.any() or second.boundary_titres.any()):
        return True
    return np.array_equal(first.ages_years, second.ages_years) and np.array_equal(
        first.boundary_titres, second.boundary_titres
    )
