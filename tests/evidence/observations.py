"""What the built-in measles gives for each observation of docs/measles-evidence.md, and the range to meet."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

import titra

YEAR = 365.25
LOW_TITRE = 120
LARGE_OUTBREAK = 100


@dataclass(frozen=True)
class Figure:
    observation: int
    name: str
    value: float
    low: float
    high: float

    @property
    def is_met(self):
        return self.low <= self.value <= self.high


def measles(size, **overrides):
    return titra.Scenario.from_dict({"extends": "measles", "population": {"size": size}}).replace(overrides)


class Cohort:
    """People followed from birth with no exposure."""

    def __init__(self, size, seed, dose_ages_years):
        self.model, self.doses = titra.Model(measles(size), rng=seed), list(dose_ages_years)

    def titres_at(self, age_years):
        while self.doses and self.doses[0] <= age_years:
            self.model.run(round(self.doses.pop(0) * YEAR) - self.model.day)
            self.model.vaccinate(self.model.people)
        self.model.run(round(age_years * YEAR) - self.model.day)
        return self.model.people.titre.to_numpy()

    def effectiveness_at(self, age_years):
        titres = self.titres_at(age_years)
        return 1 - self.model.config.protection.susceptibility(titres, titres > 0).mean()


def gmt(titres):
    return float(np.exp(np.log(titres[titres > 0]).mean()))


def titre_figures(seed, size=20_000):
    """Dose 2 is at 11 years, as in the Slovak survey. Before a third dose it is at 5, as in America."""
    one, two, three, control = (
        Cohort(size, seed, ages) for ages in ([1.25], [1.25, 11], [1.25, 5, 22], [1.25, 5])
    )
    after_one = [gmt(one.titres_at(age)) / (2634 * np.exp(-0.097 * (age - 1.25))) for age in (1.5, 4, 7, 10)]
    yield Figure(8, "One dose: effectiveness after ten years", one.effectiveness_at(11.25), 0.92, 0.97)
    titres = {years: two.titres_at(11 + years) for years in (0, 5, 10, 15, 20, 22, 30, 40)}
    after_two = [gmt(titres[years]) / (1331 * np.exp(-0.048 * years)) for years in (0, 5, 10, 15, 22)]
    yield Figure(1, "Mean titre over the survey's, lowest", min(after_one + after_two), 0.8, 1.2)
    yield Figure(1, "Mean titre over the survey's, highest", max(after_one + after_two), 0.8, 1.2)
    yield Figure(
        2, "Yearly fall, years 20 to 30", np.log(gmt(titres[20]) / gmt(titres[30])) / 10, 0.01, 0.035
    )
    yield Figure(3, "Low titres at year 15", (titres[15] <= LOW_TITRE).mean(), 0.01, 0.07)
    yield Figure(3, "Low titres at year 30", (titres[30] <= LOW_TITRE).mean(), 0.04, 0.15)
    protection = two.model.config.protection
    for years, low, high in ((10, 0.96, 0.997), (20, 0.94, 0.995), (30, 0.9, 0.99), (40, 0.87, 0.99)):
        chance = protection.susceptibility(titres[years], titres[years] > 0).mean()
        yield Figure(7, f"Two doses: effectiveness at year {years}", 1 - chance, low, high)
    yield Figure(
        9, "Third dose: rise after a year", gmt(three.titres_at(23)) / gmt(control.titres_at(23)), 1, 1.3
    )
    yield Figure(9, "Third dose: mean titre after 5 years", gmt(three.titres_at(27)), 300, 600)
    yield Figure(
        9, "Third dose: low titres after 10 years", (three.titres_at(32) <= LOW_TITRE).mean(), 0.05, 0.15
    )
    yield Figure(9, "Third dose: mean titre after 11 years", gmt(three.titres_at(33)), 300, 600)
    recovered = titra.Model(measles(10, **{"initial.immune_share": 1}), rng=seed)
    at_first = recovered.person(0).titre
    recovered.run(round(50 * YEAR))
    yield Figure(4, "Titre left 50 years after measles", recovered.person(0).titre / at_first, 1, 1)


def exposure_figures(seed, size=10_000):
    """Everyone is exposed again and again to one case, as at home."""
    disease = {"transmission_per_day": 3, "infectiousness_shape": False, "infectious_shape": np.inf}
    scenario = measles(size + 1, disease=disease, duration_days=9)
    for name, titres, low, high in (
        ("Primed, titres 40 to 125: share ill", np.geomspace(40, 125, size), 0.3, 0.9),
        ("Primed, titre 200: share ill", 200, 0, 0.1),
    ):
        model = titra.Model(
            scenario.replace({"initial.infectious_people": [0]}), rng=seed, graph=nx.star_graph(size)
        )
        model.set_titres(range(1, size + 1), titres)
        yield Figure(5, name, model.run().daily.infections.sum() / size, low, high)
    yield Figure(
        10, "Health lost by a breakthrough case", scenario.economics.breakthrough_health_factor, 0.15, 0.5
    )


def slovakia_in(year, size, **overrides):
    """The main job's people with the immunity and coverage of an earlier year."""
    scenario = titra.Scenario.load("slovakia-measles")
    changes = {"start": f"{year}-01-01", "population.size": size, "uptake.trend_to": False}
    changes |= {"uptake.trend_per_year": False, "strategies": False, "sensitivity": False}
    return scenario.replace(changes | overrides)


