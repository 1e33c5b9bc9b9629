"""Print the figures of docs/measles-evidence.md: python -m tests.evidence [FOLDER OF THE PUBLIC DATA]"""

import sys
from pathlib import Path

from tests.evidence import observations, scores

SEED = 1

cases = observations.chains_of(observations.slovakia_in(2018, 5_434_639), SEED, runs=8, imports=250)
figures = [
    *observations.titre_figures(SEED),
    *observations.exposure_figures(SEED),
    *observations.outbreak_figures(cases),
]
for figure in sorted(figures, key=lambda figure: figure.observation):
    verdict = "" if figure.is_met else "  MISSED"
    span = f"({figure.low} to {figure.high})"
    print(f"{figure.observation:2} {figure.name:42} {figure.value:8.3f}  {span}{verdict}")
sizes = cases.chain.value_counts()
print(
    f"{len(sizes):,} imports, of which {(sizes >= observations.LARGE_OUTBREAK).sum()} were large outbreaks."
)

for folder in map(Path, sys.argv[1:]):
    survey = scores.serosurvey_2003(folder / "evidence", SEED)
    print("Mean error of the survey of 2003, in points:")
    print(
        (100 * survey.drop(columns="observed").sub(survey.observed, axis=0).abs().mean()).round(1).to_string()
    )
    print(scores.chain_sizes(folder / "evidence").round(2).to_string(index=False))
    print(scores.england_two_doses(folder / "evidence", SEED).round(3).to_string(index=False))
