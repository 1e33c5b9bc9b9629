"""A cohort of agents under a constant outside hazard, and its loss worked out from the published prices."""

from functools import cache

import networkx as nx
import numpy as np

import titra
from titra.scenario.network import to_network

YEAR = 365.25
START_AGE, END_AGE, DISCOUNT, HAZARD = 2, 72, 0.03, 0.05
AGE_AT_DAY_0 = START_AGE - 0.5 / YEAR
DOSE_EUR = 25.41


def cohort_scenario(changes=None):
    """Person 0 is infectious throughout, so that everyone tied to them is exposed at the rate HAZARD."""
    tables = {
        "duration_years": END_AGE - START_AGE,
        "disease": {
            "transmission_per_day": HAZARD / YEAR,
            "infectious_days": 71 * YEAR,
            "infectious_shape": np.inf,
        },
        "initial": {"infectious_people": [0]},
        "vaccine": {"titre_gmt": 900, "waning_per_year": 0.069, "failure": 0.05},
        "calendar": [{"age_months": 12 * START_AGE, "coverage": 1}],
        "boosters": {"hazard_per_year": HAZARD},
        "record": {"every_days": 365},
    }
    return titra.Scenario.from_dict(tables).replace(changes or {})


@cache
def star(size):
    """`size` children, due for their dose within a day, around one adult."""
    graph = nx.star_graph(size)
    nx.set_node_attributes(graph, AGE_AT_DAY_0, "age_years")
    graph.nodes[0]["age_years"] = 20
    return to_network(graph)


def follow(scenario, policy, size, seed):
    return titra.replicate(scenario, 1, rng=seed, graph=star(size), policy=policy).runs[0]


def boosters_of(results):
    return results.doses[results.doses["reason"] == "booster"]


def losses(results, size):
    """Each child's discounted expenses for boosters and measles (Katráková 2020), apart from tests."""
    doses, cases = boosters_of(results), results.cases[results.cases["person"] > 0]
    ages = cases["age_years"].to_numpy()
    treatment = np.array([1417.928, 1416.432, 956.159, 2128.140])[np.searchsorted([6, 15, 19], ages, "right")]
    case_eur = treatment + 1.03442 + 1.22051 * -np.expm1(-DISCOUNT * (END_AGE - ages)) / DISCOUNT
    return sum(
        np.bincount(log["person"], price * np.exp(-DISCOUNT * (log["age_years"] - START_AGE)), size + 1)[1:]
        for log, price in ((doses, DOSE_EUR), (cases, case_eur))
    )


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def calendar(ages_years):
    return titra.Policy(ages_years, [900], [0.069], np.full((1, 1, 1, len(ages_years)), np.inf), "age")


def town(changes=None):
    """A small place where waning feeds outbreaks, and boosters can stop them."""
    tables = {
        "duration_years": 12,
        "population": {"size": 1500},
        "disease": {"r0": 4, "infectious_days": 8},
        "importation": {"per_year": 3},
        "vaccine": {"titre_gmt": 900, "waning_per_year": 0.069, "failure": 0.05},
        "calendar": [{"age_months": 12, "coverage": 0.97}],
        "initial": {"history": {}},
        "boosters": {"until_age_years": 95},
        "record": {"every_days": 30},
    }
    return titra.Scenario.from_dict(tables).replace(changes or {})
