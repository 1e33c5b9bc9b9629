"""One file of arrays and JSON, written whole or not at all. Reading it runs nothing."""

import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from titra.errors import InputError
from titra.io.limits import require_memory

_HEADER = "header.json"


def require_writable(folder: Path, names: Iterable[str]) -> list[str]:
    """Refuse, before long work, a folder that these files cannot go into. Returns those already there."""
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        present = [name for name in names if (folder / name).exists()]
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}. Choose another folder.") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cause = "is a file, not a folder" if not nearest.is_dir() else "is closed to you"
        raise InputError(f"{folder}: cannot be written, because {nearest} {cause}. Choose another folder.")
    for name in present:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, so that file cannot be written. Move it.")
    return present


@contextmanager
def atomic_file(path: str | Path) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is complete."""
    target = Path(path)
    require_writable(target.parent, [target.name])
    partial = target.parent / f".{secrets.token_hex(6)}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{target}: cannot be written: {error.strerror or error}. Any earlier file is untouched. "
            "Free some space or choose another place."
        ) from None


def write_archive(
    path: str | Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write a ZIP file of `header.json` and one .npy file per array."""
    with (
        atomic_file(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_HEADER, json.dumps({"kind": kind, "format": version, **header}))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, values, version=(2, 0), allow_pickle=False)


def read_archive(path: str | Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and arrays of a file of this kind, in this format version or an earlier one."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(sum(member.file_size for member in archive.infolist()), f"Loading {path}")
            header = json.loads(archive.read(_HEADER))
            if header["kind"] != kind:
                raise InputError(f"{path}: this is a Titra {header['kind']}, not a {kind}.")
            if header["format"] > version:
                raise InputError(
                    f"{path}: its format is {header['format']}, and this Titra reads up to {version}. "
                    "Upgrade Titra."
                )
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            return header, {member.filename[:-4]: _read_array(archive, member) for member in members}
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError):
        raise InputError(
            f"{path}: this is not a whole Titra {kind}. It is truncated, damaged or another kind of file. "
            "Use an earlier copy, or save it again."
        ) from None


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_2_0(file)
        if math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise ValueError("The array's header does not match its size.")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
