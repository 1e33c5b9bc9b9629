"""`titra run`: every strategy simulated and ranked, with a report."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

from titra.cli import options
from titra.cli.output import say, say_written, show_progress, show_table
from titra.cli.resuming import keep_runs
from titra.errors import InputError

if TYPE_CHECKING:
    from titra.experiments.evaluation.result import Evaluation
    from titra.scenario.schema import Scenario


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
    with keep_runs(out, "run") as cache, show_progress() as progress:
        from titra.experiments.evaluation.result import OUTPUTS, save_results
        from titra.experiments.evaluation.run import run as evaluate
        from titra.experiments.outputs import Study

        OUTPUTS.claim(out, Study(study), overwrite=overwrite)
        with options.open_executor(workers, scheduler) as executor:
            evaluation = evaluate(
                study, replicates=replicates, rng=seed, executor=executor, progress=progress, store=cache
            )
        progress("Drawing the report", 0, 2)
        from titra.viz.report.page import render_report

        report = render_report(evaluation)
        progress("Writing", 1, 2)
        written = save_results(evaluation, out, report=report, overwrite=overwrite)
    _show(evaluation)
    say_written(out, written)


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


def _show(evaluation: Evaluation) -> None:
    from titra.viz.report import findings
    from titra.viz.report.caveats import caveats
    from titra.wording import length

    scenario, n, ranking = evaluation.scenario, evaluation.n_replicates, evaluation.ranking
    runs = "one replicate" if n == 1 else f"mean of {n:,} replicates (95% interval)"
    size = f"{findings.people(evaluation):,} people, {length(scenario.days)}"
    say(f"{scenario.name}: {size}, seed {evaluation.seed}; {runs}\n")
    rows: list[list[str]] = []
    for row in evaluation.summary.to_dict("records"):
        keys = ("cases", "doses", "cost")
        rows.append([row["strategy"], *(_amount(row[key]) for key in keys)])
        ends = [[_amount(row[f"{key}_{end}"]) for end in ("low", "high")] for key in keys]
        if n > 1:
            rows.append(["", *(f"({low} to {high})" if low != high else "" for low, high in ends)])
    show_table(["strategy", "cases", "doses", f"cost ({ranking.currency})"], rows)
    say(f"\n{ranking} {findings.unpriced_finding(evaluation)}".rstrip(), wrap=True)
    if found := caveats(evaluation):
        say("\nWhat this rests on:")
    for caveat in found:
        say(f"- {caveat}", wrap=True)
    for paragraph in (findings.sensitivity_finding(evaluation), findings.check_finding(evaluation)):
        if paragraph:
            say(f"\n{paragraph}", wrap=True)


def _amount(value: float) -> str:
    if math.isnan(value):
        return "?"
    return f"{value:,.0f}" if abs(value) >= 100 or value % 1 == 0 else f"{value:.1f}"