def chains_of(scenario, seed, runs, imports):
    """The cases of many imports that arrive in a scenario's first year, each with the number of its `chain`.

    The imports of one run share a population, which must be large enough for them seldom to meet.
    """
    importation = {"per_year": imports, "by_year": {str(scenario.start.year + 1): 0}}
    scenario = scenario.replace({"importation": importation, "duration_days": 730})
    tables = []
    for number, results in enumerate(titra.replicate(scenario, runs, rng=seed, executor=1).runs):
        cases = results.cases.set_index("person")
        root = cases.infector.where(cases.infector >= 0, cases.index)
        while not (further := root.map(root)).equals(root):
            root = further
        offspring = cases.infector.value_counts().reindex(cases.index, fill_value=0)
        tables.append(cases.assign(chain=number * 10**9 + root.astype(np.int64), offspring=offspring))
    return pd.concat(tables)


def outbreak_figures(cases):
    """`cases` are those of `chains_of`, for Slovakia in 2018."""
    primed = cases[cases.waned]
    yield Figure(11, "People infected by a breakthrough case", primed.offspring.mean(), 0.05, 0.5)
    yield Figure(11, "Breakthrough cases who infect anyone", (primed.offspring > 0).mean(), 0, 0.2)
    yield Figure(12, "Cases with two doses", (cases.doses >= 2).mean(), 0.03, 0.35)
    yield Figure(12, "Cases under 5", (cases.age_years < 5).mean(), 0.2, 0.5)
    yield Figure(12, "Cases aged 20 or more", (cases.age_years >= 20).mean(), 0.1, 0.55)
    sizes = cases.chain.value_counts()
    large = sizes[sizes >= LARGE_OUTBREAK]
    in_large = cases[cases.chain.isin(large.index)]
    yield Figure(13, "Large outbreaks: median size", large.median(), 150, 900)
    yield Figure(13, "Large outbreaks: median age", in_large.age_years.median(), 5, 15)
    yield Figure(13, "Large outbreaks: cases with two doses", (in_large.doses >= 2).mean(), 0, 0.35)
    yield Figure(14, "Chains of one case", (sizes == 1).mean(), 0.6, 0.8)
    yield Figure(14, "Chains of ten or more", (sizes >= 10).mean(), 0.02, 0.1)
    imports = titra.Scenario.load("slovakia-measles").importation.per_million_per_year
    yield Figure(15, "Imports per million a year", imports, 0.1, 1)
    yield Figure(15, "Cases per million a year", imports * sizes.mean(), 2, 40)
