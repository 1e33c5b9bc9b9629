"""The policy that runs follow when none is passed."""

from dataclasses import replace

from titra.runs.identity import digest
from titra.runs.runner import Runner
from titra.runs.single_run import Setup
from titra.scenario.policy import Policy


def with_policy(setup: Setup, seed: int, runner: Runner) -> Setup:
    """The same setup, with the policy that [boosters] asks for unless it has one."""
    if setup.policy is not None or setup.scenario.boosters is None:
        return setup
    # Runs without boosters need no optimizer.
    from titra.experiments.policy.solve import solve_setup
    from titra.experiments.policy.solved import SocietalGap, SolvedPolicy

    if runner.cache is None:
        return replace(setup, policy=solve_setup(setup, seed, runner))
    key, classes = digest("policy", setup.key(), seed), (SolvedPolicy, SocietalGap, Policy)
    if (policy := runner.cache.load(key, classes)) is None:
        policy = solve_setup(setup, seed, runner)
        runner.cache.save(key, policy, classes)
    return replace(setup, policy=policy)
