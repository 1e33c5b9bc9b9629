"""Batches of runs of either engine. A run that is asked for twice, or is in the cache, is not made again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from titra.abm.people import lowest
from titra.abm.simulation import Simulation
from titra.abm.tables import people_table
from titra.errors import InputError
from titra.kernels.engine import Purpose
from titra.results import Results
from titra.runs.cache import RunCache
from titra.runs.identity import digest
from titra.runs.runner import Progress, Workers, run_tasks
from titra.runs.single_run import ActiveRun, Setup, simulate

Product = Literal["full", "tables", "surveyed", "twin", "whole twin"]
_Task = tuple[str, Product, int]

_SURVEYED_PEOPLE = 5000
_TWINS = ("twin", "whole twin")
_RICHER: dict[Product, Product] = {"tables": "surveyed", "twin": "whole twin"}
_SURVEY_DRAW = 0x737572766579


@dataclass(frozen=True)
class Job:
    """One run, and what to bring back.

    "full" gives `AgentResults`, and "tables" only their `Results`. "surveyed" gives the former and a sample
    of people. "whole twin" gives `TwinResults`, which no cache can hold, and "twin" only their `Results`;
    or both give the reason why the twin refuses.
    """

    setup: Setup
    product: Product
    seed: int = 0


def run_jobs(
    jobs: Sequence[Job], executor: Workers, progress: Progress | None, cache: RunCache | None, stage: str
) -> list[Any]:
    """The product of each job. All must share their users' code, which no key can describe."""
    # Prices reach a run only through its policy.
    keys = {setup: setup.key(ignoring=("economics",)) for setup in {job.setup for job in jobs}}
    wanted = [(keys[job.setup], job.product, job.seed) for job in jobs]
    asked = set(wanted)
    richer = {task: (task[0], _RICHER.get(task[1], task[1]), task[2]) for task in wanted}
    distinct = _interleaved([task for task, other in richer.items() if other == task or other not in asked])
    products = run_tasks(
        partial(_make, {key: setup for setup, key in keys.items()}),
        distinct,
        executor=executor,
        progress=progress,
        stage=stage,
        store=None if cache is None else _ByDigest(cache),
        bytes_per_task=max(setup.peak_bytes for setup in keys),
    )
    made = dict(zip(distinct, products, strict=True))
    return [made[task] if task in made else _tables_within(made[richer[task]]) for task in wanted]


def tables_of(results: Results) -> Results:
    return Results(**{field.name: getattr(results, field.name) for field in fields(Results)})


def _interleaved(tasks: list[_Task]) -> list[_Task]:
    """Setups take turns, so that a mistake in any of them shows early.

    Twins are long and hold the GIL, so they start within the first part, and one after another.
    """
    queues: dict[str | None, list[_Task]] = {}
    for task in tasks:
        queues.setdefault(None if task[1] in _TWINS else task[0], []).append(task)
    places = {
        task: (n / len(queue) * (0.5 if key is None else 1), key is not None)
        for key, queue in queues.items()
        for n, task in enumerate(queue)
    }
    return sorted(tasks, key=places.__getitem__)


def _tables_within(product: Any) -> Results | str:
    if isinstance(product, str):
        return product
    return tables_of(product[0] if isinstance(product, tuple) else product)


@dataclass(frozen=True)
class _ByDigest:
    cache: RunCache

    def load(self, task: _Task) -> Any:
        return None if task[1] == "whole twin" else self.cache.load(digest(*task))

    def save(self, task: _Task, result: Any) -> None:
        if task[1] != "whole twin":
            self.cache.save(digest(*task), result)


def _make(setups: dict[str, Setup], task: _Task) -> Any:
    key, product, seed = task
    setup = setups[key]
    if product in _TWINS:
        from titra.compartmental.twin import solve_twin  # a second that replicates alone need not wait

        try:
            twin = solve_twin(setup.scenario, graph=setup.network, policy=setup.policy)
        except InputError as refusal:
            return str(refusal)
        return tables_of(twin) if product == "twin" else twin
    if product != "surveyed":
        results = simulate(setup, seed)
        return results if product == "full" else tables_of(results)
    run = ActiveRun(setup, seed)
    samples = [_survey(run.simulation)]
    if setup.scenario.days:
        run.advance(setup.scenario.days)
        samples.append(_survey(run.simulation))
    return run.simulation.results(), pd.concat(samples, ignore_index=True)


def _survey(simulation: Simulation) -> pd.DataFrame:
    world = simulation.world
    living = world.alive()
    chosen = lowest(living, world.draws(living, Purpose.FOR_USER, _SURVEY_DRAW), _SURVEYED_PEOPLE)
    table = people_table(simulation, chosen).assign(day=np.int64(world.day))
    return table[["day", "age_years", "titre", "region", "state", "doses"]]
