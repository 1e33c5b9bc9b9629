"""Here are my country's pyramid, contact matrix and serosurvey. Where are the immunity gaps in ten years?

    python examples/immunity_gaps.py [FOLDER]

The folder, by default own_country/, holds scenario.toml, whose initial.serosurvey names the survey. The twin
ages everyone from there, with waning and routine doses, and with no outbreak to close the gaps.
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


def unprotected(twin, day):
    census = twin.census[twin.census.day == day]
    bands = census.groupby(pd.cut(census.age_years, AGES_YEARS, right=False))
    people = bands[["susceptible", "protected", "recovered"]].sum()
    return people.susceptible / people.sum(axis=1)


def resurveyed(scenario, rng):
    """The scenario as another survey of the same size might have started it."""
    survey = titra.io.read_serosurvey(scenario.to_dict()["initial"]["serosurvey"])
    survey["positive"] = rng.binomial(survey.tested, survey.positive / survey.tested)
    tables = scenario.to_dict() | {"initial": {"serosurvey": "again.csv"}}
    return titra.Scenario.from_dict(tables, files={"again.csv": survey.to_csv(index=False).encode()})


def main(folder=Path(__file__).parent / "own_country", seed=1, draws=40):
    scenario, rng = titra.Scenario.load(Path(folder, "scenario.toml")), np.random.default_rng(seed)
    twin = titra.solve(scenario)
    others = [titra.solve(resurveyed(scenario, rng)) for _ in range(draws)]
    spread = np.std([unprotected(other, scenario.days) for other in others], axis=0, ddof=1)

    first, last = scenario.start.year, scenario.start.year + round(scenario.days / 365.25)
    gaps = pd.DataFrame({first: unprotected(twin, 0), last: unprotected(twin, scenario.days)})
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
