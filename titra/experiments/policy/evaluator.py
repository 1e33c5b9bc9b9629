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
from titra.scenario.dates import year_of
from titra.scenario.inputs import Inputs
from titra.scenario.policy import Policy
from titra.scenario.strata import Strata

NO_BOOSTERS = Policy(np.empty(0), np.ones(1), np.ones(1), np.zeros((1, 1, 1, 0)))
_ENOUGH_SPARKS = 10  # first cases, or imports a year: more would start hardly any more large outbreaks
_ENOUGH_IMPORTS = 200  # in all the runs of a policy, to measure what follows one
_ENOUGH_COMMUNITIES = 5  # of a group, for outbreaks to pass between them as they do among more


@dataclass(frozen=True)
class Observed:
    """The runs of one policy. The first axis of every array is the replicate.

    Attributes:
        exposures, person_years: By stratum and age band, among those who can be exposed.
        sources: Cases by kind (never immunised; waned) and age band, who had time to infect others.
        passed_on: The loss of the people whom those infected directly.
        loss: Doses, tests and all cases, discounted to the start, per head at the start.
        cases, boosters: Per 1,000 people at the start and year.
        large_outbreaks: Their number.
    """

    exposures: Floats
    person_years: Floats
    sources: Floats
    passed_on: Floats
    loss: Floats
    cases: Floats
    boosters: Floats
    large_outbreaks: Floats = dataclasses.field(default_factory=lambda: np.zeros(1))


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
        if self._is_tied_to_its_size or setup.inputs.size <= (size := max(size, _least_size(setup.inputs))):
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

    def with_more_imports(self, runs: int) -> "PolicyEvaluator | None":
        """The same study with enough imports in so many runs to show what follows one, if it needs more."""
        setup, scenario = self.setup, self.setup.scenario
        years = scenario.days / DAYS_PER_YEAR
        if (
            self._is_tied_to_its_size
            or scenario.importation is None
            or scenario.initial.infectious
            or not years
        ):
            return None
        rate = scenario.importation.mean_per_day(setup.inputs.size) * DAYS_PER_YEAR
        wanted = min(_ENOUGH_IMPORTS / runs / years, _ENOUGH_SPARKS)
        if not 0 < rate < wanted / 2:
            return None
        figures = dataclasses.replace(self.figures, import_factor=wanted / rate)
        return PolicyEvaluator(Setup(scenario.replace({"importation.per_year": wanted})), figures)

    @property
    def _is_tied_to_its_size(self) -> bool:
        setup, scenario, initial = self.setup, self.setup.scenario, self.setup.scenario.initial
        counted = any(measure.after_detected for measure in scenario.interventions) or any(
            effect.counts_people for effect in scenario.effects
        )
        named = initial.infectious_people or initial.immune_people or scenario.contacts.graph
        return bool(counted or named or setup.network is not None or setup.has_user_code)

    def jobs(self, policy: Policy, seeds: Sequence[int]) -> list[Job[tuple[Floats, ...]]]:
        setup = dataclasses.replace(self.setup, policy=policy)
        return [Job(setup, self.figures, seed) for seed in seeds]


@dataclass(frozen=True)
class PolicyFigures(Product[tuple[Floats, ...]]):
    """One replicate's row of `Observed`.

    Attributes:
        cohort: Supplies the prices, which are the same in every region.
        small_outbreak_weights: What a case in a small outbreak counts for, by how the outbreak began.
        import_factor: How many times the real number of imports the run has. Every case counts for so much
            less, and the run counts only up to its first large outbreak, which uses up the susceptible.
    """

    cohort: ScenarioCohort
    small_outbreak_weights: dict[str, float] = dataclasses.field(default_factory=dict)
    import_factor: float = 1.0

    def key(self) -> str:
        return digest(type(self).__name__, repr(self.cohort), self.small_outbreak_weights, self.import_factor)

    def make(self, setup: Setup, seed: int) -> tuple[Floats, ...]:
        results = simulate(setup, seed)
        cases, daily, days = results.cases, results.daily, setup.scenario.days
        size, years = daily["population"].iloc[0], max(days, 1) / DAYS_PER_YEAR
        parents = _parent_rows(cases)
        roots = _root_rows(parents)
        # An outbreak that fits in one community is as large in any population.
        least_large = max(math.sqrt(size), setup.inputs.strata.community_sizes.max())
        is_large = np.bincount(roots, minlength=1)[roots] >= least_large
        weights, layers = np.ones(len(cases)), cases["layer"].to_numpy()[roots]
        for origin, weight in self.small_outbreak_weights.items():
            weights[~is_large & (layers == origin)] = weight
        first_large = cases["day"].to_numpy()[roots == roots[is_large].min(initial=len(cases))]
        counted = first_large[[0, -1]] if first_large.size and self.import_factor > 1 else np.full(2, np.inf)
        import_weight = self.small_outbreak_weights.get("import", 1)
        exposures, person_years = _exposure(results, setup.inputs.strata, weights, import_weight, counted)
        weights /= self.import_factor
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
            exposures / self.import_factor,
            person_years,
            *_onward(cases, parents, losses, days),
            np.asarray(loss / size),
            *(per_1000 / size / years),
            np.asarray(np.unique(roots[is_large]).size, np.float64),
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


