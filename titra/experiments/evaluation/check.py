"""`compare` within an evaluation, as jobs of its batch, so that the baseline's own runs serve twice."""

from dataclasses import replace
from typing import Any

from titra.experiments.comparison.engines import Comparison, agent_arms, arm_jobs, judge
from titra.experiments.comparison.table import Tolerances
from titra.runs.batches import Finished, Job
from titra.runs.engines import tables_of
from titra.runs.products import OrRefusal, Refusal, WholeRun
from titra.runs.single_run import Setup


class Check:
    """The baseline's twin, and `n` runs of each kind of agents."""

    def __init__(self, baseline: Setup, seed: int, n: int) -> None:
        arms = agent_arms(baseline)
        self._baseline, self._seed = baseline, seed
        self._twin, self._arms = Job(arms[-1], OrRefusal(WholeRun("ode"))), arm_jobs(arms, seed, n)

    @property
    def jobs(self) -> list[Job[Any]]:
        return [self._twin, *(job for arm in self._arms for job in arm)]

    def comparison(self, finished: Finished) -> Comparison | None:
        """None if the twin cannot solve the baseline."""
        twin = finished[self._twin]
        if isinstance(twin, Refusal):
            return None
        runs = [finished.all(arm) for arm in self._arms]
        comparison = judge(twin, runs, self._baseline, self._seed, Tolerances(), list(twin.notes))
        tables: Any = tables_of(twin)  # all that can be saved of it
        return replace(comparison, twin=tables)
