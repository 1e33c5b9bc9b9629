"""Results on disk: tables, arrays and known dataclasses in one archive. Loading runs nothing."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from titra.errors import InputError
from titra.io.archive import read_archive, write_archive
from titra.io.packing import Kind, Packer, Unpacker

__all__ = ["Codec", "Kind"]


class Codec:
    """Writes and reads values made of these kinds. An object is stored as its nearest listed class."""

    def __init__(self, kinds: Iterable[Kind]) -> None:
        self._kinds = tuple(kinds)

    def write(self, path: Path, what: str, value: Any) -> None:
        packer = Packer(self._kinds)
        write_archive(path, what, {"content": packer.pack(value), "shared": packer.shared}, packer.arrays)

    def read(self, path: Path, what: str) -> Any:
        header, arrays = read_archive(path, what)
        try:
            return Unpacker(self._kinds, arrays, header.get("shared", [])).unpack(header["content"])
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InputError(
                f"{path}: its content is damaged ({error}). Use an earlier copy, or save it again."
            ) from None
