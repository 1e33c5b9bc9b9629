"""`titra reproduce`: recompute published results."""

from typing import Annotated

import typer

from titra.cli import options
from titra.cli.output import say, say_written, show_progress, show_table

_TABLE, _PAGE = "reproduction.csv", "reproduction.html"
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
    out: options.OutOption = options.DEFAULT_OUT,
) -> None:
    """Recompute published results.

    Writes reproduction.csv and reproduction.html. Exits with 1 if a value fails.
    """
    from titra.experiments.outputs import staged
    from titra.io.writing import require_writable
    from titra.studies import registry
    from titra.viz.studies import reproduction_html

    names = registry.select(study)
    require_writable(out, (_TABLE, _PAGE))
    with show_progress() as progress:
        findings = {}
        for done, name in enumerate(names):
            progress(f"Reproducing {name}", done, len(names))
            findings[name] = registry.reproduce(name).findings[name]
        result = registry.Reproduction(findings)
        table, counts = result.table, result.summary
        progress("Drawing", len(names), len(names))
        with staged(out, (_TABLE, _PAGE)) as put:
            put(_TABLE, table)
            put(_PAGE, reproduction_html(result))

    headings = ["study", *(name.replace("_", " ") for name in counts.columns)]
    show_table(headings, ((name, *row) for name, row in counts.iterrows()))
    for failure in table[table["status"] == "failed"].head(_FAILURES_SHOWN).to_dict("records"):
        line = "FAILED {study}: {quantity}: {computed:g}, expected {published:g} ± {tolerance:g}"
        say(line.format_map(failure))
    say_written(out, [_PAGE, _TABLE])
    if not result.passed:
        raise typer.Exit(1)
