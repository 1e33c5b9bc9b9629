import os

import pytest

from titra.errors import InputError
from titra.kernels import threads


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    """A machine that allows eight cores, with an empty folder for its quotas."""
    monkeypatch.setattr(threads, "CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    (tmp_path / "cpu").mkdir()
    return tmp_path


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "6400000 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_affinity_and_quota_both_limit(cgroup, files, expected):
    for name, text in files.items():
        (cgroup / name).write_text(text)
    assert threads.thread_count() == expected


@pytest.mark.parametrize(("stated", "expected"), [("3", 3), ("4,2", 4), ("0", 8), ("many", 8)])
def test_the_argument_beats_the_environment(cgroup, monkeypatch, stated, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    assert (threads.thread_count(), threads.thread_count(5)) == (expected, 5)


@pytest.mark.parametrize("wrong", [0, -1, 1.5, True, "2"])
def test_bad_counts_are_refused(wrong):
    with pytest.raises(InputError, match="threads"):
        threads.thread_count(wrong)
