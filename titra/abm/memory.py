"""Giving back the memory of models that were dropped.

Mesa makes every model a cycle of references, which only the garbage collector frees. That counts objects,
not bytes, so it is in no hurry over a model of a few large arrays.
"""

import gc
import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_BYTES_BETWEEN_COLLECTIONS = 256 * 2**20
_LARGE_BYTES = 2**20
_HUGE_PAGES_FROM_BYTES = 2**22  # as in NumPy
_bytes_built = 0


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """As `np.zeros`, but a large array costs nothing until written and goes back to the system when freed.

    Linux's allocator does both only at first. Later it reuses and clears blocks, so all spare room counts.
    """
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if n_bytes >= _LARGE_BYTES and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            block = mmap.mmap(-1, n_bytes, access=mmap.ACCESS_COPY)
            if n_bytes >= _HUGE_PAGES_FROM_BYTES:
                block.madvise(mmap.MADV_HUGEPAGE)
            return np.ndarray(shape, dtype, buffer=block)
    return np.zeros(shape, dtype)


def count_model(n_bytes: int) -> None:
    global _bytes_built
    _bytes_built += n_bytes


def free_dropped_models() -> None:
    """Collect, once enough has been built since the last time to be worth the pause."""
    global _bytes_built
    if _bytes_built > _BYTES_BETWEEN_COLLECTIONS and gc.isenabled():
        _bytes_built = 0
        gc.collect()
