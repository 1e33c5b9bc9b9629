"""Hashes that tell whether two pieces of work are the same."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from inspect import isfunction
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from titra.scenario.network import Network
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario

WORDS = ("name", "title", "description", "sources", "warnings")
# Every point of a sweep or a fit shares one graph, which may be large.
_GRAPH_DIGESTS: WeakKeyDictionary[Network, str] = WeakKeyDictionary()


@cache
def titra_version() -> str:
    return version("titra")


def digest(*parts: Any) -> str:
    """SHA-256 of what JSON can hold, and of arrays, scenarios, dataclasses and Titra's own functions."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_described).encode()).hexdigest()


def _described(value: Any) -> Any:
    """Anything else is refused, because leaving it out would make different work look the same."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Scenario):
        return scenario_digest(value)
    if isinstance(value, Network | Policy):
        return arrays_digest(value)
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isfunction(value) and value.__module__.startswith("titra.") and "<" not in value.__qualname__:
        return value.__module__, value.__qualname__
    if is_dataclass(value):
        # A field that takes no part in comparisons, such as a memo, decides no result.
        held = {field.name: getattr(value, field.name) for field in fields(value) if field.compare}
        return type(value).__qualname__, held
    raise TypeError(f"A {type(value).__name__} cannot be told from another by a hash.")


def with_paths(tables: Any, paths: Mapping[str, str]) -> Any:
    """A scenario's plain tables, with something else in the place of these data files' paths."""
    if isinstance(tables, dict):
        return {key: with_paths(item, paths) for key, item in tables.items()}
    if isinstance(tables, list):
        return [with_paths(item, paths) for item in tables]
    return paths.get(tables, tables) if isinstance(tables, str) else tables


def scenario_digest(scenario: Scenario, *, ignoring: Iterable[str] = WORDS) -> str:
    """Data files count by their content, so that moving a project does not make it another."""
    tables = {key: value for key, value in scenario.to_dict().items() if key not in ignoring}
    contents = {path: file.sha256 for path, file in scenario.files.items()}
    return digest(with_paths(tables, contents), list(tables.get("strategies", ())))


def arrays_digest(value: Network | Policy | None) -> str | None:
    """Of a graph, or of the decisions of a policy."""
    if value is None:
        return None
    if isinstance(value, Policy):
        return _hash_arrays(value)
    if value not in _GRAPH_DIGESTS:
        _GRAPH_DIGESTS[value] = _hash_arrays(value)
    return _GRAPH_DIGESTS[value]


def _hash_arrays(value: Network | Policy) -> str:
    parts = [getattr(value, field.name) for field in fields(Policy if isinstance(value, Policy) else Network)]
    return digest(
        *(
            (part.shape, hashlib.sha256(np.ascontiguousarray(part).data).hexdigest())
            if isinstance(part, np.ndarray)
            else part
            for part in parts
        )
    )
