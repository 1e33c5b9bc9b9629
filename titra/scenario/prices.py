"""The prices file of the [economics] table."""

from typing import Literal, Unpack

import numpy as np
import pandas as pd

from titra.errors import InputError, suggest
from titra.io.grid import read_grid
from titra.io.limits import MAX_AGE_YEARS
from titra.io.options import FilePath, Layout
from titra.io.prices import currency_code, read_prices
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

_SHARED_SIGNS = {"CAD": "USD", "AUD": "USD", "CNY": "JPY"}


def listed_prices(file: DataFile, currency: str) -> dict[Item, pd.DataFrame]:
    """The rows of each item in a prices file, with the columns `PRICE_COLUMNS`.

    An item's name may end in its kind, as in `case indirect`; without one it is direct.
    """
    table = file.read(read_prices).rename(columns={"price": "cost"})
    if file.read(_has_kinds):
        raise InputError(
            f"{file.path}: a column of kinds is not read. Name the item so, as in 'case indirect'."
        )
    _check_currency(file.path, table.attrs["currencies"], currency)
    for column, default in (("payer", UNSPECIFIED), ("age_from", 0.0), ("age_below", np.inf)):
        if column not in table:
            table[column] = default
    for column in ("item", "payer"):
        table[column] = table[column].astype(str).str.lower().str.replace(r"[\s_]+", "_", regex=True)
    table[["item", "kind"]] = table["item"].str.extract(f"^(.*?)(?:_({'|'.join(KINDS)}))?$").fillna("direct")
    for word in table["item"][~table["item"].isin(list(PRICE_KEYS))]:
        raise InputError(f"{file.path}: there is no item '{word}'. {suggest(word, PRICE_KEYS)}")
    return {
        item: _checked(f"{file.path}: {item}", item, table[table["item"] == item][PRICE_COLUMNS])
        for item in PRICE_KEYS
        if (table["item"] == item).any()
    }


def _has_kinds(path: FilePath, **options: Unpack[Layout]) -> bool:
    """Whether a cell holds a kind alone, which the reader would pass over."""
    cells = read_grid(path, options).cells
    return any(str(cell).strip().lower() in ("indirect", "transfer") for cell in cells.flat)


def _check_currency(place: str, found: list[str], currency: str) -> None:
    own = currency_code(currency)
    if own and found and not {own, _SHARED_SIGNS.get(own)}.intersection(found):
        raise InputError(
            f"{place}: the prices are in {found[0]}, but economics.currency is {currency}. Nothing is "
            "converted, so make them the same."
        )


def _checked(place: str, item: Item, rows: pd.DataFrame) -> pd.DataFrame:
    low, high = rows["age_from"].to_numpy(), rows["age_below"].to_numpy()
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
