"""A population's regions, and values or rows matched to them by name."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.results import ONE_REGION
from titra.scenario.files import BUILTIN_PREFIX

MAX_REGIONS = 1000


class Regions:
    """Names in a fixed order. `place` is the key or file that a message names."""

    def __init__(self, names: tuple[str, ...]) -> None:
        if len(names) > MAX_REGIONS:
            raise InputError(f"{len(names):,} regions are over the limit of {MAX_REGIONS:,}. Merge some.")
        self.names = names
        self._positions = {name: index for index, name in enumerate(names)}
        self._pooled: set[str] = set()

    @property
    def notes(self) -> list[str]:
        """A sentence for each place whose regions have been pooled so far."""
        return [
            f"{place}: the population has no regions, so its regions count as one."
            for place in sorted(self._pooled)
        ]

    def indices(self, names: Iterable[str] | None, place: str) -> NDArray[np.intp]:
        """The positions of these names, or of all for None."""
        try:
            return np.array(
                [self._positions[name] for name in (self.names if names is None else names)], np.intp
            )
        except KeyError as error:
            name = str(error.args[0])
            remedy = "If the key is inherited, give it a value for your regions, or remove it with false."
            raise InputError(
                f"{place}: the population has no region '{name}'. {suggest(name, self.names)} {remedy}"
            ) from None

    def pools(self, names: Collection[str], place: str) -> bool:
        """Whether values for several regions meet a population that has none, as when a table is replaced."""
        pooled = self.names == (ONE_REGION,) and ONE_REGION not in names and len(names) > 1
        if pooled:
            self._pooled.add(place)
        return pooled

    def values(self, value: float | dict[str, float], place: str, *, unlisted: float | None = None) -> Floats:
        """A number, or a table with one for every region, as an array."""
        if not isinstance(value, dict):
            return np.full(len(self.names), float(value))
        if self.pools(value, place):
            return np.array([np.mean(list(value.values()))])
        self.indices(value, place)
        for name in self.names:
            if name not in value and unlisted is None:
                raise InputError(f"{place}: region '{name}' has no value. Give one for every region.")
        return np.array([value.get(name, unlisted) for name in self.names], dtype=np.float64)

    def rows(self, table: pd.DataFrame, place: str) -> list[pd.DataFrame]:
        """The rows of a file for each region. A file of one region serves them all."""
        groups = {str(name): rows for name, rows in table.groupby("region", sort=False)}
        if len(groups) == 1:
            return [table] * len(self.names)
        # A user's own file may hold whole countries, whose mean would be nonsense.
        if place.startswith(BUILTIN_PREFIX) and self.pools(groups, place):
            keys = [name for name in ("dose", "cohort", "year", "age_from", "age_below") if name in table]
            return [table.drop(columns="region").groupby(keys, as_index=False).mean()]
        for name in self.names:
            if name not in groups and ONE_REGION not in groups:
                raise InputError(f"{place}: it has no rows for region '{name}'. {suggest(name, groups)}")
        return [groups[name if name in groups else ONE_REGION] for name in self.names]
