"""Calibration of the twin: a screen of the bounds, then SciPy's trust-region least squares."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.compartmental.twin import solve_twin
from titra.economics.wording import CONFIDENCE
from titra.errors import InputError
from titra.experiments.calibration import ridges, search
from titra.experiments.calibration.data import Series
from titra.experiments.calibration.space import Parameter, first_points, settings_at
from titra.runs.runner import Runner
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.network import Network
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario

_CLIMBS = 3
_REMEMBERED_RUNS = 200


@dataclass(eq=False)
class Twin:
    """The raw values of the series at some units. Between whole numbers it interpolates, to give a slope."""

    scenario: Scenario
    keys: tuple[Parameter, ...]
    series: tuple[Series, ...]
    network: Network | None
    policy: Policy | None
    ties: bool = False
    _runs: dict[tuple[float, ...], Floats | None] = field(default_factory=dict, compare=False)

    def __call__(self, units: Floats) -> Floats | None:
        choices = []
        for key, unit in zip(self.keys, units, strict=True):
            value = key.value(unit)
            rest = round(value, 9) % 1 if key.whole else 0
            below = math.floor(round(value, 9)) if key.whole else value
            choices.append([(below, 1 - rest), (below + 1, rest)] if rest else [(below, 1)])
        total = np.zeros(sum(each.raw_size for each in self.series))
        for corner in product(*choices):
            values, weights = zip(*corner, strict=True)
            if (raw := self._remembered(values)) is None:
                return None
            total += math.prod(weights) * raw
        return total

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runs": {}}

    def _remembered(self, values: tuple[float, ...]) -> Floats | None:
        """A change of reporting or delay alone needs no new run."""
        runs = self._runs = self._runs if len(self._runs) < _REMEMBERED_RUNS else {}
        if values not in runs:
            try:
                runs[values] = self.solve(values)[0]
            except InputError:
                runs[values] = None
        return runs[values]

    def solve(self, values: tuple[float, ...]) -> tuple[Floats, tuple[str, ...]]:
        scenario = self.scenario.replace(
            {key.name: value for key, value in zip(self.keys, values, strict=True)}
        )
        solve = partial(solve_twin, graph=self.network, policy=self.policy, ties=self.ties)
        results, parts = solve(scenario), []
        for each in self.series:
            if each.kind != "serology":
                columns = (results.daily[name].to_numpy() for name in ("infections", "infectious"))
                parts.append(each.from_daily(*columns))
                continue
            survey = results.serology
            if not (survey["day"] == each.last_day).any():
                shorter = scenario.replace({"duration_days": each.last_day})
                survey = solve(shorter).serology
            parts.append(seroprevalence(each, survey))
        return np.concatenate(parts), results.notes


def seroprevalence(series: Series, survey: pd.DataFrame) -> Floats:
    """The share positive in each of the series' bands, from a table like `TwinResults.serology`."""
    rows = survey["day"].to_numpy() == series.last_day
    ages = survey["age_years"].to_numpy(np.intp)[rows]
    counts = {name: np.bincount(ages, survey[name].to_numpy()[rows]) for name in ("people", "positive")}
    # A census groups people by their age on the nearest anniversary of the start.
    years = series.last_day / DAYS_PER_YEAR
    edges = np.append(0, np.arange(1, ages.max() + 2) + years - round(years))

    def in_bands(by_age: Floats) -> Floats:
        so_far = np.append(0, by_age.cumsum())
        return np.asarray(np.interp(series.end, edges, so_far) - np.interp(series.begin, edges, so_far))

    people = in_bands(counts["people"].astype(np.float64))
    series.require_people(people)
    return in_bands(counts["positive"].astype(np.float64)) / people


def fit_twin(twin: Twin, trials: int, runner: Runner) -> search.Estimate:
    problem = search.Problem(twin.keys, twin.series, twin)

    def solve_at(units: Floats) -> tuple[str, ...]:
        return twin.solve(tuple(settings_at(twin.keys, units).values()))[1]

    each = partial(runner.map, classes=[search.Point])
    design = first_points(twin.scenario, twin.keys, trials)
    screened = each(partial(search.screen, problem), design, stage="Screening")
    possible = sorted((p for p in screened if p.log_likelihood > -np.inf), key=lambda p: -p.log_likelihood)
    if not possible:
        solve_at(design[0])
        raise InputError("The scenario could run at none of the values tried. Narrow the bounds.")
    problem = search.smoothed(problem, possible[0])
    tops = each(partial(search.climb, problem), possible[:_CLIMBS], stage="Fitting")
    estimate = search.profiled(problem, search.best_of(tops), runner)
    point = search.rounded(problem, estimate.point)

    notes = [*solve_at(point.units)]
    if any(series.kind != "serology" for series in twin.series):
        notes.append(
            "The twin's intervals allow for chance in reporting, not in transmission. For one outbreak that "
            "grew from a few cases they are too narrow; those of the other engines allow for both."
        )
    if refused := len(screened) - len(possible):
        notes.append(f"The scenario cannot run at {refused} of the {trials} first points. They were avoided.")
    for rival in tops:
        outside = (rival.units < estimate.low - 0.01) | (rival.units > estimate.high + 0.01)
        if outside.any() and rival.log_likelihood > point.log_likelihood - 1.92:
            values = zip(problem.parameters, rival.units, strict=True)
            where = ", ".join(f"{key.name} = {key.value(unit):.4g}" for key, unit in values)
            notes.append(f"Another maximum, outside the intervals, fits about as well: {where}.")
            break
    tail, curves = (1 - CONFIDENCE) / 2, []
    for series, means, spread in zip(
        twin.series, problem.expected(point.units) or (), point.dispersions, strict=True
    ):
        low, high = (series.noise.quantile(means, spread, share) for share in (tail, 1 - tail))
        curves.append((means, low, high))
    return ridges.checked(problem, replace(estimate, point=point, curves=curves, notes=tuple(notes)), tops)
