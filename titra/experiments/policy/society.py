"""The policy that is best for society, which counts the infections that a booster prevents in others."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.experiments.policy.evaluator import NO_BOOSTERS, Observed
from titra.experiments.policy.hazard import AGE_FROM_YEARS, mean_rate, pooled_rates
from titra.experiments.policy.solved import SocietalGap
from titra.scenario.policy import Policy

_LADDER = (1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)
_ENOUGH_CASES = 30


def best_for_society(
    individual: Policy,
    solve: Callable[[pd.DataFrame], Policy],
    simulate: Callable[[Policy], Observed],
    verify: Callable[[Policy], Observed],
    *,
    waned_infectiousness: float,
) -> tuple[Policy, SocietalGap]:
    """Charge each case with the harm that it does to others, at the price that minimises the total loss.

    The transmission tree gives the loss of those whom a case infects directly, by its age. It cannot give
    the whole harm: chains add to it, and in an epidemic most of those people would be infected anyway. So
    a multiplier on that loss is chosen by simulation, and the winner is checked on other seeds.

    Args:
        solve: The best policy given `age_from` and the extra `loss` of a case.
        simulate, verify: Run a policy, on two separate sets of seeds.
    """
    direct = _direct_loss(simulate(individual), waned_infectiousness)
    policies, tried = {0.0: individual}, {0.0: simulate(individual)}

    def charge(multiplier: float) -> pd.DataFrame:
        return pd.DataFrame({"age_from": AGE_FROM_YEARS, "loss": multiplier * direct})

    def attempt(multiplier: float) -> None:
        policies[multiplier] = solve(charge(multiplier))
        tried[multiplier] = simulate(policies[multiplier])

    def leader() -> float:
        return min(sorted(tried), key=lambda multiplier: tried[multiplier].loss.mean())

    for multiplier in _LADDER if direct.any() else ():
        attempt(multiplier)
        lead = leader()
        least = tried[lead].loss.mean()
        # Two rungs past the best, more boosters are costing more than they save.
        if sum(rung > lead and runs.loss.mean() > least for rung, runs in tried.items()) == 2:
            break
    if found := leader():
        attempt(found / 2)
        attempt(found * 2)
    found = leader()
    own, shared = verify(individual), verify(policies[found])
    if shared.loss.mean() > own.loss.mean():
        found, shared = 0.0, own
    savings = own.loss - shared.loss
    return policies[found], SocietalGap(
        table=_summary(
            "perspective", {"individual": own, "society": shared, "no boosters": verify(NO_BOOSTERS)}
        ),
        saving=float(savings.mean()),
        saving_error=float(savings.std(ddof=1) / np.sqrt(savings.size)),
        extra_case_loss=charge(found),
        search=_summary("multiplier", dict(sorted(tried.items()))),
        individual=individual,
    )


def _direct_loss(observed: Observed, waned_infectiousness: float) -> Floats:
    """By age band, the loss of those infected by one case of the kind that a booster prevents."""
    if observed.sources[:, 1].sum() >= _ENOUGH_CASES:
        passed_on, sources = observed.passed_on[:, 1:], observed.sources[:, 1:]
    else:
        passed_on = waned_infectiousness * observed.passed_on[:, :1] + observed.passed_on[:, 1:]
        sources = observed.sources.sum(axis=1, keepdims=True)
    return np.asarray(pooled_rates(passed_on, sources)[0])


def _summary(key: str, tried: dict[str, Observed] | dict[float, Observed]) -> pd.DataFrame:
    rows = []
    for name, one in tried.items():
        hazard = mean_rate(one.exposures, one.person_years)[0]
        rows.append((name, one.loss.mean(), one.cases.mean(), one.boosters.mean(), hazard))
    return pd.DataFrame(rows, columns=[key, "loss", "cases", "boosters", "hazard_per_year"])
