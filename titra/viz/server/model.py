"""A model with flat keywords, which is what Mesa's Reset button can call."""

import calendar
import math
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from titra.abm.arguments import as_days
from titra.abm.model import Model
from titra.abm.outputs import AgentResults
from titra.abm.simulation import to_seed
from titra.compartmental.twin.solver import thresholds
from titra.errors import InputError, suggest
from titra.experiments.policy.solve import solve_policy
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario
from titra.viz.server.watch import watch

DEFAULT_SCENARIO = "slovakia-decline"
STEP_LENGTHS = ("day", "month", "year")


class LiveModel(Model):
    """A `Model` for SolaraViz. An option left at None, or at the value in `own_values`, changes nothing.

    Args:
        config: A scenario, a built-in name or a path.
        strategy: One of its strategies. By default the first.
        people: The size of the population.
        coverage_per_cent: Of every dose in the calendar, from day 0 on.
        waning_per_year: After the last dose. The rates of earlier doses keep their ratio to it.
        seed: The model's `rng`: a whole number.
        step_length: What `step()` advances: a "day", a "month" or a "year". It can be changed later.
        strict: If false, options that cannot be used are dropped, and `problem` says why.
    """

    def __init__(
        self,
        *,
        config: Scenario | str | Path = DEFAULT_SCENARIO,
        strategy: str | None = None,
        people: int | None = None,
        r0: float | None = None,
        coverage_per_cent: float | None = None,
        waning_per_year: float | None = None,
        seed: int = 1,
        step_length: str = "day",
        strict: bool = True,
    ) -> None:
        self.base = Scenario.load(config) if isinstance(config, str | Path) else require_scenario(config)
        self.strategy = next(iter(self.base.strategies), None) if strategy is None else strategy
        self.step_length, self.problem = step_length, ""
        scenario = self.base if self.strategy is None else self.base.strategy(self.strategy)
        self.own_values = own_values(scenario)
        options = {
            "people": people,
            "r0": r0,
            "coverage_per_cent": coverage_per_cent,
            "waning_per_year": waning_per_year,
        }
        self.changes = {
            name: value
            for name, value in options.items()
            if value is not None and not _same(value, self.own_values.get(name))
        }
        self.chosen_seed = to_seed(seed)
        try:
            changed = scenario.replace(_overrides(scenario, self.changes)) if self.changes else scenario
            self._start(changed.with_past_of(scenario))
        except InputError as error:
            if strict:
                raise
            self.changes, self.problem = {}, str(error)
            self._start(scenario)

    def _start(self, scenario: Scenario, policy: Policy | None = None) -> None:
        if policy is None and scenario.boosters is not None:
            policy = _policy(scenario)
        Model.__init__(self, scenario, rng=self.chosen_seed, policy=policy)
        watch(self)

    @property
    def step_length(self) -> str:
        return self._step_length

    @step_length.setter
    def step_length(self, length: str) -> None:
        if length not in STEP_LENGTHS:
            raise InputError(f"step_length cannot be {length!r}. {suggest(str(length), STEP_LENGTHS)}")
        self._step_length = length

    def step(self) -> None:
        """Advance to tomorrow, or to this date of the next month or year, but not past the end."""
        today = self.date
        days = {
            "day": 1,
            "month": calendar.monthrange(today.year, today.month)[1],
            "year": 365 + calendar.isleap(today.year + (today.month > 2)),
        }[self.step_length]
        self._advance(min(days, self.config.days - self.day))

    def run(self, days: int | None = None) -> AgentResults:
        """As `Model.run`: in days, whatever the length of a step."""
        self._advance(self.config.days - self.day if days is None else as_days(days))
        return self.results

    def _advance(self, days: int) -> None:
        with watch(self).lock:
            for _ in range(days):
                Model.step(self)

    def with_intervention(self, intervention: Mapping[str, Any]) -> Self:
        """A new model, one day on, whose scenario has this entry of [[interventions]] from today.

        It is run again from day 0 with the same seed and policy, which gives the same past. So `config`
        alone repeats it, and the twin sees the intervention too.
        """
        with watch(self).lock:
            today, steps = self.day, self.steps
        if today >= self.config.days:
            raise InputError("The run has ended. Reset it first.")
        entries = [*self.config.to_dict().get("interventions", ()), {**intervention, "from_day": today}]
        other = object.__new__(type(self))
        for name in ("base", "strategy", "step_length", "problem", "own_values", "changes", "chosen_seed"):
            setattr(other, name, getattr(self, name))
        other._start(self.config.replace({"interventions": entries}), self.policy)
        other._advance(today + 1)
        other.steps = steps
        return other


def own_values(scenario: Scenario) -> dict[str, float]:
    """The scenario's value of each option that can apply to it, rounded as its slider shows it."""
    inputs, values = scenario.inputs, dict[str, float]()
    if inputs.network is None:
        values["people"] = inputs.size
    if scenario.disease is not None:
        values["r0"] = round(
            thresholds(scenario).r0 if scenario.disease.r0 is None else scenario.disease.r0, 1
        )
    if scenario.calendar:
        # That of children who reach the age of a dose on day 0.
        shares = inputs.pyramid[1].sum(axis=1)
        coverages = [
            shares @ offer.coverage_at([-offer.age_days])[:, 0]
            for offer in inputs.offers
            if offer.born_from <= -offer.age_days < offer.born_below
        ]
        values["coverage_per_cent"] = round(100 * float(np.mean(coverages or 0)))
    values["waning_per_year"] = round(scenario.vaccine.curves[-1].rate_per_year, 3)
    return values


def _overrides(scenario: Scenario, changes: Mapping[str, float]) -> dict[str, Any]:
    for name, value in changes.items():
        if isinstance(value, bool) or not isinstance(value, int | float | np.number):
            raise InputError(f"{name} is {value!r}. Give a number.")
    overrides: dict[str, Any] = {}
    if "people" in changes:
        overrides["population.size"] = changes["people"]
    if "r0" in changes:
        overrides["disease.r0"] = changes["r0"]
    if (coverage := changes.get("coverage_per_cent")) is not None:
        if not scenario.calendar:
            raise InputError("coverage_per_cent cannot apply without a [[calendar]]. Leave it out.")
        if not 0 <= coverage <= 100:
            raise InputError(f"coverage_per_cent is {coverage}. Give a number from 0 to 100.")
        overrides |= {f"calendar.{index}.coverage": coverage / 100 for index in range(len(scenario.calendar))}
    if (waning := changes.get("waning_per_year")) is not None:
        vaccine, last_rate = scenario.vaccine, scenario.vaccine.curves[-1].rate_per_year
        if vaccine.waning_power and last_rate:
            overrides["vaccine.waning_power"] = [power * waning / last_rate for power in vaccine.waning_power]
        else:
            ratios = [rate / last_rate if last_rate else 1 for rate in vaccine.waning_per_year]
            overrides["vaccine.waning_per_year"] = [waning * ratio for ratio in ratios]
    return overrides


def _same(value: object, own: float | None) -> bool:
    return own is not None and isinstance(value, int | float) and math.isclose(value, own, abs_tol=1e-9)


@lru_cache(maxsize=8)
def _policy(scenario: Scenario) -> Policy:
    return solve_policy(scenario)
