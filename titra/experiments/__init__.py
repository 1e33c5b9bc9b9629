"""Whatever joins the parts or needs many runs.

Names are imported on first use, so that solving the twin does not import Mesa.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from titra.experiments.evaluation import Evaluation, StrategyResults
    from titra.experiments.policy import solve_policy
    from titra.experiments.policy_solved import SocietalGap, SolvedPolicy
    from titra.experiments.replicates import Replicates, replicate

__all__ = [
    "Evaluation",
    "Replicates",
    "SocietalGap",
    "SolvedPolicy",
    "StrategyResults",
    "replicate",
    "solve_policy",
]

_HOMES = {
    "Evaluation": "evaluation",
    "Replicates": "replicates",
    "StrategyResults": "evaluation",
    "replicate": "replicates",
    "SocietalGap": "policy_solved",
    "SolvedPolicy": "policy_solved",
    "solve_policy": "policy",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"titra.experiments.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'titra.experiments' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
