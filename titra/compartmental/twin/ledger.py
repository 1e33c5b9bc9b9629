"""The twin's counts, gathered step by step and turned into the tables of `Results`."""

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.compartmental.twin.cells import Cells, Exposure, ratio, sum_rows
from titra.compartmental.twin.epidemic import COUNTED, OBSERVED, Epidemic
from titra.compartmental.twin.lives import Indices, survival
from titra.compartmental.twin.people import People
from titra.kernels.twin import tally
from titra.results import DAILY_COLUMNS, STATES
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.dates import year_starts
from titra.scenario.inputs import Inputs

_ROUNDING = 1e-12
_BY_AGE = ("infections", "breakthroughs", "doses", "exposures", "person_years")


class Ledger:
    """Daily totals, and yearly counts by age and region. Entry d of a flow is the day that ends at d."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, days = inputs, inputs.scenario.days
        self.daily = {name: np.zeros(days + 1) for name in DAILY_COLUMNS[1:]}
        self.census_days = np.union1d(year_starts(days), [days])
        self.n_ages = int(inputs.pyramid[0][-1]) + self.census_days.size + 1
        shape = (max(self.census_days.size - 1, 1), self.n_ages, len(inputs.regions))
        self.by_age = {name: np.zeros(shape) for name in _BY_AGE}
        self.births_by_region = np.zeros((days, len(inputs.regions)))
        self._census: list[Floats] = []
        self._positive: list[Floats] = []
        self._recent = np.zeros((0, len(inputs.regions)))

    def _year(self, days: int | Indices) -> Indices:
        return np.asarray(np.searchsorted(self.census_days[:-1], days, side="right") - 1)

    def add(self, name: str, people: People, day: float, counts: Floats, year_of: int) -> None:
        """Enter counts by life and region under the ages of `day` and the year of day `year_of`."""
        ages = np.maximum(people.lives.ages_years(day), 0).astype(np.intp)
        self.by_age[name][self._year(year_of)] += sum_rows(ages, self.n_ages, counts)

    def spread(self, name: str, start: int, end: int, total: float) -> None:
        self.daily[name][start + 1 : end + 1] += total / (end - start)

    def note_cases(self, infections: Floats, fading: float = 1.0) -> None:
        """Remember who was infected lately, to place the exposed and infectious in a census."""
        recent = infections.copy()
        recent[: len(self._recent)] += fading * self._recent
        self._recent = recent

    def enter_days(self, cells: Cells, days: Indices, observed: Floats, counted_before: Floats) -> None:
        for name, values in zip(OBSERVED, observed, strict=False):
            self.daily[name][days] = values
        flows = np.maximum(np.diff(observed[4:], axis=1, prepend=counted_before[:, None]), 0)
        for name, values in zip(COUNTED, flows, strict=True):
            self.daily[name][days] += values
        self.daily["population"][days] = cells.people.sum() + (days - cells.start) * cells.people_slope.sum()

    def enter_step(self, people: People, epidemic: Epidemic, infected: Floats, mean_day: float) -> None:
        """Share the step's integrals by stratum among the lives. `infected` is by life and region."""
        cells, lives, (infected, broke) = epidemic.cells, people.lives, infected
        start, band = int(cells.start), cells.after.life_band
        infections, exposures, person_days = epidemic.integrals()
        lived = np.clip((cells.end - lives.birth_day) / (cells.end - start), 0, 1)[:, None]
        parcels = people.parcels
        at_risk = people.count(np.where(parcels.recovered, -1, parcels.life), lives.size) + infected / 2
        at_risk = (at_risk + 1e-12 * lives.alive) * lived

        def shared(totals: Floats, weights: Floats) -> Floats:
            held = sum_rows(band, len(totals), weights)
            # Whoever has left a band that is now empty is in the next.
            stranded = np.where(held > 1e-290, 0, totals)
            totals = totals + np.pad(stranded[:-1], ((1, 0), (0, 0)))
            return np.asarray(weights * ratio(totals, held).take(band, axis=0))

        cases = shared(infections, infected + 1e-200 * at_risk)
        self.add("infections", people, mean_day, cases, start)
        self.add("breakthroughs", people, mean_day, cases * ratio(broke, infected), start)
        middle = (start + cells.end) / 2
        self.add("exposures", people, middle, shared(exposures, at_risk), start)
        self.add("person_years", people, middle, shared(person_days / DAYS_PER_YEAR, at_risk), start)

    def enter_reviews(self, people: People, cells: Cells, reviews: Floats, exposure: Exposure) -> None:
        """Count boosters and tests, less those of people infected before their review in the step."""
        start, end = int(cells.start), int(cells.end)
        infected = -np.expm1(-exposure.force[-1] - exposure.imported)[cells.after.life_band]
        boosters, tests = reviews[:, 0] - reviews[:, 1] * infected * (end - exposure.mean_day) / (end - start)
        self.add("doses", people, (start + end) / 2, boosters, start)
        for name, counts in (("doses", boosters), ("boosters", boosters), ("tests", tests)):
            self.spread(name, start, end, counts.sum())

    def take_census(self, people: People, epidemic: Epidemic, day: int) -> None:
        parcels, lives = people.parcels, people.lives
        ages = np.floor(lives.ages_years(0)).astype(np.intp) + round(day / DAYS_PER_YEAR)
        ages = np.maximum(ages, 0)
        rows = ages[parcels.life]
        kind = np.where(parcels.recovered, 2, people.susceptibility(day)[1])
        susceptible, protected, infected = np.split(
            people.count(kind * self.n_ages + rows, 3 * self.n_ages), 3
        )
        infected += tally(rows, self.n_ages, parcels.infected, parcels.life, lives.alive)
        latent, by_stage = epidemic.transmission.course.latent, epidemic.cases.sum(axis=(1, 2))
        exposed, infectious = by_stage[latent].sum(axis=0), by_stage[~latent].sum(axis=0)
        recent = sum_rows(ages[: len(self._recent)], self.n_ages, self._recent) + 1e-200 * infected
        ill = np.minimum(ratio(recent, recent.sum(axis=0)) * (exposed + infectious), infected)
        room = infected - ill
        ill += room * np.clip(ratio(exposed + infectious - ill.sum(axis=0), room.sum(axis=0)), 0, 1)
        latent_share = ratio(exposed, exposed + infectious)
        states = [
            susceptible,
            protected,
            ill * latent_share,
            ill * (1 - latent_share),
            np.maximum(infected - ill, 0),
        ]
        self._census.append(np.array(states))
        log_cutoff = np.log(self.inputs.scenario.cutoff_titre)
        positive = people.count(rows, self.n_ages, 1.0 * (people.log_titre(day) >= log_cutoff))
        if people.log_recovery >= log_cutoff:
            positive += np.maximum(states[4] - people.count(np.where(kind == 2, rows, -1), self.n_ages), 0)
        self._positive.append(positive)

    def serology(self) -> pd.DataFrame:
        columns = {"people": np.sum(self._census, axis=1), "positive": np.array(self._positive)}
        return self._tidy("day", self.census_days, columns)

    def enter_routine_doses(self, people: People) -> None:
        """Count routine doses from the density of births, since they are taken whatever the state."""
        inputs, n_days = self.inputs, self.inputs.scenario.days
        if not people.doses.offers or not n_days:
            return
        edges, shares = inputs.pyramid
        # Cumulative entries by day of birth: those alive at the start, then the births of the run.
        by_day = self.births_by_region
        knots = np.r_[-edges[::-1] * DAYS_PER_YEAR, np.arange(n_days + 1.0) + 1e-9]
        entered = np.r_[0 * by_day[:1], inputs.size * shares.T[::-1], 0 * by_day[:1], by_day].cumsum(axis=0)
        days = np.arange(n_days)
        for offer, regions in people.doses.offers:
            parts = int(np.clip(np.ceil(offer.spread_days / 15), 1, 48))
            for age_days in offer.age_days + offer.spread_days * (np.arange(parts) + 0.5) / parts:
                limits = np.clip(np.arange(n_days + 1) - age_days, offer.born_from, offer.born_below)
                rows = np.flatnonzero(np.diff(limits) > 0)
                reached = np.diff([np.interp(limits, knots, column) for column in entered.T]).T[rows]
                born, age = (limits[rows] + limits[rows + 1]) / 2, age_days / DAYS_PER_YEAR
                doses = reached * survival(inputs, -born / DAYS_PER_YEAR, np.full(rows.size, age))
                doses *= offer.coverage_at(born).T * regions / parts
                self.daily["doses"][rows + 1] += doses.sum(axis=1)
                if int(age + 1e-9) < self.n_ages:
                    by_year = self.by_age["doses"][:, int(age + 1e-9)]
                    by_year += sum_rows(self._year(days[rows]), len(by_year), np.ascontiguousarray(doses))

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        """`daily` with a row for every day, `yearly`, `census` and `hazard`."""
        daily = self.daily
        rest = daily["population"] - sum(daily[name] for name in OBSERVED)
        daily["recovered"] = np.where(rest > _ROUNDING * daily["population"], rest, 0)
        if self.inputs.deaths_per_year.values.any():
            daily["deaths"][1:] = np.maximum(daily["births"][1:] - np.diff(daily["population"]), 0)
        years, by_age = np.arange(len(self.by_age["doses"])), self.by_age
        census = np.array(self._census)
        return (
            pd.DataFrame({"day": np.arange(daily["population"].size), **daily}),
            self._tidy("year", years, {name: by_age[name] for name in _BY_AGE[:3]}),
            self._tidy("day", self.census_days, {name: census[:, i] for i, name in enumerate(STATES)}),
            self._tidy("year", years, {name: by_age[name] for name in _BY_AGE[3:]}),
        )

    def _tidy(self, time: str, times: Indices, columns: dict[str, Floats]) -> pd.DataFrame:
        """Arrays by (time, age, region) as a table without its rows of zeros."""
        when, region, age = np.nonzero(np.any(list(columns.values()), axis=0).transpose(0, 2, 1))
        labels = {
            time: times[when],
            "region": np.array(self.inputs.regions, object)[region],
            "age_years": age,
        }
        return pd.DataFrame(labels | {name: values[when, age, region] for name, values in columns.items()})
