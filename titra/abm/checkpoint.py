"""Saving a Mesa model to one file, and resuming it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Container, Iterable
from importlib.metadata import version
from pathlib import Path
from types import MethodType
from typing import Any

import mesa
import numpy as np

from titra.abm import old_parts
from titra.abm.attributes import (
    attributes_of,
    class_attributes,
    fingerprint,
    pack_attributes,
    unpack_attributes,
    users_classes,
)
from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.snapshot import restore, snapshot
from titra.errors import InputError
from titra.io.archive import Arrays, read_archive, write_archive
from titra.io.packing import Kind, Packer, Unpacker

_ADVICE = "Set them again after loading, keep them as numbers, text or arrays, or pickle the model instead."
_PERSON_ATTRIBUTES = {"model", "row", "unique_id"}
_CONTAINERS = (dict, list, set)


def save(model: mesa.Model, path: str | Path) -> None:
    header, arrays = snapshot(model._simulation)
    packer = Packer(_kinds(model), exact=True, known=_known(model), prefix="user/")
    people = [person for person in model._views.values() if attributes_of(person, _PERSON_ATTRIBUTES)]
    owners = _owners(model, people)
    header |= {
        "titra": version("titra"),
        "model_class": type(model).__name__,
        "person_class": None if model._person_class is Person else model._person_class.__name__,
        "interventions": [type(each).__name__ for each in model.interventions],
        "people_with_attributes": [person.row for person in people],
        "columns": {name: packer.pack(column) for name, column in model.columns.items()},
        "attributes": [pack_attributes(attributes_of(owner, skip), packer) for owner, skip in owners],
        "class_attributes": _pack_class_attributes(model, packer),
        "random": packer.pack(model.random.getstate()),
        "rng": packer.pack(copy.deepcopy(model.rng)),
        "running": bool(model.running),
        "agent_orders": packer.pack([_edited_order(model, agents) for agents in _agent_sets(model)]),
        "shared": packer.shared,
    }
    header["left_out"] = _beyond_a_checkpoint(model, [owner for owner, _ in owners])
    left_out = {
        f"{type(owner).__name__}.{name}"
        for (owner, _), packed in zip(owners, header["attributes"], strict=True)
        for name in packed["left_out"]
    }
    left_out |= {name for name, held in header["class_attributes"].items() if held["sha256"] is None}
    if left_out := left_out | set(header["left_out"]):
        warnings.warn(f"A checkpoint cannot hold {', '.join(sorted(left_out))}. {_ADVICE}", stacklevel=3)
    write_archive(path, "checkpoint", header, arrays | packer.arrays)


def load(
    model: mesa.Model,
    path: str | Path,
    interventions: Iterable[Intervention | type[Intervention]],
    person_class: type[Person] | None,
) -> None:
    """Fill a model whose `__init__` has not run."""
    header, arrays = read_archive(path, "checkpoint")
    # A class needs no arguments here, since its saved attributes are about to be put back.
    given = [each.__new__(each) if isinstance(each, type) else each for each in interventions]
    try:
        if header["format"] == 1:
            old_parts.check_parts(header, arrays)
        model._attach(restore(header, arrays), given, person_class)
        _check_classes(model, header, path)
        missing = _restore_users_state(model, header, arrays)
    except InputError:
        raise
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}). Use an earlier copy.") from None
    if missing:
        warnings.warn(f"The checkpoint does not hold {', '.join(sorted(missing))}. {_ADVICE}", stacklevel=3)
    for difference in _differences(model, header):
        warnings.warn(f"{path}: {difference}, so the run may take another course.", stacklevel=3)


def class_fingerprints(model: mesa.Model) -> dict[str, str | None]:
    """Of what the classes of a model's user hold now. What changes during the run is state, and is saved."""
    known = _known(model)
    return {
        key: fingerprint(vars(cls)[name], known)
        for key, (cls, name) in class_attributes(_classes(model)).items()
    }


def _restore_users_state(model: mesa.Model, header: dict[str, Any], arrays: Arrays) -> set[str]:
    """Returns what could not be put back."""
    shared = header.get("shared", [])
    generators = Unpacker((), arrays, shared)
    model.random.setstate(generators.unpack(header["random"]))
    model.rng = generators.unpack({"generator": header["rng"]} if header["format"] == 1 else header["rng"])
    model.running = header.get("running", model.running)

    unpacker = Unpacker(_kinds(model), arrays, shared, known=_known(model))
    for name, packed in header["columns"].items():
        model.columns[name][:] = unpacker.unpack(packed)
    if model._person_class.__init__ is not Person.__init__:
        _revive_people(model)
    missing = set(header.get("left_out", ()))
    owners = _owners(model, map(model.person, header["people_with_attributes"]))
    for (owner, skip), packed in zip(owners, header["attributes"], strict=True):
        missing.update(unpack_attributes(owner, packed, unpacker, skip))
        vars(owner).update(dict.fromkeys(packed.get("model", ()), model))  # as format 1 names it
    homes = {cls.__name__: cls for cls in _classes(model)}
    for key, held in header.get("class_attributes", {}).items():
        home, _, name = key.partition(".")
        if "value" in held and home in homes and not name.startswith("__"):
            setattr(homes[home], name, unpacker.unpack(held["value"]))
            model._class_fingerprints[key] = None
    for index, order in enumerate(unpacker.unpack(header.get("agent_orders", {"list": []}))):
        if order is not None:
            model._register_people()
            _put_in_order(_agent_sets(model)[index], order.tolist())
    return missing


