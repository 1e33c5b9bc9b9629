"""The cache of finished runs, from which an interrupted study continues."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from titra.errors import InputError
from titra.io.store import Codec, Kind
from titra.io.writing import clear_abandoned, require_writable
from titra.runs.identity import digest, titra_version

_WHAT = "finished run"


class RunCache:
    """A folder with a file for each finished run, named by a hash of all that decides its result.

    `classes` are the dataclasses that a value may hold beside tables, arrays and plain values.

    Attributes:
        owner: Keeps apart the runs of commands that share a folder, so that none clears another's.
        found, written: The files that this study has read, and those that it has added.
    """

    def __init__(self, folder: Path, owner: str = "") -> None:
        self.folder, self.owner = folder, owner
        self.found: set[Path] = set()
        self.written: set[Path] = set()

    def load(self, key: str, classes: Sequence[type] = ()) -> Any:
        """What was saved under this key, or None. A damaged file is reported and counts as absent."""
        path = self._path(key)
        if not path.exists():
            return None
        try:
            value = _codec(classes).read(path, _WHAT)
        except InputError:
            warnings.warn(f"{path} is truncated or damaged, so that run is made again.", stacklevel=2)
            return None
        if path not in self.written:
            self.found.add(path)
        return value

    def save(self, key: str, value: Any, classes: Sequence[type] = ()) -> None:
        path = self._path(key)
        _codec(classes).write(path, _WHAT, value)
        self.written.add(path)

    def clear(self) -> None:
        """Remove what this study used and what a killed one left half written. Other studies' runs stay."""
        with suppress(OSError):
            for path in self.found | self.written:
                path.unlink(missing_ok=True)
            clear_abandoned(self.folder)
            self.folder.rmdir()

    def _path(self, key: str) -> Path:
        return self.folder / f"{digest(titra_version(), self.owner, key)}.titra"


def open_cache(store: str | Path | RunCache | None, *, seeded: bool, has_user_code: bool) -> RunCache | None:
    """The cache that `store=` names.

    Args:
        seeded: Whether a second call would draw the same random numbers.
    """
    if store is None or isinstance(store, RunCache):
        return store
    if not isinstance(store, str | Path):
        raise InputError(f"store is {store!r}. Give the path of a folder.")
    if not seeded:
        raise InputError("store needs a seed, or a second call could not continue the first. Pass rng=.")
    if has_user_code:
        raise InputError(
            "store cannot be used with your own interventions or person class, since a change in their code "
            "would go unnoticed. Leave it out, or use the scenario's [[interventions]]."
        )
    require_writable(Path(store), ())
    return RunCache(Path(store))


def _codec(classes: Sequence[type]) -> Codec:
    return Codec(Kind.of(cls.__name__, cls) for cls in classes)
