"""The keys of [sensitivity], and the strategies at another value of one."""

import json
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

from titra.economics.prices import unit_cost, willingness_to_pay
from titra.errors import InputError, suggest
from titra.runs.identity import digest
from titra.runs.single_run import Setup
from titra.runs.variation import sensitivity_values, value_at
from titra.scenario.merging import leaves, nest
from titra.scenario.prices import PRICE_KEYS
from titra.scenario.schema import Scenario

_MEASURE_PRICES = {"cost_per_year", "cost_per_person_per_year"}
_RUN_KEYS: WeakKeyDictionary[Setup, str] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Variant:
    """The strategies at one value of one key."""

    value: Any
    setups: dict[str, Setup]


@dataclass(frozen=True, eq=False)
class VariedKey:
    """A key of [sensitivity], its `own` value (None if it has none), and the values listed for it."""

    name: str
    own: Any
    variants: list[Variant]

    @property
    def is_numeric(self) -> bool:
        return all(_is_number(value) for value in (self.own, *(each.value for each in self.variants)))

    @property
    def strategy(self) -> str | None:
        """The strategy within which it lies, if any."""
        return _split(self.name)[0]


def varied_keys(given: Setup) -> list[VariedKey]:
    variants: dict[str, list[Variant]] = {}
    for key, value in sensitivity_values(given.scenario):
        variants.setdefault(key, []).append(variant_at(given, key, value))
    return [VariedKey(key, _own_value(given.scenario, key), each) for key, each in variants.items()]


def variant_at(given: Setup, key: str, value: Any) -> Variant:
    scenario, (strategy, inner) = given.scenario, _split(key)
    try:
        if strategy is not None and strategy not in scenario.strategies:
            raise InputError(f"there is no strategy '{strategy}'. {suggest(strategy, scenario.strategies)}")
        if inner.partition(".")[0] in ("study", "bound", "title"):
            raise InputError("this is no assumption of the model. Name one, such as disease.r0.")
        return Variant(value, replace(given, scenario=scenario.replace({key: value})).strategies())
    except InputError as error:
        raise InputError(f"sensitivity: {key} = {as_text(value)}: {error}") from None


def is_valid(given: Setup, key: str, value: Any) -> bool:
    try:
        variant_at(given, key, value)
    except InputError:
        return False
    return True


def run_key(setup: Setup) -> str:
    """Setups with one key have the same runs, since they differ at most in prices."""
    if setup not in _RUN_KEYS:
        measures = [each.model_dump_json(exclude=_MEASURE_PRICES) for each in setup.scenario.interventions]
        _RUN_KEYS[setup] = digest(setup.key(ignoring=("economics", "interventions")), measures)
    return _RUN_KEYS[setup]


def holding_policy(varied: Setup, base: Setup) -> Setup:
    """A policy is adopted before the true value is known, so it stays unless its own terms are varied."""
    same_terms = (
        varied.scenario.boosters == base.scenario.boosters
        and [dose.age_months for dose in varied.scenario.calendar]
        == [dose.age_months for dose in base.scenario.calendar]
        and varied.inputs.regions == base.inputs.regions
    )
    return replace(varied, policy=base.policy) if same_terms else varied


def as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "not set"
    return json.dumps(value, default=str) if isinstance(value, bool | dict) else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < float("inf")


def _split(key: str) -> tuple[str | None, str]:
    """The strategy that a dotted key names, if any, and the key within it."""
    if (within := nest(key, 0).get("strategies")) is None:
        return None, key
    ((strategy, inner),) = within.items()
    return strategy, next(iter(leaves(inner))) if isinstance(inner, dict) else ""


def _own_value(scenario: Scenario, key: str) -> Any:
    """The value in force, defaults included; that of the first strategy to have one if the base has not."""
    strategy, key = _split(key)
    holders = (
        [scenario.strategy(strategy)]
        if strategy
        else [scenario, *map(scenario.strategy, scenario.strategies)]
    )
    for each in holders:
        if (value := value_at(each, key)) is not None:
            return value
    return _default_price(holders[0], key)


def _default_price(scenario: Scenario, key: str) -> float | None:
    """What a price that is left out comes to, if it is one number."""
    economics = scenario.economics
    if key == "economics.willingness_to_pay_per_qaly":
        return willingness_to_pay(economics)
    if key == "economics.health_discount_per_year":
        return economics.discount_per_year
    if key.rpartition(".")[2] in _MEASURE_PRICES:
        return 0.0
    for item, name in PRICE_KEYS.items():
        if key == f"economics.{name}" and economics.in_default_currency:
            costs = unit_cost(economics, item, age_years=range(100))
            return float(f"{costs[0]:.6g}") if costs.min() == costs.max() else None
    return None