def _owners(model: mesa.Model, people: Iterable[Person]) -> list[tuple[Any, Container[str]]]:
    """The objects that may have attributes of the user's, each with the names that are not the user's."""
    owners: list[tuple[Any, Container[str]]] = [(model, model._own_attributes)]
    owners += [(each, ()) for each in model.interventions]
    return owners + [(person, _PERSON_ATTRIBUTES) for person in people]


def _known(model: mesa.Model) -> list[object]:
    """What a resumed model has anew, so that an attribute which refers to it is stored as its number."""
    return [model, model.rng, model.random, model.config, model.policy, *model.interventions]


def _kinds(model: mesa.Model) -> list[Kind]:
    def row_of(person: Person) -> int:
        if model._views.get(person.row) is not person:
            raise TypeError("Only this model's living people can be stored.")
        return int(person.row)

    def method_parts(method: MethodType) -> dict[str, Any]:
        if getattr(method.__self__, method.__name__, None) != method:
            raise TypeError("A method that cannot be found by its name cannot be stored.")
        return {"owner": method.__self__, "name": method.__name__}

    def method_of(owner: object, name: str) -> MethodType:
        if not isinstance(method := getattr(owner, name), MethodType):
            raise TypeError(f"{name} is not a method")
        return method

    return [
        Kind.through("person", model._person_class, row_of, model.person),
        Kind("method", MethodType, method_parts, method_of),
    ]


def _classes(model: mesa.Model) -> list[type]:
    return users_classes([type(model), model._person_class, *map(type, model.interventions)])


def _pack_class_attributes(model: mesa.Model, packer: Packer) -> dict[str, dict[str, Any]]:
    homes, packed = class_attributes(_classes(model)), {}
    for key, sha256 in class_fingerprints(model).items():
        cls, name = homes[key]
        packed[key] = {"sha256": sha256}
        if sha256 not in (None, model._class_fingerprints.get(key)):
            values = pack_attributes({"value": vars(cls)[name]}, packer)["values"]
            packed[key] = {"sha256": sha256, **values} if values else {"sha256": None}
    return packed


def _agent_sets(model: mesa.Model) -> list[Any]:
    """Mesa's sets that hold the people, as they stand: everyone, and those of the person class."""
    by_type = mesa.Model.agents_by_type.fget(model)
    return [mesa.Model.agents.fget(model), by_type.get(model._person_class, ())]


def _edited_order(model: mesa.Model, agents: Iterable[mesa.Agent]) -> Any:
    """The people in one of those sets, or None unless the user has sorted, shuffled or thinned it."""
    rows = [agent.row for agent in agents if isinstance(agent, Person)]
    registered = sorted(row for row in model._views if row < model._registered_rows)
    return None if rows == registered else np.array(rows, np.int64)


def _put_in_order(agents: Any, rows: list[int]) -> None:
    places = {row: place for place, row in enumerate(rows)}
    agents.select(lambda person: person.row in places, inplace=True)
    agents.sort(lambda person: places[person.row], ascending=True, inplace=True)


def _beyond_a_checkpoint(model: mesa.Model, owners: list[object]) -> list[str]:
    """What the model holds, other than in attributes, that no checkpoint can."""
    by_type = mesa.Model.agents_by_type.fget(model)
    daily_step = getattr(getattr(model, "_default_schedule", None), "_current_event", None)
    events = getattr(model, "_event_list", ())
    found = {
        "agents that are not people": any(not issubclass(cls, Person) and by_type[cls] for cls in by_type),
        "events scheduled with Mesa": len(events) > (daily_step is not None and daily_step in events),
        "Mesa's simulator": getattr(model, "_simulator", None) is not None,
        "Mesa's data registry": getattr(getattr(model, "data_registry", None), "datasets", None),
        **{f"the items of {type(each).__name__}": True for each in owners if isinstance(each, _CONTAINERS)},
    }
    return [name for name, is_there in found.items() if is_there]


def _revive_people(model: mesa.Model) -> None:
    """Make the agents without the user's __init__, whose effects are in the saved state already."""
    for row in model._world.alive().tolist():
        Person.__init__(model._person_class.__new__(model._person_class), model, row)
    model._register_people()


def _check_classes(model: mesa.Model, header: dict[str, Any], path: str | Path) -> None:
    """Resuming without the same behaviour would silently give another history."""
    saved = header["interventions"]
    if saved != [type(each).__name__ for each in model.interventions]:
        raise InputError(
            f"{path}: it was saved with the interventions [{', '.join(saved)}]. Pass the same ones."
        )
    lacks_columns = header["columns"].keys() - model.columns.keys()
    if lacks_columns or (header["person_class"] and model._person_class is Person):
        raise InputError(
            f"{path}: it was saved with person_class={header['person_class']} and the columns "
            f"{list(header['columns'])}. Pass that class."
        )


def _differences(model: mesa.Model, header: dict[str, Any]) -> list[str]:
    """How the user's classes differ from those that were saved, as they may on purpose."""
    saved_classes = {type(model): header.get("model_class"), model._person_class: header["person_class"]}
    found = [
        f"it was saved with the class {name}, not {cls.__name__}"
        for cls, name in saved_classes.items()
        if name and name not in [base.__name__ for base in cls.__mro__]
    ]
    now = class_fingerprints(model)
    return found + [
        f"{key} had another value when it was saved"
        for key, held in header.get("class_attributes", {}).items()
        if key in now and "value" not in held and held["sha256"] not in (None, now[key])
    ]
