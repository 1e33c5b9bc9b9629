"""What has been released can never be withdrawn.

`released/` holds the names of each release, and is never rewritten. `public_names.txt` holds today's, so
that an addition is seen in review. After adding a name: python -m tests.release.test_public_names
"""

import ast
import hashlib
import inspect
import re
import textwrap
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest
import typer

import titra
from tests.tools.reference_pages import call, is_constructed, members, public_objects, tables_in
from titra.cli import app
from titra.scenario.base import types_within
from titra.scenario.merging import builtin_names

PINNED = Path(__file__).with_name("public_names.txt")
RELEASED = {"1.0.0": "bb6c93c6540ccc14d43f5d469ae03c5675d5506b06786db392fc1b9e931cabd3"}
PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")


def scenario_keys(table, path):
    for name, field in table.model_fields.items():
        yield f"{path}{name}"
        for part in types_within(field.annotation):
            if get_origin(part) is Literal:
                yield from (f"{path}{name} = {choice}" for choice in get_args(part))
        for child in tables_in(field):
            kind = child.model_fields.get("kind")
            yield from scenario_keys(child, f"{path}{name}{f'[{kind.default}]' if kind else ''}.")


def attributes(cls):
    """Fields, constants, and what the methods of Titra's own classes set on an instance."""
    names = {field.name for field in fields(cls)} if is_dataclass(cls) else set(getattr(cls, "_fields", ()))
    for owner in cls.__mro__:
        if owner.__module__.startswith("titra") and not hasattr(owner, "model_fields"):
            names |= {
                name for name, value in vars(owner).items() if isinstance(value, int | float | str | tuple)
            }
            for method in filter(inspect.isfunction, vars(owner).values()):
                if Path(method.__code__.co_filename).is_relative_to(Path(titra.__file__).parent):
                    names |= set_on_self(method)
    return [name for name in names if name[0] != "_"] + [name for name in PROTOCOLS if name in dir(cls)]


def set_on_self(method):
    return {
        node.attr
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method))))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if ast.unparse(node.value) == "self"
    }


def python_names():
    for package, name, value, repeated in public_objects():
        is_class = inspect.isclass(value)
        is_called = callable(value) and (not is_class or is_constructed(value))
        yield f"{package}.{name}{call(value) if is_called else ''}"
        if is_class and not repeated:
            uses = [use for use, _ in members(value)] + attributes(value)
            yield from (f"{package}.{name}.{use}" for use in uses)


def commands():
    program = typer.main.get_command(app)
    for name, command in {"titra": program, **program.commands}.items():
        for option in command.params:
            yield from (f"command {name} {flag}" for flag in (*option.opts, *option.secondary_opts))


def table_columns():
    tables = {
        "duration_days": 2,
        "population": {"size": 20},
        "contacts": {"household": {}, "community": {}},
        "disease": {"r0": 1, "infectious_days": 4},
        "initial": {"infectious": 1},
    }
    model = titra.Model(titra.Scenario.from_dict(tables), rng=1)
    results = model.run()
    found = {"people": model.people, "ties": model.ties(0), "serosurvey": model.serosurvey()}
    found |= {name: getattr(results, name) for name in ("daily", "yearly", "cases", "doses")}
    for name, table in found.items():
        yield from (f"column {name}.{column}" for column in table)


def public_names():
    built_in = [f"built-in {name}" for name in builtin_names() + builtin_names(parts=True)]
    return {*python_names(), *scenario_keys(titra.Scenario, "key "), *built_in, *commands(), *table_columns()}


def parameters(line):
    """Those of a pinned line as (name, default): by position, by keyword, and the catch-alls."""
    text = re.sub(r"<[^<>]*>", "...", line[line.index("(") :])
    found = ast.parse(f"def f{text}: pass").body[0].args
    ordered = [each.arg for each in found.posonlyargs + found.args]
    defaults = [None] * (len(ordered) - len(found.defaults)) + [ast.unparse(d) for d in found.defaults]
    by_position = list(zip(ordered, defaults, strict=True))
    by_keyword = dict(by_position[len(found.posonlyargs) :])
    for each, default in zip(found.kwonlyargs, found.kw_defaults, strict=True):
        by_keyword[each.arg] = default and ast.unparse(default)
    return by_position, by_keyword, {star for star in ("vararg", "kwarg") if getattr(found, star)}


def still_serves(old, new):
    """Whether every use of the old line works, and means the same, with the new."""
    if "(" not in old or "(" not in new:
        return old == new
    old_positions, old_keywords, old_stars = parameters(old)
    positions, keywords, stars = parameters(new)
    kept = positions[: len(old_positions)]
    if len(kept) < len(old_positions) or not old_stars <= stars or not old_keywords.keys() <= keywords.keys():
        return False
    for (old_name, old_default), (name, default) in zip(old_positions, kept, strict=True):
        if (old_name in old_keywords and name != old_name) or old_default not in (None, default):
            return False
    if any(default not in (None, keywords[name]) for name, default in old_keywords.items()):
        return False
    required = {name for name, default in [*positions, *keywords.items()] if default is None}
    return required <= {name for name, _ in kept} | old_keywords.keys()


@pytest.fixture(scope="module")
def present():
    return public_names()


@pytest.mark.parametrize("release", RELEASED)
def test_every_released_name_still_serves(release, present):
    text = (PINNED.parent / "released" / f"{release}.txt").read_text("utf-8")
    assert hashlib.sha256(text.encode()).hexdigest() == RELEASED[release], "a release's list was edited"
    today = {line.partition("(")[0]: line for line in present}
    changed = set(text.splitlines()) - present
    assert not [old for old in changed if not still_serves(old, today.get(old.partition("(")[0], ""))]


def test_this_release_has_its_list():
    assert {path.stem for path in (PINNED.parent / "released").iterdir()} == RELEASED.keys()
    assert titra.__version__ in RELEASED, "copy public_names.txt into released/, and give its hash above"


def test_todays_names_are_as_pinned(present):
    assert set(PINNED.read_text("utf-8").splitlines()) == present


@pytest.mark.parametrize(
    ("new", "serves"),
    [
        ("f(a, /, b=1, *, c=2, d=3)", True),
        ("f(x, /, b=1, d=3, *, c=2)", True),
        ("f(a=0, b=1, c=2)", True),
        ("f(a, /, b=1, *, c=2, d)", False),
        ("f(a, /, d=3, b=1, *, c=2)", False),
        ("f(a, /, *, b=1, c=2)", False),
        ("f(a, b=1, /, *, c=2)", False),
        ("f(a, /, b=1, *, c=3)", False),
        ("f(a, /, b, *, c=2)", False),
        ("f(a, /, b=1)", False),
        ("f", False),
        ("", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(new, serves):
    assert still_serves("f(a, /, b=1, *, c=2)", new) == serves


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(public_names())) + "\n", "utf-8")
