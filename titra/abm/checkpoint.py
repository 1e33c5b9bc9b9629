"""Saving a Mesa model to one file, and resuming it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from titra.abm.attributes import pack, pack_attributes, unpack, unpack_attributes
from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.snapshot import restore, snapshot
from titra.errors import InputError
from titra.io.archive import read_archive, write_archive
from titra.scenario.schema import Scenario

if TYPE_CHECKING:
    from titra.abm.model import Model

FORMAT = 1
_ADVICE = "Set them again after loading, keep them as numbers, text or arrays, or pickle the model instead."
M = TypeVar("M", bound="Model")


_PERSON_ATTRIBUTES = {"model", "row", "unique_id"}


@cache
def _model_attributes() -> frozenset[str]:
    """What Mesa and Titra keep on a model, as opposed to its user."""
    from titra.abm.model import Model

    return frozenset(vars(Model(Scenario.from_dict({"population": {"size": 1}}), rng=0)))


def save(model: Model, path: str | Path) -> None:
    header, arrays = snapshot(model._simulation)
    people = [person for person in model._views.values() if vars(person).keys() - _PERSON_ATTRIBUTES]
    owners = [(model, _model_attributes()), *((each, ()) for each in model.interventions)]
    owners += [(person, _PERSON_ATTRIBUTES) for person in people]
    header |= {
        "titra": version("titra"),
        "person_class": None if model._person_class is Person else model._person_class.__name__,
        "interventions": [type(each).__name__ for each in model.interventions],
        "people_with_attributes": [person.row for person in people],
        "attributes": [pack_attributes(owner, skip, model, arrays) for owner, skip in owners],
        "columns": {name: pack(column, arrays) for name, column in model.columns.items()},
        "random": pack(model.random.getstate(), arrays),
        "rng": model.rng.bit_generator.state,
    }
    left_out = {
        f"{type(owner).__name__}.{name}"
        for (owner, _), packed in zip(owners, header["attributes"], strict=True)
        for name in packed["left_out"]
        if not callable(getattr(owner, name))
    }
    if left_out := left_out | ({"agents that are not people"} if model._other_agents else set()):
        warnings.warn(f"A checkpoint cannot hold {', '.join(sorted(left_out))}. {_ADVICE}", stacklevel=3)
    write_archive(path, "checkpoint", FORMAT, header, arrays)


def load(
    cls: type[M],
    path: str | Path,
    interventions: Iterable[Intervention | type[Intervention]],
    person_class: type[Person] | None,
) -> M:
    header, arrays = read_archive(path, "checkpoint", FORMAT)
    model = cls.__new__(cls)
    # A class needs no arguments here, since its saved attributes are about to be put back.
    given = [each.__new__(each) if isinstance(each, type) else each for each in interventions]
    missing: set[str] = set()
    try:
        model._attach(restore(header, arrays), given, person_class)
        _check_classes(model, header, path)
        for name, packed in header["columns"].items():
            model.columns[name][:] = unpack(packed, arrays)
        if model._person_class.__init__ is not Person.__init__:
            _revive_people(model)
        owners = [model, *given, *map(model.person, header["people_with_attributes"])]
        for owner, packed in zip(owners, header["attributes"], strict=True):
            missing.update(unpack_attributes(owner, packed, model, arrays))
        model.random.setstate(unpack(header["random"], arrays))
        model.rng.bit_generator.state = header["rng"]
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}). Use an earlier copy.") from None
    if missing:
        warnings.warn(f"The checkpoint does not hold {', '.join(sorted(missing))}. {_ADVICE}", stacklevel=3)
    return model


def _revive_people(model: Model) -> None:
    """Make the agents without the user's __init__, whose effects are in the saved state already."""
    for row in model._world.alive().tolist():
        person = model._views[row] = model._person_class.__new__(model._person_class)
        Person.__init__(person, model, row)
    model._register_people()


def _check_classes(model: Model, header: dict[str, Any], path: str | Path) -> None:
    """Resuming without the same behaviour would silently give another history."""
    saved = header["interventions"]
    if saved != [type(each).__name__ for each in model.interventions]:
        raise InputError(
            f"{path}: it was saved with the interventions [{', '.join(saved)}]. Pass the same ones."
        )
    if (header["person_class"] and model._person_class is Person) or set(header["columns"]) - set(
        model.columns
    ):
        raise InputError(
            f"{path}: it was saved with person_class={header['person_class']} and the columns "
            f"{list(header['columns'])}. Pass that class."
        )
