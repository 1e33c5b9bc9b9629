"""Decisions: booster policies, voluntary vaccination and outbreak control."""

from titra.optimizer.booster.cohort import BoosterCohort
from titra.optimizer.booster.grid import BoosterOutcome
from titra.optimizer.booster.problem import BoosterProblem
from titra.optimizer.booster.solution import BoosterSolution
from titra.optimizer.game import VaccinationGame, lifetime_risk, nash_coverage
from titra.optimizer.outbreak import Market, OutbreakOutcome, OutbreakProblem
from titra.optimizer.outbreak_search import optimise_controls

__all__ = [
    "BoosterCohort",
    "BoosterOutcome",
    "BoosterProblem",
    "BoosterSolution",
    "Market",
    "OutbreakOutcome",
    "OutbreakProblem",
    "VaccinationGame",
    "lifetime_risk",
    "nash_coverage",
    "optimise_controls",
]
