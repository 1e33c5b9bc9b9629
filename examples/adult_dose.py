"""Should Slovakia add an adult dose, and at what age?

    python examples/adult_dose.py [SEED]

Each age is a strategy. The same seeds run them all, so the differences are paired. The answer owes more to
three assumptions than to chance, so the ages are ranked again without each. It takes a few minutes.
"""

import sys
import textwrap

import titra
from titra import economics

STRATEGIES = {"no adult dose": {}} | {
    f"dose at {age}": {"interventions": [{"kind": "dose", "age_months": 12 * age, "coverage": 0.7}]}
    for age in (20, 30, 40, 50, 60)
}
MILD = {"economics.case_cost": 200, "economics.case_qaly_loss": 0.003}  # about a tenth of the defaults
REPORTED_IMPORTS_PER_PERSON_YEAR = 24 / 18 / 5_434_639  # about two dozen from 1999 to 2016


def simulate(scenario, replicates, seed):
    return {
        name: titra.replicate(scenario.replace(changes), replicates, rng=seed)
        for name, changes in STRATEGIES.items()
    }


def rank(title, runs, prices):
    ranking = economics.rank({name: economics.appraise_replicates(runs[name], prices) for name in runs})
    columns = ["strategy", "cases", "doses", "net_benefit", "net_benefit_low", "net_benefit_high"]
    print(f"\n{title}")
    print(ranking.table[columns].to_string(index=False, float_format="{:,.0f}".format))
    print(textwrap.fill(str(ranking), 100))
    return ranking.best


def main(seed=1, replicates=20):
    slovakia = titra.Scenario.load("slovakia")
    size, imports = slovakia.population.size, slovakia.importation.per_year
    print(f"{size:,} people for {slovakia.duration_years:g} years, with {imports:g} imports a year.")
    print("Net benefit is money saved plus the value of health gained, in euros, with its 95% interval.")

    runs = simulate(slovakia, replicates, seed)
    cases = runs["no adult dose"].cases
    print(
        f"With no adult dose, {cases.waned.mean():.0%} of cases are in people whose protection had waned. "
        f"Their median age is {cases.age_years[cases.waned].median():.0f}."
    )
    best = {}
    for title, changes in {"As built in": {}, "If cases are mild": MILD}.items():
        best[title] = rank(title, runs, slovakia.replace(changes).economics)
    for title, changes in {
        "If waned cases infect nobody": {"disease.waned_infectiousness": 0},
        "If imports stay as rare as reported": {
            "importation.per_year": REPORTED_IMPORTS_PER_PERSON_YEAR * size
        },
    }.items():
        best[title] = rank(title, simulate(slovakia.replace(changes), replicates, seed), slovakia.economics)

    print("\nThe best strategy", *(f"  {title}: {name}" for title, name in best.items()), sep="\n")
    print(
        "Cases after the last year are not counted, which tells against the youngest ages.\n"
        "The last table rests on a handful of imports, so it can miss a rare, large outbreak. Before\n"
        "relying on it, raise population.size towards the whole country's."
    )
    return best


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
