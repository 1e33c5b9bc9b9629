"""Here are my country's pyramid, contact matrix and serosurvey. Where are the immunity gaps in ten years?

    python examples/immunity_gaps.py

The past is fitted to the survey, and the future is then projected with no outbreak to close the gaps.
"""

from pathlib import Path

import titra

folder = Path(__file__).parent / "own_country"
scenario = titra.Scenario.load(folder / "scenario.toml")
unknown = {"initial.history.doses.0.coverage": (0.3, 1), "initial.history.infection_per_year": (0.001, 0.3)}
fit = titra.calibrate(scenario, unknown, titra.Serology(folder / "serosurvey.csv"))
print(fit)

model = titra.Model(fit.scenario, rng=1)
today = model.serosurvey().set_index("age_from")
model.run()
later = model.serosurvey().set_index("age_from")
gaps = 1 - today[["seroprevalence"]].assign(later=later.seroprevalence)
print("\nShare unprotected, by the first age of each band")
print(gaps.set_axis([scenario.start.year, model.date.year], axis=1).round(2).to_string())

twin = titra.solve(fit.scenario)
effective_r = twin.effective_r.effective_r
print(
    f"\nThe effective reproduction number goes from {effective_r.iloc[0]:.1f} to {effective_r.iloc[-1]:.1f}."
)
