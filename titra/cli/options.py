"""The options that commands share, and what they turn into."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from titra.errors import InputError

if TYPE_CHECKING:
    from titra.runs.runner import Workers
    from titra.scenario.schema import Scenario

DEFAULT_OUT = Path("results")
DEFAULT_SEED = 1
CONNECT_SECONDS = 10

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, or a built-in name such as slovakia-measles.",
        show_default=False,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in disease.r0=12. May be repeated."),
]
SeedOption = Annotated[
    int, typer.Option("--seed", metavar="N", min=0, help="The same seed gives the same results.")
]
ReplicatesOption = Annotated[
    int, typer.Option("--replicates", metavar="N", min=1, help="Runs of the agents to average.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, help="Most runs at once. Default: one for each core."),
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace another study's results in that folder.")
]


def load_scenario(name: str, settings: list[str] | None = None) -> Scenario:
    """The scenario that the argument names, with each --set applied."""
    from titra.scenario.merging import parse_setting
    from titra.scenario.schema import Scenario

    return Scenario.load_with(name, dict(map(parse_setting, settings or ())))


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Workers]:
    """What --workers or --scheduler asks for, to pass as `executor=`."""
    if scheduler is None:
        yield workers
        return
    if workers is not None:
        raise InputError("--workers cannot apply with --scheduler, which has its own. Leave one of them out.")
    try:
        from distributed import Client, KilledWorker
        from distributed.comm.addressing import get_address_host_port
        from distributed.comm.core import CommClosedError
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'titra[cluster]'") from None
    try:
        get_address_host_port(scheduler)  # a Client that fails on a malformed address hangs when collected
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers there ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            yield client
        except (KilledWorker, CancelledError, ConnectionError, CommClosedError) as error:
            cause = " ".join(str(error).split()) or "it dropped the work, as when its scheduler stops"
            raise InputError(
                f"--scheduler {scheduler}: the cluster failed ({cause}). Check that it is up and that its "
                "workers have enough memory."
            ) from None
