"""`compare`, within the main job, on the runs and the twin that the baseline has anyway."""

from dataclasses import replace
from typing import Any

from titra.compartmental.twin.omissions import omissions
from titra.experiments.comparison.engines import Comparison, judge, mixed_scenario
from titra.experiments.comparison.table import Tolerances
from titra.experiments.jobs import Job, tables_of
from titra.experiments.replicates import Replicates
from titra.experiments.trials import Setup, replicate_seed


def check_jobs(baseline: Setup, seed: int, n: int) -> list[Job]:
    """The twin, `n` runs of agents mixed as it assumes, and `n` on their real contacts if those differ."""
    if n < 2:
        return []
    if baseline.scenario.record.every_days != 1:
        baseline = replace(baseline, scenario=baseline.scenario.replace({"record.every_days": 1}))
    setups = [baseline]
    if left_out := [each for each in omissions(baseline.inputs) if each.name != "named people"]:
        mixed = mixed_scenario(baseline.scenario, {each.measure for each in left_out})
        setups.insert(0, replace(baseline, scenario=mixed))
    runs = [Job(setup, "tables", replicate_seed(seed, number)) for setup in setups for number in range(n)]
    return [Job(baseline, "whole twin"), *runs]


def judge_check(baseline: Setup, seed: int, n: int, products: list[Any]) -> Comparison | None:
    """The comparison, from the products of `check_jobs`."""
    if not products or isinstance(products[0], str):
        return None
    twin, *runs = products
    groups = [Replicates(runs[first : first + n], seed, baseline.policy) for first in range(0, len(runs), n)]
    comparison = judge(twin, groups, baseline.inputs.regions, Tolerances(), list(twin.notes))
    tables: Any = tables_of(twin)  # all that can be saved of it
    return replace(comparison, twin=tables)
