"""`titra compare`: the agents against the twin."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from titra.cli import options
from titra.cli.output import say, say_written, show_progress, show_table
from titra.cli.resuming import keep_runs

if TYPE_CHECKING:
    from titra.experiments.comparison.engines import Comparison


def compare(
    scenario: options.ScenarioArgument,
    settings: options.SetOption = None,
    seed: options.SeedOption = options.DEFAULT_SEED,
    replicates: Annotated[
        int | None,
        typer.Option(
            "--replicates", metavar="N", min=1, help="Runs of the agents. Default: 20, and more if needed."
        ),
    ] = None,
    max_replicates: Annotated[
        int | None,
        typer.Option(
            "--max-replicates",
            metavar="N",
            min=1,
            help="Add runs until the verdict is decisive, up to this many. Default: by the scenario's size.",
        ),
    ] = None,
    table: Annotated[
        bool, typer.Option("--table", help="Print every row, as comparison.csv has it.")
    ] = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.OutOption = options.DEFAULT_OUT,
    overwrite: options.OverwriteOption = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 unless every row agrees.")] = False,
) -> None:
    """Split the gap from the ODE to the agents into chance, contact structure and the unexplained.

    Writes comparison.png and comparison.csv. After Ctrl-C or a crash, the same command continues.
    """
    from titra.experiments.comparison.engines import UNTIL_DECISIVE, findings_of, steps_of
    from titra.experiments.comparison.engines import compare as run_comparison
    from titra.experiments.outputs import Outputs, Study

    study = Study(options.load_scenario(scenario, settings))
    outputs = Outputs("comparison.json", ("comparison.png", "comparison.csv"))
    outputs.claim(out, study, overwrite=overwrite)
    with keep_runs(out, "compare") as cache:
        with options.open_executor(workers, scheduler) as executor, show_progress() as progress:
            result = run_comparison(
                study.scenario,
                replicates=replicates or UNTIL_DECISIVE,
                max_replicates=max_replicates,
                rng=seed,
                executor=executor,
                progress=progress,
                store=cache,
            )
        facts = {
            "seed": seed,
            "replicates": len(result.mixed),
            "agrees": result.agrees,
            "notes": result.notes,
        }
        written = outputs.write(
            out,
            study,
            {"comparison.png": result.plot(), "comparison.csv": result.table},
            facts,
            overwrite=overwrite,
        )
    say("\n".join([*steps_of(result), ""]))
    for finding in findings_of(result):
        say(finding, wrap=True)
    _show_rows(result, every_row=table)
    for note in result.notes:
        say(f"Note: {note}", wrap=True)
    if study.scenario.strategies:
        say("Note: The base tables were compared, not the strategies.")
    say_written(out, written)
    if strict and not result.agrees:
        raise typer.Exit(1)


def _show_rows(result: Comparison, *, every_row: bool) -> None:
    """Unless asked for all, the rows on everyone and those that disagree."""
    table = result.table
    shown = table if every_row else table.query("group == 'all' or verdict == 'disagree'")
    rows: list[dict[Any, Any]] = shown.to_dict("records")
    agents = ("mixed",) if result.real is None else ("mixed", "real")
    say()
    show_table(
        ("quantity", "ODE", "with chance", *agents, "unexplained", "allowed", "verdict"),
        (
            (
                _name(row),
                *_numbers(row, "twin", "compartments", *agents),
                _gap(row, "unexplained", "unexplained_high"),
                *_numbers(row, "tolerance"),
                row["verdict"],
            )
            for row in rows
        ),
    )
    remarks = ["A protected share is that of its worst day."] if shown["day"].notna().any() else []
    if len(shown) < len(table):
        remarks.append(f"All {len(table)} rows are in comparison.csv, and --table prints them.")
    say(" ".join(remarks) + "\n" * bool(remarks))


def _name(row: dict[str, Any]) -> str:
    name = re.sub(r" share| by \w+", "", row["quantity"]).replace(" with steady imports", " (steady)")
    return name if row["group"] == "all" else f"{name}, {row['group']}"


def _numbers(row: dict[str, Any], *columns: str) -> list[str]:
    return [_number(row, row[column]) for column in columns]


def _gap(row: dict[str, Any], middle: str, high: str) -> str:
    return f"{_number(row, row[middle], '+')} ± {_number(row, row[high] - row[middle])}"


def _number(row: dict[str, Any], value: float, sign: str = "") -> str:
    if not math.isfinite(value):
        return "-"
    if row["quantity"] == "protected share":
        return f"{value:{sign}.1%}"
    return f"{value:{sign},.{1 if row['tolerance'] < 10 else 0}f}"
