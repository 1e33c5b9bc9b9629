"""Costs, health outcomes and decision rules, for tables of your own or the results of either engine."""

from typing import TYPE_CHECKING

from titra.lazy import lazy_names

if TYPE_CHECKING:
    from titra.economics.appraisal import Appraisal, appraise, appraise_replicates
    from titra.economics.costs import dose_costs, measles_costs, present_value, sick_pay, total_cost
    from titra.economics.decision import Increment, benefit_cost_ratio, frontier, icer, net_benefit
    from titra.economics.health import OutcomeTree, discounted_years, quality_adjusted_years
    from titra.economics.prices import unit_cost
    from titra.economics.ranking import Ranking, rank
    from titra.economics.sensitivity import acceptability, draw_outcomes, evpi, tornado

__all__ = [
    "Appraisal",
    "Increment",
    "OutcomeTree",
    "Ranking",
    "acceptability",
    "appraise",
    "appraise_replicates",
    "benefit_cost_ratio",
    "discounted_years",
    "dose_costs",
    "draw_outcomes",
    "evpi",
    "frontier",
    "icer",
    "measles_costs",
    "net_benefit",
    "present_value",
    "quality_adjusted_years",
    "rank",
    "sick_pay",
    "tornado",
    "total_cost",
    "unit_cost",
]

# A checkpoint needs only the prices, and the rankings are slow to import.
__getattr__, __dir__ = lazy_names(__name__)
