"""The agents against the twin."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.simulation import Rng, to_seed
from titra.compartmental.twin.omissions import Omission, omissions
from titra.compartmental.twin.results import TwinResults
from titra.compartmental.twin.solver import solve_twin
from titra.errors import InputError
from titra.experiments.comparison.causes import chance_cause
from titra.experiments.comparison.runs import Runs, TakeOff
from titra.experiments.comparison.table import Tolerances, peak_width_days, tabulate
from titra.experiments.policy.default import with_policy
from titra.experiments.replicates import Replicates
from titra.results import Results
from titra.runs.batches import Job, run_jobs
from titra.runs.cache import RunCache
from titra.runs.products import Tables
from titra.runs.runner import Progress, Workers, as_count
from titra.runs.single_run import Setup, replicate_seeds, require_room, runner_for
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The twin, the agents mixed as it assumes, and the agents on their real contacts.

    Attributes:
        table: A row per quantity. `gap` is `mixed` less `twin`, with a 95% interval, and is numerical error.
            Its `verdict` is agree (the interval lies inside the tolerance), disagree (outside) or
            inconclusive. `structure_gap` is `real` less `mixed`: what lasting contacts do.
        real: None where the scenario's contacts are already as the twin assumes.
        notes: What was left out or aligned, and the causes of gaps where they are known.
    """

    table: pd.DataFrame
    twin: TwinResults
    mixed: Replicates[Results]
    real: Replicates[Results] | None
    notes: tuple[str, ...]
    _arms: dict[str, Runs]  # the curves that the table was made from, for the figures

    @property
    def agrees(self) -> bool:
        """Whether the mixed agents agree with the twin on every row. It says nothing of `structure`."""
        return bool((self.table["verdict"] == "agree").all())

    def plot(self) -> "Figure":
        """The curves of all three and the gaps against their tolerances."""
        from titra.viz.comparison import comparison_figure

        return comparison_figure(self)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n} {verdict}" for verdict, n in self.table["verdict"].value_counts().items())
        if self.real is None:
            return f"<Comparison: {counts}>"
        return f"<Comparison: {counts} between mixed agents and the twin. {structure_finding(self)}>"


def structure_finding(comparison: Comparison) -> str:
    """A sentence on the second gap, for a comparison that has one."""
    table = comparison.table
    size, n = table.iloc[0], table["structure"].value_counts()
    if "matters" in n:
        finding = f"matters in {n['matters']} of {len(table)} rows"
    elif "inconclusive" in n:
        finding = f"is inconclusive in {n['inconclusive']} of {len(table)} rows"
    else:
        finding = "is negligible"
    sizes = f"{size['real']:,.0f} cases on real contacts, {size['mixed']:,.0f} when mixed"
    some_failed = any(len(comparison._arms[arm]) < len(comparison.mixed) for arm in ("mixed", "real"))
    which = ", in the runs that took off" if some_failed else ""
    return f"Structure {finding}: {sizes}{which}."


def compare(
    scenario: Scenario,
    /,
    *,
    replicates: int = 20,
    rng: Rng = None,
    graph: Any = None,
    policy: Policy | None = None,
    interventions: Iterable[Intervention] = (),
    person_class: type[Person] | None = None,
    executor: Workers = None,
    progress: Progress | None = None,
    tolerances: Tolerances | None = None,
    store: str | Path | RunCache | None = None,
) -> Comparison:
    """Run the twin and the agents on a scenario's base tables, and judge the gaps between them.

    Measures that the twin cannot represent act only on the agents with real contacts, so that they show
    in the second gap. Your own `interventions` and `person_class` act on all the agents, and so in the first.

    Args:
        replicates: Runs of each kind of agents. The other options are as for `replicate`.
        tolerances: The gaps that count as agreement.
    """
    if as_count(replicates, "replicates") < 2:
        raise InputError("replicates is 1, but an interval needs at least 2 runs. Raise it.")
    if not isinstance(tolerances, Tolerances | None):
        raise InputError("tolerances must be a Tolerances, such as Tolerances(final_size=0.01).")
    daily = require_scenario(scenario).replace({"record.every_days": 1})
    real, seed = Setup.of(daily, graph, policy, interventions, person_class), to_seed(rng)
    runner = runner_for(real, rng, executor, progress, store)
    require_room(real, 2 * replicates, executor)
    real = with_policy(real, seed, runner)
    arms = agent_arms(real)
    runner.report("Solving the twin", 0, 1)
    twin = solve_twin(arms[0].scenario, graph=real.network, policy=real.policy)
    jobs = arm_jobs(arms, seed, replicates)
    finished = run_jobs(chain(*jobs), runner, "Running the agents")

    left_out = _left_out(real)
    notes = [*twin.notes, *(omission.note for omission in left_out)]
    if any(omission.measure is not None for omission in left_out):
        notes.append("The mixed agents do as the twin does, so those measures show in the second gap.")
    if real.has_user_code:
        notes.append(
            "The twin cannot run your interventions or person class. Their effect is in the first gap."
        )
    return judge(twin, [finished.all(arm) for arm in jobs], real, seed, tolerances or Tolerances(), notes)


