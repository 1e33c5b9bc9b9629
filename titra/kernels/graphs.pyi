import numpy as np
from numpy.typing import NDArray

_Starts = NDArray[np.int64]
_People = NDArray[np.int32]
_Floats = NDArray[np.float64]

def group_pairs(
    size: int, people: _People, others: _People, weights: _Floats | None, n_threads: int
) -> tuple[_Starts, _People, _Floats | None]: ...
def tidy_adjacency(
    starts: _Starts, targets: _People, weights: _Floats | None, n_threads: int
) -> tuple[bool, bool]: ...
def sum_rows(starts: _Starts, weights: _Floats, out: _Floats) -> None: ...
