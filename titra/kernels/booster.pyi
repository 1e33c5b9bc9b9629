import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Induction:
    """One timeline and many titre grids. Grids are solved in parallel, and never share a sum.

    Args:
        steps: (4, steps): chance of exposure, loss from a case, chance of survival, discount factor.
        review_steps: (reviews,), not falling: the steps that begin with a decision.
        susceptibility: (grids, width): chance that an exposure infects, padded past `n_cells`.
        n_cells: (grids,).
        places: (grids, 3): cells of waning per step, place after a dose, place after a natural boost.
        targets: (grids, width): place after a dose by cell; (grids, 0) to use the one in `places`.

    A rule's `edges` have shape (grids, reviews, intervals, 2). It boosts between each pair of places, which
    rise; unused pairs are infinite. With noise, the first place is the threshold of a test.
    """

    def __init__(
        self,
        *,
        steps: _Floats,
        review_steps: NDArray[np.int64],
        susceptibility: _Floats,
        n_cells: NDArray[np.int64],
        places: _Floats,
        targets: _Floats,
        dose_cost: float,
        failure: float,
        natural_chance: float,
        threads: int,
    ) -> None: ...
    def optimise(self) -> tuple[_Floats, _Floats]:
        """The least loss from each cell at the start, (grids, width), and the edges of the best rule."""

    def follow(self, start: _Floats, edges: _Floats, noise_cells: _Floats, test_cost: float) -> _Floats:
        """(grids, 4): discounted loss, doses, people reviewed and infections, for the mass `start`."""

def next_booster(
    region: _Floats,
    review: int,
    titre: float,
    steps_per_review: int,
    kept_per_step: float,
    round_down: bool,
    just_boosted: bool,
) -> tuple[int, float] | None:
    """The review at which a waning titre first lies in `region` (reviews, intervals, 2), and that titre."""
