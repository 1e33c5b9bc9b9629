"""`titra compare`: the agents against the twin."""

from __future__ import annotations

import math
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
    replicates: options.ReplicatesOption = 20,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.OutOption = options.DEFAULT_OUT,
    overwrite: options.OverwriteOption = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 unless every row agrees.")] = False,
) -> None:
    """Hold the agents against the ODE twin.

    Writes comparison.png and comparison.csv. After Ctrl-C or a crash, the same command continues.
    """
    from titra.experiments.comparison.engines import compare as run_comparison
    from titra.experiments.outputs import Outputs, Study

    study = Study(options.load_scenario(scenario, settings))
    outputs = Outputs("comparison.json", ("comparison.png", "comparison.csv"))
    outputs.claim(out, study, overwrite=overwrite)
    with keep_runs(out, "compare") as cache:
        with options.open_executor(workers, scheduler) as executor, show_progress() as progress:
            result = run_comparison(
                study.scenario,
                replicates=replicates,
                rng=seed,
                executor=executor,
                progress=progress,
                store=cache,
            )
        facts = {"seed": seed, "replicates": replicates, "agrees": result.agrees, "notes": result.notes}
        written = outputs.write(
            out,
            study,
            {"comparison.png": result.plot(), "comparison.csv": result.table},
            facts,
            overwrite=overwrite,
        )
    _show(result)
    if study.scenario.strategies:
        say("Note: The base tables were compared, not the strategies.")
    say_written(out, written)
    if strict and not result.agrees:
        raise typer.Exit(1)


def _show(result: Comparison) -> None:
    from titra.experiments.comparison.engines import structure_finding

    rows: list[dict[Any, Any]] = result.table.to_dict("records")
    say("The agents mixed as the twin assumes. This gap should vanish.")
    show_table(
        ("quantity", "twin", "agents", "gap (95%)", "allowed", "verdict"),
        (
            (
                _name(row),
                *_numbers(row, "twin", "mixed"),
                _gap(row, "gap", "gap_high"),
                *_numbers(row, "tolerance"),
                row["verdict"],
            )
            for row in rows
        ),
    )
    if result.real is not None:
        say("\nThe agents on their real contacts. This gap is what structure does.")
        show_table(
            ("quantity", "mixed", "real", "gap (95%)", "structure"),
            (
                (
                    _name(row),
                    *_numbers(row, "mixed", "real"),
                    _gap(row, "structure_gap", "structure_high"),
                    row["structure"],
                )
                for row in rows
            ),
        )
    if result.table["day"].notna().any():
        say("\nEach protected share is that of the day on which it is furthest from the twin's.", wrap=True)
    counts = result.table["verdict"].value_counts()
    if result.agrees:
        say(f"\nThe {'engines' if result.real is None else 'mixed agents and the twin'} agree on every row.")
    else:
        say(f"\nOf {len(rows)} rows: " + ", ".join(f"{n} {verdict}" for verdict, n in counts.items()) + ".")
    if result.real is not None:
        say(structure_finding(result), wrap=True)
    for note in result.notes:
        say(f"Note: {note}", wrap=True)


def _name(row: dict[str, Any]) -> str:
    name = str(row["quantity"]).removesuffix(" share").split(" by ")[0]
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
