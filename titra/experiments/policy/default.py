"""The policy that runs follow when none is passed."""

from dataclasses import replace

from titra.experiments.identity import digest
from titra.experiments.runner import Progress, Workers
from titra.experiments.single_run import Setup
from titra.io.store import Shelf


def with_policy(
    setup: Setup, seed: int, executor: Workers, progress: Progress | None, shelf: Shelf | None = None
) -> Setup:
    """The same setup, with the policy that [boosters] asks for unless it has one."""
    if setup.policy is not None or setup.scenario.boosters is None:
        return setup
    from titra.experiments.policy.solve import solve_policy  # runs without boosters need no optimizer

    key = digest("policy", setup.key(), seed)
    policy = None if shelf is None else shelf.load(key)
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
        if shelf is not None:
            shelf.save(key, policy)
    return replace(setup, policy=policy)
