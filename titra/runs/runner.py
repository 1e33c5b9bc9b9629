"""The one way to do many things at once: on this machine's threads, any executor, or a Dask cluster."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeAlias, TypeVar

from titra.errors import InputError
from titra.io.limits import available_memory
from titra.kernels.threads import thread_count

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")
_Key = TypeVar("_Key", contravariant=True)

Workers: TypeAlias = "Executor | Client | int | None"
"""Where tasks run. A number is that many threads at most, and None is a thread for each core."""
Progress: TypeAlias = Callable[[str, int, int], None]
"""Called in the caller's thread with the name of a stage, the tasks done and the tasks in all."""

MAX_RUNS = 1_000_000
_MOST_SUBMITTED = 2048
_POLL_SECONDS = 0.25
_worker = threading.local()


class Store(Protocol[_Key, Result]):
    """Where finished tasks are kept, so that an interrupted job need not repeat them."""

    def load(self, task: _Key, /) -> Result | None: ...

    def save(self, task: _Key, result: Result, /) -> None: ...


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    executor: Workers = None,
    progress: Progress | None = None,
    stage: str = "Running",
    store: Store[Task, Result] | None = None,
    bytes_per_task: float = 0,
) -> list[Result]:
    """`[function(task) for task in tasks]`, side by side. The first error, or Ctrl-C, cancels the rest.

    Args:
        function: It must pickle, to go to other processes. Bind large shared data to it with
            `functools.partial`, since a cluster is sent it only once. A long one calls `check_stop`.
        progress: Told of `stage` at the start and after each task.
        store: Asked for each task first, and given each result as it arrives, in this process.
        bytes_per_task: Peak memory of one task. Fewer threads are used where memory is short.
    """
    require_progress(progress)
    listed = list(tasks)
    found = {} if store is None else {n: store.load(task) for n, task in enumerate(listed)}
    results = {n: result for n, result in found.items() if result is not None}
    waiting = (n for n in range(len(listed)) if n not in results)
    running: dict[Future[Result], int] = {}
    with _submitter(function, executor, bytes_per_task) as (submit, at_once):
        try:
            if progress is not None:
                progress(stage, len(results), len(listed))
            while len(results) < len(listed):
                running |= {submit(listed[n]): n for n in islice(waiting, at_once - len(running))}
                # Without a timeout, Windows would hold back Ctrl-C until a task ends.
                finished = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
                check_stop()
                for future in sorted(finished, key=lambda each: (_failed(each), running[each])):
                    n = running.pop(future)
                    results[n] = future.result()
                    if store is not None:
                        store.save(listed[n], results[n])
                    if progress is not None:
                        progress(stage, len(results), len(listed))
        finally:
            for future in running:
                future.cancel()
    return [results[n] for n in range(len(listed))]


def check_stop() -> None:
    """Within a task on the default threads: give up if the job has been stopped."""
    stop: threading.Event | None = getattr(_worker, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def as_count(value: object, name: str) -> int:
    """A number of runs, checked."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= MAX_RUNS:
        raise InputError(f"{name} is {value!r}. Give a whole number from 1 to {MAX_RUNS:,}.")
    return int(value)


def require_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of (stage, done, total), such as print.")


def _failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


@dataclass(frozen=True)
class _Sealed(Generic[Task]):
    """Keeps Dask from searching a task's lists and tuples for work of its own."""

    content: Task


def _same(value: Task) -> Task:
    return value


@cache
def titra_version() -> str:
    return version("titra")


def _call(function: _Sealed[Callable[[Task], Result]], task: _Sealed[Task], wanted_version: str) -> Result:
    if titra_version() != wanted_version:
        raise InputError(
            f"A Dask worker has Titra {titra_version()}, but this is {wanted_version}, so their results "
            "could differ. Install the same version on every worker."
        )
    return function.content(task.content)


@contextmanager
def _submitter(
    function: Callable[[Task], Result], executor: Workers, bytes_per_task: float
) -> Iterator[tuple[Callable[[Task], Future[Result]], int]]:
    """A way to start a task, and how many may be outstanding."""
    if isinstance(executor, Executor):
        yield lambda task: executor.submit(function, task), _MOST_SUBMITTED
    elif executor is None or isinstance(executor, Integral | int):
        if executor is not None and (isinstance(executor, bool) or executor < 1):
            raise InputError(f"executor is {executor!r}. Ask for 1 thread or more, or leave it out.")
        threads = thread_count(executor)
        if bytes_per_task:
            threads = max(min(threads, int(available_memory() // bytes_per_task)), 1)
        stop = threading.Event()
        pool = ThreadPoolExecutor(threads, "titra", setattr, (_worker, "stop", stop))
        try:
            # With a task in hand for each thread, none waits while a result is being stored.
            yield lambda task: pool.submit(function, task), 2 * threads
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
    elif hasattr(executor, "get_executor") and not isinstance(executor, type):
        client: Any = executor
        # A task's result, unlike scattered data, is made again if its worker dies.
        shared = client.submit(_same, _Sealed(function), pure=False)
        cluster = client.get_executor(pure=False)
        yield lambda task: cluster.submit(_call, shared, _Sealed(task), titra_version()), _MOST_SUBMITTED
    else:
        raise InputError(
            f"executor is {executor!r}. Give a concurrent.futures.Executor, a dask.distributed.Client or "
            "a number of threads."
        )
