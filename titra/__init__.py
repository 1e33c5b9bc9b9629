"""Titra: who should be vaccinated, when, and what does it buy?

Names are imported on first use, so that the command line starts without Mesa or matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from titra.errors import InputError

if TYPE_CHECKING:
    from titra.abm import Column, Intervention, Model, Person
    from titra.experiments.calibration import Incidence, Prevalence, Serology, calibrate
    from titra.experiments.compare_engines import compare
    from titra.experiments.main_job import run
    from titra.experiments.outbreak_sizes import outbreaks
    from titra.experiments.policy import solve_policy
    from titra.experiments.replicates import replicate
    from titra.experiments.saving import load_results
    from titra.experiments.solving import solve
    from titra.experiments.sweeps import sensitivity, sweep
    from titra.results import Results
    from titra.scenario import Policy, Scenario

__version__ = "1.0.0"
__all__ = [
    "Column",
    "Incidence",
    "InputError",
    "Intervention",
    "Model",
    "Person",
    "Policy",
    "Prevalence",
    "Results",
    "Scenario",
    "Serology",
    "calibrate",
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
    "Column": "abm",
    "Incidence": "experiments.calibration",
    "Intervention": "abm",
    "Model": "abm",
    "Person": "abm",
    "Policy": "scenario",
    "Prevalence": "experiments.calibration",
    "Results": "results",
    "Scenario": "scenario",
    "Serology": "experiments.calibration",
    "calibrate": "experiments.calibration",
    "compare": "experiments",
    "load_results": "experiments",
    "outbreaks": "experiments",
    "replicate": "experiments",
    "run": "experiments",
    "sensitivity": "experiments",
    "solve": "experiments",
    "solve_policy": "experiments.policy",
    "sweep": "experiments",
}
_PACKAGES = (
    "abm",
    "compartmental",
    "economics",
    "experiments",
    "io",
    "optimizer",
    "scenario",
    "studies",
    "viz",
)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"titra.{name}")
    if name in _HOMES:
        return getattr(import_module(f"titra.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'titra' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
