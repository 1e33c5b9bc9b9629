"""`titra policy`: the booster policy, as tables and a picture."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from titra.cli import options
from titra.cli.output import say, say_written, show_progress, show_table
from titra.cli.resuming import keep_runs
from titra.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

    from titra.experiments.outputs import Content
    from titra.experiments.policy.solved import SolvedPolicy
    from titra.optimizer.booster.cohort import ScenarioCohort
    from titra.scenario.schema import Scenario

_TABLES = ("policy", *(f"policy-{part}" for part in ("boundary", "information", "hazard", "loop", "society")))
_FILES = ("policy.png", *(f"{name}.csv" for name in _TABLES))
_PERCENTILES = (5, 16, 50, 84, 95)
_MOST_LISTED = 12
_LEVELS = {
    "titre, per person": "titre known, own policy",
    "titre, shared": "titre known, one policy",
    "record": "the record",
    "test": "test, then boost",
    "age": "age alone",
    "none": "no boosters",
}


def policy(
    scenario: options.ScenarioArgument,
    settings: options.SetOption = None,
    strategy: Annotated[
        str | None,
        typer.Option("--strategy", metavar="NAME", help="Default: the first tables that ask for boosters."),
    ] = None,
    society: Annotated[
        bool, typer.Option("--society", help="Also count infections prevented in others, and show the gap.")
    ] = False,
    region: Annotated[
        str | None,
        typer.Option("--region", metavar="NAME", help="The region drawn and compared. Default: the first."),
    ] = None,
    seed: options.SeedOption = options.DEFAULT_SEED,
    replicates: Annotated[
        int | None,
        typer.Option("--replicates", metavar="N", min=2, help="Runs of each policy tried. Default: 4 to 16."),
    ] = None,
    max_rounds: Annotated[
        int,
        typer.Option(
            "--max-rounds", metavar="N", min=1, max=100, help="Most rounds of solving and simulating."
        ),
    ] = 8,
    max_people: Annotated[
        int,
        typer.Option(
            "--max-people", metavar="N", min=100, help="A larger population is simulated at this size."
        ),
    ] = 100_000,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.OutOption = options.DEFAULT_OUT,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Solve the booster policy.

    Compares knowing the titre, testing for it, and going by age. Unless boosters.hazard_per_year is set,
    the hazard is measured from the agents. Writes the schedule to policy.csv and the boost region to
    policy.png, with more tables beside them.
    """
    from titra.experiments.outputs import Outputs, Study

    loaded = options.load_scenario(scenario, settings)
    if strategy is None and loaded.boosters is None:
        strategy = next((name for name in loaded.strategies if loaded.strategy(name).boosters), None)
    study, title = _chosen_tables(loaded, strategy, society)
    regions = study.inputs.regions
    if region is not None and region not in regions:
        raise InputError(f"--region: there is no region '{region}'. {suggest(region, regions)}")
    region = regions[0] if region is None else region
    outputs = Outputs("policy.json", _FILES)
    outputs.claim(out, Study(loaded), overwrite=overwrite)
    with (
        keep_runs(out, "policy") as cache,
        show_progress() as progress,
        options.open_executor(workers, scheduler) as executor,
    ):
        from titra.experiments.policy.solve import solve_policy
        from titra.optimizer.booster.policy import cohorts_for

        solved = solve_policy(
            study,
            rng=seed,
            executor=executor,
            progress=progress,
            replicates=replicates,
            max_rounds=max_rounds,
            max_people=max_people,
            store=cache,
        )
        progress("Comparing levels of information", 0, 2)
        extra = solved.society.extra_case_loss if solved.society else 0
        cohort = list(cohorts_for(study, solved.hazard, extra_case_loss=extra).values())[
            solved.regions.index(region)
        ]
        levels = cohort.compare()
        progress("Writing", 1, 2)
        facts = {
            "strategy": strategy,
            "society": solved.society is not None,
            "region": region,
            "seed": seed,
            "replicates": replicates,
            "max_rounds": max_rounds,
            "max_people": max_people,
            "converged": solved.converged,
            "notes": solved.notes,
        }
        contents = _contents(solved, study, cohort, levels, region)
        written = outputs.write(out, Study(loaded), contents, facts, overwrite=overwrite)

    assert study.boosters is not None
    say(f"{title}: objective {study.boosters.objective}, perspective {study.boosters.perspective}")
    _show_schedule(solved)
    _show_levels(levels, study, f" in {region}" if len(regions) > 1 else "", cohort)
    _show_simulations(solved, study.economics.currency)
    for note in solved.notes:
        say(f"\n{note}", wrap=True)
    say_written(out, written)


def _chosen_tables(scenario: Scenario, strategy: str | None, society: bool) -> tuple[Scenario, str]:
    """The tables to solve for, and a title that says which they are."""
    chosen = scenario if strategy is None else scenario.strategy(strategy)
    title = scenario.name if strategy is None else f"{scenario.name}, strategy '{strategy}'"
    if chosen.boosters is None:
        chosen, title = chosen.replace({"boosters": {}}), f"{title}, with the default [boosters]"
    return chosen.replace({"boosters.perspective": "society"}) if society else chosen, title


