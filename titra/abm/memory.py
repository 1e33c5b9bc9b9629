"""Giving back the memory of models that were dropped.

Mesa makes every model a cycle of references, which only the garbage collector frees. That counts objects,
not bytes, so it is in no hurry over a model of a few large arrays.
"""

import gc

_BYTES_BETWEEN_COLLECTIONS = 256 * 2**20
_bytes_built = 0


def count_model(n_bytes: int) -> None:
    global _bytes_built
    _bytes_built += n_bytes


def free_dropped_models() -> None:
    """Collect, once enough has been built since the last time to be worth the pause."""
    global _bytes_built
    if _bytes_built > _BYTES_BETWEEN_COLLECTIONS and gc.isenabled():
        _bytes_built = 0
        gc.collect()
