"""The values that a calibration may change, each mapped from its bounds onto [0, 1]."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Real
from typing import Any, TypeAlias

from scipy.special import expit, logit
from scipy.stats import qmc

from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.runs.variation import takes_whole_numbers, value_at
from titra.scenario.schema import Scenario

Bounds: TypeAlias = tuple[float, float] | tuple[float, float, str]

MAX_KEYS = 20
AT_BOUND = 2e-3  # a unit this near 0 or 1 is on its bound
_SCALES: dict[str, tuple[Callable[[float], Any], Callable[[float], Any]]] = {
    "linear": (float, float),
    "log": (math.log, math.exp),
    "logit": (logit, expit),
}
# Tables that no run of the base tables reads, and keys that the data decide.
_INERT = (
    "economics",
    "strategies",
    "sensitivity",
    "study",
    "sources",
    "record",
    "format",
    "boosters",
    "duration",
)


@dataclass(frozen=True)
class Parameter:
    """A fitted value. A `whole` one is a count, or a number of whole days."""

    name: str
    low: float
    high: float
    scale: str
    whole: bool = False

    def value(self, unit: float) -> float:
        if not 0 < unit < 1:
            return self.low if unit <= 0 else self.high
        there, back = _SCALES[self.scale]
        value = float(back(there(self.low) + unit * (there(self.high) - there(self.low))))
        return min(max(value, self.low), self.high)

    def unit(self, value: float) -> float:
        there = _SCALES[self.scale][0]
        value = min(max(value, self.low), self.high)
        return float((there(value) - there(self.low)) / (there(self.high) - there(self.low)))


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def to_parameter(name: str, bounds: object) -> Parameter:
    """From `(low, high)` or `(low, high, scale)`. The default scale is log, or linear if 0 is in reach."""
    parts = list(bounds) if isinstance(bounds, tuple | list) else []
    if len(parts) not in (2, 3) or not all(map(is_number, parts[:2])) or not parts[0] < parts[1]:
        raise InputError(f"{name}: the bounds are {bounds!r}. Give two finite numbers, the lower one first.")
    low, high = map(float, parts[:2])
    scale = str(parts[2]) if len(parts) == 3 else "log" if low > 0 else "linear"
    if scale not in _SCALES:
        raise InputError(f"{name}: there is no scale '{scale}'. {suggest(scale, _SCALES)}")
    if (scale != "linear" and low <= 0) or (scale == "logit" and high >= 1):
        needed = "above 0" if scale == "log" else "above 0 and below 1"
        raise InputError(f"{name}: a {scale} scale needs bounds {needed}. Move them, or use a linear scale.")
    return Parameter(name, low, high, scale)


def scenario_parameters(scenario: Scenario, fit: Mapping[str, Bounds]) -> tuple[Parameter, ...]:
    """The keys to fit, after checking that the scenario accepts each at both of its bounds."""
    if not isinstance(fit, Mapping) or not 1 <= len(fit) <= MAX_KEYS:
        raise InputError(f'Give from 1 to {MAX_KEYS} keys to fit, as in {{"disease.r0": (1, 20)}}.')
    parameters = []
    for key, bounds in fit.items():
        found = to_parameter(str(key), bounds)
        if found.name.startswith(_INERT):
            raise InputError(f"{key} cannot be fitted: cases and serology do not inform it. Leave it out.")
        for value in (found.low, found.high):
            try:
                scenario.replace({found.name: value})
            except InputError as error:
                raise InputError(f"{key} cannot be fitted at its bound of {value:g}: {error}") from None
        parameters.append(
            replace(found, whole=takes_whole_numbers(scenario, found.name, found.low, found.high))
        )
    for first, second in combinations(parameters, 2):
        try:
            both = scenario.replace({first.name: first.low, second.name: second.high})
        except InputError:  # some corners of the bounds may be invalid, and the search avoids them
            continue
        if own_value(both, first.name) is None:
            raise InputError(f"{first.name} and {second.name} are alternatives. Fit one of them.")
    return tuple(parameters)


def own_value(scenario: Scenario, key: str) -> float | None:
    """The number that a dotted key has now, defaults included."""
    value = value_at(scenario, key)
    value = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
    return float(value) if is_number(value) else None


def first_points(scenario: Scenario, keys: Sequence[Parameter], n: int) -> Floats:
    """Shape (n, keys): the scenario's own values, then a Halton sequence over the bounds."""
    points = qmc.Halton(len(keys), scramble=False).random(n)
    values = [own_value(scenario, key.name) for key in keys]
    points[0] = [0.5 if value is None else key.unit(value) for key, value in zip(keys, values, strict=True)]
    return points


def settings_at(keys: Sequence[Parameter], units: Floats) -> dict[str, float]:
    """Overrides for the scenario. Any further units, which belong to the observations, are passed over."""
    values = {key: key.value(unit) for key, unit in zip(keys, units, strict=False)}
    return {key.name: round(value) if key.whole else value for key, value in values.items()}
