"""An epidemic on a random graph with given degrees: percolation results and the edge-based equations."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from titra.arrays import Floats
from titra.checks import number, numbers, share, whole, whole_days
from titra.compartmental.closed_forms import critical_coverage
from titra.compartmental.flows import FlowSystem, Rule, State
from titra.errors import InputError

_MAX_STAGES = 200


class NetworkSIR:
    """SIR or SEIR on a large configuration-model graph: its degrees are given and all else is random.

    `degrees` is a networkx graph, a mapping from degree to share, or a vector whose entry k is the share of
    degree k. Of a graph only the degrees count; its clustering and assortativity do not.
    `transmission_per_day` is the rate along one edge. The infectious are isolated at `isolation_per_day`, and
    a random `immune_share` is immune from the start. Periods are Erlang, with whole-number shapes.
    Sources: Newman (2002) for percolation; Miller, Slim and Volz (2012) for the equations.
    """

    def __init__(
        self,
        degrees: "nx.Graph[Any] | Mapping[int, float] | ArrayLike",
        *,
        transmission_per_day: float,
        infectious_days: float,
        infectious_shape: int = 1,
        latent_days: float = 0.0,
        latent_shape: int = 1,
        isolation_per_day: float = 0.0,
        immune_share: float = 0.0,
    ) -> None:
        self._degrees, self._shares = _distribution(degrees)
        self._mean_degree = float(self._degrees @ self._shares)
        # The neighbour at the end of an edge has a degree biased by size, less the edge we came by.
        self._onward = np.maximum(self._degrees - 1, 0)
        self._onward_shares = self._degrees * self._shares / (self._mean_degree or 1)
        self._transmission = number("transmission_per_day", transmission_per_day)
        self._isolation = number("isolation_per_day", isolation_per_day)
        self._immune = share("immune_share", immune_share)
        self._stages = whole("infectious_shape", infectious_shape, low=1, high=_MAX_STAGES)
        self._stage_rate = self._stages / number("infectious_days", infectious_days, positive=True)
        latent = number("latent_days", latent_days)
        self._latent_stages = whole("latent_shape", latent_shape, low=1, high=_MAX_STAGES) if latent else 0
        self._latent_rate = self._latent_stages / (latent or 1)

    @property
    def transmissibility(self) -> float:
        """The probability that a case transmits along one of its edges."""
        ending = self._transmission + self._isolation
        ends_early = -np.expm1(-self._stages * np.log1p(ending / self._stage_rate))
        return float(self._transmission / ending * ends_early) if ending else 0.0

    @property
    def percolation_threshold(self) -> float:
        """The transmissibility above which an epidemic can spread when nobody is immune."""
        onward = float(self._onward @ self._onward_shares)
        return 1 / onward if onward else np.inf

    @property
    def r0(self) -> float:
        """The cases caused by an early case when nobody is immune."""
        return self.transmissibility / self.percolation_threshold

    @property
    def critical_coverage(self) -> float:
        """The share to immunise at random so that no epidemic can spread."""
        return critical_coverage(self.r0)

    def final_size(self, *, first_share: float = 0.0) -> float:
        """The share of all people ever infected, first cases included; by default they are vanishingly few.

        With random infectious periods this is not the probability of an epidemic.
        """
        first, susceptible = self._start(first_share)
        if not first and susceptible * self.r0 <= 1 + 1e-12:
            return 0.0

        def excess(crossed: float) -> float:
            """Relative surplus of edges that carry infection, if the share `crossed` of them does."""
            neighbour = first + susceptible * _reached(crossed, self._onward, self._onward_shares)
            return self.transmissibility * neighbour / crossed - 1

        least = 1e-100
        crossed = brentq(excess, least, 1 + 1e-9, xtol=1e-16) if excess(least) > 0 else 0.0
        return first + susceptible * _reached(crossed, self._degrees, self._shares)

    def solve(self, days: int, *, first_share: float) -> pd.DataFrame:
        """The course, in shares of all people, when a random `first_share` starts infectious.

        Columns: day, susceptible, exposed, infectious, isolated, recovered (with those immune from the
        start) and cases (cumulative, with the first).
        """
        first, susceptible = self._start(first_share)
        onset = self._latent_stages
        rates = np.repeat([self._latent_rate, self._stage_rate], [onset, self._stages])
        start = np.where(np.arange(rates.size) == onset, first, 0)
        ill = np.s_[onset:]

        def reaching(degrees: Floats, shares: Floats) -> Rule:
            """The rate at which people of these degrees are first reached by infection."""
            weights, powers = susceptible * degrees * shares, np.maximum(degrees - 1, 0)

            def rule(_day: float, state: State) -> float:
                slope = weights @ np.clip(1 - state["crossed"], 0, 1) ** powers
                return float(slope * self._transmission * state["edges"][ill].sum())

            return rule

        # `edges` lead to an infected neighbour, by stage, and have not yet carried infection; `crossed` have.
        # A closed epidemic never returns from a trough, so logarithms would only slow long chains of stages.
        system = FlowSystem()
        system.compartment("edges", start)
        system.compartment("people", start)
        system.compartment("isolated", np.zeros(rates.size))
        system.total("crossed", lambda _, state: self._transmission * state["edges"][ill].sum())
        system.flow(None, "edges", amount=reaching(self._onward, self._onward_shares), entering=0)
        system.flow(None, "people", amount=reaching(self._degrees, self._shares), entering=0)
        system.flow("edges", None, rate=self._transmission + self._isolation, leaving=ill)
        system.flow("people", "isolated", rate=self._isolation, leaving=ill)
        for name in ("edges", "people", "isolated"):
            if rates.size > 1:
                system.flow(name, name, rate=rates[:-1], leaving=np.s_[:-1], entering=np.s_[1:])
            system.flow(name, None, rate=rates[-1], leaving=-1)
        course = system.solve(whole_days(days))
        reached = np.array([_reached(crossed, self._degrees, self._shares) for crossed in course["crossed"]])
        table = pd.DataFrame(
            {
                "susceptible": susceptible * np.maximum(1 - reached, 0),
                "exposed": course["people"][:, :onset].sum(axis=1),
                "infectious": course["people"][:, ill].sum(axis=1),
                "isolated": course["isolated"].sum(axis=1),
            }
        )
        table["recovered"] = (1 - table.sum(axis=1)).clip(lower=0)
        table["cases"] = first + susceptible * reached
        return table.rename_axis("day").reset_index()

    def _start(self, first_share: float) -> tuple[float, float]:
        first = share("first_share", first_share)
        if first + self._immune > 1 + 1e-12:
            raise InputError("first_share and immune_share add up to more than 1. Lower one of them.")
        return first, max(1 - self._immune - first, 0)


def _reached(crossed: float, degrees: Floats, shares: Floats) -> float:
    """1 - G(1 - crossed) for the generating function G, accurate however few edges have been crossed."""
    return float(-shares @ np.expm1(degrees * np.log1p(-min(max(crossed, 0), 1 - 1e-16))))


def _distribution(degrees: "nx.Graph[Any] | Mapping[int, float] | ArrayLike") -> tuple[Floats, Floats]:
    """The degrees that occur, and their shares."""
    if isinstance(degrees, nx.Graph):
        if degrees.is_directed() or degrees.is_multigraph() or nx.number_of_selfloops(degrees):
            raise InputError("degrees: the graph must be undirected, with no loops or repeated edges.")
        if any(weight != 1 for _, _, weight in degrees.edges(data="weight", default=1)):
            raise InputError(
                "degrees: the edge-based equations have one rate for all edges, but this graph has weights. "
                "To use its degrees alone, pass nx.degree_histogram(graph) divided by its number of nodes."
            )
        shares = numbers("degrees", nx.degree_histogram(degrees)) / len(degrees)
        values = np.arange(shares.size, dtype=np.float64)
    elif isinstance(degrees, Mapping | pd.Series):
        values = np.array([whole("degrees: a degree", degree) for degree, _ in degrees.items()], dtype=float)
        shares = numbers("degrees", [part for _, part in degrees.items()], shape=(None,))
    else:
        shares = numbers("degrees", degrees, shape=(None,))
        values = np.arange(shares.size, dtype=np.float64)
    if abs(shares.sum() - 1) > 1e-4:
        raise InputError(
            f"degrees: the shares add up to {shares.sum():g}. Give the share of people with each degree "
            "(not each person's degree), adding up to 1."
        )
    return values[shares > 0], shares[shares > 0] / shares.sum()
