"""What `titra check` says of each data file: its columns, its totals, and whether those are plausible."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from titra import io
from titra.cli.output import say
from titra.io.words import listing
from titra.scenario.merging import files_in, plain
from titra.scenario.notes import borrowed_doses

if TYPE_CHECKING:
    from titra.scenario.schema import Scenario

# The totals in a sentence, then any warnings.
Summary = Iterator[str]

# Each range is wider than that of all countries since 1950, so a figure outside it is seldom real.
_MOST_PEOPLE = 1.6e9
_OLDEST_AT_WORK = 70
_CHILD_SHARE = (0.05, 0.6)
_LIFE_EXPECTANCY_YEARS = (20.0, 95.0)
_CHILDREN_PER_WOMAN = (0.5, 9.5)
_CONTACTS_PER_DAY = (0.3, 100.0)
_LEAST_COVERAGE = 0.2


@dataclass(frozen=True)
class Reading:
    """One file, as one reader read it."""

    name: str
    kind: str
    totals: str
    columns: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    routine: tuple[str, ...]

    def as_notes(self) -> list[str]:
        """Its sentences as they stand among a scenario's notes, where a network's have no file name."""
        said = (*self.warnings, *self.notes, *self.routine)
        return [*said, *(f"{self.name}: {note}" for note in said)]


def _range(values: Any, form: str = ",.0f") -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def _implausible(values: Any, bounds: tuple[float, float], what: str, form: str) -> Summary:
    if odd := [value for value in values if not bounds[0] <= value <= bounds[1]]:
        yield f"{what} of {odd[0]:{form}} is implausible. Check the columns and their unit."


def _regions(names: pd.Series[Any]) -> str:
    distinct = names.unique().tolist()
    return f" in {len(distinct):,} regions ({listing(distinct, 4)})" if len(distinct) > 1 else ""


def _ages(table: pd.DataFrame) -> str:
    n_bands = len(table.drop_duplicates(["age_from", "age_below"]))
    oldest = table["age_below"].max()
    end = f"{table['age_from'].max():g}+" if np.isinf(oldest) else f"under {oldest:g}"
    return f"ages {table['age_from'].min():g} to {end} in {n_bands} bands" if n_bands > 1 else "one age band"


def _population(table: pd.DataFrame) -> Summary:
    total = table["count"].sum()
    largest_first = table.groupby("region")["count"].sum().sort_values(ascending=False).index.to_series()
    yield f"{total:,.0f} people{_regions(largest_first)}; {_ages(table)}"
    if total > _MOST_PEOPLE:
        yield f"No country has {total:,.0f} people. Look for totals among the rows, and check the unit."
    if table["age_below"].max() <= _OLDEST_AT_WORK:  # a school or a workplace may have any ages
        return
    if table["age_from"].min() > 0:
        yield f"Nobody is younger than {table['age_from'].min():g}. Look for a missing row or column."
    elif (table["age_below"] == 15).any():
        children = table.loc[table["age_below"] <= 15, "count"].sum() / total
        yield from _implausible([children], _CHILD_SHARE, "A share under age 15", ".0%")


def _life_expectancy_years(rows: pd.DataFrame) -> float:
    hazard = np.maximum(rows["deaths_per_year"].to_numpy(), 1e-9)
    widths = np.diff([*rows["age_from"], np.inf])
    alive = np.exp(-np.cumsum([0, *(hazard * widths)]))
    return float((-np.diff(alive) / hazard).sum())


def _life_table(table: pd.DataFrame) -> Summary:
    years = [_life_expectancy_years(rows) for _, rows in table.groupby("region")]
    yield f"life expectancy {_range(years, ',.1f')} years{_regions(table['region'])}; {_ages(table)}"
    yield from _implausible(years, _LIFE_EXPECTANCY_YEARS, "A life expectancy", ",.1f")


def _fertility(table: pd.DataFrame) -> Summary:
    years = table["age_below"].clip(upper=55) - table["age_from"].clip(upper=55)
    children = (table["births_per_woman_per_year"] * years).groupby(table["region"]).sum()
    yield f"{_range(children, '.2f')} children per woman{_regions(table['region'])}; {_ages(table)}"
    yield from _implausible(children, _CHILDREN_PER_WOMAN, "A total fertility", ".2f")


def _contacts(matrix: pd.DataFrame) -> Summary:
    daily = matrix.sum(axis=1)
    yield f"{_range(daily, '.1f')} contacts a day, in {len(matrix)} age bands"
    yield from _implausible([daily.mean()], _CONTACTS_PER_DAY, "A mean daily number of contacts", ",.2f")


def _commuting(table: pd.DataFrame) -> Summary:
    total = table["count"].sum()
    away = table.loc[table["home_region"] != table["work_region"], "count"].sum() / (total or 1)
    yield f"{total:,.0f} workers{_regions(table['home_region'])}; {away:.0%} work in another region"


def _coverage(table: pd.DataFrame) -> Summary:
    doses = [
        f"{f'dose {dose!s}' if dose else 'any dose'}: {_range(shares, '.1%')}"
        for dose, shares in table.groupby("dose")["coverage"]
    ]
    times = [f"; {name} {_range(table[name], 'd')}" for name in ("cohort", "year") if name in table]
    yield ", ".join(doses) + _regions(table["region"]) + "".join(times)
    if (usual := table["coverage"].median()) < _LEAST_COVERAGE:
        yield f"A median coverage of {usual:.1%} is very low. Check that the column is the share vaccinated."


def _serosurvey(table: pd.DataFrame) -> Summary:
    tested, positive = table["tested"].sum(), table["positive"].sum()
    yield f"{positive:,} of {tested:,} positive ({positive / (tested or 1):.1%}); {_ages(table)}"
    if "titre" in table and tested > 20 and positive in (0, tested):
        yield "Everyone has the same result. Check that cutoff_titre is in the unit of the file's titres."


def _cases(table: pd.DataFrame) -> Summary:
    span = _range(table["date"], "%Y-%m-%d") if "date" in table else f"days {_range(table['day'], 'g')}"
    yield f"{table['cases'].sum():,.0f} cases{_regions(table['region']) if 'region' in table else ''}; {span}"


def _prices(table: pd.DataFrame) -> Summary:
    yield f"{listing(table['item'].unique().tolist())}, priced at {_range(table['price'], ',.2f')}"


def _graph(graph: Any) -> Summary:
    yield f"{len(graph):,} people and {graph.size():,} edges"


_KINDS: dict[Callable[..., Any], tuple[str, Callable[[Any], Summary]]] = {
    io.read_population: ("population", _population),
    io.read_life_table: ("life table", _life_table),
    io.read_fertility: ("fertility", _fertility),
    io.read_contact_matrix: ("contacts", _contacts),
    io.read_commuting: ("commuting", _commuting),
    io.read_coverage: ("coverage", _coverage),
    io.read_serosurvey: ("serosurvey", _serosurvey),
    io.read_cases: ("cases", _cases),
    io.read_prices: ("prices", _prices),
    io.read_graph: ("network", _graph),
}


def describe(name: str, reader: Callable[..., Any], result: Any, warnings: tuple[str, ...] = ()) -> Reading:
    """The account of what a reader returned."""
    kind, summarise = _KINDS[reader]
    totals, *implausible = summarise(result)
    report = result.attrs if isinstance(result, pd.DataFrame) else result.graph
    account = report.get("reading", {"roles": {}, "about": {}, "warnings": [], "routine": []})
    columns = [f"{role} from {source}" for role, source in account["roles"].items()]
    columns += [f"'{column}' is '{text[:60]}' throughout" for column, text in account["about"].items()]
    notes = [note for note in report["notes"] if note not in account["warnings"] + account["routine"]]
    every_warning = (*account["warnings"], *implausible, *warnings)
    return Reading(
        name, kind, totals, "; ".join(columns), every_warning, tuple(notes), tuple(account["routine"])
    )


def readings_of(scenario: Scenario) -> list[Reading]:
    """The account of each file that has been read for a scenario."""
    found = []
    for file in files_in(plain(scenario) | {"strategies": None}):
        for reader in _KINDS:
            if file.was_read(reader):
                result = file.read(reader)
                is_coverage = reader is io.read_coverage
                warnings = tuple(borrowed_doses(scenario, file)) if is_coverage else ()
                found.append(describe(file.name, reader, result, warnings))
    return found


def show_readings(readings: list[Reading]) -> None:
    """Print each account, with what matters most at its top."""
    for reading in readings:
        say(f"\n{reading.name} ({reading.kind}): {reading.totals}", wrap=True)
        lines = [("Warning", text) for text in reading.warnings] + [("Note", text) for text in reading.notes]
        for title, text in [*lines, ("Columns", reading.columns), ("Also", " ".join(reading.routine))]:
            if text:
                say(f"  {title + ':':<9}{text}", wrap=True)
