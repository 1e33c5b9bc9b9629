"""Trying a policy on the agents: paired runs, each reduced to the few figures that the search needs."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.abm.outputs import AgentResults
from titra.arrays import Floats
from titra.experiments.policy.hazard import AGE_FROM_YEARS, age_band
from titra.experiments.policy.solved import same_decisions
from titra.optimizer.booster.cohort import ScenarioCohort
from titra.optimizer.booster.terms import Terms, at_ages
from titra.runs.batches import Job, run_jobs
from titra.runs.identity import digest
from titra.runs.products import Product
from titra.runs.runner import Runner
from titra.runs.single_run import Setup, simulate
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.policy import Policy
from titra.scenario.strata import Strata

NO_BOOSTERS = Policy(np.empty(0), np.ones(1), np.ones(1), np.zeros((1, 1, 1, 0)))
_ENOUGH_SPARKS = 10  # first cases, or imports a year: more would start hardly any more large outbreaks


@dataclass(frozen=True)
class Observed:
    """The runs of one policy. The first axis of every array is the replicate.

    Attributes:
        exposures, person_years: By stratum and age band, among those who can be exposed.
        sources: Cases by kind (never immunised; waned) and age band, who had time to infect others.
        passed_on: The loss of the people whom those infected directly.
        loss: Doses, tests and all cases, discounted to the start, per head at the start.
        cases, boosters: Per 1,000 people at the start and year.
    """

    exposures: Floats
    person_years: Floats
    sources: Floats
    passed_on: Floats
    loss: Floats
    cases: Floats
    boosters: Floats


@dataclass(frozen=True)
class PolicyEvaluator:
    """Everything that a run needs but its policy and seed."""

    setup: Setup
    figures: "PolicyFigures"

    def reduced_to(self, size: int) -> "PolicyEvaluator":
        """The same study with at most this many people, if nothing in it depends on who or how many they are.

        A large outbreak reaches the same share of any population and a small one the same number of people.
        So the sparks that start outbreaks are kept, and cases in small outbreaks are weighted down.
        """
        setup, scenario, initial = self.setup, self.setup.scenario, self.setup.scenario.initial
        counted = any(measure.after_detected for measure in scenario.interventions) or any(
            effect.counts_people for effect in scenario.effects
        )
        named = initial.infectious_people or initial.immune_people or scenario.contacts.graph
        if counted or named or setup.network is not None or setup.has_user_code or setup.inputs.size <= size:
            return self
        share = size / setup.inputs.size
        changes: dict[str, float] = {"population.size": size, "record.every_days": 1}
        weights = {}
        if initial.infectious:
            kept = round(max(share * initial.infectious, min(initial.infectious, _ENOUGH_SPARKS, size)))
            changes["initial.infectious"], weights["initial"] = kept, share * initial.infectious / kept
        imports = scenario.importation
        if imports and (rate := imports.mean_per_day(setup.inputs.size) * DAYS_PER_YEAR):
            kept_rate = max(share * rate, min(rate, _ENOUGH_SPARKS))
            changes["importation.per_year"], weights["import"] = kept_rate, share * rate / kept_rate
        return PolicyEvaluator(Setup(scenario.replace(changes)), PolicyFigures(self.figures.cohort, weights))

    def jobs(self, policy: Policy, seeds: Sequence[int]) -> list[Job[tuple[Floats, ...]]]:
        setup = dataclasses.replace(self.setup, policy=policy)
        return [Job(setup, self.figures, seed) for seed in seeds]


@dataclass(frozen=True)
class PolicyFigures(Product[tuple[Floats, ...]]):
    """One replicate's row of `Observed`.

    Attributes:
        cohort: Supplies the prices, which are the same in every region.
        small_outbreak_weights: What a case in a small outbreak counts for, by how the outbreak began.
    """

    cohort: ScenarioCohort
    small_outbreak_weights: dict[str, float] = dataclasses.field(default_factory=dict)

    def key(self) -> str:
        return digest(type(self).__name__, repr(self.cohort), self.small_outbreak_weights)

    def make(self, setup: Setup, seed: int) -> tuple[Floats, ...]:
        results = simulate(setup, seed)
        cases, daily, days = results.cases, results.daily, setup.scenario.days
        size, years = daily["population"].iloc[0], max(days, 1) / DAYS_PER_YEAR
        parents = _parent_rows(cases)
        weights = self._weights(cases, parents, size)
        losses = self.case_loss(cases["age_years"].to_numpy(), cases["waned"].to_numpy())
        losses *= (cases["layer"] != "initial").to_numpy()

        def present_value(when: "pd.Series[Any]", amounts: Any) -> float:
            rate = self.cohort.problem.discount_per_year / DAYS_PER_YEAR
            return float((amounts * np.exp(-rate * when.to_numpy())).sum())

        loss = (
            present_value(cases["day"], weights * losses)
            + present_value(results.doses["day"], Terms(self.cohort.problem).dose_cost)
            + present_value(daily["day"], daily["tests"].to_numpy() * (self.cohort.test_price or 0))
        )
        per_1000 = np.array([weights[cases["layer"] != "initial"].sum(), daily["boosters"].sum()]) * 1000
        return (
            *_exposure(results, setup.inputs.strata, weights, self.small_outbreak_weights.get("import", 1)),
            *_onward(cases, parents, losses, days),
            np.asarray(loss / size),
            *(per_1000 / size / years),
        )

    def case_loss(self, ages_years: Floats, breakthrough: ArrayLike = False) -> Floats:
        """The programme's loss from a case at these ages. Past its horizon, only what falls due at once."""
        problem, step = self.cohort.problem, 0.05
        ages = np.arange(0, problem.start_age_years + problem.horizon_years, step)
        rates = problem.discount_per_year + at_ages(problem.deaths_per_year, ages)
        left = [0.0]
        for kept in np.exp(-rates * step)[::-1].tolist():
            left.append(step + kept * left[-1])
        years_left = np.interp(ages_years, np.arange(len(left)) * step, left[::-1])
        milder = self.cohort.course.breakthrough_factors
        losses = (
            terms.case_loss(ages_years, years_left, problem.illness_years)
            for terms in (Terms(problem, milder), Terms(problem))
        )
        return np.where(breakthrough, *losses)

    def _weights(self, cases: pd.DataFrame, parents: NDArray[np.intp], size: int) -> Floats:
        if not self.small_outbreak_weights:
            return np.ones(len(cases))
        roots = parents
        while not np.array_equal(roots, further := roots[roots]):
            roots = further
        small = np.bincount(roots)[roots] < math.sqrt(size)
        weights = np.ones(len(cases))
        for origin, weight in self.small_outbreak_weights.items():
            weights[small & (cases["layer"] == origin).to_numpy()[roots]] = weight
        return weights


