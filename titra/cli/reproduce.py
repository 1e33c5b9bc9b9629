"""`titra reproduce`: recompute published results."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from titra.errors import InputError

_FILES = ("reproduction.csv", "reproduction.html")
_FAILURES_SHOWN = 20


def reproduce(
    study: Annotated[
        str | None,
        typer.Argument(
            help="titre-policy, measles-slovakia, region-age, varicella, influenza, health-economics, "
            "vaccination-game or outbreak-control. Default: all of them.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path, typer.Option("--out", help="Folder for the table and the page.")] = Path("results"),
) -> None:
    """Recompute published results into reproduction.csv and reproduction.html. Exits with 1 if one fails."""
    from rich.console import Console
    from rich.progress import track
    from rich.table import Column, Table

    from titra.studies import registry
    from titra.viz.studies import reproduction_html

    names = registry.select(study)
    console, status = Console(highlight=False, markup=False), Console(stderr=True)
    try:
        out.mkdir(parents=True, exist_ok=True)
        # Made first, so that a folder we cannot write to is refused before the long work.
        with TemporaryDirectory(dir=out, prefix=".reproduction-") as staging:
            steps = track(
                names, "Reproducing", console=status, transient=True, disable=not status.is_terminal
            )
            result = registry.Reproduction({name: registry.reproduce(name).findings[name] for name in steps})
            table = result.table
            table.to_csv(Path(staging, _FILES[0]), index=False)
            Path(staging, _FILES[1]).write_text(reproduction_html(result), encoding="utf-8")
            for name in _FILES:
                os.replace(Path(staging, name), out / name)
    except OSError as error:
        raise InputError(f"--out {out}: {error.strerror}. Give a folder that you can write to.") from error

    counts = result.summary
    headings = (Column(name.replace("_", "\n"), justify="right") for name in counts.columns)
    summary = Table(Column("study", no_wrap=True), *headings, box=None)
    for label, row in counts.iterrows():
        summary.add_row(str(label), *map(str, row), style="bold red" if row["failed"] else None)
    console.print(summary)
    for failure in table[table["status"] == "failed"].head(_FAILURES_SHOWN).to_dict("records"):
        line = "FAILED {study}: {quantity}: {computed:g}, expected {published:g} ± {tolerance:g}"
        console.print(line.format_map(failure), style="red", soft_wrap=True)
    console.print(f"Wrote {out / _FILES[0]} and {out / _FILES[1]}", soft_wrap=True)
    if not result.passed:
        raise typer.Exit(1)
