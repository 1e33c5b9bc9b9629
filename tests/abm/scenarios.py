"""Small scenarios that the agents' tests vary."""

import numpy as np
from scipy import sparse

import titra
from titra.results import STATES

LAYERS = {"household": {}, "school": {}, "work": {}, "community": {}}


def make(size=None, **tables):
    population = ({"size": size} if size else {}) | tables.pop("population", {})
    return titra.Scenario.from_dict({"population": population, **tables})


def outbreak(size=5000, *, r0=3, first=20, days=150, **tables):
    disease = {"r0": r0, "infectious_days": 5} | tables.pop("disease", {})
    initial = {"infectious": first} | tables.pop("initial", {})
    return make(size, duration_days=days, disease=disease, initial=initial, **tables)


def on_graph(rate, *, days=100, initial=None, **tables):
    disease = {"transmission_per_day": rate, "infectious_days": 5} | tables.pop("disease", {})
    return make(duration_days=days, disease=disease, initial=initial or {"infectious_people": [0]}, **tables)


def everything(size=6000, years=3):
    """Slovakia with every mechanism of the agents switched on, and enough infection to use them."""
    return titra.Scenario.load("slovakia-decline").replace(
        {
            "population.size": size,
            "duration_years": years,
            "disease": {"waned_infectiousness": 0.5, "rash_after_days": 4, "rash_infectiousness": 0.5},
            "season.amplitude": 0.2,
            "importation": {"per_year": 30, "regions": {"BA": 2, "KE": 1}},
            "recovery.waning_per_year": 1.5,
            "protection.natural_boost_chance": 0.3,
            "vaccine": {"waning_log_sd": 0.3, "lasts_days": 20_000},
            "maternal.blocking_titre": 100,
            "detection": {"share": 0.6, "delay_days": 3},
            "interventions": [
                {"kind": "isolation", "adherence": 0.5},
                {"kind": "tracing", "found_share": 0.3, "delay_days": 1, "quarantine_days": 7},
                {"kind": "ring", "found_share": 0.2, "layers": ["household"]},
                {"kind": "campaign", "after_detected": 20, "doses_per_day": 2, "priority": "lowest_titre"},
                {"kind": "school_closure", "after_detected": 10, "within_days": 14, "days": 14},
                {"kind": "exclusion", "from_day": 100, "days": 50, "every_days": 200},
                {"kind": "masks", "worn_share": 0.1, "regions": ["BA"]},
                {"kind": "dose", "age_months": 360, "coverage": 0.5, "from_day": 30},
                {"kind": "move_dose", "dose": 1, "age_months": 9, "after_detected": 5},
                {"kind": "import", "from_day": 10, "cases": 3},
            ],
        }
    )


def flat_policy(boundary=300.0, **options):
    ages = np.arange(5.0, 70)
    return titra.Policy(ages, [900], [0.05], np.full((1, 1, 1, ages.size), boundary), **options)


def configuration_graph(degrees, rng):
    """Random pairs of stubs, as a sparse array with its rare loops and double edges left in."""
    stubs = rng.permutation(np.repeat(np.arange(len(degrees)), degrees))
    ends = stubs[: stubs.size // 2 * 2].reshape(2, -1)
    half = sparse.coo_array((np.ones(ends.shape[1]), ends), shape=(len(degrees),) * 2)
    return (half + half.T).tocsr()


def run(scenario, seed, **options):
    return titra.Model(scenario, rng=seed, **options).run()


def same(a, b):
    return all(getattr(a, name).equals(getattr(b, name)) for name in ("daily", "cases", "doses", "census"))


def assert_share(hits, trials, expected):
    """Within 4.5 binomial standard errors."""
    assert trials > 0
    assert abs(hits / trials - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / trials)


def assert_conserved(daily):
    assert (daily[list(STATES)].sum(axis=1) == daily.population).all()
    assert (daily[list(STATES)] >= 0).all().all()
    assert (daily.population.diff() == daily.births - daily.deaths)[1:].all()
