"""Data that played no part in choosing the built-in measles, each scored beside a simple rival."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import gammaln

import titra
from tests.evidence.observations import YEAR, Cohort, chains_of, slovakia_in

EQUIVOCAL_TITRE = 150


def serosurvey_2003(folder, seed, size=400_000):
    """Shares positive or equivocal at ages 2 to 39: observed, ours at two cut-offs, and coverage × 0.95."""
    survey = pd.read_csv(folder / "esen2_measles_serology.csv").query("country == 'Slovakia'")
    table = survey.set_index("age_from").rename(columns={"positive_or_equivocal": "observed"})[["observed"]]
    model = titra.Model(slovakia_in(2003, size), rng=seed)
    for cutoff in (EQUIVOCAL_TITRE, model.config.assay.cutoff_titre):
        ours = model.serosurvey(cutoff_titre=cutoff, age_edges_years=table.index.tolist())
        table[f"cut-off {cutoff:g}"] = ours.seroprevalence.to_numpy()
    people = model.people
    rival = np.where(people.state == "recovered", 1, 0.95 * (people.doses > 0))
    band = table.index[np.searchsorted(table.index, people.age_years, side="right") - 1]
    table["rival"] = pd.Series(rival).groupby(band.to_numpy()).mean()
    return table.loc[2:39]


def log_chance_of_chain(sizes, r, dispersion):
    """The total size of a chain with negative binomial offspring (Blumberg and Lloyd-Smith 2013)."""
    sizes = np.asarray(sizes, float)
    if np.isinf(dispersion):
        return (sizes - 1) * np.log(r * sizes) - r * sizes - gammaln(sizes + 1)
    ways = gammaln(dispersion * sizes + sizes - 1) - gammaln(dispersion * sizes) - gammaln(sizes + 1)
    odds = r / dispersion
    return ways + (sizes - 1) * np.log(odds) - (dispersion * sizes + sizes - 1) * np.log1p(odds)


def chain_sizes(folder):
    """Offspring fitted to the American chains, and the log-likelihood of the Canadian ones."""
    chains = pd.read_csv(folder / "chain_sizes.csv")
    fitted, scored = (chains[chains.series.str.startswith(name)] for name in ("US", "Canada"))

    def log_likelihood(series, r, dispersion):
        return float(series.chains @ log_chance_of_chain(series["size"], r, dispersion))

    r, dispersion = np.exp(minimize(lambda logs: -log_likelihood(fitted, *np.exp(logs)), [-1, -1]).x)
    models = {"unequal cases": dispersion, "rival": np.inf}
    rows = [(name, r, k, log_likelihood(scored, r, k)) for name, k in models.items()]
    return pd.DataFrame(rows, columns=["model", "r", "dispersion", "log_likelihood"])


def england(folder, size=300_000):
    """England in 2019 with Slovakia's contact layers. Past infection is as Robert et al. 2024 fitted it."""
    read = {"sep": ";", "decimal": ","}
    people = pd.read_csv(folder / "england_population.csv", **read).query("Year == 2019 and Area == 'Region'")
    people["region"] = people.Name.str.lower().replace({"east": "east of england"})
    counts = people.set_index("region").loc[:, "age0":"age40plus"]
    edges = [0, 1, 2, 3, 4, 5, 6, 11, 16, 21, 31, 41, 85]
    bands = pd.DataFrame({"age_from": edges[:-1], "age_below": edges[1:]})
    pyramid = pd.concat(bands.assign(region=name, count=row.to_numpy()) for name, row in counts.iterrows())
    reported = pd.read_csv(folder / "england_mmr_coverage_cprd.csv", sep=";")
    coverage = reported.assign(dose=reported.n_dose, cohort=reported.year - 5, coverage=reported.cov5y)
    coverage = coverage[["region", "dose", "cohort", "coverage"]].dropna()
    fits = pd.read_csv(folder / "england_posterior_quantiles.csv").query("fit == 'since_eli'")
    infected = fits.set_index("parameter")["median"]
    calendar = [{"age_months": months, "coverage": "coverage.csv"} for months in (13, 42)]
    tables = {
        "extends": "measles",
        "start": "2019-01-01",
        "population": {"size": size, "table": "people.csv", "births_per_1000_per_year": 11},
        "contacts": {
            "household": {},
            "school": {"contacts_per_day": 9, "stages": [{"age_from": 4, "age_below": 19}]},
            "work": {"contacts_per_day": 6},
            "community": {"contacts_per_day": 7, "own_region_share": 0.95},
        },
        "calendar": calendar,
        "uptake": {"dose_correlation": 1},
        "initial": {
            "history": {
                "doses": [
                    calendar[0] | {"dose": 1, "first_cohort": 1968},
                    calendar[1] | {"dose": 2, "first_cohort": 1990},
                ],
                "cohorts": [
                    {"last_cohort": 1969, "recovered_share": infected["recov40plus"]},
                    {"first_cohort": 1970, "last_cohort": 1979, "recovered_share": infected["recov31to40"]},
                    {"first_cohort": 1980, "last_cohort": 1989, "recovered_share": infected["recov21to30"]},
                ],
            }
        },
    }
    files = {"people.csv": pyramid, "coverage.csv": coverage}
    return titra.Scenario.from_dict(
        tables, files={name: t.to_csv(index=False).encode() for name, t in files.items()}
    )


def england_two_doses(folder, seed, runs=10):
    """The share of the cases of 2019 who had two doses, and the protection that responders keep at 45."""
    rows = []
    for name, changes in (
        ("measles", {}),
        ("rival", {"vaccine.waning_per_year": 0, "vaccine.titre_log_sd": 0}),
    ):
        scenario = england(folder).replace(changes)
        cases = chains_of(scenario, seed, runs, 20).query(f"day < {YEAR}")
        rows.append([name, len(cases), (cases.doses >= 2).mean()])
    titres = Cohort(20_000, seed, [13 / 12, 3.5]).titres_at(45)
    kept = 1 - scenario.protection.susceptibility(titres[titres > 0], True).mean()
    return pd.DataFrame(rows, columns=["model", "cases", "two_doses"]).assign(protected_at_45=[kept, 1])
