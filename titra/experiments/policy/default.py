"""The policy that runs follow when none is passed."""

from dataclasses import replace

from titra.runs.cache import RunCache
from titra.runs.identity import digest
from titra.runs.runner import Progress, Workers
from titra.runs.single_run import Setup


def with_policy(
    setup: Setup, seed: int, executor: Workers, progress: Progress | None, cache: RunCache | None = None
) -> Setup:
    """The same setup, with the policy that [boosters] asks for unless it has one."""
    if setup.policy is not None or setup.scenario.boosters is None:
        return setup
    from titra.experiments.policy.solve import solve_policy  # runs without boosters need no optimizer

    key = digest("policy", setup.key(), seed)
    policy = None if cache is None else cache.load(key)
    if policy is None:
        policy = solve_policy(
            setup.scenario,
            rng=seed,
            graph=setup.network,
            interventions=setup.interventions,
            person_class=setup.person_class,
            executor=executor,
            progress=progress,
        )
        if cache is not None:
            cache.save(key, policy)
    return replace(setup, policy=policy)
