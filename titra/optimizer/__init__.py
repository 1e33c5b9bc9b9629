"""Decisions: booster policies, voluntary vaccination and outbreak control."""

from titra.optimizer.booster_cohort import BoosterCohort
from titra.optimizer.booster_grid import BoosterOutcome
from titra.optimizer.booster_policy import cohorts_for, policy_for, policy_notes
from titra.optimizer.booster_problem import BoosterProblem
from titra.optimizer.booster_solution import BoosterSolution

__all__ = [
    "BoosterCohort",
    "BoosterOutcome",
    "BoosterProblem",
    "BoosterSolution",
    "cohorts_for",
    "policy_for",
    "policy_notes",
]
