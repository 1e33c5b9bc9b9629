"""Deaths, births and commuting, as arrays by region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra import io
from titra.arrays import Floats
from titra.errors import InputError
from titra.scenario.contacts import Work
from titra.scenario.files import DataFile
from titra.scenario.population import Population
from titra.scenario.regions import Regions

_MOTHER_AGE_SD_YEARS = 5.5


@dataclass(frozen=True)
class ByAge:
    """Values by place and age band. Band i starts at `age_from[i]` years, and the last has no end."""

    age_from: Floats
    values: Floats

    def at(self, ages_years: ArrayLike) -> Floats:
        """Shape (regions, ages)."""
        return self.values[:, np.searchsorted(self.age_from, ages_years, side="right") - 1]

    def rows(self, places: NDArray[np.intp]) -> "ByAge":
        return ByAge(self.age_from, self.values[places])


def deaths_per_year(population: Population, regions: Regions) -> ByAge:
    """The death hazard."""
    if population.life_table is not None:
        return _read(population.life_table, io.read_life_table, "deaths_per_year", regions, closed=False)
    rates = regions.values(population.deaths_per_1000_per_year or 0, "population.deaths_per_1000_per_year")
    return ByAge(np.zeros(1), rates[:, None] / 1000)


def crude_births_per_year(population: Population, regions: Regions) -> Floats | None:
    """Births per person in each region, or None where a fertility table gives the births."""
    if population.fertility_table is not None:
        return None
    rates = population.births_per_1000_per_year or 0
    return regions.values(rates, "population.births_per_1000_per_year") / 1000


def fertility(population: Population, regions: Regions) -> ByAge:
    """Births per woman per year. Beside crude birth rates, it only picks the mothers."""
    if population.fertility_table is not None:
        column = "births_per_woman_per_year"
        return _read(population.fertility_table, io.read_fertility, column, regions, closed=True)
    ages = np.arange(16.0, 48.0, 2)
    shape = np.exp(-0.5 * ((ages + 1 - population.mother_age_years) / _MOTHER_AGE_SD_YEARS) ** 2)
    return ByAge(np.r_[0, ages, 48], np.tile(np.r_[0, shape / shape.sum(), 0], (len(regions.names), 1)))


def commuting_shares(work: Work | None, regions: Regions) -> Floats:
    """The share of each home region's workers (rows) who work in each region."""
    counts = np.zeros((len(regions.names),) * 2)
    if work is not None and work.commuting is not None:
        table, place = work.commuting.read(io.read_commuting), work.commuting.path
        if not regions.pools(set(table["home_region"]), place):
            ends = tuple(regions.indices(table[end], place) for end in ("home_region", "work_region"))
            np.add.at(counts, ends, table["count"].to_numpy())
        if counts.any() and not counts.trace():
            raise InputError(f"{place}: nobody works in their home region. Add those who do not commute.")
    counts += np.diag(~counts.any(axis=1))
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _read(
    file: DataFile, reader: Callable[..., pd.DataFrame], column: str, regions: Regions, *, closed: bool
) -> ByAge:
    """Rates on common bands. `closed` makes them 0 outside the table, which must else be whole."""
    table = file.read(reader)
    edges = np.unique(np.r_[0, table["age_from"], table["age_below"]])
    edges = edges[np.isfinite(edges)]
    values = []
    for rows in regions.rows(table, file.path):
        rows = rows.sort_values("age_from")
        band = np.searchsorted(rows["age_from"], edges, side="right") - 1
        inside = (band >= 0) & (edges < rows["age_below"].to_numpy()[band])
        gaps = ~inside & (edges < rows["age_from"].max())
        if gaps.any() and not closed:
            raise InputError(f"{file.path}: there is no rate for age {edges[gaps][0]:g}. Add that band.")
        values.append(np.where(inside | (not closed), rows[column].to_numpy()[band], 0))
    return ByAge(edges, np.array(values, dtype=np.float64))
