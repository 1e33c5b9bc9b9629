"""The twin: the mean field of a scenario, by region, age, titre and stage of infection.

Slow changes (ageing, doses, waning) are followed exactly along birth cohorts. Fast ones (infection and its
stages) are differential equations between two slow steps.
"""

from titra.compartmental.twin.omissions import UnrepresentedWarning
from titra.compartmental.twin.results import Thresholds, TwinResults
from titra.compartmental.twin.solver import solve_twin, thresholds

__all__ = ["Thresholds", "TwinResults", "UnrepresentedWarning", "solve_twin", "thresholds"]
