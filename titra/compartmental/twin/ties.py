"""Routes of transmission."""

from typing import Any

import numpy as np

from titra.arrays import Floats
from titra.compartmental.twin.course import Course
from titra.compartmental.twin.tables import Indices
from titra.scenario.inputs import Inputs


class Ties:
    """Route 0 holds the layers of passing contacts."""

    def __init__(
        self, inputs: Inputs, course: Course, per_contact: float, stratum: Indices, *, lasting: bool
    ) -> None:
        disease, n_bands = inputs.scenario.disease, inputs.mixing.age_from.size
        self.per_contact, self.n_routes = per_contact, 1
        self.route_of_layer = np.zeros(len(inputs.layers), np.intp)
        self.case_weight = np.array([[1.0, disease.waned_infectiousness if disease else 1.0]])
        self.curves, self.forgetting_per_day, self.spread_kept = (
            np.ones((0, n_bands, 1, 2, 3)),
            np.zeros(0),
            np.ones(1),
        )
        self._none = np.ones((0, n_bands, stratum.size))

    def per_day(self, kept: Floats) -> Floats:
        return 0 * kept[:1]

    def clustering(self, people: Any, day: int) -> Floats:
        return self._none

    def levels(self, mates: Floats, step: Any, people: Floats) -> tuple[Floats, Indices]:
        return mates, self._none.astype(np.intp)

    def at_first(self, exposable: Floats, people: Floats) -> Floats:
        return np.ones((3, 1, *people.shape))
