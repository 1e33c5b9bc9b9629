"""`titra serve`: the model in a browser."""

from typing import Annotated

import typer

from titra.cli.options import DEFAULT_SEED, SeedOption, SetOption, load_scenario


def serve(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A TOML file, or a built-in name.")
    ] = "slovakia-decline",
    settings: SetOption = None,
    seed: SeedOption = DEFAULT_SEED,
    port: Annotated[
        int, typer.Option("--port", metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8765,
) -> None:
    """Watch the agents in Mesa's visual server.

    It listens on 127.0.0.1 and uses no network.
    """
    from titra.viz import launch

    launch.serve(
        load_scenario(scenario, settings),
        seed=seed,
        port=port,
        on_ready=lambda address: typer.echo(f"Open {address} in a browser. Ctrl+C stops the server."),
    )
