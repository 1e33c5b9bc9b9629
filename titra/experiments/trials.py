"""One run of the agents as a task: all that decides it, in a form that can go to any worker."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from titra.abm.arguments import as_interventions
from titra.abm.intervention import Intervention
from titra.abm.model import Model
from titra.abm.outputs import AgentResults
from titra.abm.person import Person
from titra.abm.simulation import Simulation
from titra.errors import InputError
from titra.experiments.runner import check_stop
from titra.scenario.footprint import memory_bytes
from titra.scenario.inputs import Inputs
from titra.scenario.network import Network, to_network
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario

# A stretch between two looks at the stop signal covers about this many days of one person's life.
_PERSON_DAYS_PER_STRETCH = 2e8


def replicate_seed(seed: int, replicate: int) -> int:
    """The seed of one replicate. It depends on nothing else, and JSON holds it exactly."""
    state = np.random.SeedSequence(seed, spawn_key=(replicate,)).generate_state(1, np.uint64)
    return int(state[0]) >> 11


@dataclass(frozen=True, eq=False)
class Setup:
    """A scenario and the keywords of `Model`: all of a run but its seed."""

    scenario: Scenario
    network: Network | None = field(default=None, repr=False)
    policy: Policy | None = field(default=None, repr=False)
    interventions: tuple[Intervention, ...] = ()
    person_class: type[Person] | None = None

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        graph: Any = None,
        policy: Policy | None = None,
        interventions: Iterable[Intervention] = (),
        person_class: type[Person] | None = None,
    ) -> "Setup":
        """From what a user passed. The graph is converted once, here."""
        scenario, network = require_scenario(scenario), None if graph is None else to_network(graph)
        if not isinstance(policy, Policy | None):
            raise InputError(f"policy is a {type(policy).__name__}. Give what titra.solve_policy returns.")
        return cls(scenario, network, policy, tuple(as_interventions(interventions)), person_class)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs.of(self.scenario, self.network)

    @property
    def has_user_code(self) -> bool:
        return bool(self.interventions) or self.person_class is not None

    @property
    def peak_bytes(self) -> float:
        return memory_bytes(self.inputs)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "inputs"}


class Trial:
    """A run under way. Only users' own code needs a Mesa model, which costs a Python call every day."""

    def __init__(self, setup: Setup, seed: int) -> None:
        self._model: Model | None = None
        if setup.has_user_code:
            self._model = Model(
                setup.scenario,
                rng=seed,
                graph=setup.network,
                policy=setup.policy,
                interventions=deepcopy(setup.interventions),
                person_class=setup.person_class,
            )
            self.simulation = self._model._simulation
        else:
            self.simulation = Simulation.build(setup.inputs, seed, setup.policy)

    def advance(self, days: int) -> None:
        stretch = 1 if self._model else max(int(_PERSON_DAYS_PER_STRETCH / self.simulation.inputs.size), 1)
        for done in range(0, days, stretch):
            check_stop()
            if self._model is None:
                self.simulation.advance(min(stretch, days - done))
            else:
                self._model.step()


def simulate(setup: Setup, seed: int) -> AgentResults:
    """What `Model(..., rng=seed).run()` gives."""
    trial = Trial(setup, seed)
    trial.advance(setup.scenario.days)
    return trial.simulation.results()
