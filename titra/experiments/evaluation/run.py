"""`run`: all the runs of an evaluation as one batch, then their prices and ranks."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.simulation import Rng, to_seed
from titra.economics.appraisal import Appraisal, appraise
from titra.economics.ranking import rank, require_comparable
from titra.errors import InputError
from titra.experiments.caching import open_cache
from titra.experiments.evaluation.check import check_jobs, judge_check
from titra.experiments.evaluation.result import Evaluation, StrategyResults
from titra.experiments.evaluation.sensitivity import (
    holding_policy,
    sensitivity_notes,
    sensitivity_table,
    variants_of,
    varied_replicates,
)
from titra.experiments.outputs import installed_versions
from titra.experiments.policy.default import with_policy
from titra.experiments.replicates import Replicates
from titra.results import DAILY_COLUMNS, Results
from titra.runs.batches import Job, Product, run_jobs, tables_of
from titra.runs.cache import RunCache
from titra.runs.identity import arrays_digest
from titra.runs.runner import Progress, Workers, as_count
from titra.runs.single_run import Setup, replicate_seeds, require_room
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario


def run(
    scenario: Scenario,
    /,
    *,
    replicates: int = 10,
    rng: Rng = None,
    graph: Any = None,
    policy: Policy | None = None,
    interventions: Iterable[Intervention] = (),
    person_class: type[Person] | None = None,
    executor: Workers = None,
    progress: Progress | None = None,
    store: str | Path | RunCache | None = None,
) -> Evaluation:
    """Simulate every strategy on paired replicates, solve its twin, and rank the strategies.

    Each value of [sensitivity] is tried on the first third of the replicates, and on four at least. The
    keywords are those of `replicate`. A `policy` serves the strategies that have [boosters], or all if
    none has.
    """
    given, seed = Setup.of(scenario, graph, policy, interventions, person_class), to_seed(rng)
    n, cache = as_count(replicates, "replicates"), open_cache(store, given, rng)
    setups, variants, n_varied = given.strategies(), variants_of(given, executor), varied_replicates(n)
    for name, setup in setups.items():
        try:
            require_room(setup, len(setups) * (n + len(variants) * n_varied), executor)
        except InputError as error:
            raise InputError(f"strategy '{name}': {error}") if scenario.strategies else error from None
    _require_prices(setups)
    setups = {name: with_policy(setup, seed, executor, progress, cache) for name, setup in setups.items()}
    for variant in variants:
        for name, setup in variant.setups.items():
            held = holding_policy(setup, setups[name])
            variant.setups[name] = with_policy(held, seed, executor, progress, cache)

    seeds, baseline = replicate_seeds(seed, n), next(iter(setups.values()))
    jobs = [
        *(Job(setup, "twin") for setup in setups.values()),
        *_agent_jobs(setups, seeds, first="surveyed"),
        *(job for variant in variants for job in _agent_jobs(variant.setups, seeds[:n_varied])),
        *check_jobs(baseline, seed, n),
    ]
    products = iter(run_jobs(jobs, executor, progress, cache, "Simulating"))

    twins = dict(zip(setups, islice(products, len(setups)), strict=True))
    strategies = {
        name: _strategy_results(setup, seed, list(islice(products, n)), twins[name])
        for name, setup in setups.items()
    }
    appraisals = {name: _appraised(setups[name], each.replicates.runs) for name, each in strategies.items()}
    varied = [
        {name: _appraised(setup, islice(products, n_varied)) for name, setup in variant.setups.items()}
        for variant in variants
    ]
    base = {name: each[:n_varied] for name, each in appraisals.items()}
    return Evaluation(
        scenario=scenario,
        seed=seed,
        strategies=strategies,
        ranking=rank(appraisals),
        check=judge_check(baseline, seed, n, list(products)),
        sensitivity=sensitivity_table(scenario, base, variants, varied),
        notes=_notes(given, strategies, twins) + sensitivity_notes(setups, variants, n_varied),
        versions=installed_versions(),
        _arguments=_arguments(given),
    )


def _agent_jobs(setups: dict[str, Setup], seeds: list[int], *, first: Product = "tables") -> list[Job]:
    return [
        Job(setup, "tables" if number else first, seed)
        for setup in setups.values()
        for number, seed in enumerate(seeds)
    ]


def _require_prices(setups: dict[str, Setup]) -> None:
    """Price a made-up day first, so that a missing or clashing price is not found only after the runs."""
    appraisals = {}
    for name, setup in setups.items():
        scenario = setup.scenario
        used = {"infections": int(scenario.disease is not None), "doses": int(bool(scenario.calendar))}
        day = pd.DataFrame([dict.fromkeys(DAILY_COLUMNS, 0) | used | {"day": 1, "year": 0, "age_years": 0}])
        appraisals[name] = appraise(Results(day, day, day, day), scenario.economics)
    require_comparable(appraisals)


def _strategy_results(setup: Setup, seed: int, products: list[Any], twin: Results | str) -> StrategyResults:
    (first_run, people), *others = products
    return StrategyResults(
        scenario=setup.scenario,
        replicates=Replicates([tables_of(first_run), *others], seed, setup.policy),
        first_run=first_run,
        twin=None if isinstance(twin, str) else twin,
        policy=setup.policy,
        people=people,
    )


def _appraised(setup: Setup, runs: Iterable[Results]) -> list[Appraisal]:
    return [appraise(each, setup.scenario.economics) for each in runs]


def _notes(
    given: Setup, strategies: dict[str, StrategyResults], twins: dict[str, Results | str]
) -> tuple[str, ...]:
    """Each note once, under its strategies' names unless it holds for them all."""
    holders: dict[str, list[str]] = {}
    for name, strategy in strategies.items():
        twin = twins[name]
        of_twin = (f"The twin was not solved. {twin}",) if isinstance(twin, str) else twin.notes
        for note in dict.fromkeys(
            (*strategy.replicates.notes, *getattr(strategy.policy, "notes", ()), *of_twin)
        ):
            holders.setdefault(note, []).append(name)
    notes = [
        note if len(names) == len(twins) else f"{', '.join(names)}: {note}" for note, names in holders.items()
    ]
    if given.has_user_code:
        notes.append("The twin leaves out your own interventions and person class, which act on agents only.")
    return tuple(notes)


def _arguments(given: Setup) -> dict[str, Any]:
    arguments = {
        "graph": arrays_digest(given.network),
        "policy": arrays_digest(given.policy),
        "interventions": [type(each).__qualname__ for each in given.interventions],
        "person_class": given.person_class and given.person_class.__qualname__,
    }
    return {name: value for name, value in arguments.items() if value}
