"""Parcels: the parts of a life that share a history of doses, and so their antibodies."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.compartmental.twin.lives import Indices
from titra.scenario.immunity import Antibodies, Immunity

NO_TITRE = -200.0
NO_ANSWERS = 1
TITRE_CLASS_WIDTH = 0.03
_FINEST_SHARE = 0.02
_FIRST_SPAN_DAYS = 1461.0
_LINE_ERROR = 0.002
_HASH = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Parcels:
    """Columns over parcels.

    Attributes:
        at_risk: The share of the life, by region, that is in this parcel and has its titre.
        infected: The share with the same doses that is exposed, infectious or recovered without waning.
        sources: The columns of `Antibodies`, as records.
        line: A chord of the log titre: its value on day 0, its daily fall, its last day and its span.
        answers: The latest answers to routine offers, as bits below a leading 1.
        queues: One bit for each campaign whose dose is accepted but not yet given.
        recovered: Recovered with a titre that wanes, and not at risk until it reaches the midpoint.
        origin: The cell at the start of the slow step, or -1.
    """

    at_risk: Floats
    infected: Floats
    life: Indices
    sources: NDArray[np.void]
    line: Floats
    doses: Indices
    answers: Indices
    queues: NDArray[np.int64]
    recovered: NDArray[np.bool_]
    origin: Indices

    def __post_init__(self) -> None:
        # Longer arrays of which the columns are the start, so that `extend` seldom has to copy them.
        self._room: dict[str, NDArray[Any]] = {}

    @classmethod
    def naive(cls, life: Indices, at_risk: Floats, antibodies: Antibodies) -> Self:
        n, columns = life.size, vars(antibodies)
        sources = np.empty(n, [(name, each.dtype, each.shape[1:]) for name, each in columns.items()])
        for name, values in columns.items():
            sources[name] = values
        return cls(
            at_risk,
            np.zeros_like(at_risk),
            life,
            sources,
            line=np.tile([0, 0, -np.inf, _FIRST_SPAN_DAYS], (n, 1)),
            doses=np.zeros(n, np.intp),
            answers=np.full(n, NO_ANSWERS, np.intp),
            queues=np.zeros(n, np.int64),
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

    @property
    def antibodies(self) -> Antibodies:
        return _unpacked(self.sources)

    @antibodies.setter
    def antibodies(self, changed: Antibodies) -> None:
        for name, values in vars(changed).items():
            self.sources[name] = values
        self.line[:, 2:] = -np.inf, _FIRST_SPAN_DAYS

    @property
    def immunised(self) -> NDArray[np.bool_]:
        return self.sources["immunised"]

    def log_titre(self, immunity: Immunity, day: float) -> Floats:
        """For a day no earlier than any asked for before. Curves cost too much to evaluate at every step."""
        rows = np.flatnonzero(self.line[:, 2] < day)
        if rows.size:
            span = np.minimum(2 * self.line[rows, 3], 1e5)
            titres = immunity.titres(_unpacked(self.sources[rows]), day + np.outer([0, 0.5, 1], span))
            now, halfway, last = np.log(np.maximum(titres, np.exp(NO_TITRE)))
            # Every log titre is convex, so a chord that is close halfway is close throughout.
            close = np.abs((now + last) / 2 - halfway) < _LINE_ERROR
            fall = close * (now - last) / span
            next_span = np.where(close, span, np.maximum(span / 8, 1))
            self.line[rows] = np.column_stack([now + fall * day, fall, day + close * span, next_span])
        return self.line[:, 0] - self.line[:, 1] * day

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

    def merged(self, immunity: Immunity, day: float, width: float, phase: Floats) -> Self:
        """Drop empty parcels and join those that differ only by a log titre within `width`.

        `phase` shifts the classes of each life, so that no titre is favoured over many lives.
        """
        weight = self.weight
        rows = np.flatnonzero(weight > 0)
        now = self.log_titre(immunity, day)
        later = immunity.titres(self.antibodies, day + 3650)
        classes = [
            np.floor(np.maximum(log_titre, -8) / width + phase[self.life]).astype(np.int64)
            for log_titre in (now, np.log(np.maximum(later, 1e-9)))
        ]
        key = np.zeros(self.size, np.uint64)
        flags = (self.origin << 32) + self.doses * 8 + self.immunised * 2 + self.recovered
        flags += 4 * (self.sources["dose_titre"] > 0)
        for column in (*classes, flags, self.answers, self.queues):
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
        return result


def _unpacked(sources: NDArray[np.void]) -> Antibodies:
    return Antibodies(*(sources[column.name] for column in fields(Antibodies)))


def coarsened(chance: Floats, weight: Floats, salt: Floats) -> Floats:
    """Chances by (parcel, region), with those that would split off a sliver rounded up or down.

    The rounding is unbiased over parcels. It keeps a lifetime of boosters from doubling the parcels at
    each review.
    """
    step = 1 / np.maximum(np.ceil(weight / _FINEST_SHARE), 1)[:, None]
    uniform = ((salt + 1e3 * weight).view(np.uint64) * _HASH >> np.uint64(11)) / 2.0**53
    sliver = np.minimum(chance, 1 - chance) < step
    return np.where(sliver, np.minimum(np.floor(chance / step + uniform[:, None]) * step, 1), chance)
