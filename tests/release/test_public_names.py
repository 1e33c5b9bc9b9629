"""What has been released can never be withdrawn.

After adding to it: python -m tests.release.test_public_names
"""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import typer

import titra
from tests.tools.reference_pages import call, is_constructed, members, public_objects, tables_in
from titra.cli import app
from titra.scenario.merging import builtin_names

PINNED = Path(__file__).with_name("public_names.txt")


def scenario_keys(table, path):
    for name, field in table.model_fields.items():
        yield f"{path}{name}"
        for child in tables_in(field):
            kind = child.model_fields.get("kind")
            yield from scenario_keys(child, f"{path}{name}{f'[{kind.default}]' if kind else ''}.")


def public_names():
    for package, name, value, repeated in public_objects():
        is_class = inspect.isclass(value)
        yield f"{package}.{name}" + (
            call(value) if callable(value) and (not is_class or is_constructed(value)) else ""
        )
        if is_class and not repeated:
            uses = (
                [use for use, _ in members(value)] + [f.name for f in fields(value) if f.name[0] != "_"]
                if is_dataclass(value)
                else [use for use, _ in members(value)]
            )
            yield from (f"{package}.{name}.{use}" for use in uses)
    yield from scenario_keys(titra.Scenario, "key ")
    yield from (f"built-in {name}" for name in builtin_names() + builtin_names(parts=True))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for option in command.params for flag in option.opts)


def test_public_names_and_signatures_are_as_pinned():
    pinned, present = set(PINNED.read_text("utf-8").splitlines()), set(public_names())
    assert pinned - present == set(), "withdrawn or changed"
    assert present - pinned == set(), "new, and not yet pinned"


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(set(public_names()))) + "\n", "utf-8")
