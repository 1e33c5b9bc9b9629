"""The `titra` command. Its modules import the heavy libraries only once a command runs."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from titra import __version__
from titra.cli.output import say
from titra.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _name in ("run", "compare", "policy", "calibrate", "reproduce", "serve", "init", "check"):
    if find_spec(f"titra.cli.{_name}"):
        app.command()(getattr(import_module(f"titra.cli.{_name}"), _name))


def _show_version(asked: bool) -> None:
    if asked:
        say(f"titra {__version__}")
        raise typer.Exit


@app.callback()
def _titra(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Who should be vaccinated, when, and what does it buy? Try: titra run slovakia-decline"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0, with 2 for bad input, or with 130 after Ctrl-C."""
    try:
        app(arguments, prog_name="titra")
    except InputError as error:
        say(f"Error: {error}", stderr=True)
        sys.exit(2)
