"""Parents who choose whether to vaccinate, by copying others or by weighing the risks.

A person's payoff is -relative_risk if vaccinated, -1 if infected unvaccinated, and otherwise 0.
"""

from dataclasses import astuple, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from titra import checks
from titra.abm.intervention import Intervention
from titra.abm.model import Model
from titra.arrays import Floats
from titra.errors import InputError
from titra.io.limits import MAX_AGE_YEARS, MAX_PEOPLE, require_memory
from titra.kernels.engine import State
from titra.results import LAYERS
from titra.scenario.base import DAYS_PER_MONTH
from titra.scenario.dates import year_of
from titra.scenario.footprint import expected_births
from titra.scenario.network import Network, to_network

__all__ = ["ParentalChoice", "play_rounds"]

Rule = Literal["proportional", "fermi", "best_response"]
Flags = NDArray[np.bool_]
People = NDArray[np.intp]

_BEST_RESPONSE_SHARE = 0.01
_MOST_ROUNDS = 1_000_000
_BYTES_PER_PLAYER = 80
# The list of people to look at is drawn up again after this share of it has been born, not on every day.
_STALE_SHARE = 0.005


@dataclass(frozen=True)
class _Habit:
    """How a choice is revised."""

    rule: Rule
    relative_risk: float
    selection: float
    revise_share: float

    def imitate(self, own: tuple[Flags, Flags], other: tuple[Flags, Flags], draws: Floats) -> Flags:
        """The choices after one comparison. Each pair is (vaccinated, infected)."""
        gain = self._payoff(*other) - self._payoff(*own)
        # Divided by the widest gap, so the chance stays proportional when relative_risk exceeds 1.
        chance = expit(self.selection * gain) if self.rule == "fermi" else gain / max(self.relative_risk, 1)
        return np.where(draws < self.revise_share * chance, other[0], own[0])

    def respond(self, own: Flags, risk: Floats | float, draws: Floats) -> Flags:
        """The choices after some have set the risk they see against the vaccine's. A tie changes nothing."""
        revises = (draws < self.revise_share) & (risk != self.relative_risk)
        return np.where(revises, risk > self.relative_risk, own)

    def _payoff(self, vaccinated: Flags, infected: Flags) -> Floats:
        return np.where(vaccinated, -self.relative_risk, np.where(infected, -1.0, 0.0))


def _habit(
    rule: Rule,
    relative_risk: float,
    selection: float | None,
    revise_share: float | None,
    default_share: float,
) -> _Habit:
    checks.choice("rule", rule, ("proportional", "fermi", "best_response"))
    if selection is not None and rule != "fermi":
        raise InputError('selection cannot apply. Remove it, or set rule="fermi".')
    return _Habit(
        rule,
        checks.number("relative_risk", relative_risk),
        checks.number("selection", 1 if selection is None else selection),
        checks.number("revise_share", default_share if revise_share is None else revise_share, high=1),
    )


