"""The observations that a scenario is fitted to, and their place on its calendar."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.errors import InputError, suggest
from titra.experiments.calibration.noise import Noise
from titra.experiments.calibration.space import Bounds, Parameter, is_number, to_parameter
from titra.io.cases import read_cases
from titra.io.serology import read_serosurvey
from titra.scenario.files import DataFile
from titra.scenario.inputs import Inputs
from titra.scenario.schema import MAX_DAYS, Scenario

Source: TypeAlias = pd.DataFrame | str | Path | Mapping[str, Any]
"""A table shaped as its reader returns it, a path, or `{"path": ...}` with options of the reader."""

_COUNT_LIKELIHOODS = ("negative-binomial", "poisson", "least-squares")


@dataclass(frozen=True, eq=False)
class Incidence:
    """New cases in each day, week, month or other period. A period without a row is unknown, not 0.

    Attributes:
        data: `cases`, and `date` or `day`, as from `titra.io.read_cases`.
        reporting: The share of infections that are reported, or bounds within which to fit it.
        delay_days: From infection to the date under which a case is counted, or bounds.
        period_days: The length of a row's period. By default it is read from the spacing of the rows.
        dated_by: Whether a row bears the "first" or the "last" day of its period.
        likelihood: "negative-binomial", whose dispersion is fitted too, "poisson" or "least-squares".
    """

    data: Source
    _: KW_ONLY
    reporting: float | Bounds = 1.0
    delay_days: float | Bounds = 0.0
    period_days: float | None = None
    dated_by: Literal["first", "last"] | None = None
    likelihood: str = "negative-binomial"


@dataclass(frozen=True, eq=False)
class Prevalence:
    """The number of people infectious on each date. The attributes are those of `Incidence`."""

    data: Source
    _: KW_ONLY
    reporting: float | Bounds = 1.0
    likelihood: str = "negative-binomial"


@dataclass(frozen=True, eq=False)
class Serology:
    """A survey of antibodies by age. The model's people are positive from the scenario's assay cut-off.

    Attributes:
        data: `age_from`, `age_below`, `tested` and `positive`, as from `titra.io.read_serosurvey`.
        when: The date of the survey, or its day of the run.
        ages_years: Use only the bands that lie within these two ages.
        likelihood: "binomial" or "least-squares".
    """

    data: Source
    _: KW_ONLY
    when: date | int = 0
    ages_years: tuple[float, float] | None = None
    likelihood: str = "binomial"


Observations: TypeAlias = Incidence | Prevalence | Serology


@dataclass(frozen=True, eq=False)
class Series:
    """Observations, ready to be held against a run.

    `begin` and `end` are days of the run, or ages in years for serology. What a run gives for a series,
    its `raw` values, are the infections of each day, or else one value for each observation.
    """

    name: str
    kind: str
    source: str
    noise: Noise
    begin: Floats
    end: Floats
    last_day: int
    notes: tuple[str, ...]
    reporting: float | Parameter = 1.0
    delay_days: float | Parameter = 0.0
    dated: bool = False

    @property
    def raw_size(self) -> int:
        return self.last_day if self.kind == "incidence" else self.begin.size

    def from_daily(self, infections: Floats, infectious: Floats) -> Floats:
        """The raw values of case counts, from two columns of a daily table."""
        if self.kind == "incidence":
            return infections[1 : self.last_day + 1].astype(np.float64)
        return np.asarray(np.interp(self.begin, np.arange(infectious.size), infectious))

    def expected(self, raw: Floats, fitted: Mapping[str, float], least_count: float) -> Floats:
        """Never quite impossible, so that one stray observation cannot rule out every value."""
        if self.kind == "serology":
            return np.clip(raw, 1e-6, 1 - 1e-6)
        reporting, delay = (
            fitted[each.name] if isinstance(each, Parameter) else each
            for each in (self.reporting, self.delay_days)
        )
        if self.kind == "incidence":
            days, so_far = np.arange(raw.size + 1) + delay, np.append(0, raw.cumsum())
            raw = np.interp(self.end, days, so_far) - np.interp(self.begin, days, so_far)
        return np.asarray(np.hypot(reporting * raw, least_count))

    def require_people(self, people: Floats) -> None:
        for band in np.flatnonzero(people <= 0):
            raise InputError(
                f"{self.source}: the scenario has nobody aged from {self.begin[band]:g} to below "
                f"{self.end[band]:g}. Give it such people, or leave that band out with ages_years."
            )


def to_series(data: Observations | Sequence[Observations], inputs: Inputs) -> tuple[Series, ...]:
    listed = list(data) if isinstance(data, list | tuple) else [data]
    found: list[Series] = []
    for each in listed or [None]:
        if not isinstance(each, Incidence | Prevalence | Serology):
            raise InputError(
                "Say what the data are: pass titra.Incidence(table), titra.Prevalence(table), "
                "titra.Serology(table), or a list of them."
            )
        kind = next(
            one.__name__.lower() for one in (Incidence, Prevalence, Serology) if isinstance(each, one)
        )
        earlier = sum(series.kind == kind for series in found)
        name = f"{kind}{earlier + 1}" if earlier else kind
        allowed = ("binomial", "least-squares") if kind == "serology" else _COUNT_LIKELIHOODS
        if each.likelihood not in allowed:
            hint = f"Choose from: {', '.join(allowed)}."
            raise InputError(f"{name}: the likelihood '{each.likelihood}' cannot apply. {hint}")
        table, source = _read(each.data, read_serosurvey if kind == "serology" else read_cases, name)
        try:
            if isinstance(each, Serology):
                found.append(_survey(each, table, inputs.scenario, name, source))
            else:
                found.append(_counts(each, table, inputs, name, source))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    return tuple(found)


def _read(data: Source, reader: Callable[..., pd.DataFrame], name: str) -> tuple[pd.DataFrame, str]:
    if isinstance(data, pd.DataFrame):
        return data, name
    try:
        file = DataFile.open(dict(data) if isinstance(data, Mapping) else data, Path(), {})
    except InputError as error:
        reason = str(error).replace("the scenario file", "the working directory")
        raise InputError(f"{name}: {reason}") from None
    return file.read(reader), file.name


def _column(table: pd.DataFrame, name: str, *, least: float = 0, blanks: bool = False) -> Floats:
    if list(table.columns).count(name) != 1:
        raise InputError(f"one column '{name}' is needed. {suggest(name, map(str, table.columns))}")
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    valid = (values >= least) & (np.isfinite(values) | (name == "age_below"))
    for row in np.flatnonzero(~valid & ~(table[name].isna().to_numpy() & blanks)):
        raise InputError(f"'{name}' is {table[name].iloc[row]} in row {row + 1}. Correct that row.")
    return values


def _fixed_or_fitted(name: str, given: float | Bounds, valid: Callable[[float], bool], rule: str) -> Any:
    found = to_parameter(name, given) if isinstance(given, tuple | list) else given
    ends = (found.low, found.high) if isinstance(found, Parameter) else (found,)
    if not all(is_number(value) and valid(value) for value in ends):
        raise InputError(f"{name} is {given!r}. Give {rule}, or two such bounds.")
    return found


def _counts(
    given: Incidence | Prevalence, table: pd.DataFrame, inputs: Inputs, name: str, source: str
) -> Series:
    scenario = inputs.scenario
    if scenario.disease is None:
        raise InputError("cases cannot be fitted without a [disease] table. Add one to the scenario.")
    notes = list(table.attrs.get("notes", ()))
    reporting = _fixed_or_fitted(
        f"{name}.reporting", given.reporting, lambda share: 0 < share <= 1, "a share above 0 and up to 1"
    )
    dated = "date" in table
    times, cases = _totals(table, inputs, notes)
    delay, earliest = 0.0, 0.0
    if isinstance(given, Prevalence):
        begin = end = times
    else:
        if any("(prevalence)" in note for note in notes):
            raise InputError("it counts those ill at the time, not new cases. Fit it as prevalence.")
        delay = _fixed_or_fitted(
            f"{name}.delay_days", given.delay_days, lambda days: 0 <= days <= MAX_DAYS, "days from 0 up"
        )
        earliest = delay.low if isinstance(delay, Parameter) else delay
        begin, end = _periods(times, given, scenario.start if dated else None, notes)
        if not delay and scenario.disease.latent_days:
            notes.append("Cases were taken as dated by infection. For dates of onset, give a delay.")

    if blank := int(np.isnan(cases).sum()):
        notes.append(f"{blank:,} times without a full count were left out.")
    kept = ~np.isnan(cases) & (begin >= earliest)
    if not kept.any():
        span = [_moment(day, scenario.start if dated else None) for day in (times[0], times[-1])]
        raise InputError(
            f"no count, from {span[0]} to {span[1]}, falls after the scenario's start, {scenario.start}. "
            "Set start to the date on which the first cases became infectious."
        )
    if (early := ~np.isnan(cases) & ~kept).any():
        notes.append(
            f"Left out as earlier than any infection of the run, which starts on {scenario.start}: "
            f"{early.sum():,} rows with {cases[early].sum():,.0f} cases."
        )
    last_day = int(np.ceil(end[kept].max()))
    _require_within_limit(last_day, scenario, notes)
    return Series(
        name,
        "prevalence" if isinstance(given, Prevalence) else "incidence",
        source,
        Noise(given.likelihood, cases[kept]),
        begin[kept],
        end[kept],
        last_day,
        tuple(notes),
        reporting,
        delay,
        dated=dated,
    )


def _totals(table: pd.DataFrame, inputs: Inputs, notes: list[str]) -> tuple[Floats, Floats]:
    """Times in order, as days from the start or the table's own day numbers, and the cases at each."""
    cases = _column(table, "cases", blanks=True)
    if not cases.size:
        raise InputError("there are no rows. Give some counts.")
    if "date" in table:
        dates = pd.to_datetime(table["date"].astype(str).str[:10], errors="coerce", format="%Y-%m-%d")
        for row in np.flatnonzero(dates.isna()):
            raise InputError(f"'date' is {table['date'].iloc[row]} in row {row + 1}. Write it as 2026-01-31.")
        times = (dates.to_numpy().astype("datetime64[D]") - np.datetime64(inputs.scenario.start)).astype(
            np.float64
        )
    else:
        times = _column(table, "day", least=-MAX_DAYS)
    regions = table["region"].astype(str).to_numpy() if "region" in table else np.full(cases.size, "")
    rows = pd.DataFrame({"time": times, "region": regions, "cases": cases})
    for row in np.flatnonzero(rows.duplicated(["time", "region"])):
        raise InputError(f"row {row + 1} repeats the time of an earlier one. Add them up, or keep one.")
    names, own = set(regions), set(inputs.regions)
    if names != own and (len(names) > 1 or names < own):
        raise InputError(
            f"its regions ({', '.join(sorted(names)[:5])}{', ...' if len(names) > 5 else ''}) are not those "
            "of the scenario, whose total is fitted. Pick one place with the reader's option where, and "
            "give the scenario of that place; or add the regions up."
        )
    if len(names) > 1:
        notes.append(f"The {len(names)} regions were added up.")
    totals = rows.pivot(index="time", columns="region", values="cases").sum(axis=1, skipna=False)
    return totals.index.to_numpy(np.float64), totals.to_numpy(np.float64)


