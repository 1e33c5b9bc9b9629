"""The booster policy of a scenario, at a stated hazard or at the one that the agents bring about."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.simulation import Rng, to_seed
from titra.arrays import Floats
from titra.checks import whole
from titra.experiments.policy import notes as wording
from titra.experiments.policy.evaluator import (
    NO_BOOSTERS,
    Observed,
    PairedRuns,
    PolicyEvaluator,
    PolicyFigures,
)
from titra.experiments.policy.hazard import hazard_table, mean_rate, rates_by_group
from titra.experiments.policy.loop import NOISE_TOLERANCE, close_loop, iteration_table
from titra.experiments.policy.society import best_for_society
from titra.experiments.policy.solved import SolvedPolicy, nominal_schedule
from titra.io.limits import MAX_PEOPLE
from titra.optimizer.booster.course import Course
from titra.optimizer.booster.policy import cohorts_for, policy_for, policy_notes, stated_hazard
from titra.runs.cache import RunCache
from titra.runs.runner import Progress, Runner, Workers
from titra.runs.single_run import Setup, runner_for
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario
from titra.scenario.strata import Strata

_MAX_ROUNDS = 8
_MAX_SIMULATED_PEOPLE = 100_000
_PERSON_YEARS_PER_ROUND = 8e6
_MOST_PERSON_YEARS_PER_ROUND, _MOST_RUNS = 2e8, 32
_STREAM = 0x626F6F7374  # keeps these runs apart from those that a study makes with the same seed


def solve_policy(
    scenario: Scenario,
    /,
    *,
    rng: Rng = None,
    graph: Any = None,
    interventions: Iterable[Intervention] = (),
    person_class: type[Person] | None = None,
    executor: Workers = None,
    progress: Progress | None = None,
    replicates: int | None = None,
    max_rounds: int = _MAX_ROUNDS,
    max_people: int = _MAX_SIMULATED_PEOPLE,
    store: str | Path | RunCache | None = None,
) -> SolvedPolicy:
    """The policy that the scenario's [boosters] table asks for, or that its defaults would.

    With a stated hazard and the individual perspective nothing is simulated. Otherwise the hazard is measured
    on the agents by age, region and group, the policy is solved for it, and the two steps repeat until they
    agree.

    Args:
        rng: The seed of the simulations. None is a fixed seed, so that a scenario has one policy.
        graph, interventions, person_class: As for `Model`. Each run gets its own copy of the interventions.
        executor, progress, store: As for `replicate`.
        replicates: Runs of each policy tried. By default 4 to 16, the more the smaller the study, and up
            to 32 where the hazard rests on a few large outbreaks.
        max_rounds: The most policies that the loop tries.
        max_people: A larger population is simulated at this size, unless a graph, your own classes or a
            measure that counts people ties the study to its size.
    """
    scenario = with_boosters(scenario)
    seed = to_seed(0 if rng is None else rng)
    max_rounds = whole("max_rounds", max_rounds, low=1, high=100)
    max_people = whole("max_people", max_people, low=100, high=MAX_PEOPLE)
    if replicates is not None:
        replicates = whole("replicates", replicates, low=2, high=10_000)
    setup = Setup.of(scenario, graph, None, interventions, person_class)
    runner = runner_for(setup, seed, executor, progress, store)
    return solve_setup(setup, seed, runner, replicates, max_rounds, max_people)


def solve_setup(
    setup: Setup,
    seed: int,
    runner: Runner,
    replicates: int | None = None,
    max_rounds: int = _MAX_ROUNDS,
    max_people: int = _MAX_SIMULATED_PEOPLE,
) -> SolvedPolicy:
    """`solve_policy`, for a study that has checked its arguments and has a runner of its own."""
    scenario, inputs, graph = setup.scenario, setup.inputs, setup.network
    assert scenario.boosters is not None
    programme = _DynamicProgramme(scenario, graph, inputs.strata)
    cohort = next(iter(cohorts_for(scenario, 0, extra_case_loss=0, graph=graph).values()))
    stated, societal = scenario.boosters.hazard_per_year, scenario.boosters.perspective == "society"
    hazard = stated_hazard(scenario.boosters, inputs.strata)
    iterations, converged, gap, notes = iteration_table([]), True, None, []

    if scenario.disease is None or (stated is not None and not societal):
        policy = programme.solve(hazard)
        if stated is None:
            notes.append("The scenario has no [disease], so the hazard is 0. State boosters.hazard_per_year.")
        elif societal:
            notes.append("The scenario has no [disease], so a case harms nobody else.")
    else:
        evaluator = PolicyEvaluator(setup, PolicyFigures(cohort)).reduced_to(max_people)
        size = evaluator.setup.inputs.size
        person_years = size * max(scenario.days / DAYS_PER_YEAR, 1)
        runs = replicates or int(np.clip(_PERSON_YEARS_PER_ROUND / person_years, 4, 16))
        most_runs = replicates or int(np.clip(_MOST_PERSON_YEARS_PER_ROUND / person_years, runs, _MOST_RUNS))
        seeds = (
            np.random.SeedSequence([seed, _STREAM]).generate_state(2 * most_runs).reshape(-1, 2).T.tolist()
        )
        simulate = PairedRuns(evaluator, seeds[0][:runs], runner, "Trying booster policy")
        # A hazard that rests on a few large outbreaks needs more runs; on a few imports, more imports.
        while stated is None and _is_unsure(first := simulate(NO_BOOSTERS)):
            if first.large_outbreaks.any() and runs < most_runs:
                runs = min(2 * runs, most_runs)
                simulate.extend_to(seeds[0][:runs])
                continue
            if not first.large_outbreaks.any() and (enriched := evaluator.with_more_imports(runs)):
                evaluator = enriched
                simulate = PairedRuns(evaluator, seeds[0][:runs], runner, "With more imports, trying policy")
                notes.append(wording.imports_note(evaluator.figures.import_factor))
            break
        if stated is None:
            pool = partial(
                rates_by_group,
                groups=inputs.strata.group,
                by_region=scenario.boosters.information != "record",
            )
            loop = close_loop(
                programme.solve, simulate, programme.expected_loss, max_rounds=max_rounds, pool=pool
            )
            policy, hazard = loop.chosen.policy, hazard_table(loop.chosen.hazard, inputs.strata)
            iterations, converged = loop.table(), loop.converged
            notes += wording.loop_notes(loop, scenario)
        else:
            policy = programme.solve(hazard)
        if societal:
            policy, gap = best_for_society(
                policy,
                lambda extra: programme.solve(hazard, extra),
                simulate,
                PairedRuns(evaluator, seeds[1][:runs], runner, "Checking booster policy"),
                waned_infectiousness=scenario.disease.waned_infectiousness,
            )
            notes += wording.society_notes(gap, scenario)
        if size < inputs.size:
            notes.append(wording.size_note(size, inputs.size))

    schedule = nominal_schedule(policy, Course.of(scenario), inputs.strata)
    labels = inputs.strata.labels(np.arange(inputs.strata.size))
    return SolvedPolicy(
        **{field.name: getattr(policy, field.name) for field in dataclasses.fields(Policy)},
        regions=tuple(labels["region"]),
        groups=tuple(labels.get("group", ())),
        hazard=hazard,
        schedule=schedule,
        iterations=iterations,
        converged=converged,
        society=gap,
        notes=(
            *wording.answer_notes(scenario, policy, inputs.strata, not schedule.empty),
            *notes,
            *policy_notes(scenario),
        ),
    )


def _is_unsure(observed: Observed) -> bool:
    rate, error = mean_rate(observed.exposures, observed.person_years)
    return error >= NOISE_TOLERANCE * rate


def with_boosters(scenario: Scenario) -> Scenario:
    """The scenario, with the default [boosters] if it has none."""
    return scenario if require_scenario(scenario).boosters else scenario.replace({"boosters": {}})


@dataclasses.dataclass(frozen=True)
class _DynamicProgramme:
    """The optimizer, set up for one scenario."""

    scenario: Scenario
    graph: Any
    strata: Strata

    def solve(self, hazard: Floats | pd.DataFrame, extra_case_loss: pd.DataFrame | float = 0) -> Policy:
        table = hazard if isinstance(hazard, pd.DataFrame) else hazard_table(hazard, self.strata)
        return policy_for(self.scenario, table, extra_case_loss=extra_case_loss, graph=self.graph)

    def expected_loss(self, policy: Policy, hazard: Floats, weights: Floats) -> float:
        table = hazard_table(hazard, self.strata)
        cohorts = cohorts_for(self.scenario, table, extra_case_loss=0, graph=self.graph).values()
        cases = [(cohort, place % len(policy.boundary_titres)) for place, cohort in enumerate(cohorts)]
        losses = {case: case[0].evaluate(policy, region=case[1]).expected_loss for case in set(cases)}
        return float(np.average([losses[case] for case in cases], weights=weights if weights.any() else None))
