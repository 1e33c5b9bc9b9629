"""Whatever joins the parts or needs many runs.

Names are imported on first use, so that solving the twin does not import Mesa.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from titra.experiments.compare_engines import Comparison, compare
    from titra.experiments.compare_table import Tolerances
    from titra.experiments.evaluation import Evaluation, StrategyResults
    from titra.experiments.main_job import run
    from titra.experiments.outbreak_sizes import Outbreaks, outbreaks
    from titra.experiments.policy import solve_policy
    from titra.experiments.policy_solved import SocietalGap, SolvedPolicy
    from titra.experiments.replicates import Replicates, replicate
    from titra.experiments.saving import load_results
    from titra.experiments.solving import solve
    from titra.experiments.sweeps import Sensitivity, sensitivity, sweep

__all__ = [
    "Comparison",
    "Evaluation",
    "Outbreaks",
    "Replicates",
    "Sensitivity",
    "SocietalGap",
    "SolvedPolicy",
    "StrategyResults",
    "Tolerances",
    "compare",
    "load_results",
    "outbreaks",
    "replicate",
    "run",
    "sensitivity",
    "solve",
    "solve_policy",
    "sweep",
]

_HOMES = {
    "Comparison": "compare_engines",
    "Tolerances": "compare_table",
    "compare": "compare_engines",
    "Evaluation": "evaluation",
    "Outbreaks": "outbreak_sizes",
    "Replicates": "replicates",
    "Sensitivity": "sweeps",
    "SocietalGap": "policy_solved",
    "SolvedPolicy": "policy_solved",
    "StrategyResults": "evaluation",
    "load_results": "saving",
    "outbreaks": "outbreak_sizes",
    "replicate": "replicates",
    "run": "main_job",
    "sensitivity": "sweeps",
    "solve": "solving",
    "solve_policy": "policy",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"titra.experiments.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'titra.experiments' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