def _periods(times: Floats, given: Incidence, start: date | None, notes: list[str]) -> tuple[Floats, Floats]:
    """The days [begin, end) of the run that each row covers. `start` is None for rows without dates."""
    length, by = given.period_days, given.dated_by
    if length is not None and not (is_number(length) and length > 0):
        raise InputError(f"period_days is {length!r}. Give a number above 0.")
    if by not in (None, "first", "last"):
        raise InputError(f"dated_by is {by!r}. Choose from: first, last.")
    gaps = np.diff(times)
    if length is None:
        length = float(np.median(gaps[gaps < 1.5 * gaps.min()])) if gaps.size else np.nan
        steps = gaps / length
        if not gaps.size or (np.abs(steps - steps.round()) > np.minimum(0.11 * steps, 0.3)).any():
            raise InputError("the rows are not evenly spaced, so their period is unclear. Give period_days.")
    elif (gaps < 0.89 * length).any():
        raise InputError(f"rows {gaps.min():g} days apart cannot each cover {length:g}. Lower period_days.")
    if start is None:
        # Day n is the nth of the run, as in the daily table. Longer periods may be counted from 0.
        by = by or ("last" if times[0] == length else "first")
        times = times - (not (length > 1 and times[0] == 0 and by == "first"))
    # Months and other periods of uneven length meet their neighbours.
    steps = np.where(np.abs(gaps / length - 1) <= 0.11, gaps, length)
    if by == "last":
        begin, end = times + 1 - np.append(length, steps), times + 1
    else:
        begin, end = times, times + np.append(steps, length)
    if start is not None and given.period_days is None and length >= 28:
        marks = np.datetime64(start) + (end if by == "last" else begin).astype("timedelta64[D]")
        months, n_months = marks.astype("datetime64[M]"), round(length / 30.44)
        if (months == marks).all():
            others = (months + np.timedelta64(-n_months if by == "last" else n_months, "M")).astype(
                "datetime64[D]"
            )
            days = (others - np.datetime64(start)).astype(np.float64)
            begin, end = (days, end) if by == "last" else (begin, days)
    first, last = _moment(begin[0] + (start is None), start), _moment(end[0] - (start is not None), start)
    notes.append(f"The first row covers {first}" + ("." if first == last else f" to {last}."))
    if missing := int(np.maximum(np.round(gaps / length) - 1, 0).sum()):
        notes.append(f"{missing:,} periods have no row. They count as unknown, not as 0.")
    return begin, end


