"""Strata: the people of one group in one region. Both engines keep their arrays by stratum."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.results import GENERAL
from titra.scenario.groups import Group
from titra.scenario.regions import MAX_REGIONS, Regions

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Strata:
    """Columns over strata, region by region. Without groups, the strata are the regions.

    Attributes:
        groups: The names of the groups: "general", and then the others in alphabetical order.
        tables: The table of each of them, with None for "general".
        region, group: Positions in `places.names` and in `groups`.
        share: The stratum's share of its region's people at the start.
        area: Strata whose people share homes and classes have one number, and stand together.
    """

    places: Regions
    groups: tuple[str, ...]
    tables: tuple[Group | None, ...]
    region: Indices
    group: Indices
    share: Floats
    area: Indices

    @property
    def size(self) -> int:
        return self.region.size

    @property
    def has_groups(self) -> bool:
        return len(self.groups) > 1

    def own(self, key: str) -> list[Any]:
        """The value of a key of [groups] in each stratum; None in the general group."""
        return [getattr(self.tables[group], key, None) for group in self.group]

    @property
    def community_sizes(self) -> Floats:
        """People in a community, or 0 where the stratum lives among everyone else."""
        return np.array([size or 0 for size in self.own("community_size")], np.float64)

    @property
    def own_contact_shares(self) -> Floats:
        return np.array([share or 0 for share in self.own("own_contact_share")], np.float64)

    def group_indices(self, names: Iterable[str] | None, place: str) -> Indices:
        """Positions in `groups` of these names, or of all for None. `place` goes into the message."""
        chosen = list(self.groups if names is None else names)
        for name in chosen:
            if name not in self.groups:
                raise InputError(f"{place}: there is no group '{name}'. {suggest(str(name), self.groups)}")
        return np.array([self.groups.index(name) for name in chosen], np.intp)

    def select(
        self, regions: Iterable[str] | None, groups: Iterable[str] | None, place: str = ""
    ) -> NDArray[np.bool_]:
        """A mask of the strata in these regions and groups. `place` leads the keys' names in a message."""
        in_regions = np.isin(self.region, self.places.indices(regions, f"{place}regions"))
        chosen = in_regions & np.isin(self.group, self.group_indices(groups, f"{place}groups"))
        if not chosen.any():
            raise InputError(f"{place}groups: none of them lives in these regions. Choose others.")
        return np.asarray(chosen)

    def labels(self, strata: ArrayLike, *, always_group: bool = False) -> "dict[str, pd.Categorical[str]]":
        """The columns `region` and, where the scenario has groups, `group` for these strata."""
        strata = np.asarray(strata)
        columns = {"region": _named(self.region, strata, self.places.names)}
        if self.has_groups or always_group:
            columns["group"] = _named(self.group, strata, self.groups)
        return columns


def _named(codes: Indices, strata: NDArray[Any], names: tuple[str, ...]) -> "pd.Categorical[str]":
    narrow = codes.astype(np.int8 if len(names) < 127 else np.int16)
    chosen = narrow[strata] if len(names) > 1 else np.zeros(strata.size, np.int8)
    return pd.Categorical.from_codes(chosen, categories=pd.Index(names), validate=False)


def find_strata(places: Regions, groups: Mapping[str, Group]) -> Strata:
    """The general group is in every region, and any other where its share is above 0."""
    names = sorted(groups)
    tables = (None, *(groups[name] for name in names))
    shares = np.zeros((len(places.names), len(tables)))
    for column, name in enumerate(names, start=1):
        shares[:, column] = places.values(groups[name].share, f"groups.{name}.share", unlisted=0)
    if (taken := shares.sum(axis=1)).max() > 1 + 1e-9:
        raise InputError(
            f"groups: their shares add up to {taken.max():g} in region '{places.names[taken.argmax()]}'. "
            "Make them add up to 1 at most."
        )
    shares[:, 0] = np.maximum(1 - taken, 0)
    apart = np.array([bool(table and table.community_size) for table in tables])
    order = np.argsort(apart, kind="stable")
    region, place = np.nonzero((shares[:, order] > 0) | (order == 0))
    if region.size > MAX_REGIONS:
        raise InputError(f"Regions by groups make {region.size:,} strata, over {MAX_REGIONS:,}. Merge some.")
    group = order[place]
    area = np.cumsum((group == 0) | apart[group]) - 1
    return Strata(places, (GENERAL, *names), tables, region, group, shares[region, group], area)
