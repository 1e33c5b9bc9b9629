"""The one way to do many things at once: on this machine's threads, any executor, or a Dask cluster."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from titra.errors import InputError
from titra.io.limits import available_memory
from titra.kernels.threads import thread_count
from titra.runs.cache import RunCache
from titra.runs.cluster import Cluster, is_cluster, missing_on_worker
from titra.runs.identity import digest

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

Workers: TypeAlias = "Executor | Client | int | None"
"""Where tasks run. A number is that many threads at most, and None is a thread for each core."""
Progress: TypeAlias = Callable[[str, int, int], None]
"""Called in the caller's thread with the name of a stage, the tasks done and the tasks in all."""

MAX_RUNS = 1_000_000
_MOST_SUBMITTED = 2048
_POLL_SECONDS = 0.25
_worker = threading.local()


@dataclass(frozen=True)
class Runner:
    """Where a study's tasks run, who hears how far they are, and where the finished ones are kept."""

    executor: Workers = None
    progress: Progress | None = None
    cache: RunCache | None = None

    def __post_init__(self) -> None:
        executor = self.executor
        if self.progress is not None and not callable(self.progress):
            raise InputError(
                f"progress is {self.progress!r}. Give a function of (stage, done, total), such as print."
            )
        if isinstance(executor, Integral | int):
            if isinstance(executor, bool) or executor < 1:
                raise InputError(f"executor is {executor!r}. Ask for 1 thread or more, or leave it out.")
        elif not (executor is None or isinstance(executor, Executor) or is_cluster(executor)):
            raise InputError(
                f"executor is {executor!r}. Give a concurrent.futures.Executor, a dask.distributed.Client or "
                "a number of threads."
            )

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(stage, done, total)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        *,
        stage: str,
        classes: Sequence[type] = (),
    ) -> list[Result]:
        """`[function(task) for task in tasks]`, for work that is not one run, such as a climb to a maximum.

        Args:
            function: One of Titra's own, or a `partial` of it. Its name, what is bound to it and the task
                tell one result from another in the cache.
            classes: The dataclasses that a result holds.
        """
        listed, cache = list(tasks), self.cache
        results: dict[int, Result] = {}
        if cache is not None:
            work = digest(function)
            keys = [digest(work, task) for task in listed]
            results = {
                n: kept for n, key in enumerate(keys) if (kept := cache.load(key, classes)) is not None
            }

        def receive(number: int, result: Result) -> None:
            results[number] = result
            if cache is not None:
                cache.save(keys[number], result, classes)

        waiting = {n: task for n, task in enumerate(listed) if n not in results}
        self.execute(function, waiting, receive, stage=stage, already_done=len(results))
        return [results[n] for n in range(len(listed))]

    def execute(
        self,
        function: Callable[[Task], Result],
        tasks: dict[int, Task],
        receive: Callable[[int, Result], None],
        *,
        stage: str,
        runs_in: dict[int, int] | None = None,
        already_done: int = 0,
        bytes_per_task: float = 0,
    ) -> None:
        """Call a function on numbered tasks, side by side. The first error, or Ctrl-C, cancels the rest.

        Args:
            function: It must pickle, to go to other processes. Bind large shared data to it with
                `functools.partial`, since a cluster is sent it only once. A long one calls `check_stop`.
            receive: Given the number and result of each task as it ends, in the caller's thread.
            runs_in: How many runs each task counts for in the progress. By default one.
            bytes_per_task: Peak memory of one task. Fewer threads are used where memory is short.
        """
        runs_in = runs_in or dict.fromkeys(tasks, 1)
        done, total = already_done, already_done + sum(runs_in.values())
        self.report(stage, done, total)
        if not tasks:
            return
        waiting = iter(tasks)
        running: dict[Future[Result], int] = {}
        with _open_pool(function, self.executor, bytes_per_task) as pool:
            try:
                while done < total:
                    running |= {
                        pool.submit(tasks[n]): n for n in islice(waiting, pool.at_once - len(running))
                    }
                    # Without a timeout, Windows would hold back Ctrl-C until a task ends.
                    finished = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
                    check_stop()
                    if not finished:
                        pool.watch()
                    # Failures come last, so that what ended beside them is kept.
                    for future in sorted(finished, key=lambda each: (_failed(each), running[each])):
                        number = running.pop(future)
                        receive(number, future.result())
                        done += runs_in[number]
                        self.report(stage, done, total)
            finally:
                for future in running:
                    future.cancel()


def check_stop() -> None:
    """Within a task on the default threads: give up if the study has been stopped."""
    stop: threading.Event | None = getattr(_worker, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


class DefaultCount(int):
    """A default that can be told from the same number passed on purpose."""


def as_count(value: object, name: str) -> int:
    """A number of runs, checked."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= MAX_RUNS:
        raise InputError(f"{name} is {value!r}. Give a whole number from 1 to {MAX_RUNS:,}.")
    return int(value)


def _failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


@dataclass(frozen=True)
class _Pool(Generic[Task, Result]):
    """A way to start a task, how many may be outstanding, and what to do while none ends."""

    submit: Callable[[Task], Future[Result]]
    at_once: int = _MOST_SUBMITTED
    watch: Callable[[], None] = lambda: None


@contextmanager
def _open_pool(
    function: Callable[[Task], Result], executor: Workers, bytes_per_task: float
) -> Iterator[_Pool[Task, Result]]:
    if isinstance(executor, Executor):
        yield _Pool(lambda task: executor.submit(function, task))
    elif executor is None or isinstance(executor, Integral | int):
        threads = thread_count(executor)
        if bytes_per_task:
            threads = max(min(threads, int(available_memory() // bytes_per_task)), 1)
        stop = threading.Event()
        own = ThreadPoolExecutor(threads, "titra", setattr, (_worker, "stop", stop))
        try:
            # With a task in hand for each thread, none waits while a result is being stored.
            yield _Pool(lambda task: own.submit(function, task), 2 * threads)
        finally:
            stop.set()
            own.shutdown(wait=False, cancel_futures=True)
    else:
        cluster = Cluster(executor, function)
        try:
            yield _Pool(cluster.submit, watch=cluster.watch)
        except ImportError as error:
            raise missing_on_worker(error) from error
