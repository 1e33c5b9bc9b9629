"""My school has 82% coverage. How likely is an outbreak of 20 or more, and what does exclusion change?

    python examples/school_outbreak.py [SEED]

Each run draws the pupils afresh and infects one who is susceptible. Nobody knows R0 within one school, or
how soon measles will be recognised, so both are varied.
"""

import sys

import titra

SCHOOL = {"calendar.0.coverage": 0.82, "population.size": 540, "duration_days": 360}
RESPONSES = {"no action": None, "exclusion at the 1st case": 1, "exclusion at the 5th case": 5}


def main(seed=1, replicates=300):
    school = titra.Scenario.load("school").replace(SCHOOL)
    chances = {}
    print(f"{'R0':<4}{'response':<28}{'20 or more cases (95% interval)':<34}median cases (9 runs in 10)")
    for r0 in (12, 6):
        for response, detected in RESPONSES.items():
            exclusion = {"kind": "exclusion", "after_detected": detected, "layers": ["school", "community"]}
            scenario = school.replace({"disease.r0": r0, "interventions": [exclusion] if detected else []})
            found = titra.outbreaks(scenario, replicates, rng=seed)
            chances[r0, response] = found.probability(at_least=20)
            low, high = found.interval(at_least=20)
            chance = f"{chances[r0, response]:.0%} ({low:.0%} to {high:.0%})"
            few, median, many = found.table.cases.quantile([0.05, 0.5, 0.95])
            print(f"{r0:<4}{response:<28}{chance:<34}{median:.0f} ({few:.0f} to {many:.0f})")
    print(
        "\nThese are chances once a case has come, and count that case. Every case is found after "
        f"{school.detection.delay_days:g} infectious days.\nExclusion keeps every unvaccinated pupil from "
        "all the others until the year ends. Spread at home is left out."
    )
    return chances


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
