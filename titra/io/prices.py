"""Unit prices."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from titra.io.ages import age_column, read_ages
from titra.io.grid import Grid, read_grid
from titra.io.labels import one_spelling
from titra.io.options import FilePath, Layout, reader
from titra.io.table import Table, each, make_table
from titra.io.tidy import BAND, drop_total_places, refuse_repeats
from titra.io.wide import find_values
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
    **layout: Unpack[Layout],
) -> pd.DataFrame:
    """Prices in one currency. A row with no age holds for all ages.

    Args:
        path: The file.

    Returns:
        The columns item and price, and payer, age_from and age_below where the file has them.
        `attrs["currencies"]` lists the codes of the currencies that the file names anywhere.

    Examples:
        >>> read_prices("tariffs.csv", decimal=",")  # doctest: +SKIP
    """
    grid = read_grid(path, layout)
    currencies = _named_currencies(grid)
    table = make_table(grid, _ROLES, layout)
    age, payer, item = age_column(table), table.find("payer"), table.find("item")
    column = find_values(table, "price")
    if item is None and len(table.free()) == 1:
        table.notes.append(f"Items were taken from '{table.claim('item', table.free()[0])}'.")
    item = table.need("item")
    for name in table.columns:  # here "all" is a price for everyone, not a sum
        table.drop(
            table.matches(name, "(grand |sub ?)?total|sum|spolu|celkem|summe"), "giving a total", routine=True
        )
    _strip_currency(table, column)
    table.fields["item"] = one_spelling(table, table.labels(item))
    if payer:
        table.fields["payer"] = one_spelling(table, table.labels(payer))
    if age:
        table.columns[age] = np.where(
            table.blank(age), "all" if "age" in table.chosen else "0", table.columns[age]
        )
        read_ages(table, age, lower_bounds=False)
    keys = list(table.fields)
    refuse_repeats(table, list(table.fields.values()), "item")
    table.fields["price"] = table.numbers(column)
    drop_total_places(table, "payer", keys, ["price"])
    prices = table.result(["item", "price", "payer", *BAND])
    prices.attrs["currencies"] = currencies
    return prices