def agent_arms(real: Setup) -> list[Setup]:
    """The agents mixed as the twin assumes, then on their real contacts if those differ; recorded daily."""
    if real.scenario.record.every_days != 1:
        real = replace(real, scenario=real.scenario.replace({"record.every_days": 1}))
    if not (left_out := _left_out(real)):
        return [real]
    return [replace(real, scenario=_mixed(real.scenario, {each.measure for each in left_out})), real]


def arm_jobs(arms: list[Setup], seed: int, n: int) -> list[list[Job[Results]]]:
    """The `n` runs of each arm."""
    product = Tables()
    return [[Job(setup, product, each) for each in replicate_seeds(seed, n)] for setup in arms]


def _left_out(setup: Setup) -> list[Omission]:
    return [omission for omission in omissions(setup.inputs) if omission.name != "named people"]


def _mixed(scenario: Scenario, dropped: set[int | None]) -> Scenario:
    """The scenario with mixed contacts, and without the measures that the twin leaves out."""
    kept = []
    for index, tables in enumerate(scenario.to_dict().get("interventions", ())):
        if index not in dropped:
            kept.append(tables)
        elif "priority" in tables and not scenario.interventions[index].after_detected:
            kept.append(tables | {"priority": "random"})
    changes = {"strategies": None, "sensitivity": None, "interventions": kept, "contacts.mixed": True}
    return scenario.replace(changes)


def judge(
    twin: TwinResults,
    runs_by_arm: list[list[Results]],
    setup: Setup,
    seed: int,
    tolerances: Tolerances,
    notes: list[str],
) -> Comparison:
    """The comparison of a twin with the results of `arm_jobs`."""
    groups = [Replicates(runs, seed, setup.policy) for runs in runs_by_arm]
    regions = setup.inputs.regions
    census_days = np.unique(twin.census["day"])
    arms = {"twin": Runs.of([twin], regions, census_days)}
    take_off = TakeOff.of(twin, arms["twin"])
    settlers = {"mixed": take_off.settle_mixed, "real": take_off.settle_real}
    for (key, settle), group in zip(settlers.items(), groups, strict=False):
        arms[key], said = settle(Runs.of(group.runs, regions, census_days))
        notes += said
    table = tabulate(arms["twin"], arms["mixed"], arms.get("real"), regions, census_days, tolerances)
    if arms["twin"].total[0] > 0 and not peak_width_days(arms["twin"]):
        notes.append("The twin has no single peak within the run, so peaks are not compared.")
    # Only a gap that has been shown gets a cause.
    shown = (table["verdict"] == "disagree") & (table["quantity"] != "doses")
    verdict = table.iloc[0]["verdict"]
    if shown.any() and (found := chance_cause(twin, groups[0], arms["twin"], arms["mixed"], verdict)):
        table.loc[shown, "cause"] = found[0]
        notes.append(found[1])
    elif (table["verdict"] == "inconclusive").any():
        notes.append("An inconclusive interval crosses its tolerance. More runs or people narrow it.")
    real = groups[1] if len(groups) > 1 else None
    return Comparison(table, twin, groups[0], real, tuple(dict.fromkeys(notes)), arms)
