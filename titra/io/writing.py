"""Writing a file, or a set of files, whole or not at all.

Files are written in a hidden folder beside their places, and moved once all are whole. One file needs one
move. A set needs several, so a plan is written first: after a failure the moves are undone, and after a
kill `finish_saving` makes the rest.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from titra.errors import InputError

_PREFIX = ".saving-"
_PLAN = "plan.json"
_REMEDY = "Free some space, close any program that has the file open, or choose another place."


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
    with atomic_files(target.parent, [target.name]) as place, place(target.name).open("wb") as file:
        yield file


@contextmanager
def atomic_files(folder: Path, names: Sequence[str]) -> Iterator[Callable[[str], Path]]:
    """A function that says where to write each of these files. At the end they take their places together.

    A name that is not written is removed. The first name leaves first and arrives last, so it suits a
    manifest: while that is there, so is its whole set.
    """
    require_writable(folder, names)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if len(names) > 1:
            finish_saving(folder)
            clear_abandoned(folder)
        hidden = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{_process_tag(os.getpid())}-", dir=folder))
        new: dict[str, Path] = {}
        try:
            try:
                yield lambda name: new.setdefault(name, _with_parent(hidden / "new" / name))
            except InputError as error:
                raise InputError(str(error).replace(str(hidden / "new"), str(folder))) from None
            written = [name for name in names if name in new]
            for name in written:
                _flush(new[name])
            if len(names) == len(written) == 1:
                new[names[0]].replace(folder / names[0])
            else:
                _exchange(hidden, names, written)
        finally:
            if not (hidden / _PLAN).exists():
                shutil.rmtree(hidden, ignore_errors=True)
    except OSError as error:
        failed = Path(str(error.filename)).name
        target = folder / names[0] if len(names) == 1 else folder / failed if failed in names else folder
        raise InputError(
            f"{target}: cannot be written: {error.strerror or error}. Earlier files are untouched. {_REMEDY}"
        ) from None


def finish_saving(folder: Path) -> None:
    """Complete any save in this folder that was cut short among its moves."""
    try:
        plans = sorted(folder.glob(f"{_PREFIX}*/{_PLAN}"))
    except OSError:
        return  # whoever reads or writes there next will say why that fails
    for plan in plans:
        hidden = plan.parent
        if _writer(hidden) in (None, os.getpid()):
            try:
                for source, target in _moves(hidden, *_read_plan(hidden)):
                    source.replace(_with_parent(target))
                plan.unlink()
            except OSError as error:
                raise _half_moved(hidden, error) from None
            shutil.rmtree(hidden, ignore_errors=True)


def clear_abandoned(folder: Path) -> None:
    """Remove what was left by writers that were killed before their files were whole."""
    for hidden in folder.glob(f"{_PREFIX}*"):
        if _writer(hidden) is None and not (hidden / _PLAN).exists():
            shutil.rmtree(hidden, ignore_errors=True)


def _exchange(hidden: Path, names: Sequence[str], written: list[str]) -> None:
    draft = hidden / "plan.partial"
    draft.write_text(json.dumps([list(names), written]), encoding="utf-8")
    _flush(draft)
    draft.replace(hidden / _PLAN)
    moves, begun = _moves(hidden, names, written), 0
    try:
        for source, target in moves:
            begun += 1
            source.replace(_with_parent(target))
    except BaseException:
        try:
            for source, target in reversed(moves[:begun]):
                if not os.path.lexists(source):
                    target.replace(source)
            (hidden / _PLAN).unlink()
        except OSError as error:
            raise _half_moved(hidden, error) from None
        raise
    with suppress(OSError):  # a plan with no moves left does no harm
        (hidden / _PLAN).unlink()


def _moves(hidden: Path, names: Sequence[str], written: Sequence[str]) -> list[tuple[Path, Path]]:
    """The moves that remain: the earlier files out, and then the new ones in."""
    folder = hidden.parent
    waiting = [name for name in written if (hidden / "new" / name).exists()]
    leaving = [
        name for name in names if (name in waiting or name not in written) and os.path.lexists(folder / name)
    ]
    return [
        *((folder / name, hidden / "earlier" / name) for name in leaving),
        *((hidden / "new" / name, folder / name) for name in reversed(waiting)),
    ]


def _read_plan(hidden: Path) -> tuple[list[str], list[str]]:
    with suppress(TypeError, ValueError):
        names, written = json.loads((hidden / _PLAN).read_bytes())
        if not any(Path(name).anchor or ".." in Path(name).parts for name in [*names, *written]):
            return names, written
    raise InputError(f"{hidden}: its plan is damaged. Take the files that you need from it, and remove it.")


def _half_moved(hidden: Path, error: OSError) -> InputError:
    return InputError(
        f"{hidden.parent}: only some of its files are in place: {error.strerror or error}. The rest, new and "
        f"earlier, are kept in {hidden.name}. Close any program that has one open, and make sure that you "
        "may write there. Loading or saving then completes the new set."
    )


def _writer(hidden: Path) -> int | None:
    """The process that made a hidden folder, if it is still running."""
    tag = hidden.name.removeprefix(_PREFIX).partition("-")[0]
    process = tag.partition("_")[0]
    return int(process) if process.isdecimal() and _process_tag(int(process)) == tag else None


def _process_tag(process: int) -> str:
    """A process's number with its time of birth, since numbers are used again."""
    try:
        found = psutil.Process(process)
        return "" if found.status() == psutil.STATUS_ZOMBIE else f"{process}_{found.create_time():.0f}"
    except (psutil.Error, OverflowError):
        return ""


def _with_parent(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