def play_rounds(
    players: Any,
    *,
    r0: float,
    relative_risk: float,
    rounds: int = 400,
    rule: Rule = "proportional",
    selection: float | None = None,
    revise_share: float | None = None,
    exposure: Literal["lifetime", "outbreak"] = "lifetime",
    initial_coverage: float = 0.5,
    rng: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """The vaccination game in rounds: infections happen, and then the players revise their choices at once.

    `players` is a number of people who all see each other, or a graph (networkx or sparse; weights are not
    used) on which each sees only their neighbours.

    Under the `proportional` rule a player copies one other with a chance equal to the gain in payoff; under
    `fermi`, with chance 1 / (1 + exp(-selection x gain)), where `selection` is 1 by default. A
    `best_response` vaccinates if the infected share of the unvaccinated in sight exceeds `relative_risk`.
    `revise_share` of the players revise in a round: by default all who imitate, but 1% of best responders,
    who would else swing between 0 and 1.

    With `lifetime` exposure the unvaccinated run the lifetime risk of an endemic infection. In an `outbreak`
    the largest cluster of the unvaccinated is infected, along edges that each transmit with the chance that
    gives `r0`; without a graph, a fresh Poisson graph is drawn for each round.

    Returns a row per `round` from 0: `coverage`, the share `infected` and, on a graph, `assortativity`, the
    correlation of choices between neighbours.
    """
    default_share = _BEST_RESPONSE_SHARE if rule == "best_response" else 1
    habit = _habit(rule, relative_risk, selection, revise_share, default_share)
    checks.choice("exposure", exposure, ("lifetime", "outbreak"))
    r0, generator = checks.number("r0", r0), checks.generator(rng)
    rounds = checks.whole("rounds", rounds, high=_MOST_ROUNDS)
    if isinstance(players, int | float | np.number):
        society = _Everyone(checks.whole("players", players, low=1, high=MAX_PEOPLE))
    else:
        society = _Neighbours(to_network(players))
    size = society.size
    require_memory(_BYTES_PER_PLAYER * size, f"A game of {size:,} players")
    start = round(size * checks.number("initial_coverage", initial_coverage, high=1))
    vaccinated = generator.permutation(size) < start

    history = []
    for number in range(rounds + 1):
        if exposure == "outbreak":
            infected = _largest_cluster(*society.transmitting(r0, vaccinated, generator), size)
        else:
            spread = r0 * (1 - vaccinated.mean())
            infected = ~vaccinated & (generator.random(size) * spread > 1)
        row = {"round": number, "coverage": vaccinated.mean(), "infected": infected.mean()}
        history.append(row | society.describe(vaccinated))
        if rule == "best_response":
            vaccinated = habit.respond(
                vaccinated, society.seen_risk(vaccinated, infected), generator.random(size)
            )
        else:
            other = society.pick(generator.random(size))
            models = (vaccinated[other], infected[other])
            vaccinated = habit.imitate((vaccinated, infected), models, generator.random(size))
    return pd.DataFrame(history)


class ParentalChoice(Intervention):
    """In place of a calendar, parents decide once whether to give their child a dose, at `age_months`.

    A parent starts from the history of one person past that age: vaccinated, or unvaccinated and infected or
    not. They compare it with that of another, under a `rule` of `play_rounds`, or best-respond to the share
    of the unvaccinated who have been infected. With `sight="population"` these people are anyone; with
    `"ties"` the first is tied to the child and the others to the first, and only where there is no such tie,
    anyone.

    Imitation needs both choices to exist. `initial_coverage` gives a dose to that share of the people past
    the age at the start; these doses count in the results.
    """

    def __init__(
        self,
        *,
        relative_risk: float,
        rule: Rule = "proportional",
        selection: float | None = None,
        revise_share: float = 1,
        sight: Literal["population", "ties"] = "population",
        age_months: float = 0,
        initial_coverage: float = 0,
    ) -> None:
        checks.choice("sight", sight, ("population", "ties"))
        # Plain values only, so that a checkpoint can hold them.
        self._habit = astuple(_habit(rule, relative_risk, selection, revise_share, 1))
        self._sight = sight
        self._age_days = DAYS_PER_MONTH * checks.number(
            "age_months", age_months, low=0, high=12 * MAX_AGE_YEARS
        )
        self._initial_coverage = checks.number("initial_coverage", initial_coverage, high=1)
        self._by_year: dict[int, tuple[int, int]] = {}

    @property
    def decisions(self) -> pd.DataFrame:
        """A row per `year` from 0: the `children` decided for, and the `coverage` among them."""
        rows = [(year, children, doses / children) for year, (children, doses) in self._by_year.items()]
        return pd.DataFrame(rows, columns=["year", "children", "coverage"])

    def start(self, model: Model) -> None:
        """Check that the choice is left to parents, and vaccinate `initial_coverage` of the older people."""
        inputs, world = model._simulation.inputs, model._world
        if model.config.calendar:
            raise InputError("ParentalChoice replaces the calendar. Remove [[calendar]] from the scenario.")
        if self._sight == "ties" and not inputs.lasting_layers:
            raise InputError('sight="ties" cannot apply, since nobody has any. Give a graph or households.')
        people = world.alive().astype(np.intp)
        past = self._has_decided(model, people)
        self._waiting, self._rows_seen, self._by_year = people[~past], world.n_people, {}
        if not self._waiting.size and not expected_births(inputs):
            raise InputError("ParentalChoice has no child to decide for. Give the population births.")
        if not past.any():
            raise InputError("ParentalChoice has nobody past age_months to look at. Lower it.")
        model.vaccinate(people[past & (model.draws(people, "first coverage") < self._initial_coverage)])
        if _Habit(*self._habit).rule != "best_response" and not world["doses"][people].any():
            raise InputError("Nobody is vaccinated, so no parent can copy that choice. Set initial_coverage.")
        self._elders = people[past]
        self._look_around(model)

    def step(self, model: Model) -> None:
        """Let the parents of children who reach the age of the dose decide."""
        world = model._world
        self._waiting = np.concatenate([self._waiting, np.arange(self._rows_seen, world.n_people)])
        self._rows_seen = world.n_people
        due = self._has_decided(model, self._waiting)
        children, self._waiting = self._waiting[due], self._waiting[~due]
        children = children[world["state"][children] != State.DEAD]
        if not children.size:
            return
        chosen = children[self._decide(model, children)]
        model.vaccinate(chosen)
        year = int(year_of(model.day, model.day + 1))
        before = self._by_year.get(year, (0, 0))
        self._by_year[year] = (before[0] + children.size, before[1] + chosen.size)
        self._decided_since_look += children.size
        if self._decided_since_look > _STALE_SHARE * self._elders.size:
            self._look_around(model)

    def _has_decided(self, model: Model, people: People) -> Flags:
        return np.asarray(model._world["birth_day"][people] + self._age_days <= model.day)

    def _look_around(self, model: Model) -> None:
        living = model._world.alive().astype(np.intp)
        if (past := self._has_decided(model, living)).any():
            self._elders = living[past]
        self._risk = float(_Everyone(self._elders.size).seen_risk(*_history(model, self._elders)))
        self._decided_since_look = 0

    def _decide(self, model: Model, children: People) -> Flags:
        habit = _Habit(*self._habit)
        parents, _ = self._pick(model, children, children, "parent")
        others, risk = self._pick(model, children, parents, "role model")
        own, draws = _history(model, parents), model.draws(children, "revision")
        if habit.rule == "best_response":
            return habit.respond(own[0], risk, draws)
        return habit.imitate(own, _history(model, others), draws)

    def _pick(self, model: Model, children: People, viewers: People, purpose: str) -> tuple[People, Floats]:
        """For each child, one person in its viewer's sight, and the risk among the viewer and all those."""
        draws = model.draws(children, purpose)
        picked = self._elders[(draws * self._elders.size).astype(np.intp)]
        risk = np.full(children.size, self._risk)
        if self._sight == "population":
            return picked, risk
        distinct, place = np.unique(viewers.astype(np.int32), return_inverse=True)
        layers = model._simulation.inputs.lasting_layers
        found = [model._world.ties(distinct, LAYERS.index(name))[:2] for name in layers]
        viewer, seen = np.concatenate(found, axis=1).astype(np.intp)
        keep = self._has_decided(model, seen) & ~np.isin(seen, children)
        owner, seen = np.searchsorted(distinct, viewer[keep]), seen[keep]
        vaccinated, infected = _history(model, seen)
        count, exposed, ill = (
            np.bincount(owner[flags], minlength=distinct.size)
            for flags in (slice(None), ~vaccinated, infected & ~vaccinated)
        )
        tied = count[place] > 0
        chosen = (count.cumsum() - count)[place] + (draws * count[place]).astype(np.intp)
        picked[tied] = seen[owner.argsort(kind="stable")][chosen[tied]]
        own_dose, own_infection = _history(model, viewers)
        local = (ill[place] + (own_infection & ~own_dose)) / np.maximum(exposed[place] + ~own_dose, 1)
        return picked, np.where(tied, local, risk)


def _history(model: Model, people: People) -> tuple[Flags, Flags]:
    """Whether each has had a dose, and whether each has ever been infected."""
    world = model._world
    return world["doses"][people] > 0, (world["latest_case"][people] > 0) | (
        world["state"][people] == State.RECOVERED
    )


class _Everyone:
    """Players who all see each other."""

    def __init__(self, size: int) -> None:
        self.size = size

    def pick(self, draws: Floats) -> People:
        return (draws * self.size).astype(np.intp)

    def seen_risk(self, vaccinated: Flags, infected: Flags) -> Floats | float:
        return float((infected & ~vaccinated).sum() / max((~vaccinated).sum(), 1))

    def transmitting(
        self, r0: float, vaccinated: Flags, generator: np.random.Generator
    ) -> tuple[People, People]:
        open_to = np.flatnonzero(~vaccinated)
        # Beyond 50 edges a person everyone is reached, so more would only use memory.
        edges = generator.poisson(min(r0 * open_to.size / self.size, 50) * open_to.size / 2)
        first, second = open_to[generator.integers(max(open_to.size, 1), size=(2, edges))]
        return first, second

    def describe(self, vaccinated: Flags) -> dict[str, float]:
        return {}


class _Neighbours(_Everyone):
    """Players who see only their neighbours on a graph."""

    def __init__(self, network: Network) -> None:
        super().__init__(network.size)
        if not network.targets.size:
            raise InputError(
                "The graph has no edges, so nobody has anyone to copy. Give a number of players."
            )
        self._starts, self._degrees = network.starts[:-1], np.diff(network.starts)
        self._sources = np.repeat(np.arange(self.size), self._degrees)
        self._targets = network.targets.astype(np.intp)

    def pick(self, draws: Floats) -> People:
        places = np.minimum(self._starts + (draws * self._degrees).astype(np.intp), self._targets.size - 1)
        return np.where(self._degrees > 0, self._targets[places], np.arange(self.size))

    def seen_risk(self, vaccinated: Flags, infected: Flags) -> Floats:
        ill, exposed = (
            np.bincount(self._sources, flags[self._targets], self.size) + flags
            for flags in (infected & ~vaccinated, ~vaccinated)
        )
        return np.asarray(ill / np.maximum(exposed, 1))

    def transmitting(
        self, r0: float, vaccinated: Flags, generator: np.random.Generator
    ) -> tuple[People, People]:
        onward = float(self._degrees[self._targets].mean() - 1)
        if r0 > onward:
            raise InputError(
                f"r0 is {r0:g}, but this graph allows at most {onward:.3g}. Lower it, or add edges."
            )
        edges = np.flatnonzero(
            (self._sources < self._targets) & ~vaccinated[self._sources] & ~vaccinated[self._targets]
        )
        edges = edges[generator.random(edges.size) * onward < r0]
        return self._sources[edges], self._targets[edges]

    def describe(self, vaccinated: Flags) -> dict[str, float]:
        ends = vaccinated[self._sources]
        share, both = ends.mean(), (ends & vaccinated[self._targets]).mean()
        return {"assortativity": (both - share**2) / (share - share**2) if 0 < share < 1 else np.nan}


def _largest_cluster(first: People, second: People, size: int) -> Flags:
    """The members of the largest cluster that these edges form; nobody if there are none."""
    links = sparse.coo_array((np.ones(first.size, dtype=bool), (first, second)), shape=(size, size))
    cluster = connected_components(links, directed=False)[1]
    sizes = np.bincount(cluster)
    return np.asarray((cluster == sizes.argmax()) & (sizes.max() > 1))
