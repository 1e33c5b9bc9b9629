"""What the figures take as `results`: one run, or replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING

from titra.checks import instance
from titra.results import Results

if TYPE_CHECKING:
    from titra.experiments.replicates import Replicates

    Runs = Results | Replicates[Results]


def runs_of(results: Runs) -> list[Results]:
    """One run, or each of several replicates."""
    runs = getattr(results, "runs", None)
    remedy = "Pass what model.run, titra.solve or titra.replicate returns."
    return [
        instance("results", run, Results, remedy) for run in (runs if isinstance(runs, list) else [results])
    ]
