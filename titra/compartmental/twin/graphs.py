"""A user's graph as a route: the edge-based model of Miller, Slim and Volz (2012). It sees no triangles."""

import numpy as np

from titra.arrays import Floats
from titra.compartmental.twin.pairs import EXPOSURES, LEVELS, Pairs
from titra.scenario.inputs import Inputs

_DEGREE_CLASSES = 400


class Edges:
    """With weights, a person's degree is their expected number of cases, in units of the mean edge's."""

    layer, renewed_share = "graph", 0.0

    def __init__(self, inputs: Inputs) -> None:
        assert inputs.network is not None
        self.network, self._n_bands = inputs.network, inputs.mixing.age_from.size
        self._degrees, weights = np.diff(self.network.starts), self.network.weights
        self.tie_weight = 1.0 if weights is None else float(weights @ weights / weights.sum())

    def _at(self, pairs: Pairs, exposures: Floats) -> Floats:
        """By exposure and curve."""
        network, degrees = self.network, self._degrees.astype(np.float64)
        mean_chance, repeated = float(pairs.chance(1)), 1.0
        if network.weights is not None:
            chances = pairs.chance(network.weights)
            mean_chance = float(chances.mean())
            owners = np.repeat(np.arange(network.size), self._degrees)
            degrees = np.bincount(owners, chances, network.size) / mean_chance
            repeated = float(chances @ chances) / (chances.size * mean_chance**2)
        classes = np.unique(
            np.rint(np.log1p(degrees) / np.log1p(degrees.max()) * _DEGREE_CLASSES), return_inverse=True
        )[1]
        people = np.bincount(classes)
        degrees, mean_degree = np.bincount(classes, degrees) / people, degrees.mean()
        # The chance that an edge has not brought the infection, and with it the degrees of the susceptible.
        escape = np.maximum(1 - exposures / mean_degree, max(1 - mean_chance, 1e-3))[:, None]
        left = people * escape ** (degrees - degrees.min())
        ends, onward = left @ degrees, left @ (degrees * np.maximum(degrees - repeated, 0))
        reach = ends / np.maximum(left.sum(axis=1) * escape[:, 0] * mean_degree, 1e-300)
        load = mean_chance * mean_degree / (pairs.per_contact * network.mean_strength * pairs.shed_days)
        inside = onward / np.maximum(ends * escape[:, 0] * mean_degree, 1e-300)
        return np.column_stack([reach, load * reach, load * inside])

    def first_weights(self, pairs: Pairs, r0: float) -> Floats:
        return np.broadcast_to(
            self._at(pairs, np.zeros(1))[0, :, None, None], (3, self._n_bands, LEVELS.size)
        )

    def curves(self, pairs: Pairs, r0: float, other_routes_r: Floats) -> Floats:
        return np.broadcast_to(self._at(pairs, EXPOSURES), (self._n_bands, LEVELS.size, EXPOSURES.size, 3))