class PairedRuns:
    """Runs policies on one set of seeds, so that they differ only by what the policy changes."""

    def __init__(self, evaluator: PolicyEvaluator, seeds: Sequence[int], runner: Runner, stage: str) -> None:
        self._evaluator, self._seeds, self._runner, self._stage = evaluator, seeds, runner, stage
        self._done: list[tuple[Policy, Observed]] = []

    def __call__(self, policy: Policy) -> Observed:
        for earlier, observed in self._done:
            if same_decisions(policy, earlier):
                return observed
        observed = self._run(policy, self._seeds, len(self._done) + 1)
        self._done.append((policy, observed))
        return observed

    def extend_to(self, seeds: Sequence[int]) -> None:
        """Go on with more seeds, of which the present ones are the first."""
        for place, (policy, observed) in enumerate(self._done):
            more = self._run(policy, seeds[len(self._seeds) :], place + 1)
            pairs = zip(dataclasses.astuple(observed), dataclasses.astuple(more), strict=True)
            self._done[place] = policy, Observed(*map(np.concatenate, pairs))
        self._seeds = seeds

    def _run(self, policy: Policy, seeds: Sequence[int], number: int) -> Observed:
        jobs = self._evaluator.jobs(policy, seeds)
        rows = run_jobs(jobs, self._runner, f"{self._stage} {number}").all(jobs)
        return Observed(*(np.array(column) for column in zip(*rows, strict=True)))


def _least_size(inputs: Inputs) -> int:
    """The fewest people among whom every group that lives in communities has enough of them."""
    strata = inputs.strata
    apart = strata.community_sizes > 0
    if not apart.any():
        return 0
    each = np.bincount(
        strata.group[apart], (inputs.shares_by_age([0])[:, 0] / strata.community_sizes.clip(1))[apart]
    )
    return math.ceil(_ENOUGH_COMMUNITIES / float(each[each > 0].min(initial=1)))


def _root_rows(parents: NDArray[np.intp]) -> NDArray[np.intp]:
    """The row of the case with which each one's outbreak began."""
    roots = parents
    while not np.array_equal(roots, further := roots[roots]):
        roots = further
    return roots


def _parent_rows(cases: pd.DataFrame) -> NDArray[np.intp]:
    """The row of the infection that caused each case; its own row for a first or imported one."""
    rows = np.arange(len(cases))
    own = cases["person"].to_numpy(np.int64) * len(cases) + rows
    infectors, order = cases["infector"].to_numpy(np.int64), np.argsort(own)
    latest = order[np.searchsorted(own[order], infectors * len(cases) + rows) - 1]
    return np.where(infectors >= 0, latest, rows)


def _exposure(
    results: AgentResults, strata: Strata, weights: Floats, import_weight: float, counted_days: Floats
) -> list[Floats]:
    """Exposures and person-years by stratum and age band. A year's exposures weigh what its cases do.

    Time counts up to the first of `counted_days`, and exposures up to the year of the second.
    """
    hazard, daily, days = results.hazard, results.daily, results.cases["day"].to_numpy()
    years, case_years = hazard["year"].to_numpy(), year_of(days, daily["day"].iloc[-1])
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
        for values in (
            hazard["exposures"].to_numpy() * by_year[years] * (years <= counted_days[1] / DAYS_PER_YEAR),
            hazard["person_years"].to_numpy() * np.clip(counted_days[0] / DAYS_PER_YEAR - years, 0, 1),
        )
    ]


def _onward(cases: pd.DataFrame, parents: NDArray[np.intp], losses: Floats, last_day: int) -> list[Floats]:
    caused = np.bincount(parents, losses * (cases["infector"].to_numpy() >= 0), len(cases))
    over = cases["recovery_day"].to_numpy() <= last_day
    cells = cases["waned"].to_numpy() * AGE_FROM_YEARS.size + age_band(cases["age_years"].to_numpy())
    return [
        np.bincount(cells[over], values, 2 * AGE_FROM_YEARS.size).reshape(2, -1).astype(np.float64)
        for values in (None, caused[over])
    ]
