import numpy as np
from numpy.typing import NDArray

def inspect_adjacency(
    starts: NDArray[np.int64], targets: NDArray[np.int32], weights: NDArray[np.float64] | None, n_threads: int
) -> tuple[bool, bool]: ...
def sum_rows(starts: NDArray[np.int64], weights: NDArray[np.float64], out: NDArray[np.float64]) -> None: ...
