"""Tables held as columns, which grow at their end."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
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

    @property
    def _names(self) -> tuple[str, ...]:
        return self.__match_args__

    @property
    def size(self) -> int:
        return len(getattr(self, self._names[0]))

    def pick(self, rows: Indices) -> Self:
        return type(self)(*[getattr(self, name).take(rows, axis=0) for name in self._names])

    def extend(self, *parts: Self) -> None:
        """Add these rows after our own."""
        ends = list(accumulate([self.size, *(part.size for part in parts)]))
        size, total, places = ends[0], ends[-1], [slice(*pair) for pair in pairwise(ends)]
        for name in self._names:
            held, room = getattr(self, name), self._room.get(name)
            if room is None or held.base is not room or len(room) < total:
                room = self._room[name] = np.empty((total + total // 2, *held.shape[1:]), held.dtype)
                room[:size] = held
            for part, place in zip(parts, places, strict=True):
                room[place] = getattr(part, name)
            setattr(self, name, room[:total])

    def keep(self, rows: Indices) -> None:
        """Drop all other rows."""
        for name in self._names:
            held = getattr(self, name)
            # In the same memory, since fresh pages cost more than the copy.
            held[: rows.size] = held.take(rows, axis=0)
            setattr(self, name, held[: rows.size])