def _contents(
    solved: SolvedPolicy, study: Scenario, cohort: ScenarioCohort, levels: pd.DataFrame, region: str
) -> dict[str, Content | None]:
    from titra.viz.policy import policy_figure

    lists = {name: levels[name].map(_listed) for name in ("ages_years", "threshold_titres") if name in levels}
    contents = (
        policy_figure(solved, study, region=region),
        solved.schedule,
        _boundary_table(solved, cohort),
        levels.assign(region=region, **lists),
        solved.hazard,
        None if solved.iterations.empty else solved.iterations,
        None if solved.society is None else solved.society.table,
    )
    return dict(zip(_FILES, contents, strict=True))


def _boundary_table(solved: SolvedPolicy, cohort: ScenarioCohort) -> pd.DataFrame:
    """The boundary by region and age, for the median waning rate and a few percentiles of the response."""
    import pandas as pd
    from scipy.special import ndtri

    from titra.results import ONE_REGION

    names = solved.regions if len(solved.boundary_titres) > 1 else (ONE_REGION,)
    tables = []
    for place, name in enumerate(names):
        for percentile in _PERCENTILES if solved.response_titres.size > 1 else (50,):
            response = cohort.problem.response_titre * math.exp(cohort.titre_log_sd * ndtri(percentile / 100))
            columns = {
                "region": name,
                "response_percentile": percentile,
                "response_titre": response,
                "age_years": solved.ages_years,
                "boost_below_titre": solved.boundary(response, cohort.problem.waning_per_year, place),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _show_schedule(solved: SolvedPolicy) -> None:
    if solved.schedule.empty:
        say("\nThe median person gets no booster.")
        return
    say("\nBoosters of the median person, if no dose fails")
    rows: dict[tuple[str, str], list[str]] = {}
    for region, boosters in solved.schedule.groupby("region", sort=False):
        row = _brief(boosters["age_years"].tolist()), _brief(boosters["titre"].round().tolist())
        rows.setdefault(row, []).append(str(region))
    boosted = set(solved.schedule["region"])
    if len(solved.boundary_titres) > 1 and len(boosted) < len(solved.regions):
        rows["none", ""] = [name for name in solved.regions if name not in boosted]
    show_table(
        ["region", "at ages", "titre then, mIU/ml"],
        [(", ".join(regions), *row) for row, regions in rows.items()],
        text_columns=3,
    )


def _show_levels(levels: pd.DataFrame, study: Scenario, where: str, cohort: ScenarioCohort) -> None:
    import numpy as np

    extra = np.asarray(cohort.problem.extra_case_loss)
    harm = ", with the harm to others" if extra.ndim and extra[:, 1].any() else ""
    say(f"\nWhat information is worth, per vaccinated person{where}{harm}")
    rows = [
        (
            _LEVELS[row["policy"]],
            f"{row['expected_loss']:,.2f}",
            f"{row['expected_doses']:.2f}",
            f"{row['expected_tests']:.2f}",
            f"{row['infection_probability']:.2%}",
        )
        for row in levels.to_dict("records")
    ]
    show_table(["decided by", f"loss ({study.economics.currency})", "doses", "tests", "infected"], rows)
    for row in levels[levels["policy"].isin(["test", "age"])].to_dict("records"):
        ages, name = row["ages_years"], _LEVELS[row["policy"]].capitalize()
        limits = [round(limit, 0) for limit in row["threshold_titres"]] if row["policy"] == "test" else []
        rule = f"; boost below {_brief(limits)} mIU/ml" if limits else ""
        say(f"{name}: at ages {_brief(ages)}{rule}." if ages else f"{name}: never worth it.", wrap=True)
    if "test" not in set(levels["policy"]):
        say("Set economics.test_price to compare testing too.")


def _show_simulations(solved: SolvedPolicy, currency: str) -> None:
    if not solved.iterations.empty:
        say("\nThe loop: hazard per year; cases and boosters per 1,000 people a year")
        rows = [
            (
                f"{row['round']} (kept)" if row["chosen"] else str(row["round"]),
                f"{row['assumed_per_year']:.3g}" if row["round"] else "no boosters",
                f"{row['measured_per_year']:.3g} ± {row['standard_error']:.2g}",
                f"{row['regret']:.1%}",
                f"{row['cases']:,.2f}",
                f"{row['boosters']:,.2f}",
            )
            for row in solved.iterations.to_dict("records")
        ]
        show_table(["round", "assumed", "measured ± SE", "regret", "cases", "boosters"], rows)
    if solved.society is not None:
        say("\nSociety: total loss per head over the run; cases and boosters per 1,000 people a year")
        show_table(
            ["perspective", f"loss ({currency})", "cases", "boosters"],
            [
                (row["perspective"], *(f"{row[key]:,.2f}" for key in ("loss", "cases", "boosters")))
                for row in solved.society.table.to_dict("records")
            ],
        )


def _listed(values: Any) -> str:
    return " ".join(f"{value:g}" for value in values) if isinstance(values, tuple) else ""


def _brief(values: list[float]) -> str:
    shown = ", ".join(f"{round(value, 2):g}" for value in values[:_MOST_LISTED])
    return shown if len(values) <= _MOST_LISTED else f"{shown} and {len(values) - _MOST_LISTED:,} more"
