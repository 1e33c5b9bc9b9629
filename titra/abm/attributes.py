"""Users' own attributes as JSON and arrays, for checkpoints. Nothing here runs what it reads."""

from collections.abc import Container
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def pack_attributes(owner: object, skip: Container[str], model: object, arrays: Arrays) -> dict[str, Any]:
    """An object's attributes: those that can be stored, and the names of those that cannot."""
    packed: dict[str, Any] = {"values": {}, "model": [], "left_out": []}
    for name, value in vars(owner).items():
        try:
            if name not in skip and value is model:
                packed["model"].append(name)
            elif name not in skip:
                packed["values"][name] = pack(value, arrays)
        except TypeError:
            packed["left_out"].append(name)
    return packed


def unpack_attributes(owner: object, packed: dict[str, Any], model: object, arrays: Arrays) -> list[str]:
    """Put attributes back. Returns those that were left out and that the object does not have anew."""
    vars(owner).update({name: unpack(value, arrays) for name, value in packed["values"].items()})
    vars(owner).update(dict.fromkeys(packed["model"], model))
    return [f"{type(owner).__name__}.{name}" for name in packed["left_out"] if name not in vars(owner)]


def pack(value: Any, arrays: Arrays) -> Any:
    """JSON for a value, adding its arrays to `arrays`. Raises TypeError for other kinds of object."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "T":
        return {"text": value.tolist()}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        name = f"user/{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if type(value) is date:
        return {"date": value.isoformat()}
    if isinstance(value, np.random.Generator) and isinstance(value.bit_generator, np.random.PCG64):
        return {"generator": value.bit_generator.state}
    if type(value) is dict:
        return {"dict": [[pack(key, arrays), pack(item, arrays)] for key, item in value.items()]}
    if type(value) in _CONTAINERS.values():
        return {type(value).__name__: [pack(item, arrays) for item in value]}
    raise TypeError(type(value))


def unpack(packed: Any, arrays: Arrays) -> Any:
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    if kind == "array":
        return arrays[content]
    if kind == "text":
        return np.array(content, np.dtypes.StringDType())
    if kind == "date":
        return date.fromisoformat(content)
    if kind == "generator":
        generator = np.random.default_rng(0)
        generator.bit_generator.state = content
        return generator
    if kind == "dict":
        return {unpack(key, arrays): unpack(item, arrays) for key, item in content}
    return _CONTAINERS[kind](unpack(item, arrays) for item in content)
