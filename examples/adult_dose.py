"""Should Slovakia add an adult dose, and at what age?

    python examples/adult_dose.py

Each age is a strategy. The same seeds run them all, so the differences are paired.
"""

import titra

strategies = {"today": {}} | {
    f"dose at {age}": {"interventions": [{"kind": "dose", "age_months": 12 * age, "coverage": 0.7}]}
    for age in (20, 35, 50)
}
scenario = titra.Scenario.load("slovakia").replace({"strategies": strategies, "sensitivity": None})
evaluation = titra.run(scenario, replicates=8, rng=1)

print(
    evaluation.summary[["strategy", "cases", "doses", "cost", "net_benefit", "rank"]]
    .round()
    .to_string(index=False)
)
print(evaluation.ranking)
print("The answer rests on disease.waned_infectiousness, an assumption. Try other values before trusting it.")
