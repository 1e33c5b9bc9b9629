import numpy as np
from numpy.typing import NDArray

def tally(
    rows: NDArray[np.intp],
    n_rows: int,
    shares: NDArray[np.float64],
    lives: NDArray[np.intp],
    people: NDArray[np.float64],
    weights: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]: ...

class Equations:
    def __init__(self, transmission: object, cells: object, forcing: object, start_day: float) -> None: ...
    def __call__(self, day: float, state: NDArray[np.float64]) -> NDArray[np.float64]: ...
