"""The classes that a stored result may hold. Their names here, and their fields, are its format."""

from typing import Any

from titra.abm.outputs import AgentResults
from titra.economics.prices import stored_tables
from titra.economics.ranking import Ranking
from titra.experiments.comparison.engines import Comparison
from titra.experiments.comparison.runs import Runs
from titra.experiments.policy.solved import SocietalGap, SolvedPolicy
from titra.experiments.replicates import Replicates
from titra.io.store import Kind
from titra.results import Results
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario


def _scenario_parts(scenario: Scenario) -> dict[str, Any]:
    files = {path: file.content for path, file in scenario.files.items()}
    return {"tables": stored_tables(scenario), "files": files}


KINDS = (
    Kind(
        "scenario",
        Scenario,
        _scenario_parts,
        lambda tables, files: Scenario.from_dict(tables, files=files),
    ),
    Kind.of("replicates", Replicates),
    Kind.of("results", Results),
    Kind.of("agent_results", AgentResults),
    Kind.of("ranking", Ranking),
    Kind.of("comparison", Comparison),
    Kind.of("compared_runs", Runs),
    Kind.of("policy", Policy),
    Kind.of("solved_policy", SolvedPolicy),
    Kind.of("societal_gap", SocietalGap),
)
