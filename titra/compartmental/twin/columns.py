"""Tables held as columns, which grow at their end."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from titra.compartmental.twin.tables import Indices


@dataclass
class Columns:
    """A dataclass whose fields are arrays with one row for each member."""

    def __post_init__(self) -> None:
        # Longer arrays of which the columns are the start, so that `extend` seldom has to copy them.
        self._room: dict[str, NDArray[Any]] = {}
        self._names = [column.name for column in fields(self)]

    @property
    def size(self) -> int:
        return len(getattr(self, self._names[0]))

    def pick(self, rows: Indices) -> Self:
        return type(self)(*(getattr(self, name).take(rows, axis=0) for name in self._names))

    def extend(self, *parts: Self) -> None:
        """Add these rows after our own."""
        size, total = self.size, self.size + sum(part.size for part in parts)
        for name in self._names:
            held, room = getattr(self, name), self._room.get(name)
            if room is None or held.base is not room or len(room) < total:
                room = self._room[name] = np.empty((total + total // 2, *held.shape[1:]), held.dtype)
                room[:size] = held
            np.concatenate([getattr(part, name) for part in parts], out=room[size:total])
            setattr(self, name, room[:total])

    def put(self, rows: Indices, new: Self) -> None:
        """Write over these rows with the first of `new`, and add what is left of it."""
        fitting = min(rows.size, new.size)
        for name in self._names:
            getattr(self, name)[rows[:fitting]] = getattr(new, name)[:fitting]
        if fitting < new.size:
            self.extend(new.pick(np.arange(fitting, new.size)))
