"""The twin, for any scenario."""

from typing import Any

from titra.compartmental.twin import solve_twin
from titra.compartmental.twin.results import TwinResults
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario


def solve(
    scenario: Scenario,
    /,
    *,
    graph: Any = None,
    policy: Policy | None = None,
    refine: int = 1,
    ties: bool = False,
) -> TwinResults:
    """Solve the twin: the mean field of a scenario's base tables.

    Args:
        graph: A contact graph. Without `ties` it becomes a pool of the same mean strength.
        policy: By default, the one that [boosters] asks for is solved first.
        refine: Divides the slow step and the width of a cohort, to show how much the answer owes to them.
        ties: Allow for contacts that repeat, in households, classes, workplaces and a graph.
    """
    if require_scenario(scenario).boosters is not None and policy is None:
        from titra.experiments.policy.solve import solve_policy  # the only way from here to Mesa

        policy = solve_policy(scenario, graph=graph)
    return solve_twin(scenario, graph=graph, policy=policy, refine=refine, ties=ties)
