"""Unit prices."""

import re

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra.io.ages import age_bands, age_column
from titra.io.grid import Grid, read_grid
from titra.io.layouts import one_spelling, unnamed_numbers
from titra.io.options import Columns, FilePath, Layout, Where, reader
from titra.io.table import Table, each, make_table
from titra.io.words import AGE_ROLES, VALUE, listing

_CODES = r"eur|usd|gbp|chf|czk|pln|huf|sek|nok|dkk|cad|aud|inr|kes|zar|brl|jpy|cny"
_CURRENCY = re.compile(rf"(?i)(?:US)?[€$£¥₹]|(?<![a-z])(?:{_CODES}|kč|zł|ft)(?![a-z])")
_SIGNS = {"€": "EUR", "$": "USD", "US$": "USD", "£": "GBP", "¥": "JPY", "₹": "INR", "KČ": "CZK", "ZŁ": "PLN"}
_ROLES = {
    **AGE_ROLES,
    "item": (
        r"(cost )?item( name)?|polozka",
        r"name|description|service|resource|product|component|ward|outcome",
    ),
    "payer": (r"payers?|payor|paid by|platca",),
    "price": (
        r"price|cena|preis|prix|precio",
        rf"(unit )?(price|cost|tariff|fee)s?( per \w+)?( in)?( ({_CODES}))?( \d{{4}})?",
        rf"(mean )?({_CODES})( \d{{4}})?( per \w+)?|amount|{VALUE}",
    ),
}


def currency_code(name: str) -> str | None:
    """The code that a currency's sign or name stands for, if it is one that the reader knows."""
    word = name.strip().upper()
    return _SIGNS.get(word, word if re.fullmatch(_CODES, word.lower()) else None)


def _named_currencies(grid: Grid) -> list[str]:
    words = re.findall(r"[€$£¥₹]|[^\W\d_]+", " ".join({str(cell) for cell in grid.cells.flat}))
    return sorted({code for word in set(words) if (code := currency_code(word))})


def _strip_currency(table: Table, column: str) -> None:
    texts = table.columns[column]
    found = {sign.upper() for text in set(texts) for sign in _CURRENCY.findall(text)}
    for name in table.free():
        if name.casefold() == "currency":
            found |= {text.upper() for text in table.columns[name] if text}
    if len(currencies := sorted({_SIGNS.get(sign, sign) for sign in found})) > 1:
        raise table.error(
            f"the prices are in {listing(currencies)}. Convert them to one currency.", None, column
        )
    table.columns[column] = each(lambda text: _CURRENCY.sub("", text).strip().removesuffix(",-"), texts)


@reader()
def read_prices(
    path: FilePath,
    *,
    columns: Columns | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Prices in one currency: item, price, and payer, age_from and age_below where the file has them.

    A row with no age holds for all ages. `attrs["currencies"]` lists the codes of the currencies that the
    file names anywhere, in its title and header too.
    """
    layout = Layout(encoding, delimiter, decimal, sheet, header_row, columns, where)
    grid = read_grid(path, layout)
    currencies = _named_currencies(grid)
    table = make_table(grid, _ROLES, layout)
    age, payer, item, column = age_column(table), table.find("payer"), table.find("item"), table.find("price")
    if column is None and len(numeric := unnamed_numbers(table)) == 1:
        table.notes.append(f"Prices were taken from '{table.claim('price', numeric[0])}'.")
    column = table.need("price")
    if item is None and len(table.free()) == 1:
        table.notes.append(f"Items were taken from '{table.claim('item', table.free()[0])}'.")
    item = table.need("item")
    for name in table.columns:  # here "all" is a price for everyone, not a sum
        table.drop(table.matches(name, "(grand |sub ?)?total|sum|spolu|celkem|summe"), "giving a total")
    _strip_currency(table, column)
    details: dict[str, ArrayLike] = {"payer": one_spelling(table, table.labels(payer))} if payer else {}
    if age:
        table.columns[age] = np.where(
            table.blank(age), "all" if "age" in table.chosen else "0", table.columns[age]
        )
        details["age_from"], details["age_below"] = age_bands(table, age, lower_bounds=False)
    table.refuse_repeats([table.labels(item), *details.values()], "item")
    prices = table.result({"item": table.labels(item), "price": table.numbers(column), **details})
    prices.attrs["currencies"] = currencies
    return prices
