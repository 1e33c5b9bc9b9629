"""The cache of finished runs, from which an interrupted study continues."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from titra.errors import InputError
from titra.io.store import Codec
from titra.io.writing import clear_abandoned


class RunCache:
    """A folder of finished tasks, one file each, named by a hash of all that decides the result."""

    def __init__(self, folder: Path, codec: Codec) -> None:
        self.folder, self._codec = folder, codec
        self.found: set[Path] = set()
        self.written: set[Path] = set()

    def load(self, key: str) -> Any:
        """What was saved under this key, or None. A damaged file is reported and counts as absent."""
        path = self.folder / f"{key}.titra"
        if not path.exists():
            return None
        try:
            value = self._codec.read(path, "finished run")
        except InputError:
            warnings.warn(f"{path} is truncated or damaged, so that run is made again.", stacklevel=2)
            return None
        self.found.add(path)
        return value

    def save(self, key: str, value: Any) -> None:
        path = self.folder / f"{key}.titra"
        self._codec.write(path, "finished run", value)
        self.written.add(path)

    def clear(self) -> None:
        """Remove what this job used and what a killed one left half written. Other jobs' runs stay."""
        with suppress(OSError):
            for path in [*self.found, *self.written, *self.folder.glob(".*.partial")]:
                path.unlink(missing_ok=True)
            clear_abandoned(self.folder)
            self.folder.rmdir()
