"""`titra calibrate`: fit a scenario to cases or serology."""

from __future__ import annotations

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from titra.cli import options
from titra.cli.output import say, say_written, show_progress, show_table
from titra.cli.resuming import keep_runs
from titra.errors import InputError

if TYPE_CHECKING:
    from titra.experiments.calibration.result import Calibration


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def calibrate(
    scenario: options.ScenarioArgument,
    fit: Annotated[
        list[str],
        _option(
            "--fit",
            "KEY=LOW:HIGH",
            "A key and its bounds, and optionally :log, :logit or :linear. May be repeated.",
        ),
    ],
    incidence: Annotated[
        Path | None, _option("--incidence", "FILE", "New cases by day, week or month.")
    ] = None,
    prevalence: Annotated[Path | None, _option("--prevalence", "FILE", "People ill on each day.")] = None,
    serology: Annotated[Path | None, _option("--serology", "FILE", "A serosurvey by age.")] = None,
    read: Annotated[
        list[str] | None,
        _option(
            "--read", "OPTION=VALUE", "An option of the files' reader, as in year=2025 or where.country=Chad."
        ),
    ] = None,
    likelihood: Annotated[
        str | None, _option("--likelihood", "NAME", "negative-binomial (default), poisson or least-squares.")
    ] = None,
    reporting: Annotated[
        str | None,
        _option("--reporting", "SHARE", "Share of cases reported, or LOW:HIGH to fit it. Default: 1."),
    ] = None,
    delay_days: Annotated[
        str | None,
        _option("--delay-days", "DAYS", "From infection to a case's date, or LOW:HIGH. Default: 0."),
    ] = None,
    period_days: Annotated[
        float | None, _option("--period-days", "DAYS", "Days that a row covers. Default: the rows' spacing.")
    ] = None,
    dated_by: Annotated[
        str | None, _option("--dated-by", "first|last", "The day of its period that a row bears.")
    ] = None,
    survey_date: Annotated[
        str | None, _option("--survey-date", "DATE", "The date or day of the survey. Default: the start.")
    ] = None,
    ages_years: Annotated[
        str | None, _option("--ages-years", "LOW:HIGH", "Use only the survey's bands within these ages.")
    ] = None,
    engine: Annotated[
        str, _option("--engine", "NAME", "What to fit: ode (default), compartments (with chance) or agents.")
    ] = "ode",
    ties: Annotated[
        bool, typer.Option("--ties", help="Let the twin allow for contacts that repeat.")
    ] = False,
    trials: Annotated[int | None, _option("--trials", "N", "Points to try over the bounds.")] = None,
    replicates: Annotated[
        int | None, _option("--replicates", "N", "Runs with chance at each trial. Default: 8.")
    ] = None,
    settings: options.SetOption = None,
    seed: options.SeedOption = options.DEFAULT_SEED,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.OutOption = options.DEFAULT_OUT,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Fit keys of a scenario to cases or serology, with 95% intervals.

    Writes calibrated.toml, which is ready to run, calibration.png and two tables. For example:
    titra calibrate study.toml --fit disease.r0=1:20 --incidence cases.csv --reporting 0.05:1
    """
    study = options.load_scenario(scenario, settings)
    from titra.experiments.calibration import data as observations
    from titra.experiments.calibration import fit as fitting
    from titra.experiments.calibration.result import OUTPUTS

    files = {"incidence": incidence, "prevalence": prevalence, "serology": serology}
    kinds = [kind for kind, path in files.items() if path is not None]
    if not kinds:
        raise InputError("There is nothing to fit to. Give --incidence, --prevalence or --serology.")
    keywords: dict[str, dict[str, Any]] = {kind: {} for kind in kinds}
    counts = ("incidence", "prevalence")
    for flag, name, value, takers in (
        ("--likelihood", "likelihood", likelihood, counts if kinds != ["serology"] else kinds),
        ("--reporting", "reporting", _numbers("--reporting", reporting), counts),
        ("--delay-days", "delay_days", _numbers("--delay-days", delay_days), ["incidence"]),
        ("--period-days", "period_days", period_days, ["incidence"]),
        ("--dated-by", "dated_by", dated_by, ["incidence"]),
        ("--survey-date", "when", _when(survey_date), ["serology"]),
        ("--ages-years", "ages_years", _numbers("--ages-years", ages_years), ["serology"]),
    ):
        if value is not None and not keywords.keys() & takers:
            raise InputError(f"{flag} cannot apply without --{' or --'.join(takers)}. Leave it out.")
        for kind in keywords.keys() & takers if value is not None else ():
            keywords[kind][name] = value
    reading = _reader_options(read or [], kinds)
    data = [
        getattr(observations, kind.title())(reading[kind] | {"path": files[kind]}, **keywords[kind])
        for kind in kinds
    ]
    bounds = _bounds(fit)
    series = observations.to_series(data, study.inputs)
    OUTPUTS.claim(out, fitting.study_of(study, bounds, series, engine), overwrite=overwrite)
    with keep_runs(out, "calibrate") as cache:
        with options.open_executor(workers, scheduler) as executor, show_progress() as progress:
            result = fitting.calibrate(
                study,
                bounds,
                data,
                engine=engine,  # type: ignore[arg-type]
                trials=trials,
                replicates=replicates,
                rng=seed,
                executor=executor,
                progress=progress,
                store=cache,
                ties=ties,
            )
        result.save(out, overwrite=overwrite)
    _show(result)
    say_written(out, [*OUTPUTS.names, OUTPUTS.manifest])


def _numbers(place: str, text: str | None) -> Any:
    """A number, or the bounds and scale of LOW:HIGH:SCALE."""
    if text is None:
        return None
    parts = [part.strip() for part in text.split(":")]
    try:
        return float(text) if len(parts) == 1 else (float(parts[0]), float(parts[1]), *parts[2:])
    except ValueError:
        raise InputError(f"{place}: '{text}' is neither a number nor LOW:HIGH, such as 0.1:1.") from None


def _bounds(texts: list[str]) -> dict[str, Any]:
    bounds = {}
    for text in texts:
        key, _, span = (part.strip() for part in text.partition("="))
        if not key or ":" not in span:
            raise InputError(f"--fit {text}: give a key and its bounds, as in disease.r0=1:20.")
        if key in bounds:
            raise InputError(f"--fit {key} is given twice. Keep one.")
        bounds[key] = _numbers(f"--fit {key}", span)
    return bounds


def _when(text: str | None) -> date | int | None:
    try:
        return None if text is None else int(text) if text.isdecimal() else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--survey-date {text}: write a date as 2026-01-31, or a day of the run.") from None


def _reader_options(texts: list[str], kinds: list[str]) -> dict[str, dict[str, Any]]:
    """By kind of data. An option serves every file, unless it is written as serology.cutoff_titre=200."""
    from titra.scenario.merging import parse_setting

    found: dict[str, dict[str, Any]] = {kind: {} for kind in kinds}
    for key, value in map(parse_setting, texts):
        head, _, rest = key.partition(".")
        name, _, inner = (rest if head in kinds else key).partition(".")
        for kind in [head] if head in kinds else kinds:
            held = found[kind].get(name)
            found[kind][name] = (held if isinstance(held, dict) else {}) | {inner: value} if inner else value
    return found


def _show(result: Calibration) -> None:
    engine = "the twin" if result.engine == "ode" else f"the {result.engine} (seed {result.seed})"
    say(
        f"Fitted {engine} to {len(result.fitted):,} observations. "
        f"Log likelihood: {result.log_likelihood:,.1f}\n"
    )
    show_table(
        ("parameter", "estimate", "95% interval", "status"),
        (
            (
                row["parameter"],
                f"{row['estimate']:.4g}",
                f"{row['low']:.4g} to {row['high']:.4g}",
                row["status"],
            )
            for row in result.table.to_dict("records")
        ),
    )
    say(f"\nIntervals: {result.interval_method}.")
    for name, value in result.dispersion.items():
        say(f"Dispersion of {name} (negative binomial k, or SD of least squares): {value:.3g}")
    for note in result.notes:
        say(f"Note: {note}", wrap=True)
