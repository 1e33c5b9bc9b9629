"""My school has 82% coverage. How likely is an outbreak of 20 or more, and what does exclusion change?

python examples/school_outbreak.py
"""

import titra

school = titra.Scenario.load("school").replace({"calendar.0.coverage": 0.82, "population.size": 540})

for name in school.strategies:
    result = titra.outbreaks(school.strategy(name), 300, rng=1)
    low, high = result.interval(at_least=20)
    print(
        f"{name}: {result.probability(at_least=20):.0%} ({low:.0%} to {high:.0%}) of imports lead to "
        f"20 or more cases; the mean is {result.table.cases.mean():.1f}"
    )