def _moment(day: float, start: date | None) -> str:
    return f"day {day:g}" if start is None else str(np.datetime64(start) + np.timedelta64(int(day), "D"))


def _require_within_limit(last_day: int, scenario: Scenario, notes: list[str]) -> None:
    if last_day > MAX_DAYS:
        raise InputError(f"day {last_day:,} is over the limit of {MAX_DAYS:,}. Check the dates and start.")
    if last_day > scenario.days:
        notes.append(f"The fit ran to day {last_day:,}, past the scenario's own {scenario.days:,} days.")


def _survey(given: Serology, table: pd.DataFrame, scenario: Scenario, name: str, source: str) -> Series:
    notes = list(table.attrs.get("notes", ()))
    when = given.when
    day = when.toordinal() - scenario.start.toordinal() if isinstance(when, date) else when
    if not is_number(day) or day < 0 or day % 1:
        raise InputError(
            f"the survey's time is {when}. Give a date from {scenario.start} on, or a day from 0."
        )
    _require_within_limit(int(day), scenario, notes)
    rows = pd.DataFrame({key: _column(table, key) for key in ("age_from", "age_below", "tested", "positive")})
    faulty = (rows["positive"] > rows["tested"]) | (rows["age_below"] <= rows["age_from"])
    for row in np.flatnonzero(faulty | (rows["tested"] % 1 > 0)):
        raise InputError(
            f"row {row + 1} needs age_from below age_below, and a whole number tested that is at least "
            "the number positive. Correct it."
        )
    if (ages := given.ages_years) is not None:
        if not (isinstance(ages, tuple | list) and len(ages) == 2 and all(is_number(age) for age in ages)):
            raise InputError(f"ages_years is {ages!r}. Give two finite ages, such as (1, 40).")
        inside = (rows["age_from"] >= ages[0]) & (rows["age_below"] <= ages[1])
        notes.append(f"{rows['tested'][~inside].sum():,.0f} sera outside the chosen ages were left out.")
        rows = rows[inside]
    bands = rows[rows["tested"] > 0].groupby(["age_from", "age_below"], as_index=False).sum()
    if bands.empty:
        raise InputError("nobody was tested at the ages in use. Check the table and ages_years.")
    notes.append(
        f"The survey was placed on {_moment(day, scenario.start)}. In the model, a titre of "
        f"{scenario.cutoff_titre:g} mIU/ml or more is positive. assay.cutoff_titre changes that."
    )
    begin, end, tested, positive = bands.to_numpy(np.float64).T
    noise = Noise(given.likelihood, positive / tested, tested)
    return Series(name, "serology", source, noise, begin, end, int(day), tuple(notes))
