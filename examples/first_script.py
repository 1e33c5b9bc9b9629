"""Step a model, look at its people, and read its results.

python examples/first_script.py
"""

import titra

scenario = titra.Scenario.load("slovakia-decline").replace({"population.size": 20_000, "duration_years": 15})
model = titra.Model(scenario, rng=1)

print("Immunity on", model.date)
print(model.serosurvey().round(2).to_string(index=False))

results = model.run()
print(
    f"\n{results.daily.infections.sum():,} infections and {results.daily.doses.sum():,} doses by {model.date}"
)
print(results.infections_by("age", "vaccinated").pivot(index="age_from", columns="vaccinated").fillna(0))
