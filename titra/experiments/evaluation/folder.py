"""The folder of an evaluation, written and read back."""

from functools import partial
from pathlib import Path

from titra.errors import InputError
from titra.experiments.evaluation.result import Evaluation
from titra.experiments.outputs import Content, Outputs, Study, as_folder
from titra.experiments.stored import CODEC
from titra.io.store_text import write_csv
from titra.io.writing import finish_saving
from titra.runs.single_run import replicate_seeds

_ARCHIVE = "results.titra"
OUTPUTS = Outputs("manifest.json", ("report.html", "daily.csv", "summary.csv", "sensitivity.csv", _ARCHIVE))


def load_results(path: str | Path, /) -> Evaluation:
    """Read back what `titra run` or `Evaluation.save` wrote: the folder, or its results.titra alone."""
    place = as_folder(path)
    file = place / _ARCHIVE if place.is_dir() else place
    finish_saving(file.parent)
    evaluation = CODEC.read(file, "evaluation")
    if not isinstance(evaluation, Evaluation):
        raise InputError(f"{file}: it holds no evaluation. Use the file that `titra run` wrote.")
    if place.is_dir():
        OUTPUTS.warn_of_strays(place)
    return evaluation


def save_results(
    evaluation: Evaluation, folder: str | Path, *, report: str | None, overwrite: bool
) -> list[str]:
    if not isinstance(report, str | None):
        raise InputError(f"report is {report!r}. Give the text of titra.viz.render_report(evaluation).")
    contents: dict[str, Content | None] = {
        "report.html": report,
        "daily.csv": partial(_write_daily, evaluation),
        "summary.csv": evaluation.summary,
        "sensitivity.csv": None if evaluation.sensitivity.empty else evaluation.sensitivity,
        _ARCHIVE: lambda path: CODEC.write(path, "evaluation", evaluation),
    }
    facts = {
        "versions": evaluation.versions,
        "seed": evaluation.seed,
        "replicates": evaluation.n_replicates,
        "replicate_seeds": replicate_seeds(evaluation.seed, evaluation.n_replicates),
        "strategies": list(evaluation.strategies),
        "verdict": str(evaluation.ranking),
        "notes": evaluation.notes,
    }
    study = Study(evaluation.scenario, evaluation._arguments)
    return OUTPUTS.write(as_folder(folder), study, contents, facts, overwrite=overwrite)


def _write_daily(evaluation: Evaluation, path: Path) -> None:
    """A run at a time, so that the whole table need not be in memory."""
    with path.open("wb") as file:
        for number, table in enumerate(evaluation._daily_by_run()):
            write_csv(table, file, header=not number)
