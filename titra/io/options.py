"""The readers' options, checked in one place because they arrive from TOML as well as from Python."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import ParamSpec, TypeVar

from titra.errors import InputError, suggest

FilePath = str | os.PathLike[str]
Columns = Mapping[str, str | int]
Where = Mapping[str, str | float | Sequence[str | float]]

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Layout:
    """The options that every reader has. None means: work it out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    columns: Columns | None = None
    where: Where | None = None


def _whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def _text(value: object) -> bool:
    return isinstance(value, str)


def _name_or_number(value: object) -> bool:
    return _text(value) or _whole(value, 1)


def _cell_values(value: object) -> bool:
    values = value if isinstance(value, list | tuple) else [value]
    return bool(values) and not any(isinstance(one, list | tuple | Mapping | None) for one in values)


def _table_of(valid: Callable[[object], bool]) -> Callable[[object], bool]:
    return lambda table: isinstance(table, Mapping) and all(_text(k) and valid(v) for k, v in table.items())


def _path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


_FLAG = (lambda value: isinstance(value, bool), "true or false")
_EXPECTED: dict[str, tuple[Callable[[object], bool], str]] = {
    "path": (_path, "the name of a file"),
    "nodes": (_path, "the name of a file"),
    "encoding": (_text, 'a name such as "cp1250"'),
    "delimiter": (
        lambda value: isinstance(value, str) and len(value.encode()) == 1 and value not in '"\r\n\0',
        'one character, such as ";"',
    ),
    "decimal": (lambda value: _text(value) and value in (".", ","), '"." or ","'),
    "sheet": (_name_or_number, "a sheet's name, or its position from 1"),
    "header_row": (lambda value: _whole(value, 0), "a line number, or 0 for no header"),
    "columns": (_table_of(_name_or_number), 'a table of column names or positions, such as {age = "Vek"}'),
    "where": (_table_of(_cell_values), 'a table of the values to keep, such as {geo = "Slovakia"}'),
    "year": (lambda value: _whole(value, 1), "a whole number, such as 2020"),
    "age_edges_years": (
        lambda value: hasattr(value, "__len__") and not _text(value),
        "a list of ages in years",
    ),
    "total_fertility": (_positive, "a positive number"),
    "cutoff_titre": (_positive, "a positive number"),
    "dayfirst": _FLAG,
    "transpose": _FLAG,
}


def reader(**choices: Sequence[str]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a reader answer an unknown option, or a wrong value of one, with InputError.

    `choices` lists the words allowed for each option that takes one of a few.
    """

    def decorate(read: Callable[P, T]) -> Callable[P, T]:
        names = list(inspect.signature(read).parameters)

        @functools.wraps(read)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            given = dict(zip(["path"], args, strict=False)) | kwargs
            for name, value in given.items():
                if name not in names:
                    problem = f"there is no option '{name}' for this kind of file. {suggest(name, names[1:])}"
                    raise InputError(f"{given.get('path')}: {problem}")
                if name in choices:
                    valid = _text(value) and value in choices[name]
                    expected = "one of " + ", ".join(f'"{word}"' for word in choices[name])
                else:
                    valid, expected = _EXPECTED[name][0](value), _EXPECTED[name][1]
                if not valid and (value is not None or name == "path"):
                    raise InputError(f"{given.get('path')}: {name} must be {expected}, not {value!r}.")
            return read(*args, **kwargs)

        return checked

    return decorate
