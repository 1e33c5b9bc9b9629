"""One plain message from pydantic's list of errors."""

from typing import Any, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from titra.errors import suggest
from titra.scenario.base import Table, holds_named_tables, table_class, types_within

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_ENTRY: dict[Any, str] = {tuple: ".0", dict: ".NAME"}
_WANTED = {
    "float": "a number, with a decimal point and no quotes or unit",
    "finite": "a finite number",
    "int": "a whole number, with no quotes or unit",
    "string": "text in quotes",
    "bool": "true or false",
    "date": "a date such as 2026-01-01",
    "tuple": "a list; in TOML, [[double brackets]] start each table of a list",
    "dict": "a table of keys",
    "model": "a table of keys",
    "is": "the path of a file",
}


def describe(error: ValidationError, root: type[Table], tables: dict[str, Any]) -> str:
    """The first fault, with its key, cause and remedy."""
    # A misspelt key also makes the right one go missing; the misspelling is the cause.
    fault = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
    place, owner = _trace(fault["loc"], root, tables)
    if fault["type"] == "extra_forbidden":
        cause = _unknown(str(fault["loc"][-1]), owner, root)
    else:
        cause = _cause(fault, place)
    return f"{place}: {cause}" if place else cause


def _trace(location: tuple[int | str, ...], root: type[Table], tables: Any) -> tuple[str, type[Table]]:
    """The dotted key of a location, and the table that holds its last part."""
    place, owner, annotation, value = "", root, root, tables
    for part in location:
        if isinstance(part, int):
            if isinstance(value, list):
                place, value = f"{place}[{part}]", value[part] if part < len(value) else None
        elif holds_named_tables(annotation):
            annotation = table_class(annotation, None) or owner
            place, value = f"{place}.{part}", value.get(part) if isinstance(value, dict) else None
        elif not part.startswith(("<", "[")) and not (isinstance(value, dict) and value.get("kind") == part):
            owner = table_class(annotation, value) or owner
            field = owner.model_fields.get(part)
            annotation = field.annotation if field else None  # type: ignore[assignment]
            place, value = f"{place}.{part}", value.get(part) if isinstance(value, dict) else None
    return place.lstrip("."), owner


def _unknown(key: str, owner: type[Table], root: type[Table]) -> str:
    homes = [
        name + _ENTRY.get(get_origin(field.annotation), "")
        for name, field in root.model_fields.items()
        for table in types_within(field.annotation)
        if isinstance(table, type) and issubclass(table, Table) and key in table.model_fields
    ]
    homes.sort(key=lambda home: home.endswith(_ENTRY[dict]))  # few scenarios have such tables
    hint = suggest(key, owner.model_fields)
    if key in root.model_fields and owner is not root:
        return "unknown key. It belongs at the top of the scenario, above the first table."
    # At the top, a key that some table has is likelier meant than a table of a similar name.
    if homes and (owner is root or not hint.startswith("Did")):
        return f"unknown key. Did you mean '{homes[0]}.{key}'?"
    return f"unknown key. {hint}"


def _cause(fault: ErrorDetails, place: str) -> str:
    kind, value, context = fault["type"], fault["input"], fault.get("ctx", {})
    shown = repr(value) if len(repr(value)) <= 60 else repr(value)[:57] + "..."
    if kind == "value_error":
        return f"{str(context['error']).rstrip('.')}."
    if kind == "missing":
        return "this is missing and has no default. Add it."
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        if name == "le" and context[name] == 1 and 1 < value <= 100:
            return f"{shown} is not a share from 0 to 1. For {value:g}%, write {value / 100:g}."
        return f"{shown} is out of range. It must be {words} {context[name]:,.12g}."
    if kind == "literal_error":
        return f"{shown} is not allowed. Use {context['expected']}."
    if kind == "union_tag_invalid":
        kinds = context["expected_tags"].replace("'", "").split(", ")
        return f"unknown kind '{context['tag']}'. {suggest(context['tag'], kinds)}"
    if kind == "union_tag_not_found":
        return 'kind is missing. Add one, such as kind = "campaign".'
    if kind == "tuple_type" and isinstance(value, dict) and value:
        return (
            f"this is a list, so name an entry by its number from 0, as in '{place}.0.{next(iter(value))}'. "
            "In a TOML file, [[double brackets]] start each table of a list."
        )
    if kind == "is_instance_of" and place == "contacts.graph":
        return (
            "this takes the path of a file. Pass a networkx graph or a sparse array beside the scenario, "
            "as in titra.Model(scenario, graph=graph)."
        )
    wanted = _WANTED.get(kind.split("_")[0])
    if wanted and "pattern" not in kind:
        return f"{shown} cannot be used. It must be {wanted}."
    return f"{shown} cannot be used: {fault['msg']}."
