"""The twin: the mean field of a scenario, by stratum, age, titre and stage of infection.

Slow changes (ageing, doses, waning) are followed exactly along birth cohorts, once and without infection.
Fast ones (infection and its stages) run between two slow steps, as differential equations or with chance.
"""

from titra.compartmental.twin.generations import Thresholds
from titra.compartmental.twin.omissions import UnrepresentedWarning
from titra.compartmental.twin.results import TwinResults
from titra.compartmental.twin.solver import simulate_twin, solve_twin, thresholds

__all__ = ["Thresholds", "TwinResults", "UnrepresentedWarning", "simulate_twin", "solve_twin", "thresholds"]
