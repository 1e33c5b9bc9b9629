"""Parcels: the parts of a life that share a history of doses, and so one straight line of log titre."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.compartmental.twin.lives import Indices

NO_TITRE = -1e4
NO_ANSWERS = 1
TITRE_CLASS_WIDTH = 0.03
_FINEST_SHARE = 0.02
_HASH = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Parcels:
    """Columns over parcels.

    Attributes:
        at_risk: The share of the life, by region, that is in this parcel and has its titre.
        infected: The share with the same doses that is exposed, infectious or recovered without waning.
        level: The log titre that the line gives for day 0.
        answers: The latest answers to routine offers, as bits below a leading 1.
        queues: One bit for each campaign whose dose is accepted but not yet given.
        recovered: Recovered with a titre that wanes, and not at risk until it reaches the midpoint.
        origin: The cell at the start of the slow step, or -1.
    """

    at_risk: Floats
    infected: Floats
    life: Indices
    level: Floats
    loss_per_day: Floats
    doses: Indices
    answers: Indices
    queues: NDArray[np.int64]
    immunised: NDArray[np.bool_]
    recovered: NDArray[np.bool_]
    origin: Indices

    def __post_init__(self) -> None:
        # Longer arrays of which the columns are the start, so that `extend` seldom has to copy them.
        self._room: dict[str, NDArray[Any]] = {}

    @classmethod
    def naive(cls, life: Indices, at_risk: Floats) -> Self:
        n = life.size
        return cls(
            at_risk,
            np.zeros_like(at_risk),
            life,
            level=np.full(n, NO_TITRE),
            loss_per_day=np.zeros(n),
            doses=np.zeros(n, np.intp),
            answers=np.full(n, NO_ANSWERS, np.intp),
            queues=np.zeros(n, np.int64),
            immunised=np.zeros(n, bool),
            recovered=np.zeros(n, bool),
            origin=np.full(n, -1, np.intp),
        )

    @property
    def size(self) -> int:
        return self.life.size

    @property
    def weight(self) -> Floats:
        """The mean over regions of the share of the life."""
        regions = self.at_risk.shape[1]
        return np.asarray((self.at_risk + self.infected) @ np.full(regions, 1 / regions))

    def log_titre(self, day: float | Floats) -> Floats:
        return self.level - self.loss_per_day * day

    def set_titre(
        self,
        log_titre: float | Floats,
        day: float | Floats,
        loss: float | Floats,
        *,
        rows: NDArray[np.bool_] | bool = True,
    ) -> None:
        np.copyto(self.loss_per_day, loss, where=rows)
        np.copyto(self.level, log_titre + loss * day, where=rows)

    def pick(self, rows: Indices, *, spare: int = 0) -> Self:
        """A copy of these rows, with room for `spare` more."""
        room = {}
        for column in fields(self):
            values = getattr(self, column.name)
            room[column.name] = np.empty((rows.size + spare, *values.shape[1:]), values.dtype)
            # No row is out of range. In its default mode, `take` would copy through a buffer.
            values.take(rows, axis=0, out=room[column.name][: rows.size], mode="clip")
        picked = type(self)(*(values[: rows.size] for values in room.values()))
        picked._room = room
        return picked

    def extend(self, parts: list[Self]) -> None:
        """Add these parcels after our own."""
        size, total = self.size, self.size + sum(part.size for part in parts)
        for column in fields(self):
            held, room = getattr(self, column.name), self._room.get(column.name)
            if room is None or held.base is not room or len(room) < total:
                room = self._room[column.name] = np.empty((total + total // 4, *held.shape[1:]), held.dtype)
                room[:size] = held
            np.concatenate([getattr(part, column.name) for part in parts], out=room[size:total])
            setattr(self, column.name, room[:total])

    def split(self, rows: Indices, share: float | Floats, *, infected: bool = True) -> Self:
        """Move a share of these rows (a number, or by row and region) out into new parcels."""
        part = self.pick(rows)
        part.at_risk *= share
        part.infected *= share if infected else 0
        self.at_risk[rows] -= part.at_risk
        self.infected[rows] -= part.infected
        return part

    def merged(self, day: float, width: float, phase: Floats) -> Self:
        """Drop empty parcels and join those that differ only by a log titre within `width`.

        `phase` shifts the classes of each life, so that no titre is favoured over many lives.
        """
        weight = self.weight
        rows = np.flatnonzero(weight > 0)
        titre_class = np.floor(np.maximum(self.log_titre(day), -30) / width + phase[self.life]).astype(
            np.int64
        )
        key = np.zeros(self.size, np.uint64)
        flags = (self.origin << 32) + self.doses * 4 + self.immunised * 2 + self.recovered
        for column in (titre_class, self.loss_per_day.view(np.int64), flags, self.answers, self.queues):
            key = (key ^ (key >> np.uint64(29)) ^ column.astype(np.uint64)) * _HASH
        # The life leads the key, so parcels stay nearly sorted from one step to the next.
        key = self.life.astype(np.uint64) << np.uint64(40) | key >> np.uint64(24)
        rows = rows[np.argsort(key[rows], kind="stable")]
        leads = np.diff(key[rows], prepend=~key[rows[:1]]) != 0
        result = self.pick(rows[leads], spare=self.size // 4)
        others, into = rows[~leads], np.cumsum(leads)[~leads] - 1
        # Flat, because NumPy's fast path for `at` is for vectors only.
        regions = self.at_risk.shape[1]
        places = (into[:, None] * regions + np.arange(regions)).ravel()
        np.add.at(result.at_risk.reshape(-1), places, self.at_risk.take(others, axis=0).ravel())
        np.add.at(result.infected.reshape(-1), places, self.infected.take(others, axis=0).ravel())
        total = weight[rows[leads]] + np.bincount(into, weight[others], result.size)
        pull = weight[others] * (self.level[others] - result.level[into])
        result.level += np.bincount(into, pull, result.size) / total
        return result


def coarsened(chance: Floats, weight: Floats, salt: Floats) -> Floats:
    """Chances by (parcel, region), with those that would split off a sliver rounded up or down.

    The rounding is unbiased over parcels. It keeps a lifetime of boosters from doubling the parcels at
    each review.
    """
    step = 1 / np.maximum(np.ceil(weight / _FINEST_SHARE), 1)[:, None]
    uniform = ((salt + 1e3 * weight).view(np.uint64) * _HASH >> np.uint64(11)) / 2.0**53
    sliver = np.minimum(chance, 1 - chance) < step
    return np.where(sliver, np.minimum(np.floor(chance / step + uniform[:, None]) * step, 1), chance)
