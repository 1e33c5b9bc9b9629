"""Measles in England before vaccination: two-year cycles in London, and fade-outs in smaller towns.

    python examples/measles_cycles.py DATA_FOLDER

The folder holds outbreaks/london_measles_biweekly_1944_1964.csv (Bjørnstad et al. 2002) and
outbreaks/england_wales_fadeouts.csv (Bjørnstad and Grenfell 2008), both from the R package epimdr2.

Tuned against these same data, so the agreement is a fit: R0 and the share of contacts at school
(for the cycle), and the level of importation (for the fade-outs). The rest was set beforehand.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import titra

LONDON_PEOPLE = 3_300_000
TOWN_SIZES = [5_000, 15_000, 35_000, 75_000, 160_000, 350_000, 700_000]
REPORTED_SHARE = 0.49  # fitted to London by King, with the model of He et al. 2010
SETTLING_YEARS, YEARS = 8, 14
R0, SCHOOL_CONTACTS, IMPORTS_PER_ROOT_PERSON = 18, 1.2, 0.036


def town(size):
    holidays = [["12-21", "01-06"], ["04-10", "04-25"], ["07-19", "09-08"], ["10-27", "11-03"]]
    return titra.Scenario.from_dict(
        {
            "start": f"{1950 - SETTLING_YEARS}-01-01",
            "duration_years": SETTLING_YEARS + YEARS,
            "population": {"size": size, "births_per_1000_per_year": 16, "deaths_per_1000_per_year": 12},
            "contacts": {
                "school": {
                    "contacts_per_day": SCHOOL_CONTACTS,
                    "stages": [{"age_from": 4, "age_below": 15}],
                    "holidays": holidays,
                },
                "community": {"contacts_per_day": 3},
                "mixed": True,
            },
            "disease": {
                "r0": R0,
                "latent_days": 8,
                "latent_shape": 2,
                "infectious_days": 5,
                "infectious_shape": 2,
            },
            "maternal": {},
            "initial": {"history": {"infection_per_year": 0.3}, "infectious": size // 5000},
            "importation": {"per_year": IMPORTS_PER_ROOT_PERSON * size**0.5},
        }
    )


def weekly_reports(size, seed):
    infections = titra.Model(town(size), rng=seed).run().daily.infections.to_numpy()
    weeks = infections[-7 * 52 * YEARS :].reshape(-1, 7).sum(axis=1)
    return np.random.default_rng(seed).binomial(weeks, REPORTED_SHARE)


def strongest_period_years(counts, per_year):
    power = np.abs(np.fft.rfft(counts - counts.mean()))
    return 1 / np.fft.rfftfreq(counts.size, 1 / per_year)[power.argmax()]


def main(folder, seed=1):
    london = pd.read_csv(folder / "outbreaks" / "london_measles_biweekly_1944_1964.csv").query(
        "50 <= time < 64"
    )
    towns = pd.read_csv(folder / "outbreaks" / "england_wales_fadeouts.csv")
    fortnights = weekly_reports(LONDON_PEOPLE, seed).reshape(-1, 2).sum(axis=1)
    period_years = strongest_period_years(fortnights, 26)
    observed_years = strongest_period_years(london.London.to_numpy(), 26)
    print(f"Strongest period in London: {period_years:.2f} years; observed {observed_years:.2f}")

    fade_outs = pd.DataFrame(
        {
            "people": TOWN_SIZES,
            "simulated": [
                np.mean([weekly_reports(size, seed + run) == 0 for run in range(3)]) for size in TOWN_SIZES
            ],
            "observed": [
                towns.ext[towns["size"].between(size / 1.5, size * 1.5)].median() for size in TOWN_SIZES
            ],
        }
    )
    print("Share of weeks without a reported case\n" + fade_outs.round(2).to_string(index=False))

    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    left.plot(1900 + london.time, london.London, color="grey", label="observed")
    left.plot(1950 + np.arange(fortnights.size) / 26, fortnights, label="Titra")
    left.set(xlabel="Year", ylabel="Reported cases per fortnight", title="London")
    right.scatter(towns["size"], towns.ext, s=6, color="lightgrey", label="observed")
    right.plot(fade_outs.people, fade_outs.simulated, "o-", label="Titra")
    right.set(xscale="log", xlabel="People", ylabel="Share of weeks without a case", title="954 towns")
    left.legend(loc="upper right")
    right.legend()
    figure.savefig("measles_cycles.png")
    return period_years, fade_outs


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
