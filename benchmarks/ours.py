"""The workloads in Titra, through its public interface and with its default recording."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil  # noqa: F401 (Titra imports it only for a large run, and imports are off the clock)
from scipy import sparse

import titra
from benchmarks import workloads as w


def _runner(scenario, n, seed, **options):
    model = titra.Model(scenario, rng=seed, **options)
    return lambda: len(model.run().cases) / n


def titra_graph(n, seed, edges):
    """Like the peers it starts from a list of edges, so making the sparse array counts as building."""
    both_ways = (edges[::-1].ravel(), edges.ravel())
    graph = sparse.coo_array((np.ones(edges.size, np.int8), both_ways), shape=(n, n))
    tables = {
        "duration_days": w.GRAPH_DAYS,
        "disease": {
            "transmission_per_day": w.TRANSMISSION_PER_DAY,
            "infectious_days": 1 / w.DAILY_RECOVERY_CHANCE,
        },
        "initial": {"infectious": round(w.FIRST_CASE_SHARE * n)},
    }
    return _runner(titra.Scenario.from_dict(tables), n, seed, graph=graph)


def titra_measles(n, seed, edges):
    tables = {
        "duration_days": w.MEASLES_DAYS,
        "population": {
            "size": n,
            "births_per_1000_per_year": w.BIRTHS_PER_1000,
            "deaths_per_1000_per_year": w.DEATHS_PER_1000,
        },
        "disease": {"r0": w.R0, "latent_days": w.LATENT_DAYS, "infectious_days": w.INFECTIOUS_DAYS},
        "initial": {"infectious": w.FIRST_CASES, "immune_share": w.IMMUNE_SHARE},
        "vaccine": {"failure": w.FAILURE},
        "calendar": [{"age_months": w.DOSE_AGE_DAYS * 12 / 365.25, "coverage": w.COVERAGE}],
    }
    return _runner(titra.Scenario.from_dict(tables), n, seed)


def titra_country(n, seed, edges):
    """Building includes finding the booster policy in its closed loop."""
    scenario = (
        titra.Scenario.load("slovakia-decline").replace({"population.size": n}).strategy("titre-policy")
    )
    return _runner(scenario, n, seed, policy=titra.solve_policy(scenario, rng=seed))


def titra_quiet(n, seed, edges):
    tables = {"population": {"size": n}, "disease": {"r0": w.R0, "infectious_days": w.INFECTIOUS_DAYS}}
    return _runner(titra.Scenario.from_dict(tables), n, seed)


def _replicates(workers):
    def build(n, seed, edges):
        scenario = titra.Scenario.load("slovakia-decline").replace({"population.size": n})

        def run():
            with ThreadPoolExecutor(workers) as pool:
                return titra.replicate(scenario, 12, rng=seed, executor=pool).daily.infections.sum() / 12 / n

        return run

    return build


titra_one_core, titra_two_cores = _replicates(1), _replicates(2)
