import os

import pytest

import titra
from tests.viz.scenarios import boosted_town

os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"


@pytest.fixture(scope="session")
def town_evaluation():
    return titra.run(boosted_town(), replicates=3, rng=1, executor=1)
