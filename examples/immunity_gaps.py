"""Here are my country's pyramid, contact matrix and serosurvey. Where are the immunity gaps in ten years?

    python examples/immunity_gaps.py [FOLDER]

The folder, by default own_country/, holds scenario.toml and serosurvey.csv, with counts by age band. Each
band is given a past of its own that reproduces its result: fitting one coverage to all ages would smooth the
gaps away. The twin then ages everyone, with waning and routine doses, and with no outbreak to close the gaps.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import titra
import titra.io

AGES_YEARS = [0, 1, 5, 10, 15, 20, 25, 30, 40, 50, 65, np.inf]
LABELS = ["under 1", *(f"{age}-{older - 1}" for age, older in pairwise(AGES_YEARS[1:-1])), "65+"]


def with_past(scenario, survey, *, coverage, recovered):
    """The scenario with a past coverage, and a share who have had the infection, for each surveyed band."""
    year, age_months = scenario.start.year, scenario.calendar[0].age_months
    bands = [{"last_cohort": year - 1 - int(age)} for age in survey.age_from]
    for band, older in zip(bands, survey.age_from[1:], strict=False):
        band["first_cohort"] = year - int(older)
    del bands[0]["last_cohort"]  # the youngest band also stands for those too young to be surveyed
    doses = [
        band | {"dose": 1, "age_months": age_months, "failure": 0, "coverage": share}
        for band, share in zip(bands, coverage, strict=True)
    ]
    cohorts = [band | {"recovered_share": share} for band, share in zip(bands, recovered, strict=True)]
    return scenario.replace({"initial.history": {"doses": doses, "cohorts": cohorts}})


def unprotected(twin, day, ages_years):
    census = twin.census[twin.census.day == day]
    bands = census.groupby(pd.cut(census.age_years, ages_years, right=False))
    people = bands[["susceptible", "protected", "recovered"]].sum()
    return people.susceptible / people.sum(axis=1)


def main(folder=Path(__file__).parent / "own_country", seed=1, draws=40):
    scenario = titra.Scenario.load(Path(folder, "scenario.toml"))
    survey = titra.io.read_serosurvey(Path(folder, "serosurvey.csv"))
    survey = survey[survey.age_below > 1]  # an infant's antibodies are its mother's
    surveyed_ages, everyone = [*survey.age_from, np.inf], np.ones(len(survey))
    all_dosed = titra.solve(with_past(scenario, survey, coverage=everyone, recovered=0 * everyone))
    lasting = 1 - unprotected(all_dosed, 0, surveyed_ages).to_numpy()

    def project(positive):
        """Antibodies are put down to the vaccine as far as its waning allows, and the rest to infection."""
        coverage = np.minimum(positive / lasting, 1)
        recovered = np.maximum(positive - lasting, 0) / np.maximum(1 - lasting, 1e-9)
        return titra.solve(with_past(scenario, survey, coverage=coverage, recovered=recovered))

    twin = project((survey.positive / survey.tested).to_numpy())
    # Jeffreys' posterior of each band carries the survey's sampling error forward.
    shares = np.random.default_rng(seed).beta(
        survey.positive + 0.5, survey.tested - survey.positive + 0.5, (draws, len(survey))
    )
    spread = np.std([unprotected(project(row), scenario.days, AGES_YEARS) for row in shares], axis=0, ddof=1)

    first, last = scenario.start.year, scenario.start.year + round(scenario.days / 365.25)
    gaps = pd.DataFrame(
        {first: unprotected(twin, 0, AGES_YEARS), last: unprotected(twin, scenario.days, AGES_YEARS)}
    )
    gaps["+/-"] = 1.96 * spread
    gaps.index = LABELS
    print("Share unprotected, by age", gaps.to_string(float_format="{:.0%}".format), sep="\n")
    widest, effective_r = gaps[last][1:].nlargest(2).index, twin.effective_r.effective_r
    print(
        f"\nInfants apart, the widest gaps in {last} are at ages {' and '.join(widest)}.\n"
        f"The effective reproduction number goes from {effective_r.iloc[0]:.1f} to "
        f"{effective_r.iloc[-1]:.1f}. Above 1, an import can start an outbreak first.\n"
        "+/- is the 95% margin from the survey's size alone. Waning and future coverage are taken as known.\n"
        "Where many owe their antibodies to infection, the gaps will widen more slowly than this."
    )
    return gaps


if __name__ == "__main__":
    main(*sys.argv[1:])
