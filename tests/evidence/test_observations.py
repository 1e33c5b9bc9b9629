"""The built-in measles meets the observations of docs/measles-evidence.md."""

import numpy as np
import pytest

from tests.abm.scenarios import assert_share, outbreak
from tests.evidence import observations
from tests.evidence.scores import log_chance_of_chain


def missed(figures):
    figures = list(figures)
    assert figures
    return [figure for figure in figures if not figure.is_met]


def test_titres_and_effectiveness_are_as_observed(seed):
    assert not missed(observations.titre_figures(seed))


def test_illness_by_titre_is_as_observed(seed):
    assert not missed(observations.exposure_figures(seed))


@pytest.fixture(scope="module")
def slovakia_2018():
    return observations.slovakia_in(2018, 600_000)


def test_imports_of_2018_lead_to_what_was_observed(slovakia_2018, seed):
    assert not missed(observations.outbreak_figures(observations.chains_of(slovakia_2018, seed, 14, 70)))


def test_the_ranges_tell_the_source_papers_assumptions_from_the_evidence(slovakia_2018, seed):
    papers = {"groups.under-served": False, "protection": {"none_titre": 150, "primed_susceptibility": 1}}
    cases = observations.chains_of(slovakia_2018.replace(papers | {"population.size": 100_000}), seed, 2, 30)
    assert "Cases with two doses" in [figure.name for figure in missed(observations.outbreak_figures(cases))]


@pytest.mark.parametrize("dispersion", [0.32, np.inf])
def test_the_agents_chains_have_the_likelihood_that_is_scored(dispersion, seed):
    disease = {
        "infectious_shape": np.inf,
        "infectiousness_shape": np.isfinite(dispersion).item() and dispersion,
    }
    scenario = outbreak(500_000, r0=0.51, first=0, disease=disease)
    sizes = observations.chains_of(scenario, seed, 1, 3000).chain.value_counts()
    for size in (1, 2, 5):
        assert_share((sizes == size).sum(), len(sizes), np.exp(log_chance_of_chain(size, 0.51, dispersion)))
