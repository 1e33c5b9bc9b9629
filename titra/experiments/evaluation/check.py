"""`compare` within an evaluation, as jobs of its batch, so that the baseline's own runs serve twice."""

from dataclasses import replace
from typing import Any

from titra.experiments.comparison.engines import Comparison, agent_arms, arm_jobs, judge
from titra.experiments.comparison.table import Tolerances
from titra.runs.batches import Job, tables_of
from titra.runs.single_run import Setup


def check_jobs(baseline: Setup, seed: int, n: int) -> list[Job]:
    """The twin, and `n` runs of each kind of agents. One replicate allows no check."""
    if n < 2:
        return []
    arms = agent_arms(baseline)
    return [Job(arms[-1], "whole twin"), *arm_jobs(arms, seed, n)]


def judge_check(baseline: Setup, seed: int, n: int, products: list[Any]) -> Comparison | None:
    """The comparison, from the products of `check_jobs`."""
    if not products or isinstance(products[0], str):
        return None
    twin, *runs = products
    comparison = judge(twin, runs, baseline, seed, n, Tolerances(), list(twin.notes))
    tables: Any = tables_of(twin)  # all that can be saved of it
    return replace(comparison, twin=tables)
