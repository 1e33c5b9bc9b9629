"""The folder of an evaluation: written whole, never over another study unasked, and read back."""

import hashlib
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

from titra.abm.outputs import AgentResults
from titra.economics.ranking import Ranking
from titra.errors import InputError
from titra.experiments.comparison.engines import Comparison
from titra.experiments.comparison.runs import Runs
from titra.experiments.evaluation import Evaluation, StrategyResults
from titra.experiments.identity import digest, scenario_digest
from titra.experiments.policy.solved import SocietalGap, SolvedPolicy
from titra.experiments.replicates import Replicates
from titra.experiments.trials import replicate_seed
from titra.io.archive import require_writable
from titra.io.store import Codec, Kind
from titra.io.store_text import to_json, write_csv
from titra.optimizer.booster.cohort import BoosterCohort
from titra.optimizer.booster.problem import BoosterProblem
from titra.results import Results
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario

MANIFEST_FORMAT = 1
MANIFEST, ARCHIVE, REPORT = "manifest.json", "results.titra", "report.html"
OUTPUTS = (REPORT, "daily.csv", "summary.csv", "sensitivity.csv", ARCHIVE)
_STAGING = ".saving-"
_LIBRARIES = ("titra", "mesa", "networkx", "numpy", "pandas", "scipy")


def _scenario_parts(scenario: Scenario) -> dict[str, Any]:
    files = {path: file.content for path, file in scenario.files.items()}
    return {"tables": scenario.to_dict(), "files": files}


CODEC = Codec(
    [
        Kind(
            "scenario",
            Scenario,
            _scenario_parts,
            lambda tables, files: Scenario.from_dict(tables, files=files),
        ),
        Kind.of("evaluation", Evaluation),
        Kind.of("strategy", StrategyResults),
        Kind.of("replicates", Replicates),
        Kind.of("results", Results),
        Kind.of("agent_results", AgentResults),
        Kind.of("ranking", Ranking),
        Kind.of("comparison", Comparison),
        Kind.of("compared_runs", Runs),
        Kind.of("policy", Policy),
        Kind.of("solved_policy", SolvedPolicy),
        Kind.of("societal_gap", SocietalGap),
        Kind.of("booster_cohort", BoosterCohort),
        Kind.of("booster_problem", BoosterProblem),
    ]
)


def load_results(path: str | Path, /) -> Evaluation:
    """Read back what `titra run` or `Evaluation.save` wrote: the folder, or its results.titra alone."""
    if not isinstance(path, str | Path):
        raise InputError(f"load_results takes the path of a folder, not {type(path).__name__}.")
    file = Path(path, ARCHIVE) if Path(path).is_dir() else Path(path)
    evaluation = CODEC.read(file, "evaluation")
    if not isinstance(evaluation, Evaluation):
        raise InputError(f"{file}: it holds no evaluation. Use the file that `titra run` wrote.")
    return evaluation


def check_folder(folder: Path, scenario: Scenario, passed: dict[str, Any], *, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or that holds what this study did not make."""
    present = require_writable(folder, (MANIFEST, *OUTPUTS))
    if overwrite or not present:
        return
    remedy = "Choose another folder with --out, or pass --overwrite (in Python, overwrite=True)."
    try:
        earlier = json.loads((folder / MANIFEST).read_bytes())
        study, name = earlier["study_sha256"], earlier["name"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{folder} holds {present[-1]}, but no whole {MANIFEST} says of which scenario. {remedy}"
        ) from None
    if study != _study_digest(scenario, passed):
        other = "this scenario with other values" if name == scenario.name else f"another scenario, '{name}'"
        raise InputError(f"{folder} holds the results of {other}. {remedy}")


def save_results(evaluation: Evaluation, folder: Path, *, report: str | None, overwrite: bool) -> None:
    check_folder(folder, evaluation.scenario, evaluation.passed, overwrite=overwrite)
    with _staged(folder) as staging:
        with _synced(staging / "daily.csv") as file:
            for number, table in enumerate(evaluation._daily_by_run()):
                write_csv(table, file, header=not number)
        for name, table in (("summary", evaluation.summary), ("sensitivity", evaluation.sensitivity)):
            if not table.empty:
                with _synced(staging / f"{name}.csv") as file:
                    write_csv(table, file)
        if report is not None:
            with _synced(staging / REPORT) as file:
                file.write(report.encode())
        try:
            CODEC.write(staging / ARCHIVE, "evaluation", evaluation)
        except InputError as error:
            raise InputError(str(error).replace(str(staging), str(folder))) from None
        hashes = {name: _sha256(staging / name) for name in OUTPUTS if (staging / name).exists()}
        with _synced(staging / MANIFEST) as file:
            file.write(to_json(_manifest(evaluation) | {"outputs": hashes}).encode())


def _study_digest(scenario: Scenario, passed: dict[str, Any]) -> str:
    return digest(scenario_digest(scenario, ignoring=("description", "sources")), passed)


def _manifest(evaluation: Evaluation) -> dict[str, Any]:
    scenario, n = evaluation.scenario, evaluation.n_replicates
    return {
        "format": MANIFEST_FORMAT,
        "name": scenario.name,
        "study_sha256": _study_digest(scenario, evaluation.passed),
        "seed": evaluation.seed,
        "replicates": n,
        "replicate_seeds": [replicate_seed(evaluation.seed, number) for number in range(n)],
        "strategies": list(evaluation.strategies),
        "scenario": scenario.to_dict(),
        "inputs": {path: file.sha256 for path, file in scenario.files.items()},
        "passed": evaluation.passed,
        "versions": evaluation.versions,
        "verdict": str(evaluation.ranking),
        "notes": evaluation.notes,
    }


def installed_versions() -> dict[str, str]:
    system = f"{platform.system()} {platform.machine()}"
    return {name: version(name) for name in _LIBRARIES} | {
        "python": platform.python_version(),
        "system": system,
    }


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _synced(path: Path) -> Iterator[IO[bytes]]:
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _staged(folder: Path) -> Iterator[Path]:
    """A hidden folder whose files take the place of the earlier results once all of them are whole."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(f"{_STAGING}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder, ignore_cleanup_errors=True) as name:
            staging = Path(name)
            yield staging
            # The manifest leads, so that after a kill in between the same command may write here again.
            for file in (MANIFEST, *OUTPUTS):
                if (staging / file).exists():
                    (staging / file).replace(folder / file)
                else:
                    (folder / file).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the results cannot be written: {error.strerror or error}. Earlier results are "
            "untouched. Free some space or choose another folder."
        ) from None
