"""What `titra.run` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from titra.abm.outputs import AgentResults
from titra.economics.ranking import Ranking
from titra.experiments.comparison.engines import Comparison
from titra.experiments.replicates import Replicates
from titra.results import DAILY_COLUMNS, Results
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario


@dataclass(frozen=True, eq=False, repr=False)
class StrategyResults:
    """One strategy, on both engines.

    Attributes:
        scenario: The scenario with this strategy's overrides applied.
        replicates: The agents: `.runs`, and `.daily`, `.yearly`, `.census` and `.hazard` with a
            `replicate` column. To bound memory they do not keep every case and dose.
        first_run: Replicate 0 in full, with its `cases` and `doses`.
        twin: The twin's results, or None if it cannot solve this scenario; `Evaluation.notes` says why.
        policy: The booster policy, or None without boosters.
        people: Up to 5,000 of the living, drawn at random from replicate 0 on its first and last day:
            `day`, `age_years`, `titre` (mIU/ml; 0 for the never immunised), `region`, `state`, `doses`.
    """

    scenario: Scenario
    replicates: Replicates[Results]
    first_run: AgentResults
    twin: Results | None
    policy: Policy | None
    people: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """Every strategy of a scenario, simulated, checked, priced and ranked.

    Attributes:
        scenario: The scenario as it was given.
        seed: The `rng` that repeats everything here.
        strategies: By name, the baseline first. A scenario without [strategies] has one, "baseline".
        ranking: Costs, health and the choice, from the agents. `str(ranking)` is the verdict in words.
        check: The baseline's agents against its twin, as from `titra.compare`, except that its `twin`
            keeps only the tables. None with one replicate, or without a twin.
        sensitivity: How the conclusion moves with each value of [sensitivity]; no rows without that table.
            A row per `key`, `value` (as text) and `strategy`, with the strategy that is `best` at that
            value and the columns of `summary`. Each key starts with the scenario's own value, marked
            `is_base`, on the same replicates as the others.
        notes: Plain sentences on what was assumed, adjusted or left out.
        versions: Of Titra, its libraries, Python and the system, where it was run.
    """

    scenario: Scenario
    seed: int
    strategies: dict[str, StrategyResults]
    ranking: Ranking
    check: Comparison | None
    sensitivity: pd.DataFrame
    notes: tuple[str, ...]
    versions: dict[str, str]
    _arguments: dict[str, Any]  # of `outputs.Study`

    @property
    def n_replicates(self) -> int:
        """Replicates of each strategy."""
        return len(next(iter(self.strategies.values())).replicates)

    @property
    def summary(self) -> pd.DataFrame:
        """A row per strategy: means with 95% intervals, differences from the baseline, and the rank."""
        return self.ranking.table

    @cached_property
    def daily(self) -> pd.DataFrame:
        """Every daily table, by `strategy`, `engine` ("agents" or "ode") and `replicate` (0 for "ode")."""
        return pd.concat(self._daily_by_run(), ignore_index=True)

    def _daily_by_run(self) -> Iterator[pd.DataFrame]:
        for name, strategy in self.strategies.items():
            runs = [("agents", number, run) for number, run in enumerate(strategy.replicates.runs)]
            for engine, number, run in runs + ([] if strategy.twin is None else [("ode", 0, strategy.twin)]):
                table = run.daily.assign(strategy=name, engine=engine, replicate=number)
                yield table[["strategy", "engine", "replicate", *DAILY_COLUMNS]]

    def save(self, folder: str | Path, /, *, report: str | None = None, overwrite: bool = False) -> None:
        """Write daily.csv, summary.csv, manifest.json and results.titra, which `load_results` reads.

        Args:
            report: A page for report.html, as `titra.viz.render_report` makes it.
            overwrite: Whether the results of another scenario in that folder may be replaced.
        """
        from titra.experiments.evaluation.folder import save_results

        save_results(self, folder, report=report, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<Evaluation of {self.scenario.name}: {', '.join(self.strategies)}. {self.ranking}>"
