"""`titra run`: the main job."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from titra.cli import options
from titra.cli.output import say, show_progress, show_table
from titra.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from titra.experiments.evaluation import Evaluation
    from titra.io.store import Shelf
    from titra.scenario.schema import Scenario

UNFINISHED = "unfinished"
_RUNS_WORTH_KEEPING = 8


def run(
    scenario: options.ScenarioArgument,
    settings: options.SetOption = None,
    seed: options.SeedOption = options.DEFAULT_SEED,
    replicates: options.ReplicatesOption = 10,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.OutOption = options.DEFAULT_OUT,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Simulate and rank every strategy, and write a report.

    Writes report.html, daily.csv, summary.csv, manifest.json and results.titra. After Ctrl-C or a crash,
    the same command continues from the runs that had finished.
    """
    study = options.load_scenario(scenario, settings)
    _warn_of_idle_settings(scenario, settings or [], study)
    with show_progress() as progress:
        from titra.experiments import main_job, saving
        from titra.io.store import Shelf

        saving.check_folder(out, study, {}, overwrite=overwrite)
        shelf = Shelf(out / UNFINISHED, saving.CODEC)
        try:
            with options.open_executor(workers, scheduler) as executor, _tidy_after_mistake(shelf):
                evaluation = main_job.run(
                    study, replicates=replicates, rng=seed, executor=executor, progress=progress, store=shelf
                )
            progress("Drawing the report", 0, 2)
            from titra.viz.report import render_report

            report = render_report(evaluation)
            progress("Writing", 1, 2)
            evaluation.save(out, report=report, overwrite=overwrite)
        except KeyboardInterrupt:
            kept = len(shelf.found | shelf.written)
            say(
                f"Stopped. The same command continues from the {kept} finished runs in {shelf.folder}.",
                stderr=True,
            )
            raise
    shelf.clear()
    if shelf.found:
        say(f"Continued from {len(shelf.found)} finished runs.")
    _show(evaluation, out)


def _warn_of_idle_settings(name: str, settings: list[str], study: Scenario) -> None:
    """A strategy's own values win over --set, which must not pass in silence."""
    for index, setting in enumerate(settings if study.strategies else ()):
        with suppress(InputError):
            without = options.load_scenario(name, settings[:index] + settings[index + 1 :])
            if _ignores(study, without):
                key = setting.partition("=")[0].strip()
                say(f"Warning: every strategy sets its own {key}. Use strategies.NAME.{key}.", stderr=True)


def _ignores(study: Scenario, without: Scenario) -> bool:
    def plain(scenario: Scenario) -> Scenario:
        return scenario.replace({"sources": None, "strategies": None})

    alike = all(plain(study.strategy(each)) == plain(without.strategy(each)) for each in study.strategies)
    return alike and plain(study) != plain(without)


@contextmanager
def _tidy_after_mistake(shelf: Shelf) -> Iterator[None]:
    """A mistake that shows in the first few runs leaves nothing behind."""
    new_folders = [folder for folder in shelf.folder.parents if not folder.exists()]
    try:
        yield
    except InputError:
        if not shelf.found and len(shelf.written) < _RUNS_WORTH_KEEPING:
            shelf.clear()
            with suppress(OSError):
                for folder in new_folders:
                    folder.rmdir()
        raise


def _show(evaluation: Evaluation, out: Path) -> None:
    from titra.viz.report.findings import unpriced_finding

    scenario, n, ranking = evaluation.scenario, evaluation.n_replicates, evaluation.ranking
    people = next(iter(evaluation.strategies.values())).first_run.daily["population"].iloc[0]
    length = f"{scenario.duration_years:g} years" if scenario.duration_years else f"{scenario.days:,} days"
    runs = "one replicate" if n == 1 else f"mean of {n:,} replicates (95% interval)"
    say(f"{scenario.name}: {people:,} people, {length}, seed {evaluation.seed}; {runs}\n")
    rows: list[list[str]] = []
    for row in evaluation.summary.to_dict("records"):
        keys = ("cases", "doses", "cost")
        rows.append([row["strategy"], *(_amount(row[key]) for key in keys)])
        if n > 1:
            rows.append(
                ["", *(f"({_amount(row[f'{key}_low'])} to {_amount(row[f'{key}_high'])})" for key in keys)]
            )
    show_table(["strategy", "cases", "doses", f"cost ({ranking.currency})"], rows)
    say(f"\n{ranking} {unpriced_finding(evaluation)}".rstrip(), wrap=True)
    if len(evaluation.strategies) > 1 and not evaluation.sensitivity.empty:
        say(f"\n{_sensitivity_sentence(evaluation)}", wrap=True)
    if evaluation.check is not None:
        say(f"\n{_check_sentence(evaluation.check.table)}", wrap=True)
    say(f"\nWrote {out / 'report.html'}, with daily.csv, summary.csv and manifest.json beside it.")


def _check_sentence(table: pd.DataFrame) -> str:
    verdicts = table["verdict"].value_counts()
    counts = ", ".join(f"{verdicts.get(word, 0)} {word}" for word in ("agree", "disagree", "inconclusive"))
    causes = [f" A known cause of the gaps: {cause}." for cause in table["cause"].unique() if cause]
    return f"The baseline's agents against the twin, by quantity: {counts}.{''.join(causes)}"


def _sensitivity_sentence(evaluation: Evaluation) -> str:
    table, best = evaluation.sensitivity, evaluation.ranking.best
    tried = table[~table["is_base"]].drop_duplicates(["key", "value"])
    runs = f"On the first {tried['replicates'].iloc[0]} of the replicates"
    if (tried["best"] == best).all():
        return f"{runs}, '{best}' is also best at every value tried of {', '.join(tried['key'].unique())}."
    changes = [
        "'{best}' at {key} = {value}".format_map(row)
        for row in tried[tried["best"] != best].to_dict("records")
    ]
    return f"{runs}, another strategy is best: {'; '.join(changes)}."


def _amount(value: Any) -> str:
    return (
        "?"
        if math.isnan(value)
        else f"{value:,.0f}"
        if abs(value) >= 100 or value % 1 == 0
        else f"{value:.1f}"
    )
