"""Results as text for other programs: CSV that a spreadsheet cannot run, and standard JSON."""

import csv
import json
import re
from typing import IO, Any

import pandas as pd

# A spreadsheet takes these for the start of a formula. An apostrophe is doubled, so that one can be dropped.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|['\t\r\n]")
_OTHER_SEPARATORS = re.compile(r"[;\t\r]")
_STRING_OR_INFINITY = re.compile(r'("(?:[^"\\]|\\.)*")|Infinity')


def as_text(cell: Any) -> Any:
    """The cell, after an apostrophe if it is text that a spreadsheet could take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, file: IO[bytes], *, header: bool = True) -> None:
    """Write a table as UTF-8, without its index."""
    safe, texts = table.copy(deep=False), [str(name) for name in table.columns]
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column):
            cells = {cell: as_text(cell) for cell in column.dropna().unique()}
            safe[name] = column.map(cells)
            texts += map(str, cells)
    # Where the list separator is a semicolon, text after one would otherwise begin a cell of its own.
    quote_all_text = any(map(_OTHER_SEPARATORS.search, texts))
    safe.rename(columns=as_text).to_csv(
        file,
        header=header,
        index=False,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if quote_all_text else csv.QUOTE_MINIMAL,
    )


def to_json(value: Any) -> str:
    """Indented JSON. The standard has no word for infinity, so it is 1e999, which parsers read as that."""
    return _STRING_OR_INFINITY.sub(lambda found: found[1] or "1e999", json.dumps(value, indent=2)) + "\n"
