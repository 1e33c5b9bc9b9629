"""`run`: all the runs of an evaluation as one batch, then their prices and ranks."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.simulation import Rng, to_seed
from titra.economics.appraisal import Appraisal, appraise
from titra.economics.ranking import rank, require_comparable
from titra.errors import InputError
from titra.experiments.evaluation.check import Check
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
from titra.experiments.starts import personal_difference, start_of, state_difference, unequal_start
from titra.results import DAILY_COLUMNS, Results
from titra.runs.batches import Finished, Job, run_jobs
from titra.runs.cache import RunCache
from titra.runs.identity import arrays_digest
from titra.runs.products import OrRefusal, Refusal, SurveyedRun, Tables
from titra.runs.runner import Progress, Workers, as_count
from titra.runs.single_run import Setup, replicate_seeds, require_room, runner_for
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
    n, runner = as_count(replicates, "replicates"), runner_for(given, rng, executor, progress, store)
    setups, variants, n_varied = given.strategies(), variants_of(given, executor), varied_replicates(n)
    for name, setup in setups.items():
        try:
            require_room(setup, len(setups) * (n + len(variants) * n_varied), executor)
        except InputError as error:
            raise InputError(f"strategy '{name}': {error}") if scenario.strategies else error from None
    _require_prices(setups)
    setups = {name: with_policy(setup, seed, runner) for name, setup in setups.items()}
    for variant in variants:
        for name, setup in variant.setups.items():
            held = holding_policy(setup, setups[name])
            variant.setups[name] = with_policy(held, seed, runner)

    seeds, baseline = replicate_seeds(seed, n), next(iter(setups.values()))
    own = {name: _StrategyJobs(setup, seeds) for name, setup in setups.items()}
    of_variants = [
        {name: _replicate_jobs(setup, seeds[:n_varied]) for name, setup in variant.setups.items()}
        for variant in variants
    ]
    check = Check(baseline, seed, n) if n > 1 else None
    jobs = [
        *(job for strategy in own.values() for job in strategy.jobs),
        *(job for variant in of_variants for strategy in variant.values() for job in strategy),
        *(check.jobs if check else ()),
    ]
    finished = run_jobs(jobs, runner, "Simulating")

    twins = {name: finished[each.twin] for name, each in own.items()}
    strategies = {name: each.results(finished, seed) for name, each in own.items()}
    appraisals = {name: _appraised(each.replicates, finished) for name, each in own.items()}
    varied = [{name: _appraised(each, finished) for name, each in variant.items()} for variant in of_variants]
    base = {name: each[:n_varied] for name, each in appraisals.items()}
    ranking, unequal = rank(appraisals), _unequal_start(strategies)
    return Evaluation(
        scenario=scenario,
        seed=seed,
        strategies=strategies,
        ranking=replace(ranking, sentences=(*ranking.sentences, *unequal)),
        check=check.comparison(finished) if check else None,
        sensitivity=sensitivity_table(scenario, base, variants, varied),
        notes=(*unequal, *_notes(given, strategies, twins), *sensitivity_notes(setups, variants, n_varied)),
        versions=installed_versions(),
        _arguments=_arguments(given),
    )


class _StrategyJobs:
    """A strategy's twin and replicates, the first of which is kept whole."""

    def __init__(self, setup: Setup, seeds: list[int]) -> None:
        self.setup = setup
        self.twin = Job(setup, OrRefusal(Tables("ode")))
        self.first_run = Job(setup, SurveyedRun(), seeds[0])
        self.replicates = _replicate_jobs(setup, seeds)

    @property
    def jobs(self) -> list[Job[Any]]:
        return [self.twin, self.first_run, *self.replicates]

    def results(self, finished: Finished, seed: int) -> StrategyResults:
        twin, first_run = finished[self.twin], finished[self.first_run]
        return StrategyResults(
            scenario=self.setup.scenario,
            replicates=Replicates(finished.all(self.replicates), seed, self.setup.policy),
            first_run=first_run.results,
            twin=None if isinstance(twin, Refusal) else twin,
            policy=self.setup.policy,
            people=first_run.people,
        )


def _replicate_jobs(setup: Setup, seeds: list[int]) -> list[Job[Results]]:
    product = Tables()
    return [Job(setup, product, seed) for seed in seeds]


def _require_prices(setups: dict[str, Setup]) -> None:
    """Price a made-up day first, so that a missing or clashing price is not found only after the runs."""
    appraisals = {}
    for name, setup in setups.items():
        scenario = setup.scenario
        used = {"infections": int(scenario.disease is not None), "doses": int(bool(scenario.calendar))}
        day = pd.DataFrame([dict.fromkeys(DAILY_COLUMNS, 0) | used | {"day": 1, "year": 0, "age_years": 0}])
        appraisals[name] = appraise(Results(day, day, day, day), scenario.economics)
    require_comparable(appraisals)


def _appraised(jobs: list[Job[Results]], finished: Finished) -> list[Appraisal]:
    return [appraise(finished[job], job.setup.scenario.economics) for job in jobs]


def _unequal_start(strategies: dict[str, StrategyResults]) -> list[str]:
    """A warning, if any strategy does not begin with the baseline's people."""
    (baseline_name, baseline), *others = strategies.items()
    starts = {name: [start_of(run) for run in each.replicates.runs] for name, each in strategies.items()}
    differences = {}
    for name, strategy in others:
        in_states = state_difference(starts[name], starts[baseline_name])
        if found := in_states or personal_difference(strategy.people, baseline.people):
            differences[name] = found
    return [unequal_start(differences, baseline_name)] if differences else []


def _notes(
    given: Setup, strategies: dict[str, StrategyResults], twins: dict[str, Results | Refusal]
) -> tuple[str, ...]:
    """Each note once, under its strategies' names unless it holds for them all."""
    holders: dict[str, list[str]] = {}
    for name, strategy in strategies.items():
        twin = twins[name]
        of_twin = (f"The twin was not solved. {twin.reason}",) if isinstance(twin, Refusal) else twin.notes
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
