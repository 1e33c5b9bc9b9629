"""The mean of outcomes given some inputs, estimated from draws, for the value of partial information."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from titra.arrays import Floats
from titra.economics.decision import levelled
from titra.errors import InputError

_FEW_VALUES = 10
# With fewer, a regression on several inputs follows the noise, and that passes for information.
_DRAWS_PER_TERM = 5
_MOST_FACTORS = 4


def conditional_mean(outcomes: Floats, inputs: Sequence[Floats]) -> Floats:
    """The expected `outcomes`, shape (draws, strategies), at each draw's values of the inputs."""
    n_draws = len(outcomes)
    inputs = [levelled(values) for values in inputs]
    distinct, group = np.unique(np.column_stack(inputs), axis=0, return_inverse=True)
    if len(distinct) <= max(_FEW_VALUES, np.sqrt(n_draws)):
        return pd.DataFrame(outcomes).groupby(group.ravel()).transform("mean").to_numpy()
    varying = [values for values in inputs if np.ptp(values) > 0]
    basis = np.column_stack([_own_terms(values) for values in varying])
    if len(varying) > 1:
        scores = [(values - values.mean()) / values.std() for values in varying]
        basis = np.column_stack([basis, *_products(scores, 2)])
        if n_draws < (needed := _DRAWS_PER_TERM * basis.shape[1]):
            raise InputError(
                f"{n_draws:,} draws are too few to value {len(varying)} inputs together. Take at least "
                f"{needed:,}, or name fewer inputs."
            )
        curved = [
            a * b for x, y in combinations(scores, 2) for a, b in ((x * x, y), (x, y * y), (x * x, y * y))
        ]
        for terms in (*(_products(scores, size) for size in range(3, _MOST_FACTORS + 1)), curved):
            if 4 * _DRAWS_PER_TERM * (basis.shape[1] + len(terms)) <= n_draws:
                basis = np.column_stack([basis, *terms])
    return np.asarray(basis @ np.linalg.lstsq(basis, outcomes)[0])


def _own_terms(values: Floats) -> Floats:
    """A column for each of an input's few values, or else for each piece of a cubic spline."""
    distinct = np.unique(values)
    if distinct.size <= _FEW_VALUES:
        return np.asarray(values[:, None] == distinct, np.float64)
    knots = np.quantile(distinct, [0, 0, 0, 0, 0.25, 0.5, 0.75, 1, 1, 1, 1])
    return np.asarray(BSpline.design_matrix(values, knots, 3).toarray())


def _products(scores: Sequence[Floats], size: int) -> list[Floats]:
    return [np.prod(factors, axis=0) for factors in combinations(scores, size)]
