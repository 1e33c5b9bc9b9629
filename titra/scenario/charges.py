"""What the interventions themselves cost, apart from the doses, tests and isolation that they bring."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.inputs import Inputs
from titra.scenario.measures import Measure
from titra.scenario.programme import Spells

_COLUMNS = {"intervention": np.int64} | dict.fromkeys(("from_day", "until_day", "years", "people"), float)


def charges(inputs: Inputs, spells: Spells, last_day: int) -> pd.DataFrame | None:
    """A row for each spell that began before `last_day`, or None if none did.

    The `intervention` at that position reaches so many `people` of day 0. It is charged its `cost_per_year`
    for so many `years`, evenly over the days [from_day, until_day).
    """
    measures, rows = inputs.scenario.interventions, []
    for index, own in sorted(spells.items()):
        measure = measures[index]
        reached = inputs.strata.select(measure.regions, measure.groups)
        people = inputs.size * float(inputs.pyramid[1][reached].sum())
        for begin, until in (spell for spell in own if spell[0] < last_day):
            if measure.acts_at_once:
                end, days = begin, min(measure.every_days or DAYS_PER_YEAR, DAYS_PER_YEAR)
            else:
                end = min(until, last_day)
                days = end - begin
            rows.append((index, begin, end, days / DAYS_PER_YEAR, people))
    return at_prices(pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS), measures) if rows else None


def at_prices(table: pd.DataFrame, measures: Sequence[Measure]) -> pd.DataFrame:
    """The same spells at the prices of these measures."""
    prices = np.array([(each.cost_per_year or 0, each.cost_per_person_per_year or 0) for each in measures])
    fixed, per_person = prices[table["intervention"]].T
    return table.assign(cost_per_year=fixed + per_person * table["people"])
