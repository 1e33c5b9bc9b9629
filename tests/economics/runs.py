"""Small results made by hand, whose cost can be worked out on paper."""

import numpy as np
import pandas as pd

from titra.results import DAILY_COLUMNS, Results
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.economics import Economics


def results(*events, days=365, every_days=1, dtype=int):
    """Each event is (day, column, count, age); it happens during the day that ends then."""
    daily = pd.DataFrame(0, index=range(days + 1), columns=DAILY_COLUMNS, dtype=dtype)
    rows = []
    for day, column, count, age in events:
        daily.loc[day, column] += count
        if column in ("infections", "doses"):
            year = int(max(day - 0.5, 0) // DAYS_PER_YEAR)
            rows.append(
                {"year": year, "region": "all", "age_years": age, "infections": 0, "doses": 0, column: count}
            )
    daily = daily.groupby(np.minimum(-(-daily.index // every_days) * every_days, days)).sum()
    daily = daily.assign(day=daily.index, population=1000).reset_index(drop=True)
    yearly = pd.DataFrame(rows, columns=["year", "region", "age_years", "infections", "doses"])
    return Results(daily, yearly, pd.DataFrame(), pd.DataFrame())


def plain_prices(**changes):
    """A case costs 1,500 and 0.05 QALYs, a dose 10, and nothing is discounted."""
    keys = {"case_cost": 1500, "case_qaly_loss": 0.05, "dose_price": 10, "discount_per_year": 0}
    return Economics(**keys | changes)
