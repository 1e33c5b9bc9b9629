"""The prices file of the [economics] table."""

from typing import Literal

import numpy as np
import pandas as pd

from titra.errors import InputError, suggest
from titra.io.prices import read_prices
from titra.scenario.base import MAX_AGE_YEARS
from titra.scenario.files import DataFile

Item = Literal["case", "dose", "test", "isolation_day"]
# The key of [economics], and of its uncertainty, that prices each item.
PRICE_KEYS: dict[Item, str] = {
    "case": "case_cost",
    "dose": "dose_price",
    "test": "test_price",
    "isolation_day": "isolation_day_price",
}
PRICE_COLUMNS = ["payer", "kind", "age_from", "age_below", "cost"]
KINDS = ("direct", "indirect", "transfer")
# The payer of a price that comes without one. It counts under every perspective.
UNSPECIFIED = "unspecified"

_DEFAULTS = {"payer": UNSPECIFIED, "kind": "direct", "age_from": 0.0, "age_below": np.inf}


def listed_prices(file: DataFile, currency: str) -> dict[Item, pd.DataFrame]:
    """The rows of each item in a prices file, with the columns `PRICE_COLUMNS`."""
    table = file.read(read_prices).rename(columns={"price": "cost"})
    for column, default in _DEFAULTS.items():
        table[column] = (
            table[column].mask(table[column] == "").fillna(default) if column in table else default
        )
    for column in ("item", "payer", "kind"):
        table[column] = table[column].astype(str).str.strip().str.lower().str.replace(" ", "_")
    for column, choices in (("item", list(PRICE_KEYS)), ("kind", KINDS)):
        for word in table[column][~table[column].isin(choices)]:
            raise InputError(f"{file.path}: there is no {column} '{word}'. {suggest(word, choices)}")
    for unit in table["currency"].dropna().astype(str).str.strip() if "currency" in table else ():
        if unit and unit.upper() != currency.strip().upper():
            raise InputError(
                f"{file.path}: a price is in {unit}, but economics.currency is {currency}. Nothing is "
                "converted, so make them the same."
            )
    for column in ("age_from", "age_below", "cost"):
        table[column] = pd.to_numeric(table[column], errors="coerce").astype(float)
    return {
        item: _checked(f"{file.path}: {item}", item, table[table["item"] == item][PRICE_COLUMNS])
        for item in PRICE_KEYS
        if (table["item"] == item).any()
    }


def _checked(place: str, item: Item, rows: pd.DataFrame) -> pd.DataFrame:
    low, high, cost = (rows[column].to_numpy() for column in ("age_from", "age_below", "cost"))
    if not (np.isfinite(cost) & (cost >= 0)).all():
        raise InputError(f"{place} has a price that is missing or negative. Give numbers from 0 up.")
    if not ((low >= 0) & (low < high) & (low == np.floor(low)) & (high == np.floor(high))).all():
        raise InputError(f"{place} has an odd age band. Give whole years, with age_from below age_below.")
    if item in ("test", "isolation_day") and ((low > 0) | (high < np.inf)).any():
        raise InputError(
            f"{place} cannot be priced by age, which results do not record. Leave its ages blank."
        )
    ages = np.arange(MAX_AGE_YEARS + 1)[:, np.newaxis]
    priced = ((low <= ages) & (ages < high)).any(axis=1)
    if not priced.all():
        raise InputError(
            f"{place} has no price at age {priced.argmin()}. Cover every age: leave the last age_below blank."
        )
    if rows.duplicated().any():
        raise InputError(f"{place} has the same row twice, which would count double. Merge the two.")
    return rows.reset_index(drop=True)
