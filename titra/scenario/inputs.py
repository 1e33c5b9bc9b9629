"""A scenario's people, rates and dates as arrays: the one reading of it that both engines share."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra import io
from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.io.limits import MAX_PEOPLE
from titra.results import ONE_REGION
from titra.scenario.applicability import check_layers
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.files import BUILTIN_PREFIX, DataFile
from titra.scenario.mixing import Mixing, derive_mixing
from titra.scenario.network import Network, to_network
from titra.scenario.offers import Offer, routine_offers

if TYPE_CHECKING:
    from titra.scenario.schema import Scenario

MAX_REGIONS = 1000
MOTHER_AGE_SD_YEARS = 5.5


@dataclass(frozen=True)
class ByAge:
    """Values by region and age band. Band i starts at `age_from[i]` years, and the last has no end."""

    age_from: Floats
    values: Floats

    def at(self, ages_years: ArrayLike) -> Floats:
        """Shape (regions, ages)."""
        return self.values[:, np.searchsorted(self.age_from, ages_years, side="right") - 1]


class Inputs:
    """Arrays for a scenario, and for a graph passed beside it. Each is worked out when first asked for."""

    def __init__(self, scenario: Scenario, graph: Any = None) -> None:
        self.scenario = scenario
        self._graph = graph
        self._adjustments: dict[str, None] = {}

    @classmethod
    def of(cls, scenario: Scenario, graph: Any) -> Inputs:
        return scenario.inputs if graph is None else cls(scenario, graph)

    @cached_property
    def network(self) -> Network | None:
        """The graph passed in, or failing that the scenario's."""
        graph, file = self._graph, self.scenario.contacts.graph
        self._graph = None
        if graph is None and file is not None:
            graph = file.read(io.read_graph)
        return None if graph is None else to_network(graph)

    @cached_property
    def layers(self) -> tuple[str, ...]:
        present = self.scenario.contacts.layers(self.network is not None)
        check_layers(self.scenario, present)
        return present

    @cached_property
    def _pyramid(self) -> pd.DataFrame:
        file = self.scenario.population.table
        if file is None:
            return pd.DataFrame({"region": [ONE_REGION], "age_from": 0.0, "age_below": 80.0, "count": 1.0})
        table = file.read(io.read_population).copy()
        if not table["count"].sum() > 0:
            raise InputError(f"{file.path}: it holds no people. Check that the right column has the counts.")
        # An open band reaches about halfway to 100, which keeps its mean age believable.
        closed = table["age_from"] + np.maximum(5, np.round((100 - table["age_from"]) / 2))
        table["age_below"] = table["age_below"].where(np.isfinite(table["age_below"]), closed)
        return table

    @cached_property
    def regions(self) -> tuple[str, ...]:
        names = tuple(self._pyramid["region"].unique())
        if self.network is not None and self.network.regions is not None:
            if len(names) == 1:
                names = self.network.regions
            _indices(self.network.regions, names, "graph")
        if len(names) > MAX_REGIONS:
            raise InputError(f"{len(names):,} regions are over the limit of {MAX_REGIONS:,}. Merge some.")
        return names

    def region_indices(self, names: Iterable[str] | None, place: str) -> NDArray[np.intp]:
        """Positions in `regions` of these names, or of all for None. `place` goes into the message."""
        return _indices(self.regions if names is None else names, self.regions, place)

    @cached_property
    def size(self) -> int:
        """People at the start."""
        population = self.scenario.population
        if self.network is not None:
            # A size that still carries its source is inherited, and gives way.
            if (
                population.size not in (None, self.network.size)
                and "population.size" not in self.scenario.sources
            ):
                raise InputError(
                    f"population.size is {population.size:,}, but the graph has {self.network.size:,} nodes. "
                    "Make them equal, or remove population.size."
                )
            return self.network.size
        if population.size is None and population.table is None:
            raise InputError("population.size is missing. Give a size, a population table or a graph.")
        size = population.size or round(self._pyramid["count"].sum())
        if not 1 <= size <= MAX_PEOPLE:
            raise InputError(
                f"population.table: {size:,} people is not from 1 to {MAX_PEOPLE:,}. Set a size."
            )
        return size

    @cached_property
    def pyramid(self) -> tuple[Floats, Floats]:
        """Finite age edges in years, and the shares of all people by region and band, uniform within each."""
        table, network = self._pyramid, self.network
        edges = np.unique(table[["age_from", "age_below"]].to_numpy(np.float64))
        overlap = _overlap(table["age_from"].to_numpy(), table["age_below"].to_numpy(), edges)
        counts = np.zeros((len(self.regions), edges.size - 1))
        if table["region"].nunique() == 1:
            counts[:] = table["count"].to_numpy() @ overlap
        else:
            rows = self.region_indices(table["region"], "population.table")
            np.add.at(counts, rows, table["count"].to_numpy()[:, None] * overlap)
        if network is not None and (codes := self.network_regions) is not None:
            counts = np.where(counts.any(axis=1, keepdims=True), counts, counts.sum(axis=0))
            counts *= (np.bincount(codes, minlength=len(counts)) / counts.sum(axis=1))[:, None]
        if network is not None and network.ages_years is not None:
            ages = network.ages_years.astype(np.intp)
            edges = np.arange(ages.max() + 2, dtype=np.float64)
            counts = np.outer(counts.sum(axis=1), np.bincount(ages))
            if self.network_regions is not None:
                counts[:] = 0
                np.add.at(counts, (self.network_regions, ages), 1)
        return edges, counts / counts.sum()

    @cached_property
    def network_regions(self) -> NDArray[np.intp] | None:
        """Each node's position in `regions`, where the graph gives regions."""
        if self.network is None or self.network.region_codes is None:
            return None
        return self.region_indices(self.network.regions, "graph")[self.network.region_codes]

    def shares_by_age(self, age_from: ArrayLike) -> Floats:
        """Shares of all people at the start, by region and by bands of which the last has no end."""
        edges, shares = self.pyramid
        return shares @ _overlap(edges[:-1], edges[1:], np.append(age_from, np.inf))

    def _is_pooled(self, names: Collection[str], place: str) -> bool:
        """Whether values for several regions meet a population that has none, as when a table is replaced."""
        pooled = self.regions == (ONE_REGION,) and ONE_REGION not in names and len(names) > 1
        if pooled:
            self._adjustments[f"{place}: the population has no regions, so its regions count as one."] = None
        return pooled

    def by_region(self, value: float | dict[str, float], place: str) -> Floats:
        """A number, or a table with one for every region, as an array."""
        if not isinstance(value, dict):
            return np.full(len(self.regions), float(value))
        if self._is_pooled(value, place):
            return np.array([np.mean(list(value.values()))])
        self.region_indices(value, place)
        for name in self.regions:
            if name not in value:
                raise InputError(f"{place}: region '{name}' has no value. Give one for every region.")
        return np.array([value[name] for name in self.regions], dtype=np.float64)

    def split_regions(self, table: pd.DataFrame, place: str) -> list[pd.DataFrame]:
        """The rows of a file for each region. A file of one region serves them all."""
        groups = {str(name): rows for name, rows in table.groupby("region", sort=False)}
        if len(groups) == 1:
            return [table] * len(self.regions)
        # A user's own file may hold whole countries, whose mean would be nonsense.
        if place.startswith(BUILTIN_PREFIX) and self._is_pooled(groups, place):
            keys = [name for name in ("dose", "cohort", "year", "age_from", "age_below") if name in table]
            return [table.drop(columns="region").groupby(keys, as_index=False).mean()]
        for name in self.regions:
            if name not in groups and ONE_REGION not in groups:
                raise InputError(f"{place}: it has no rows for region '{name}'. {suggest(name, groups)}")
        return [groups[name if name in groups else ONE_REGION] for name in self.regions]

    @cached_property
    def deaths_per_year(self) -> ByAge:
        """The death hazard."""
        population = self.scenario.population
        if population.life_table is not None:
            return self._rates(population.life_table, io.read_life_table, "deaths_per_year", closed=False)
        rates = self.by_region(
            population.deaths_per_1000_per_year or 0, "population.deaths_per_1000_per_year"
        )
        return ByAge(np.zeros(1), rates[:, None] / 1000)

    @cached_property
    def crude_births_per_year(self) -> Floats | None:
        """Births per person in each region, or None where `fertility` gives the births."""
        population = self.scenario.population
        if population.fertility_table is not None:
            return None
        rates = population.births_per_1000_per_year or 0
        return self.by_region(rates, "population.births_per_1000_per_year") / 1000

    @cached_property
    def fertility(self) -> ByAge:
        """Births per woman per year. Beside crude birth rates, it only picks the mothers."""
        population = self.scenario.population
        if population.fertility_table is not None:
            column = "births_per_woman_per_year"
            return self._rates(population.fertility_table, io.read_fertility, column, closed=True)
        ages = np.arange(16.0, 48.0, 2)
        shape = np.exp(-0.5 * ((ages + 1 - population.mother_age_years) / MOTHER_AGE_SD_YEARS) ** 2)
        return ByAge(np.r_[0, ages, 48], np.tile(np.r_[0, shape / shape.sum(), 0], (len(self.regions), 1)))

    def _rates(self, file: DataFile, reader: Any, column: str, *, closed: bool) -> ByAge:
        """Rates on common bands. `closed` makes them 0 outside the table, which must else be whole."""
        table: pd.DataFrame = file.read(reader)
        edges = np.unique(np.r_[0, table["age_from"], table["age_below"]])
        edges = edges[np.isfinite(edges)]
        values = []
        for rows in self.split_regions(table, file.path):
            rows = rows.sort_values("age_from")
            band = np.searchsorted(rows["age_from"], edges, side="right") - 1
            inside = (band >= 0) & (edges < rows["age_below"].to_numpy()[band])
            gaps = ~inside & (edges < rows["age_from"].max())
            if gaps.any() and not closed:
                raise InputError(f"{file.path}: there is no rate for age {edges[gaps][0]:g}. Add that band.")
            values.append(np.where(inside | (not closed), rows[column].to_numpy()[band], 0))
        return ByAge(edges, np.array(values, dtype=np.float64))

    @cached_property
    def commuting(self) -> Floats:
        """The share of each home region's workers (rows) who work in each region."""
        work = self.scenario.contacts.work
        counts = np.zeros((len(self.regions),) * 2)
        if work is not None and work.commuting is not None:
            table, place = work.commuting.read(io.read_commuting), work.commuting.path
            if not self._is_pooled(set(table["home_region"]), place):
                ends = tuple(self.region_indices(table[end], place) for end in ("home_region", "work_region"))
                np.add.at(counts, ends, table["count"].to_numpy())
            if counts.any() and not counts.trace():
                raise InputError(f"{place}: nobody works in their home region. Add those who do not commute.")
        counts += np.diag(~counts.any(axis=1))
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    @cached_property
    def mixing(self) -> Mixing:
        return derive_mixing(self)

    @cached_property
    def offers(self) -> tuple[Offer, ...]:
        return routine_offers(self)

    def new_year_day(self, year: int) -> int:
        """The day, negative before the start, on which a calendar year begins."""
        return (date(year, 1, 1) - self.scenario.start).days

    def born_between(self, first_cohort: int | None, last_cohort: int | None) -> tuple[float, float]:
        """The days of birth [from, below) of a run of cohorts."""
        return (
            self.new_year_day(first_cohort) if first_cohort else -np.inf,
            self.new_year_day(last_cohort + 1) if last_cohort else np.inf,
        )

    def past_shares(self, birth_days: Floats) -> tuple[Floats, Floats]:
        """By the history, the chance of starting as recovered, and that of having missed all past doses."""
        recovered, missed = np.zeros((2, birth_days.size))
        if (history := self.scenario.initial.history) is not None:
            for cohorts in history.cohorts:
                first, below = self.born_between(cohorts.first_cohort, cohorts.last_cohort)
                inside = (birth_days >= first) & (birth_days < below)
                recovered[inside], missed[inside] = cohorts.recovered_share, cohorts.unvaccinated_share
            if history.infection_per_year:
                recovered = 1 - (1 - recovered) * np.exp(
                    history.infection_per_year * birth_days / DAYS_PER_YEAR
                )
        return recovered, missed

    def _dates(self, days: ArrayLike) -> NDArray[np.datetime64]:
        return np.asarray(np.datetime64(self.scenario.start) + np.asarray(days).astype("timedelta64[D]"))

    def in_term(self, days: ArrayLike) -> NDArray[np.bool_]:
        """Whether schools are open from each of these whole days to the next."""
        dates, school = self._dates(days), self.scenario.contacts.school
        months = dates.astype("datetime64[M]")
        stamp = (months.astype(int) % 12 + 1) * 100 + (dates - months).astype(int) + 1
        is_open = np.ones(stamp.shape, dtype=bool)
        for holiday in school.holidays if school else ():
            first, last = (int(day.replace("-", "")) for day in holiday)
            after, before = stamp >= first, stamp <= last
            is_open &= ~(after & before if first <= last else after | before)
        return is_open

    def imports_per_day(self, days: ArrayLike) -> Floats:
        """Mean imported cases from each of these whole days to the next."""
        table, dates = self.scenario.importation, self._dates(days)
        if table is None:
            return np.zeros(dates.shape)
        rates = np.full(dates.shape, table.per_day or (table.per_year or 0) / DAYS_PER_YEAR)
        if table.by_month is not None:
            mean = np.average(table.by_month, weights=[31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
            rates *= np.array(table.by_month)[dates.astype("datetime64[M]").astype(int) % 12] / mean
        factors = np.ones(dates.shape)
        for year, factor in sorted((table.by_year or {}).items()):
            factors[dates >= np.datetime64(year)] = factor
        return np.asarray(rates * factors)

    @cached_property
    def import_shares(self) -> Floats | None:
        """The share of imports in each region, or None where every susceptible person is as likely."""
        table = self.scenario.importation
        if table is None or table.regions is None:
            return None
        shares = np.zeros(len(self.regions))
        shares[self.region_indices(table.regions, "importation.regions")] = list(table.regions.values())
        return np.asarray(shares / shares.sum())

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the readers and the mixing assumed or adjusted."""
        notes = [*self.mixing.notes, *(self.network.notes if self.network else ())]
        notes += self._adjustments
        disease, ties = self.scenario.disease, None if self.scenario.contacts.mixed else self.network
        if disease and disease.r0 and ties and (closed := ties.transitivity) > 0.05:
            notes.append(
                f"About {closed:.0%} of the graph's paths close into triangles. The rate would give r0 "
                "without them, so after the first generation the agents' cases grow by less than r0."
            )
        for file in self.scenario.files.values():
            notes += [f"{file.name}: {note}" for note in file.notes]
        return tuple(notes)


def _indices(names: Iterable[str], known: tuple[str, ...], place: str) -> NDArray[np.intp]:
    position = {name: index for index, name in enumerate(known)}
    try:
        return np.array([position[name] for name in names], dtype=np.intp)
    except KeyError as error:
        name = str(error.args[0])
        remedy = "If the key is inherited, give it a value for your regions, or remove it with false."
        raise InputError(
            f"{place}: the population has no region '{name}'. {suggest(name, known)} {remedy}"
        ) from None


def _overlap(age_from: Floats, age_below: Floats, edges: Floats) -> Floats:
    """The share of each band (rows) that lies between each pair of edges."""
    reached = np.clip((edges - age_from[:, None]) / (age_below - age_from)[:, None], 0, 1)
    return np.diff(reached, axis=1)
