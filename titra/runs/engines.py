"""The engines that can make a run. A new one is a function and an entry in `ENGINES`."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from titra.abm.outputs import AgentResults
from titra.results import Results
from titra.runs.single_run import Setup, simulate

if TYPE_CHECKING:
    from titra.compartmental.twin.results import TwinResults


@dataclass(frozen=True)
class Engine:
    """A way from a setup and a seed to results.

    Attributes:
        stored_as: The class of its results, or `Results` if only their common tables can be stored.
        random: Whether the seed matters, so that replicates differ.
        has_agents: Whether it holds each person in memory and can run users' own classes.
        holds_gil: Whether two of its runs on threads take as long as one after the other.
    """

    run: Callable[[Setup, int], Results]
    stored_as: type[Results]
    random: bool
    has_agents: bool
    holds_gil: bool


def solve_ode(setup: Setup, seed: int = 0) -> "TwinResults":
    from titra.compartmental.twin import solve_twin  # a second that replicates alone need not wait

    return solve_twin(setup.scenario, graph=setup.network, policy=setup.policy)


ENGINES = {
    "agents": Engine(simulate, AgentResults, random=True, has_agents=True, holds_gil=False),
    "ode": Engine(solve_ode, Results, random=False, has_agents=False, holds_gil=True),
}


def tables_of(results: Results) -> Results:
    """Only the tables that every engine gives."""
    return Results(**{field.name: getattr(results, field.name) for field in fields(Results)})


class ResumedResults(Results):
    """Tables from the cache, in place of an engine's results. Asked for more, it makes the run again."""

    _remake: Callable[[], Results]

    def __init__(self, tables: Results, remake: Callable[[], Results]) -> None:
        vars(self).update(vars(tables), _remake=remake)

    @cached_property
    def _whole(self) -> Results:
        return self._remake()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name in ("_whole", "_remake"):
            raise AttributeError(name)
        return getattr(self._whole, name)
