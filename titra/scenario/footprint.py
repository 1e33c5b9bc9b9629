"""How large a scenario's agent model becomes."""

import numpy as np

from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.inputs import Inputs


def expected_births(inputs: Inputs) -> float:
    """Births over the run if the rates of day 0 held for a population that kept its age structure."""
    crude, table = inputs.crude_births_per_year, inputs.fertility
    if crude is None:
        births = float((inputs.shares_by_age(table.age_from) * table.values).sum()) / 2
    else:
        births = float(inputs.shares_by_age([0])[:, 0] @ crude)
    mortality = inputs.deaths_per_year
    deaths = float((inputs.shares_by_age(mortality.age_from) * mortality.values).sum())
    years = inputs.scenario.days / DAYS_PER_YEAR
    growth = min(max(births - deaths, 0) * years, 50)
    return inputs.size * births * years * (float(np.expm1(growth)) / growth if growth else 1)


def memory_bytes(inputs: Inputs) -> float:
    """A rough peak for one run with its results, if everyone who starts susceptible is infected once."""
    scenario, network = inputs.scenario, inputs.network
    vaccinated = bool(scenario.calendar or scenario.initial.history or scenario.interventions)
    lasting = sum(layer in inputs.layers for layer in ("household", "school", "work"))
    cases = 0.1 if scenario.initial.has_past else 1 - scenario.initial.immune_share
    per_person = 60 + 70 * vaccinated + 15 * lasting + 130 * cases * (scenario.disease is not None)
    edges = 0 if network is None else network.targets.size * (4 if network.weights is None else 20)
    return (inputs.size + expected_births(inputs)) * per_person + edges + 300 * scenario.days