class PairedRuns:
    """Runs policies on one set of seeds, so that they differ only by what the policy changes."""

    def __init__(self, evaluator: PolicyEvaluator, seeds: Sequence[int], runner: Runner, stage: str) -> None:
        self._evaluator, self._seeds, self._runner, self._stage = evaluator, seeds, runner, stage
        self._done: list[tuple[Policy, Observed]] = []

    def __call__(self, policy: Policy) -> Observed:
        for earlier, observed in self._done:
            if same_decisions(policy, earlier):
                return observed
        jobs = self._evaluator.jobs(policy, self._seeds)
        rows = run_jobs(jobs, self._runner, f"{self._stage} {len(self._done) + 1}").all(jobs)
        observed = Observed(*(np.array(column) for column in zip(*rows, strict=True)))
        self._done.append((policy, observed))
        return observed


def _parent_rows(cases: pd.DataFrame) -> NDArray[np.intp]:
    """The row of the infection that caused each case; its own row for a first or imported one."""
    rows = np.arange(len(cases))
    own = cases["person"].to_numpy(np.int64) * len(cases) + rows
    infectors, order = cases["infector"].to_numpy(np.int64), np.argsort(own)
    latest = order[np.searchsorted(own[order], infectors * len(cases) + rows) - 1]
    return np.where(infectors >= 0, latest, rows)


def _exposure(results: AgentResults, strata: Strata, weights: Floats, import_weight: float) -> list[Floats]:
    """Exposures and person-years by stratum and age band. A year's exposures weigh what its cases do."""
    hazard, daily, days = results.hazard, results.daily, results.cases["day"].to_numpy()
    years, case_years = hazard["year"].to_numpy(), (days // DAYS_PER_YEAR).astype(np.intp)
    n_years = max(years.max(initial=0), case_years.max(initial=0)) + 1
    # An import stands for as many exposures abroad as it takes to find someone susceptible.
    tries = 1 + np.interp(days, daily["day"], daily["protected"] / daily["susceptible"].clip(lower=1))
    imported = (results.cases["layer"] == "import").to_numpy()
    counts, weighted, abroad = (
        np.bincount(case_years, by, n_years) for by in (None, weights, tries * imported)
    )
    at_home = np.where(counts > 0, weighted / np.maximum(counts, 1), weights.min(initial=1))
    share_abroad = np.minimum(abroad / np.maximum(np.bincount(years, hazard["exposures"], n_years), 1), 1)
    by_year = at_home + share_abroad * (import_weight - at_home)
    own = pd.MultiIndex.from_frame(pd.DataFrame(strata.labels(np.arange(strata.size))))
    stratum = own.get_indexer(pd.MultiIndex.from_frame(hazard[list(own.names)]))
    cells = stratum * AGE_FROM_YEARS.size + age_band(hazard["age_years"].to_numpy())
    return [
        np.bincount(cells, values, strata.size * AGE_FROM_YEARS.size)
        .reshape(strata.size, -1)
        .astype(np.float64)
        for values in (hazard["exposures"].to_numpy() * by_year[years], hazard["person_years"].to_numpy())
    ]


def _onward(cases: pd.DataFrame, parents: NDArray[np.intp], losses: Floats, last_day: int) -> list[Floats]:
    caused = np.bincount(parents, losses * (cases["infector"].to_numpy() >= 0), len(cases))
    over = cases["recovery_day"].to_numpy() <= last_day
    cells = cases["waned"].to_numpy() * AGE_FROM_YEARS.size + age_band(cases["age_years"].to_numpy())
    return [
        np.bincount(cells[over], values, 2 * AGE_FROM_YEARS.size).reshape(2, -1).astype(np.float64)
        for values in (None, caused[over])
    ]
