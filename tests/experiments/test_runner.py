import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from titra import InputError
from titra.runs import runner
from titra.runs.cache import RunCache
from titra.runs.identity import digest
from titra.runs.runner import Runner, check_stop


def run_tasks(function, tasks, stage="Running", bytes_per_task=0, into=None, **keywords):
    results, numbered = {} if into is None else into, dict(enumerate(tasks))
    Runner(**keywords).execute(
        function, numbered, results.__setitem__, stage=stage, bytes_per_task=bytes_per_task
    )
    return [results[number] for number in numbered]


def test_results_keep_the_order_of_the_tasks_not_of_their_ends():
    second_ended = threading.Event()

    def work(task):
        assert second_ended.wait(30) if task == 0 else second_ended.set() is None
        return 10 * task

    assert Runner(2).map(work, range(2), stage="Working") == [0, 10]


def test_progress_counts_from_none_to_all_in_the_callers_thread():
    calls = []
    run_tasks(abs, range(3), stage="Adding", progress=lambda *c: calls.append((*c, threading.get_ident())))
    assert calls == [("Adding", done, 3, threading.get_ident()) for done in range(4)]


def test_no_tasks_give_no_results():
    assert run_tasks(abs, []) == []


def test_an_executor_of_your_own_is_used_and_left_open():
    with ThreadPoolExecutor(1, "mine") as pool:
        assert run_tasks(lambda _: threading.current_thread().name, [1], executor=pool) == ["mine_0"]
        assert pool.submit(abs, -1).result() == 1


def test_a_cached_task_is_known_by_its_function_and_all_that_is_bound_to_it(tmp_path):
    def found_by(function, tasks):
        cache = RunCache(tmp_path)
        assert Runner(1, cache=cache).map(function, tasks, stage="Hashing") == list(map(function, tasks))
        return len(cache.found)

    assert found_by(partial(digest, np.zeros(2)), [1, 2]) == 0
    assert found_by(partial(digest, np.zeros(2)), [3, 2, 1]) == 2
    assert found_by(partial(digest, np.ones(2)), [1, 2]) == 0
    with pytest.raises(TypeError, match="cannot be told from another"):
        found_by(lambda task: task, [1])


def test_an_error_keeps_what_finished_and_starts_no_more():
    store, started = {}, []

    def work(task):
        started.append(task)
        return 1 / (3 - task)

    with pytest.raises(ZeroDivisionError):
        run_tasks(work, range(100), into=store, executor=1)
    assert {0, 1, 2} <= set(store) and len(started) < 7


def test_ctrl_c_stops_a_task_that_is_under_way():
    begun, gave_up = threading.Event(), threading.Event()

    def work(task):
        if task == 0:
            return begun.wait(30)
        begun.set()
        try:
            for _ in range(3000):
                check_stop()
                time.sleep(0.01)
        except CancelledError:
            gave_up.set()

    def interrupt(stage, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_tasks(work, range(2), executor=2, progress=interrupt)
    assert gave_up.wait(20)


@pytest.mark.parametrize(("free_bytes", "threads"), [(50, 1), (250, 2), (10_000, 4)])
def test_short_memory_means_fewer_threads(monkeypatch, free_bytes, threads):
    monkeypatch.setattr(runner, "available_memory", lambda: free_bytes)
    together = threading.Barrier(threads, timeout=30)

    def work(_):
        together.wait()
        time.sleep(0.01)
        return threading.get_ident()

    assert len(set(run_tasks(work, range(8), executor=4, bytes_per_task=100))) == threads


@pytest.mark.parametrize("executor", [0, -1, True, 1.5, "threads", ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(InputError, match="executor"):
        run_tasks(abs, [1], executor=executor)


def test_progress_must_be_a_function():
    with pytest.raises(InputError, match="stage, done, total"):
        run_tasks(abs, [1], progress=True)
