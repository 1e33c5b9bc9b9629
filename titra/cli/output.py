"""What commands print. Users' text is never read as markup, nor obeyed by the terminal."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

if TYPE_CHECKING:
    from pathlib import Path

    from titra.runs.runner import Progress

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_UNBOUNDED_WIDTH = 10_000


def _console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def _plain(text: object) -> Text:
    return Text(_CONTROL_CHARACTERS.sub("\ufffd", str(text)))


def say(text: object = "", *, stderr: bool = False, wrap: bool = False) -> None:
    """Print a line. `wrap` breaks a paragraph between words on a terminal; a pipe always gets it whole."""
    screen = _console(stderr=stderr)
    screen.print(_plain(text), soft_wrap=not (wrap and screen.is_terminal))


def say_written(folder: Path, names: Sequence[str]) -> None:
    """The path of the first file, which is the one to open, and the names of the rest."""
    first, *others, last = names
    beside = f"{', '.join(others)} and {last}" if others else last
    say(f"\nWrote {folder / first}, with {beside} beside it.")


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> None:
    """Print a table whose first `text_columns` are aligned left and the rest, numbers, right."""
    columns = (
        Column(_plain(heading), justify="left" if n < text_columns else "right", overflow="fold")
        for n, heading in enumerate(headings)
    )
    table, screen = Table(*columns, box=None, pad_edge=False), _console()
    for row in rows:
        table.add_row(*map(_plain, row))
    if not screen.is_terminal:
        screen.width = _UNBOUNDED_WIDTH
    screen.print(table)


@contextmanager
def show_progress() -> Iterator[Progress]:
    """A callback for `progress=`, which draws a bar on stderr if that is a terminal."""
    from rich import progress as bars

    screen = _console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=screen, transient=True, disable=not screen.is_terminal, refresh_per_second=4
    ) as display:
        bar = display.add_task("Starting", total=None)

        def update(stage: str, done: int, total: int) -> None:
            if display.tasks[0].finished:
                display.tasks[0].finished_time = None  # one clock runs through every stage
            display.update(bar, description=str(_plain(stage)), completed=done, total=total)

        yield update
