"""The main job: every strategy on both engines, priced and ranked."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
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
from titra.experiments.comparison.check import check_jobs, judge_check
from titra.experiments.evaluation import Evaluation, StrategyResults
from titra.experiments.identity import arrays_digest, scenario_digest
from titra.experiments.jobs import Job, Product, open_shelf, require_room, run_jobs, tables_of, with_policy
from titra.experiments.replicates import Replicates
from titra.experiments.runner import Progress, Workers, as_count
from titra.experiments.saving import installed_versions
from titra.experiments.trials import Setup, replicate_seed
from titra.io.store import Shelf
from titra.results import DAILY_COLUMNS, Results
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario

DEFAULT_REPLICATES = 10
ONLY_STRATEGY = "baseline"
_FEWEST_SENSITIVITY_REPLICATES = 4


@dataclass(frozen=True)
class _Variant:
    """The strategies at one value of [sensitivity]."""

    key: str
    value: Any
    setups: dict[str, Setup]


def run(
    scenario: Scenario,
    /,
    *,
    replicates: int = DEFAULT_REPLICATES,
    rng: Rng = None,
    graph: Any = None,
    policy: Policy | None = None,
    interventions: Iterable[Intervention] = (),
    person_class: type[Person] | None = None,
    executor: Workers = None,
    progress: Progress | None = None,
    store: str | Path | Shelf | None = None,
) -> Evaluation:
    """Simulate every strategy on paired replicates, solve its twin, and rank the strategies.

    Each value of [sensitivity] is tried on the first third of the replicates, and on four at least. The
    keywords are those of `replicate`. A `policy` serves the strategies that have [boosters], or all if
    none has.
    """
    given, seed = Setup.of(scenario, graph, policy, interventions, person_class), to_seed(rng)
    n, shelf = as_count(replicates, "replicates"), open_shelf(store, given, rng)
    n_varied = min(n, max(n // 3, _FEWEST_SENSITIVITY_REPLICATES))
    setups, variants = _strategies(given), _variants(given, executor)
    for name, setup in setups.items():
        try:
            require_room(setup, len(setups) * (n + len(variants) * n_varied), executor)
        except InputError as error:
            raise InputError(f"strategy '{name}': {error}") if scenario.strategies else error from None
    _require_prices(setups)
    setups = {name: with_policy(setup, seed, executor, progress, shelf) for name, setup in setups.items()}
    for variant in variants:
        for name, setup in variant.setups.items():
            held = _holding_policy(setup, setups[name])
            variant.setups[name] = with_policy(held, seed, executor, progress, shelf)

    seeds, baseline = [replicate_seed(seed, number) for number in range(n)], next(iter(setups.values()))
    jobs = [
        *(Job(setup, "twin") for setup in setups.values()),
        *_agent_jobs(setups, seeds, first="surveyed"),
        *(job for variant in variants for job in _agent_jobs(variant.setups, seeds[:n_varied])),
        *check_jobs(baseline, seed, n),
    ]
    products = iter(run_jobs(jobs, executor, progress, shelf, "Simulating"))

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
        sensitivity=_sensitivity_table(scenario, base, variants, varied),
        notes=_notes(given, strategies, twins) + _sensitivity_notes(setups, variants, n_varied),
        passed=_passed(given),
        versions=installed_versions(),
    )


def _strategies(given: Setup) -> dict[str, Setup]:
    scenario = given.scenario
    scenarios = {name: scenario.strategy(name) for name in scenario.strategies} or {ONLY_STRATEGY: scenario}
    marked = any(each.boosters is not None for each in scenarios.values())
    return {
        name: replace(given, scenario=each, policy=None if marked and each.boosters is None else given.policy)
        for name, each in scenarios.items()
    }


def _variants(given: Setup, executor: Workers) -> list[_Variant]:
    variants = []
    for key, values in given.scenario.sensitivity.items():
        if key.partition(".")[0] in ("sensitivity", "strategies") and key.count(".") < 2:
            raise InputError(f"sensitivity: '{key}' cannot be varied. Name one value, such as disease.r0.")
        for value in values:
            try:
                setups = _strategies(replace(given, scenario=given.scenario.replace({key: value})))
                for setup in setups.values():
                    require_room(setup, 1, executor)
            except InputError as error:
                raise InputError(f"sensitivity: {key} = {_as_text(value)}: {error}") from None
            variants.append(_Variant(key, value, setups))
    return variants


def _holding_policy(varied: Setup, base: Setup) -> Setup:
    """A policy is adopted before the true value is known, so it stays unless its own terms are varied."""
    same_terms = (
        varied.scenario.boosters == base.scenario.boosters
        and [dose.age_months for dose in varied.scenario.calendar]
        == [dose.age_months for dose in base.scenario.calendar]
        and varied.inputs.regions == base.inputs.regions
    )
    return replace(varied, policy=base.policy) if same_terms else varied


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


def _sensitivity_table(
    scenario: Scenario,
    base: dict[str, list[Appraisal]],
    variants: list[_Variant],
    varied: list[dict[str, list[Appraisal]]],
) -> pd.DataFrame:
    if not variants:
        labels = ["key", "value", "is_base", "engine", "best", "strategy", "replicates"]
        return pd.DataFrame(columns=labels, dtype=object)
    rankings, at_base = [], rank(base)
    for key in dict.fromkeys(variant.key for variant in variants):
        rankings.append((key, _own_value(scenario, key), True, at_base))
        for variant, appraisals in zip(variants, varied, strict=True):
            if variant.key == key:
                rankings.append((key, _as_text(variant.value), False, rank(appraisals)))
    parts = []
    for key, value, is_base, ranking in rankings:
        labelled = {"key": key, "value": value, "is_base": is_base, "engine": "agents", "best": ranking.best}
        parts.append(pd.DataFrame(labelled, index=ranking.table.index).join(ranking.table))
    return pd.concat(parts, ignore_index=True)


def _own_value(scenario: Scenario, key: str) -> str:
    """The value in force, defaults included; that of the first strategy to have one if the base has not."""
    for each in (scenario, *map(scenario.strategy, scenario.strategies)):
        value: Any = each.model_dump(warnings=False)
        try:
            for part in key.replace("[", ".").replace("]", "").split("."):
                value = value[int(part)] if isinstance(value, list | tuple) else value[part]
        except (LookupError, TypeError, ValueError):
            continue
        if value is not None:
            return _as_text(value)
    return "not set"


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value, default=str) if isinstance(value, bool | dict) else str(value)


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


def _sensitivity_notes(setups: dict[str, Setup], variants: list[_Variant], n_varied: int) -> tuple[str, ...]:
    if not variants:
        return ()
    runs = "the first replicate" if n_varied == 1 else f"the first {n_varied} replicates"
    notes = [f"Each value of [sensitivity] was tried on the agents, on {runs} of each strategy."]
    for variant in variants:
        for name, setup in variant.setups.items():
            if setup.policy is not None and setup.policy is setups[name].policy:
                notes.append(f"{name}: its policy was kept, not solved again, while {variant.key} varied.")
            if scenario_digest(setup.scenario) == scenario_digest(setups[name].scenario):
                notes.append(
                    f"{name}: {variant.key} = {_as_text(variant.value)} changes nothing, because this "
                    "strategy has that value already or sets its own."
                )
    return tuple(dict.fromkeys(notes))


def _passed(given: Setup) -> dict[str, Any]:
    passed = {
        "graph": arrays_digest(given.network),
        "policy": arrays_digest(given.policy),
        "interventions": [type(each).__qualname__ for each in given.interventions],
        "person_class": given.person_class and given.person_class.__qualname__,
    }
    return {name: value for name, value in passed.items() if value}
