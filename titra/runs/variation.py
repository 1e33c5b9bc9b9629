"""What varies within a scenario: its strategies, and the keys that an experiment sets."""

from typing import Any

from titra.errors import InputError
from titra.scenario.schema import Scenario

ONLY_STRATEGY = "baseline"


def strategies_of(scenario: Scenario) -> dict[str, Scenario]:
    """Each strategy's scenario by name, the baseline first."""
    return {name: scenario.strategy(name) for name in scenario.strategies} or {ONLY_STRATEGY: scenario}


def sensitivity_values(scenario: Scenario) -> list[tuple[str, Any]]:
    """Each key of [sensitivity] with each of its values."""
    for key in scenario.sensitivity:
        if key.partition(".")[0] in ("sensitivity", "strategies") and key.count(".") < 2:
            raise InputError(f"sensitivity: '{key}' cannot be varied. Name one value, such as disease.r0.")
    return [(key, value) for key, values in scenario.sensitivity.items() for value in values]


def value_at(scenario: Scenario, key: str) -> Any:
    """The value of a dotted key, defaults included, or None if it has none."""
    value: Any = scenario.model_dump(warnings=False, exclude_none=True)
    try:
        for part in key.replace("[", ".").replace("]", "").replace('"', "").split("."):
            value = value[int(part)] if isinstance(value, list | tuple) else value[part]
    except (LookupError, TypeError, ValueError):
        return None
    return value


def takes_whole_numbers(scenario: Scenario, key: str, low: float, high: float) -> bool:
    """Whether a key that is valid at `low` and `high` refuses a fraction between them."""
    try:
        scenario.replace({key: low + min(0.5, (high - low) / 2)})
    except InputError:
        return True
    return False
