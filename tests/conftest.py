import os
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
