"""One file of arrays and JSON, with a checked list of its parts. Reading it runs nothing."""

import hashlib
import json
import lzma
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from titra.errors import InputError
from titra.io.limits import require_memory
from titra.io.writing import atomic_file

FORMAT = 2
Arrays = dict[str, NDArray[Any]]

_HEADER = "header.json"
_SIGNS_OF_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, TokenError, SyntaxError),
    *(EOFError, LookupError, OSError, OverflowError, RuntimeError, TypeError, ValueError),
)


def write_archive(
    path: str | Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write a ZIP file of `header.json` and one .npy file per array."""
    parts = {name: _array_digest(values) for name, values in arrays.items()}
    whole = {"kind": kind, "format": FORMAT, **header, "parts": parts}
    with (
        atomic_file(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_HEADER, json.dumps(whole | {"sha256": _header_digest(whole)}))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, values, version=(2, 0), allow_pickle=False)


def read_archive(path: str | Path, kind: str) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays of a file of this kind, in today's format or an earlier one."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(sum(member.file_size for member in archive.infolist()), f"Loading {path}")
            header = json.loads(archive.read(_HEADER))
            if header["kind"] != kind:
                raise InputError(f"{path}: this is a Titra {header['kind']}, not a {kind}.")
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path}: its format is {header['format']}, and this Titra reads up to {FORMAT}. "
                    "Upgrade Titra."
                )
            _check_directory(archive, path)
            members = [member for member in archive.infolist() if member.filename != _HEADER]
            arrays = {
                member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members
            }
        if header["format"] != 1 or header.keys() & {"parts", "sha256"}:
            _check_parts(header, arrays)
        return header, arrays
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except _SIGNS_OF_DAMAGE:
        raise InputError(
            f"{path}: this is not a whole Titra {kind}. It is truncated, damaged or another kind of file. "
            "Use an earlier copy, or save it again."
        ) from None


def _check_directory(archive: zipfile.ZipFile, path: str | Path) -> None:
    """`zipfile` overlooks entries that a damaged length hides, but the file's last record counts them."""
    names = archive.namelist()
    with Path(path).open("rb") as file:
        file.seek(-12 - len(archive.comment), 2)
        count = int.from_bytes(file.read(2), "little")
    if count != min(len(names), 0xFFFF) or len(set(names)) < len(names):
        raise ValueError("The directory is damaged.")
    if not all(name == _HEADER or name.endswith(".npy") for name in names):
        raise ValueError("A part has an unknown name.")


def _check_parts(header: dict[str, Any], arrays: Arrays) -> None:
    if header.pop("sha256") != _header_digest(header):
        raise ValueError("The header is altered.")
    if header.pop("parts") != {name: _array_digest(values) for name, values in arrays.items()}:
        raise ValueError("The parts are not those listed.")


def _header_digest(header: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(header).encode()).hexdigest()


def _array_digest(values: NDArray[Any]) -> str:
    """Of the type, the shape and the values. Field by field, since the gaps between fields hold anything."""
    found = hashlib.sha256(json.dumps([values.dtype.str, values.shape]).encode())
    if values.dtype.names:
        found.update(
            json.dumps([(name, _array_digest(values[name])) for name in values.dtype.names]).encode()
        )
    else:
        found.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return found.hexdigest()


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_2_0(file)
        if math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise ValueError("The array's header does not match its size.")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
