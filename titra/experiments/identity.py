"""Hashes that tell whether two pieces of work are the same."""

import hashlib
import json
from collections.abc import Iterable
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


def scenario_digest(scenario: Scenario, *, ignoring: Iterable[str] = WORDS) -> str:
    """Data files count by their content, so that moving a project does not make it another."""
    files = scenario.files

    def by_content(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: by_content(item) for key, item in value.items()}
        if isinstance(value, list):
            return [by_content(item) for item in value]
        return files[value].sha256 if isinstance(value, str) and value in files else value

    tables = {key: value for key, value in scenario.to_dict().items() if key not in ignoring}
    return digest(by_content(tables), list(tables.get("strategies", ())))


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
