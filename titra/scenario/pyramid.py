"""The people of day 0 by region and age, from a population table, a graph, or both."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from titra import io
from titra.arrays import Floats
from titra.errors import InputError
from titra.io.limits import MAX_AGE_YEARS, MAX_PEOPLE
from titra.results import ONE_REGION
from titra.scenario.files import DataFile
from titra.scenario.network import Network
from titra.scenario.population import Population
from titra.scenario.regions import Regions
from titra.scenario.strata import Strata


def read_bands(file: DataFile | None) -> pd.DataFrame:
    """A table of people by age, with an end to every band. Without one, ages are uniform from 0 to 80."""
    if file is None:
        return pd.DataFrame({"region": [ONE_REGION], "age_from": 0.0, "age_below": 80.0, "count": 1.0})
    bands = file.read(io.read_population).copy()
    # An open band reaches about halfway to 100, which keeps its mean age believable.
    closed = bands["age_from"] + np.maximum(5, np.round((100 - bands["age_from"]) / 2))
    bands["age_below"] = bands["age_below"].where(np.isfinite(bands["age_below"]), closed)
    if (oldest := bands["age_from"].max()) >= MAX_AGE_YEARS:
        raise InputError(
            f"{file.path}: a band begins at {oldest:g}, but ages end at {MAX_AGE_YEARS}. Remove it."
        )
    bands["age_below"] = bands["age_below"].clip(upper=MAX_AGE_YEARS)
    return bands


def find_regions(bands: pd.DataFrame, network: Network | None) -> Regions:
    """The table's regions, which must include the graph's; or the graph's, if the table has only one."""
    names = tuple(bands["region"].unique())
    if network is None or network.regions is None:
        return Regions(names)
    regions = Regions(network.regions if len(names) == 1 else names)
    regions.indices(network.regions, "graph")
    return regions


def count_people(population: Population, network: Network | None, *, size_gives_way: bool) -> int:
    """People at the start. With `size_gives_way`, a graph need not match `population.size`."""
    if network is not None:
        if population.size not in (None, network.size) and not size_gives_way:
            raise InputError(
                f"population.size is {population.size:,}, but the graph has {network.size:,} nodes. "
                "Make them equal, or remove population.size."
            )
        return network.size
    if population.size is None and population.table is None:
        raise InputError("population.size is missing. Give a size, a population table or a graph.")
    size = population.size or round(read_bands(population.table)["count"].sum())
    if not 1 <= size <= MAX_PEOPLE:
        raise InputError(f"population.table: {size:,} people is not from 1 to {MAX_PEOPLE:,}. Set a size.")
    return size


def derive_pyramid(
    bands: pd.DataFrame,
    regions: Regions,
    node_regions: NDArray[np.intp] | None,
    node_ages_years: Floats | None,
) -> tuple[Floats, Floats]:
    """Age edges, and shares by region and band. What the nodes of a graph say overrides the table."""
    edges = np.unique(bands[["age_from", "age_below"]].to_numpy(np.float64))
    between = overlap(bands["age_from"].to_numpy(), bands["age_below"].to_numpy(), edges)
    counts = np.zeros((len(regions.names), edges.size - 1))
    if bands["region"].nunique() == 1:
        counts[:] = bands["count"].to_numpy() @ between
    else:
        rows = regions.indices(bands["region"], "population.table")
        np.add.at(counts, rows, bands["count"].to_numpy()[:, None] * between)
    if node_regions is not None:
        counts = np.where(counts.any(axis=1, keepdims=True), counts, counts.sum(axis=0))
        counts *= (np.bincount(node_regions, minlength=len(counts)) / counts.sum(axis=1))[:, None]
    if node_ages_years is not None:
        ages = node_ages_years.astype(np.intp)
        edges = np.arange(ages.max() + 2, dtype=np.float64)
        counts = np.outer(counts.sum(axis=1), np.bincount(ages))
        if node_regions is not None:
            counts[:] = 0
            np.add.at(counts, (node_regions, ages), 1)
    return edges, counts / counts.sum()


def divide_among_groups(edges: Floats, shares: Floats, strata: Strata) -> tuple[Floats, Floats]:
    """A pyramid by region as one by stratum. Groups with ages of their own take them from the others."""
    own_bands = {
        group: read_bands(table.table) for group, table in enumerate(strata.tables) if table and table.table
    }
    if not own_bands:
        return edges, shares[strata.region] * strata.share[:, None]
    finer = np.unique(
        np.concatenate(
            [edges, *(b[["age_from", "age_below"]].to_numpy().ravel() for b in own_bands.values())]
        )
    )
    left = shares @ overlap(edges[:-1], edges[1:], finer)
    sizes = shares.sum(axis=1)[strata.region] * strata.share
    divided = np.zeros((strata.size, finer.size - 1))
    has_own = np.isin(strata.group, list(own_bands))
    for stratum in np.flatnonzero(has_own):
        bands = own_bands[strata.group[stratum]]
        in_region = bands["region"] == strata.places.names[strata.region[stratum]]
        rows = bands[in_region] if in_region.any() else bands
        counts = rows["count"].to_numpy() @ overlap(
            rows["age_from"].to_numpy(), rows["age_below"].to_numpy(), finer
        )
        divided[stratum] = sizes[stratum] * counts / counts.sum()
        left[strata.region[stratum]] -= divided[stratum]
    rest = np.maximum(left, 0)[strata.region]
    rest *= (sizes / np.maximum(rest.sum(axis=1), 1e-300))[:, None]
    return finer, np.where(has_own[:, None], divided, rest)


def overlap(age_from: Floats, age_below: Floats, edges: Floats) -> Floats:
    """The share of each band (rows) that lies between each pair of edges."""
    reached = np.clip((edges - age_from[:, None]) / (age_below - age_from)[:, None], 0, 1)
    return np.diff(reached, axis=1)
