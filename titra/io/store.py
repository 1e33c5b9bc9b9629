"""Results on disk: tables, arrays and known dataclasses in one archive. Loading runs nothing."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.errors import InputError
from titra.io.archive import read_archive, write_archive

FORMAT = 1
Arrays = dict[str, NDArray[Any]]


class _Packing(Arrays):
    """The arrays so far. A table that appears twice is written once."""

    def __init__(self) -> None:
        self.tables: dict[int, tuple[pd.DataFrame, Any]] = {}


@dataclasses.dataclass(frozen=True)
class Kind:
    """A class that may be stored: its name in files, and how it is taken apart and put together."""

    name: str
    cls: type
    parts: Callable[[Any], dict[str, Any]]
    build: Callable[..., Any]

    @classmethod
    def of(cls, name: str, dataclass: type) -> "Kind":
        names = [field.name for field in dataclasses.fields(dataclass) if field.init]
        return cls(name, dataclass, lambda value: {key: getattr(value, key) for key in names}, dataclass)


class Codec:
    """Writes and reads values made of these kinds. An object is stored as its nearest listed class."""

    def __init__(self, kinds: Iterable[Kind]) -> None:
        self._by_name = {kind.name: kind for kind in kinds}
        self._by_class = {kind.cls: kind for kind in self._by_name.values()}

    def write(self, path: Path, what: str, value: Any) -> None:
        arrays = _Packing()
        write_archive(path, what, FORMAT, {"content": self._pack(value, arrays)}, arrays)

    def read(self, path: Path, what: str) -> Any:
        header, arrays = read_archive(path, what, FORMAT)
        try:
            return self._unpack(header["content"], arrays)
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InputError(
                f"{path}: its content is damaged ({error}). Use an earlier copy, or save it again."
            ) from None

    def _pack(self, value: Any, arrays: _Packing) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, bytes):
            return {"bytes": _add(np.frombuffer(value, np.uint8), arrays)}
        if isinstance(value, np.ndarray):
            return {"array": _add(value, arrays)}
        if isinstance(value, pd.DataFrame):
            if id(value) not in arrays.tables:
                arrays.tables[id(value)] = value, self._pack_table(value, arrays)
            return {"table": arrays.tables[id(value)][1]}
        if isinstance(value, Mapping):
            return {"dict": {key: self._pack(item, arrays) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": [self._pack(v, arrays) for v in value]}
        for cls in type(value).__mro__:
            if kind := self._by_class.get(cls):
                return {kind.name: self._pack(kind.parts(value), arrays)["dict"]}
        raise TypeError(f"A {type(value).__name__} cannot be stored.")

    def _unpack(self, packed: Any, arrays: Arrays) -> Any:
        if not isinstance(packed, dict):
            return packed
        ((name, content),) = packed.items()
        if name in ("array", "bytes"):
            return arrays[content] if name == "array" else arrays[content].tobytes()
        if name == "table":
            return self._unpack_table(content, arrays)
        if name in ("list", "tuple"):
            items = [self._unpack(item, arrays) for item in content]
            return items if name == "list" else tuple(items)
        parts = {key: self._unpack(item, arrays) for key, item in content.items()}
        return parts if name == "dict" else self._by_name[name].build(**parts)

    def _pack_table(self, table: pd.DataFrame, arrays: _Packing) -> dict[str, Any]:
        plain = table.index.names == [None] and table.index.equals(pd.RangeIndex(len(table)))
        levels = [] if plain else [table.index.get_level_values(n) for n in range(table.index.nlevels)]
        return {
            "columns": [self._pack_column(column, arrays) for _, column in table.items()],
            "index": [self._pack_column(level.to_series(), arrays) for level in levels],
        }

    def _unpack_table(self, packed: dict[str, Any], arrays: Arrays) -> pd.DataFrame:
        table = pd.DataFrame({each["name"]: self._unpack_column(each, arrays) for each in packed["columns"]})
        levels = [self._unpack_column(each, arrays).rename(each["name"]) for each in packed["index"]]
        return table.set_index(levels) if levels else table

    def _pack_column(self, column: "pd.Series[Any]", arrays: _Packing) -> dict[str, Any]:
        named = {"name": column.name, "dtype": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            return named | {"values": _add(_narrowed(column.to_numpy()), arrays)}
        labelled = column.astype("category").cat
        labels = [self._pack(label, arrays) for label in labelled.categories]
        return named | {"labels": labels, "values": _add(labelled.codes.to_numpy(), arrays)}

    def _unpack_column(self, packed: dict[str, Any], arrays: Arrays) -> "pd.Series[Any]":
        values: Any = arrays[packed["values"]]
        if "labels" in packed:
            labels = pd.Index([self._unpack(label, arrays) for label in packed["labels"]])
            values = pd.Categorical.from_codes(values, labels)
        column: pd.Series[Any] = pd.Series(values).astype(packed["dtype"])
        return column


def _add(values: NDArray[Any], arrays: Arrays) -> str:
    arrays[name := str(len(arrays))] = values
    return name


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """Counts in the smallest type that holds them, which compresses several times faster."""
    if values.dtype.kind != "i" or not values.size or values.min() < 0:
        return values
    return values.astype(np.min_scalar_type(values.max()))
