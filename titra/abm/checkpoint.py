"""Saving a Mesa model to one file, and resuming it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import mesa

from titra.abm.attributes import pack, pack_attributes, unpack
from titra.abm.intervention import Intervention
from titra.abm.person import Person
from titra.abm.snapshot import restore, snapshot
from titra.errors import InputError
from titra.io.archive import read_archive, write_archive

if TYPE_CHECKING:
    from titra.abm.model import Model

FORMAT = 1
M = TypeVar("M", bound="Model")


@cache
def _mesa_attributes() -> frozenset[str]:
    return frozenset(vars(mesa.Model(rng=0)))


def save(model: Model, path: str | Path) -> None:
    header, arrays = snapshot(model._simulation)
    for name in {name for person in model._views.values() for name in vars(person)} - {
        "model",
        "row",
        "unique_id",
    }:
        warnings.warn(f"Person.{name} is not a Column, so it is not saved. Declare it as one.", stacklevel=3)
    own = [
        n
        for n in vars(model)
        if not n.startswith("_") and n not in _mesa_attributes() and n != "interventions"
    ]
    header |= {
        "titra": version("titra"),
        "person_class": None if model._person_class is Person else model._person_class.__name__,
        "columns": {name: pack(column, arrays) for name, column in model.columns.items()},
        "attributes": pack_attributes(model, own, arrays),
        "random": pack(model.random.getstate(), arrays),
        "rng": model.rng.bit_generator.state,
        "interventions": [
            {
                "class": type(each).__name__,
                "attributes": pack_attributes(
                    each, [n for n, v in vars(each).items() if v is not model], arrays
                ),
                "model_as": [name for name, value in vars(each).items() if value is model],
            }
            for each in model.interventions
        ],
    }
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
    try:
        model._attach(restore(header, arrays), given, person_class)
        _check_classes(model, header, path)
        for name, packed in header["columns"].items():
            model.columns[name][:] = unpack(packed, arrays)
        for owner, saved in zip([model, *given], [header, *header["interventions"]], strict=True):
            vars(owner).update({name: unpack(value, arrays) for name, value in saved["attributes"].items()})
            vars(owner).update(dict.fromkeys(saved.get("model_as", ()), model))
        model.random.setstate(unpack(header["random"], arrays))
        model.rng.bit_generator.state = header["rng"]
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}). Use an earlier copy.") from None
    return model


def _check_classes(model: Model, header: dict[str, Any], path: str | Path) -> None:
    """Resuming without the same behaviour would silently give another history."""
    saved = [entry["class"] for entry in header["interventions"]]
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
