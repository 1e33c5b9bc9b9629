"""Parents who choose whether to vaccinate, by copying others or by weighing the risks.

A person's payoff is -relative_risk if vaccinated, -1 if infected unvaccinated, and otherwise 0.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from titra.economics import checks
from titra.economics.checks import Floats
from titra.errors import InputError
from titra.io.limits import MAX_PEOPLE, require_memory
from titra.scenario.network import Network, to_network

Rule = Literal["proportional", "fermi", "best_response"]
Flags = NDArray[np.bool_]
People = NDArray[np.intp]

_BEST_RESPONSE_SHARE = 0.01
_MOST_ROUNDS = 1_000_000
_BYTES_PER_PLAYER = 80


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
        checks.number("relative_risk", relative_risk, low=0),
        checks.number("selection", 1 if selection is None else selection, low=0),
        checks.number("revise_share", default_share if revise_share is None else revise_share, low=0, high=1),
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
    r0, generator = checks.number("r0", r0, low=0), checks.generator(rng)
    rounds = checks.count("rounds", rounds, low=0, high=_MOST_ROUNDS)
    if isinstance(players, int | float | np.number):
        society = _Everyone(checks.count("players", players, high=MAX_PEOPLE))  # type: ignore[arg-type]
    else:
        society = _Neighbours(to_network(players))
    size = society.size
    require_memory(_BYTES_PER_PLAYER * size, f"A game of {size:,} players")
    start = round(size * checks.number("initial_coverage", initial_coverage, low=0, high=1))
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
