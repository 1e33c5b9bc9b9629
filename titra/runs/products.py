"""What a run brings back. A study that needs something else subclasses `Product`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from titra.abm.outputs import AgentResults
from titra.abm.people import lowest
from titra.abm.simulation import Simulation
from titra.abm.tables import people_table
from titra.errors import InputError
from titra.kernels.engine import Purpose
from titra.results import Results
from titra.runs.engines import ENGINES, ResumedResults, tables_of
from titra.runs.identity import digest
from titra.runs.single_run import ActiveRun, Setup
from titra.scenario.schema import Scenario

Made = TypeVar("Made", covariant=True)

_SURVEYED_PEOPLE = 5000
_SURVEY_DRAW = 0x737572766579


@dataclass(frozen=True)
class Product(ABC, Generic[Made]):
    """A run, and its reduction to what a study needs, both done on the worker.

    Its fields, with the setup and the seed, must be all that decides the result: they name it in the cache.
    """

    @abstractmethod
    def make(self, setup: Setup, seed: int) -> Made: ...

    def make_all(self, setup: Setup, seeds: Sequence[int]) -> Sequence[Made]:
        """The result for each seed. A product whose engine shares work among seeds overrides this."""
        return [self.make(setup, seed) for seed in seeds]

    @property
    def engine_name(self) -> str:
        return "agents"

    @property
    def classes(self) -> tuple[type, ...] | None:
        """The dataclasses that the result holds, or None if it is not to be cached."""
        return ()

    @property
    def reads_prices(self) -> bool:
        """If not, setups that differ only in [economics] share the result."""
        return False

    def key(self) -> str:
        return digest(self)

    def resumed(self, stored: Any, setup: Setup, seed: int) -> Made:
        """The result, from what the cache could hold of it."""
        made: Made = stored
        return made

    def parts(self) -> "tuple[Product[Any], ...]":
        """Products that `part` can take from this one's result, with no run of their own."""
        return ()

    def part(self, made: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Refusal:
    """In place of a result: why the engine cannot run that scenario. It is never cached."""

    reason: str


@dataclass(frozen=True)
class OnEngine(Product[Made]):
    """A product that any engine can make."""

    engine: str = "agents"

    @property
    def engine_name(self) -> str:
        return self.engine

    def run(self, setup: Setup, seed: int) -> Results:
        return ENGINES[self.engine].run(setup, [seed])[0]

    @abstractmethod
    def of(self, results: Results, scenario: Scenario) -> Made:
        """What is kept of a run."""

    def make(self, setup: Setup, seed: int) -> Made:
        return self.make_all(setup, [seed])[0]

    def make_all(self, setup: Setup, seeds: Sequence[int]) -> Sequence[Made]:
        return [self.of(results, setup.scenario) for results in ENGINES[self.engine].run(setup, seeds)]


@dataclass(frozen=True)
class Tables(OnEngine[Results]):
    """The tables that every engine gives, whose size does not grow with the population."""

    @property
    def classes(self) -> tuple[type, ...]:
        return (Results,)

    def of(self, results: Results, scenario: Scenario) -> Results:
        return tables_of(results)


@dataclass(frozen=True)
class WholeRun(OnEngine[Any]):
    """All that the engine gives: `AgentResults` or `TwinResults`."""

    @property
    def classes(self) -> tuple[type, ...]:
        return (ENGINES[self.engine].stored_as,)

    def of(self, results: Results, scenario: Scenario) -> Results:
        return results

    def resumed(self, stored: Results, setup: Setup, seed: int) -> Results:
        if type(stored) is not Results or ENGINES[self.engine].random:
            return stored
        return ResumedResults(stored, partial(self.run, setup, seed))

    def parts(self) -> tuple[Product[Any], ...]:
        return (Tables(self.engine),)

    def part(self, made: Results) -> Results:
        return tables_of(made)


@dataclass(frozen=True)
class SurveyedResults:
    """A whole run of the agents, and a sample of its people on the first and the last day."""

    results: AgentResults
    people: pd.DataFrame


@dataclass(frozen=True)
class SurveyedRun(Product[SurveyedResults]):
    @property
    def classes(self) -> tuple[type, ...]:
        return SurveyedResults, AgentResults

    def make(self, setup: Setup, seed: int) -> SurveyedResults:
        run = ActiveRun(setup, seed)
        samples = [_survey(run.simulation)]
        if setup.scenario.days:
            run.advance(setup.scenario.days)
            samples.append(_survey(run.simulation))
        return SurveyedResults(run.simulation.results(), pd.concat(samples, ignore_index=True))

    def parts(self) -> tuple[Product[Any], ...]:
        return (Tables(),)

    def part(self, made: SurveyedResults) -> Results:
        return tables_of(made.results)


@dataclass(frozen=True)
class OrRefusal(Product[Made | Refusal]):
    """Another product, for a study that goes on where the engine refuses a scenario."""

    wanted: Product[Made]

    @property
    def engine_name(self) -> str:
        return self.wanted.engine_name

    @property
    def classes(self) -> tuple[type, ...] | None:
        return self.wanted.classes

    @property
    def reads_prices(self) -> bool:
        return self.wanted.reads_prices

    def make(self, setup: Setup, seed: int) -> Made | Refusal:
        return self.make_all(setup, [seed])[0]

    def make_all(self, setup: Setup, seeds: Sequence[int]) -> Sequence[Made | Refusal]:
        try:
            return self.wanted.make_all(setup, seeds)
        except InputError as error:
            return [Refusal(str(error))] * len(seeds)

    def resumed(self, stored: Any, setup: Setup, seed: int) -> Made:
        return self.wanted.resumed(stored, setup, seed)

    def parts(self) -> tuple[Product[Any], ...]:
        return tuple(OrRefusal(each) for each in self.wanted.parts())

    def part(self, made: Any) -> Any:
        return made if isinstance(made, Refusal) else self.wanted.part(made)


def _survey(simulation: Simulation) -> pd.DataFrame:
    world = simulation.world
    living = world.alive()
    chosen = lowest(living, world.draws(living, Purpose.FOR_USER, _SURVEY_DRAW), _SURVEYED_PEOPLE)
    table = people_table(simulation, chosen).assign(day=np.int64(world.day))
    return table[["day", "age_years", "titre", "region", "state", "doses"]]
