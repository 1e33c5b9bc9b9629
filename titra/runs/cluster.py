"""Tasks on a Dask cluster.

They travel as bytes, for functions of the standard library to unpack. So the scheduler needs no Titra, and
Dask does not search a task's lists and tuples for work of its own.
"""

import operator
import pickle
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, Generic, TypeVar

from titra.errors import InputError
from titra.runs.identity import titra_version

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BETWEEN_COUNTS = 2.0


def is_cluster(executor: object) -> bool:
    """Whether this is a Dask `Client`, told without importing Dask."""
    return hasattr(executor, "get_executor") and not isinstance(executor, type)


class Cluster(Generic[Task, Result]):
    """One function, sent to the workers once and called on many tasks."""

    def __init__(self, client: Any, function: Callable[[Task], Result]) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        # A task's result, unlike scattered data, is made again if its worker dies.
        self._call = client.submit(
            pickle.loads, _packed(partial(_call, function, titra_version())), pure=False
        )
        self._counted_at, self._had_workers = time.monotonic(), True

    def submit(self, task: Task) -> Future[Result]:
        future: Future[Result] = self._executor.submit(operator.call, self._call, _packed(task))
        return future

    def watch(self) -> None:
        """While nothing finishes: say so if there is nobody to do the work, since Dask waits for ever."""
        if time.monotonic() - self._counted_at < _SECONDS_BETWEEN_COUNTS:
            return
        try:
            has_workers = bool(self._client.nthreads())
        except (OSError, RuntimeError) as error:
            raise ConnectionError("its scheduler no longer answers") from error
        if self._had_workers and not has_workers:
            warnings.warn(
                "The Dask cluster has no workers. Waiting for one to join: start it with `dask worker`.",
                stacklevel=2,
            )
        self._counted_at, self._had_workers = time.monotonic(), has_workers


def missing_on_worker(error: ImportError) -> InputError:
    return InputError(
        f"A Dask worker cannot load the work ({error}). Install Titra {titra_version()}, and any module of "
        "your own that the study uses, on every worker."
    )


def _packed(value: object) -> bytes:
    from distributed.protocol.pickle import dumps  # it sends a script's own classes by value

    return bytes(dumps(value))  # type: ignore[no-untyped-call]


def _call(function: Callable[[Any], Result], wanted_version: str, task: bytes) -> Result:
    if titra_version() != wanted_version:
        raise InputError(
            f"A Dask worker has Titra {titra_version()}, but this is {wanted_version}, so their results "
            "could differ. Install the same version on every worker."
        )
    return function(pickle.loads(task))
