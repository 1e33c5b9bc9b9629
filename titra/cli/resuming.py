"""How a command keeps its finished runs, so that the same command continues from them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from titra.cli.output import say
from titra.errors import InputError

if TYPE_CHECKING:
    from titra.runs.cache import RunCache

_UNFINISHED = "unfinished"


@contextmanager
def keep_runs(out: Path, command: str) -> Iterator[RunCache]:
    """A cache to pass as `store=`. It is cleared only if the block ends well, so write the results within."""
    from titra.runs.cache import RunCache

    cache = RunCache(out / _UNFINISHED, command)
    try:
        yield cache
    except InputError as error:
        raise InputError(f"{error} {_what_is_kept(cache)}".rstrip()) from None
    except KeyboardInterrupt:
        say(f"Stopped. {_what_is_kept(cache)}".rstrip(), stderr=True)
        raise
    cache.clear()
    if cache.found:
        say(f"Continued from {_runs(len(cache.found))}.")


def _what_is_kept(cache: RunCache) -> str:
    kept = len(cache.found | cache.written)
    if not kept:
        return ""
    return f"The same command continues from the {_runs(kept)} in {cache.folder}."


def _runs(n: int) -> str:
    return "1 finished run" if n == 1 else f"{n} finished runs"
