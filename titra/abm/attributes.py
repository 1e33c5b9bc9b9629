"""Users' own attributes as JSON and arrays, for checkpoints. Nothing here runs what it reads."""

import warnings
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def pack_attributes(owner: object, names: list[str], arrays: Arrays) -> dict[str, Any]:
    """The attributes that can be stored. Functions are passed over; anything else gets a warning."""
    packed = {}
    for name in names:
        value = getattr(owner, name)
        try:
            packed[name] = pack(value, arrays)
        except TypeError:
            if not callable(value):
                warnings.warn(
                    f"{type(owner).__name__}.{name} is a {type(value).__name__}, which a checkpoint cannot "
                    "hold. Set it again after loading, or keep it as numbers, text or arrays.",
                    stacklevel=4,
                )
    return packed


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
