"""Small operations on arrays whose last axis is the stratum."""

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def ratio(top: Floats, bottom: Floats, default: float = 0.0) -> Floats:
    """A quotient, with a default where the divisor is nothing."""
    quotient = np.full(np.broadcast(top, bottom).shape, float(default))
    np.divide(top, bottom, out=quotient, where=bottom > 1e-290)
    return quotient


def renumbered(keys: Indices, n_keys: int) -> tuple[Indices, Indices]:
    """The distinct keys in order, and each row's position among them, without sorting."""
    used = np.zeros(n_keys, bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]
