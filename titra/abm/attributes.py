"""Where users' code keeps its state: in the attributes and slots of its objects, and in its classes."""

import hashlib
import json
from collections.abc import Container, Iterable
from functools import lru_cache
from types import FunctionType, MemberDescriptorType
from typing import Any

import numpy as np

from titra.io.packing import Packer, Unpacker

_LIBRARIES = ("titra", "mesa", "builtins", "abc", "typing")
_SET_BY_LIBRARIES = ("_abc_impl", "_datasets", "observables")  # on every subclass


def attributes_of(owner: object, skip: Container[str] = ()) -> dict[str, Any]:
    found = {name: value for name, value in vars(owner).items() if name not in skip}
    cls: type = type(owner)
    return found | {name: slot.__get__(owner) for name, slot in _slots(cls).items() if hasattr(owner, name)}


def pack_attributes(attributes: dict[str, Any], packer: Packer) -> dict[str, Any]:
    """The `values` that can be stored, the names of those that are plain `code`, and those `left_out`."""
    packed: dict[str, Any] = {"values": {}, "code": {}, "left_out": []}
    for name, value in attributes.items():
        if label := _code_label(value):
            packed["code"][name] = label
            continue
        try:
            packed["values"][name] = packer.pack(value)
        except (TypeError, RecursionError):
            packed["left_out"].append(name)
    return packed


def unpack_attributes(
    owner: object, packed: dict[str, Any], unpacker: Unpacker, skip: Container[str]
) -> list[str]:
    """Put attributes back. Returns those that could not be stored and that the object does not have anew."""
    cls: type = type(owner)
    slots, present = _slots(cls), attributes_of(owner, skip)
    if "code" in packed:  # format 1 did not look at slots, so its list is not whole
        for name in present.keys() - {*packed["values"], *packed["code"], *packed["left_out"]}:
            object.__delattr__(owner, name)
    for name, value in packed["values"].items():
        if name in slots:
            slots[name].__set__(owner, unpacker.unpack(value))
        else:
            vars(owner)[name] = unpacker.unpack(value)
    lost = [name for name in packed["left_out"] if name not in present]
    lost += [
        name for name, label in packed.get("code", {}).items() if _code_label(present.get(name)) != label
    ]
    lost += [] if "code" in packed else [name for name in slots if name not in packed["values"]]
    return [f"{cls.__name__}.{name}" for name in lost]


def users_classes(classes: Iterable[type]) -> list[type]:
    """These classes and their bases, without Titra's, Mesa's and Python's own."""
    bases = dict.fromkeys(base for cls in classes for base in cls.__mro__)
    return [cls for cls in bases if cls.__module__.partition(".")[0] not in _LIBRARIES]


def class_attributes(classes: Iterable[type]) -> dict[str, tuple[type, str]]:
    """The data that classes hold themselves, as class and name by `Class.name`."""
    return {
        f"{cls.__name__}.{name}": (cls, name)
        for cls in classes
        for name, value in vars(cls).items()
        if not (name.startswith("__") or name in _SET_BY_LIBRARIES)
        if not (hasattr(type(value), "__get__") or _code_label(value))
    }


def fingerprint(value: Any, known: Iterable[object]) -> str | None:
    """A hash that changes with the value, or None if it cannot be stored."""
    packer = Packer(exact=True, known=known)
    try:
        packed = packer.pack(sorted(value, key=repr) if isinstance(value, set | frozenset) else value)
    except (TypeError, RecursionError):
        return None
    found = hashlib.sha256(json.dumps([packed, packer.shared]).encode())
    for values in packer.arrays.values():
        found.update(values.tobytes())
    return found.hexdigest()


def _code_label(value: object) -> str | None:
    """What tells a class, or a function that has no state, from another. A file holds no code."""
    if isinstance(value, type | np.ufunc):
        return value.__name__
    if isinstance(value, FunctionType) and not value.__closure__ and not vars(value):
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        if not all(each is None or isinstance(each, int | float | str) for each in defaults):
            return None
        if value.__name__ != "<lambda>":
            return value.__name__
        constants = [each for each in value.__code__.co_consts if isinstance(each, int | float | str)]
        body = repr((value.__code__.co_code, value.__code__.co_names, constants, defaults))
        return f"lambda {hashlib.sha256(body.encode()).hexdigest()[:16]}"
    return None


@lru_cache(maxsize=64)
def _slots(cls: type) -> dict[str, Any]:
    return {
        name: slot
        for base in reversed(cls.__mro__)
        for name, slot in vars(base).items()
        if isinstance(slot, MemberDescriptorType) and not name.startswith("__")
    }
