"""The defaults that a stored scenario carries, so that it means the same to every later release.

They are tables by dotted name, with `scenario` for the top level, and `price_tables` for what prices an
[economics] table that gives none. Those of release 1.0.0 are frozen in defaults-1.toml.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from titra.errors import InputError, suggest
from titra.scenario import merging
from titra.scenario.base import STORED_DEFAULTS, Table, types_within
from titra.scenario.merging import Tables

PRICES = "price_tables"
_TOP = "scenario"


@cache
def frozen() -> Tables:
    """What `format = 1` stands for. The result is shared, so do not change it."""
    return merging.read_toml(Path(__file__).with_name("defaults-1.toml"))


def current(root: type[Table]) -> Tables:
    """The default of every key in this release."""
    return {name: _defaults_of(table) for name, table in _tables_by_name(root).items()}


def carried(tables: Tables) -> Tables | None:
    """The defaults that a scenario's tables bring with them, or None if they take this release's."""
    if "format" not in tables and "defaults" not in tables:
        return None
    own = tables.get("defaults", {})
    if not (isinstance(own, dict) and all(isinstance(table, dict) for table in own.values())):
        raise InputError("defaults: it must hold tables, such as [defaults.protection]. Remove it.")
    return _overlaid(frozen(), own)


def complete(root: type[Table], tables: Tables) -> Tables:
    """Every default that these tables are read with. The prices are there only if they carry some."""
    return _overlaid(current(root), carried(tables) or {})


def beyond_format_1(root: type[Table], defaults: Tables) -> Tables:
    """Those of these defaults that a reader of `format = 1` would not assume."""
    assumed = complete(root, {"format": 1})
    other = {
        name: {key: value for key, value in table.items() if _differ(value, assumed[name][key])}
        for name, table in defaults.items()
    }
    return {name: table for name, table in other.items() if table}


def check(root: type[Table], own: Tables) -> None:
    """Refuse a [defaults] table with anything that this release could not apply."""
    known = complete(root, {"format": 1})
    for name, table in own.items():
        if name not in known:
            raise InputError(f"defaults.{name}: unknown table, or from a newer Titra. {suggest(name, known)}")
        for key, value in table.items():
            place = f"defaults.{name}.{key}"
            if key not in known[name]:
                raise InputError(f"{place}: unknown key, or from a newer Titra. {suggest(key, known[name])}")
            if name == PRICES and not _has_form(value, known[name][key]):
                raise InputError(f"{place}: this is not a whole price table. Set prices in [economics].")


@contextmanager
def in_force(root: type[Table], tables: Tables) -> Iterator[None]:
    """Within this, a key that is left out takes the default that `tables` carry."""
    defaults = carried(tables)
    token = STORED_DEFAULTS.set(None if defaults is None else partial(_stand_ins, root, defaults))
    try:
        yield
    finally:
        STORED_DEFAULTS.reset(token)


def _stand_ins(root: type[Table], defaults: Tables, table: type[Table]) -> Tables:
    """The stored defaults of a table that differ from today's, and its inner tables, whose own may."""
    today, stand_ins = _defaults_of(table), {}
    for name in (name for name, each in _tables_by_name(root).items() if each is table):
        for key, value in defaults.get(name, {}).items():
            if key in today and (value != today[key] or isinstance(value, dict)):
                is_off = value is False and table.model_fields[key].annotation is not bool
                stand_ins[key] = None if is_off else value
    return stand_ins


def _defaults_of(table: type[Table]) -> Tables:
    return {
        key: merging.export(merging.plain({} if field.default_factory else field.default))
        for key, field in table.model_fields.items()
        if not field.is_required() and key not in ("format", "kind")
    }


@cache
def _tables_by_name(table: type[Table], name: str = _TOP) -> dict[str, type[Table]]:
    found = {name: table}
    for key, field in table.model_fields.items():
        for inner in types_within(field.annotation):
            if isinstance(inner, type) and issubclass(inner, Table):
                kind = inner.model_fields.get("kind")
                inner_name = f"{name}.{key}.{kind.default}" if kind else f"{name}.{key}"
                found |= _tables_by_name(inner, inner_name.removeprefix(f"{_TOP}."))
    return found


def _differ(one: Any, other: Any) -> bool:
    """By more than rounding, since prices are sums whose last digit depends on the machine."""

    def rounded(value: Any) -> Any:
        return json.loads(
            json.dumps(value, default=str), parse_float=lambda text: float(f"{float(text):.12g}")
        )

    return bool(one != other and rounded(one) != rounded(other))


def _overlaid(below: Tables, above: Tables) -> Tables:
    return {name: below.get(name, {}) | above.get(name, {}) for name in below | above}


def _has_form(value: Any, example: Any) -> bool:
    """Whether a price, or a table of them by column, is like the example."""
    if isinstance(example, dict):
        return (
            isinstance(value, dict)
            and value.keys() == example.keys()
            and all(_has_form(value[key], example[key]) for key in example)
            and len({len(column) for column in value.values()}) == 1
        )
    if isinstance(example, list):
        return isinstance(value, list) and bool(value) and all(_has_form(item, example[0]) for item in value)
    return isinstance(value, str if isinstance(example, str) else int | float)
