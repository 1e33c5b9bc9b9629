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

_PARTS = ("boundary", "visits", "break-even", "information", "hazard", "loop", "society")
_TABLES = ("policy", *(f"policy-{part}" for part in _PARTS))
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
    group: Annotated[
        str | None,
        typer.Option(
            "--group", metavar="NAME", help="Its group. Default: the first that the policy reaches."
        ),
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

    Compares knowing the titre, going by the record, testing, and going by age, and gives the force of
    infection from which a dose pays. Unless boosters.hazard_per_year is set, the hazard is measured from
    the agents. Writes the schedule to policy.csv and the policy to policy.png, with more tables beside them.
    """
    from titra.experiments.outputs import Outputs, Study

    loaded = options.load_scenario(scenario, settings)
    if strategy is None and loaded.boosters is None:
        strategy = next((name for name in loaded.strategies if loaded.strategy(name).boosters), None)
    study, title = _chosen_tables(loaded, strategy, society)
    regions = study.inputs.regions
    if region is not None and region not in regions:
        raise InputError(f"--region: there is no region '{region}'. {suggest(region, regions)}")
    strata = study.inputs.strata
    if group is not None:
        strata.group_indices([group], "--group")
        if region is not None and not any(strata.select([region], None) & strata.select(None, [group])):
            raise InputError(f"--group: '{group}' does not live in region '{region}'. Choose another.")
    outputs = Outputs("policy.json", _FILES)
    outputs.claim(out, Study(loaded), overwrite=overwrite)
    with (
        keep_runs(out, "policy") as cache,
        show_progress() as progress,
        options.open_executor(workers, scheduler) as executor,
    ):
        from titra.experiments.policy.solve import solve_policy
        from titra.experiments.policy.solved import choose_stratum
        from titra.optimizer.booster.break_even import break_even_table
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
        labels = strata.labels(range(strata.size))
        stratum = choose_stratum(solved, labels, region, group)
        chosen = {key: str(names[stratum]) for key, names in labels.items()}
        name, cohort = list(cohorts_for(study, solved.hazard, extra_case_loss=extra).items())[stratum]
        levels, break_even = cohort.compare(), break_even_table(cohort)
        progress("Writing", 1, 2)
        facts = {
            "strategy": strategy,
            "society": solved.society is not None,
            **chosen,
            "seed": seed,
            "replicates": replicates,
            "max_rounds": max_rounds,
            "max_people": max_people,
            "converged": solved.converged,
            "notes": solved.notes,
        }
        contents = _contents(solved, study, cohort, levels, break_even, chosen)
        written = outputs.write(out, Study(loaded), contents, facts, overwrite=overwrite)

    assert study.boosters is not None
    say(f"{title}: objective {study.boosters.objective}, perspective {study.boosters.perspective}")
    _show_schedule(solved, study)
    where = f" in {name}" if strata.size > 1 else ""
    _show_levels(levels, study, where, cohort)
    _show_break_even(break_even, where)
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
    solved: SolvedPolicy,
    study: Scenario,
    cohort: ScenarioCohort,
    levels: pd.DataFrame,
    break_even: pd.DataFrame,
    chosen: dict[str, str],
) -> dict[str, Content | None]:
    from titra.experiments.policy.visits import visit_table
    from titra.viz.policy import policy_figure

    lists = {name: levels[name].map(_listed) for name in ("ages_years", "threshold_titres") if name in levels}
    by_record = solved.information == "record"
    contents = (
        policy_figure(solved, study, break_even, cohort.problem.hazard_per_year, **chosen),
        solved.schedule,
        None if by_record else _boundary_table(solved, study, cohort),
        visit_table(solved, study.inputs.strata) if by_record else None,
        break_even.assign(**chosen),
        levels.assign(**chosen, **lists),
        solved.hazard,
        None if solved.iterations.empty else solved.iterations,
        None if solved.society is None else solved.society.table,
    )
    return dict(zip(_FILES, contents, strict=True))


def _boundary_table(solved: SolvedPolicy, study: Scenario, cohort: ScenarioCohort) -> pd.DataFrame:
    """The boundary by stratum and age, for the median waning rate and a few percentiles of the response."""
    import pandas as pd
    from scipy.special import ndtri

    from titra.experiments.policy.solved import row_labels

    tables = []
    for place, names in enumerate(row_labels(solved, study.inputs.strata)):
        for percentile in _PERCENTILES if solved.response_titres.size > 1 else (50,):
            response = cohort.problem.response_titre * math.exp(cohort.titre_log_sd * ndtri(percentile / 100))
            columns = {
                **names,
                "response_percentile": percentile,
                "response_titre": response,
                "age_years": solved.ages_years,
                "boost_below_titre": solved.boundary(response, cohort.problem.waning_per_year, place),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _show_schedule(solved: SolvedPolicy, study: Scenario) -> None:
    from titra.experiments.policy.solved import row_labels
    from titra.optimizer.booster.policy import stratum_names

    if solved.schedule.empty:
        say("\nThe median person gets no booster.")
        return
    say("\nBoosters of the median person, if no dose fails")
    rows: dict[tuple[str, str], list[str]] = {}
    labels = row_labels(solved, study.inputs.strata)
    names = stratum_names({key: [each[key] for each in labels] for key in labels[0]})
    for name, own in zip(names, labels, strict=True):
        boosters = solved.schedule[(solved.schedule[list(own)] == list(own.values())).all(axis=1)]
        row = _brief(boosters["age_years"].tolist()) or "none", _brief(boosters["titre"].round().tolist())
        rows.setdefault(row, []).append(name)
    show_table(
        ["where" if solved.groups else "region", "at ages", "titre then, mIU/ml"],
        [(("; " if solved.groups else ", ").join(places), *row) for row, places in rows.items()],
        text_columns=3,
    )


def _show_break_even(table: pd.DataFrame, where: str) -> None:
    from titra.experiments.policy.visits import name_doses

    if table.empty:
        return
    most = int(table["doses"].max())
    names = [name_doses(doses, most) for doses in range(most + 1)]
    for column, title, form in (
        (
            "hazard_per_year",
            f"One more dose pays{where} from this force of infection, per year, kept for life",
            "{:.2g}",
        ),
        (
            "exposure_chance",
            "For a trip in the next three months, it pays from this chance of an exposure",
            "{:.1%}",
        ),
    ):
        say(f"\n{title}")
        by_age = table.pivot(index="age_years", columns="doses", values=column)
        rows = [
            (f"{age:g}", *(form.format(value) if math.isfinite(value) else "never" for value in values))
            for age, values in zip(by_age.index, by_age.to_numpy().tolist(), strict=True)
        ]
        show_table(["age", *names], rows)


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
