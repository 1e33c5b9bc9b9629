import os
import signal
import threading
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def seed():
    """The seed of every statistical test. TITRA_TEST_SEED tries another."""
    return int(os.environ.get("TITRA_TEST_SEED", "1"))


@pytest.fixture(scope="session")
def public_data():
    """Third-party data sets that cannot ship with Titra."""
    beside = Path(__file__).parents[2] / "shared" / "data" / "public"
    folder = Path(os.environ.get("TITRA_PUBLIC_DATA", beside))
    if not folder.is_dir():
        pytest.skip("third-party data not found; set TITRA_PUBLIC_DATA to its folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores Ctrl-C, and would pass that on to the commands that tests start."""
    if (
        signal.getsignal(signal.SIGINT) is signal.SIG_IGN
        and threading.current_thread() is threading.main_thread()
    ):
        signal.signal(signal.SIGINT, signal.default_int_handler)
