import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def ages_at(birth_day: _Floats, people: NDArray[np.int32], days: _Floats, n_threads: int) -> _Floats: ...
def count_rows(
    days: _Floats,
    ages_years: _Floats,
    strata: NDArray[np.int16],
    counted: NDArray[np.uint8],
    year_starts: _Floats,
    counts: NDArray[np.int64],
) -> None: ...
