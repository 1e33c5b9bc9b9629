"""The cache that `store=` names."""

from pathlib import Path

from titra.abm.simulation import Rng
from titra.errors import InputError
from titra.runs.cache import RunCache
from titra.runs.single_run import Setup


def open_cache(store: str | Path | RunCache | None, setup: Setup, rng: Rng) -> RunCache | None:
    """The cache that `store=` names."""
    if store is None or isinstance(store, RunCache):
        return store
    if not isinstance(store, str | Path):
        raise InputError(f"store is {store!r}. Give the path of a folder.")
    if rng is None:
        raise InputError("store needs a seed, or a second call could not continue the first. Pass rng=.")
    if setup.has_user_code:
        raise InputError(
            "store cannot be used with your own interventions or person class, since a change in their code "
            "would go unnoticed. Leave it out, or use the scenario's [[interventions]]."
        )
    from titra.experiments.stored import CODEC  # it knows the classes that are built on this module

    return RunCache(Path(store), CODEC)
