"""Hashes that tell whether two pieces of work are the same."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from titra.scenario.network import Network
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario

WORDS = ("name", "description", "sources")


def digest(*parts: Any) -> str:
    """SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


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
    parts = [getattr(value, field.name) for field in fields(Policy if isinstance(value, Policy) else Network)]
    return digest(
        *(
            (part.shape, hashlib.sha256(np.ascontiguousarray(part).data).hexdigest())
            if isinstance(part, np.ndarray)
            else part
            for part in parts
        )
    )
