"""Solving a scenario's twin: the choice of steps, and the order of work within one."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from titra.arrays import Floats
from titra.checks import whole
from titra.compartmental.twin.campaigns import Campaigns
from titra.compartmental.twin.cells import Cells, Snapshot
from titra.compartmental.twin.endemic import endemic_state
from titra.compartmental.twin.epidemic import COUNTED, Epidemic
from titra.compartmental.twin.ledger import Ledger
from titra.compartmental.twin.omissions import UnrepresentedWarning, omissions
from titra.compartmental.twin.people import People
from titra.compartmental.twin.results import Generations, Thresholds, TwinResults
from titra.compartmental.twin.transmission import Transmission
from titra.errors import InputError
from titra.kernels.twin import tally
from titra.results import daily_tables
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.charges import charges
from titra.scenario.dates import recorded_days
from titra.scenario.effects import ImportCases
from titra.scenario.inputs import Inputs
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario, require_scenario

_MOST_SAMPLES = 400


def solve_twin(
    scenario: Scenario, /, *, graph: Any = None, policy: Policy | None = None, refine: int = 1
) -> TwinResults:
    """Solve the mean field of a scenario's base tables.

    Args:
        graph: A contact graph, which becomes a pool of the same mean strength.
        policy: The booster policy. A scenario with [boosters] needs one; `titra.solve` solves it first.
        refine: Divides the slow step and the width of a cohort, to show how much the answer owes to them.
    """
    inputs = Inputs.of(require_scenario(scenario), graph)
    if scenario.boosters is not None and policy is None:
        raise InputError(
            "[boosters] needs a policy. Use titra.solve, or pass policy=titra.solve_policy(scenario)."
        )
    refine = whole("refine", refine, low=1, high=16)
    left_out = omissions(inputs)
    for omission in left_out:
        if omission.measure is not None:
            warnings.warn(omission.note, UnrepresentedWarning, stacklevel=2)
    run = _Run(inputs, policy, refine)
    run.finish()
    notes = (*inputs.notes, *run.transmission.course.notes, *(omission.note for omission in left_out))
    whole_table, *tables = run.ledger.tables()
    days = recorded_days(inputs.scenario.days, inputs.scenario.record.every_days)
    daily, every_day = daily_tables(whole_table, days)
    return TwinResults(
        daily,
        *tables,
        _every_day=every_day,
        _charges=charges(inputs, inputs.dated_spells, inputs.scenario.days),
        notes=(*notes, *run.notes),
        unrepresented=tuple(dict.fromkeys(omission.name for omission in left_out)),
        _serology=run.ledger.serology,
        _generations=run.generations,
        _endemic=partial(endemic_state, inputs, policy, run.transmission),
    )


def thresholds(scenario: Scenario, /, *, graph: Any = None) -> Thresholds:
    """R0, the effective reproduction number and the herd threshold on day 0, without solving the twin."""
    return _Run(Inputs.of(require_scenario(scenario), graph), None, 1).generations.thresholds()


def _lives_per_year(inputs: Inputs) -> int:
    scenario, vaccine = inputs.scenario, inputs.scenario.vaccine
    dosed = inputs.offers or any(effect.gives_doses for effect in scenario.effects)
    if dosed and (vaccine.titre_log_sd or vaccine.waning_log_sd or scenario.protection.mode != "leaky"):
        edges, shares = inputs.pyramid
        # A population of few ages needs narrower cohorts to cover the personal factors.
        occupied_years = 1 / (shares.sum(axis=0) ** 2 / np.diff(edges)).sum()
        growing = np.any(inputs.crude_births_per_year is None or inputs.crude_births_per_year)
        wanted = int(np.clip(6000 / (occupied_years + growing * scenario.days / DAYS_PER_YEAR), 96, 2000))
    else:
        wanted = 48 if dosed or scenario.maternal or inputs.mixing.age_from.size > 1 else 12
    return max(12, min(wanted, 4000 // len(inputs.regions)))


def _step_days(inputs: Inputs, people: People) -> float:
    """The longest slow step over which every slow change is close to a straight line."""
    scenario, vaccine, recovery = inputs.scenario, inputs.scenario.vaccine, inputs.scenario.recovery
    crude = inputs.crude_births_per_year
    births = inputs.fertility.values.max() / 10 if crude is None else crude.max()
    turnover = max(births, inputs.deaths_per_year.values[:, 0].max())
    limits = [DAYS_PER_YEAR, 0.005 * DAYS_PER_YEAR / max(turnover, 1e-9), (vaccine.lasts_days or np.inf) / 25]
    waning = max(curve.rate_per_year for curve in vaccine.curves)
    if recovery.waning_per_year:
        immune_years = (people.log_recovery - people.log_midpoint) / recovery.waning_per_year
        limits.append(immune_years * DAYS_PER_YEAR / 25)
    limits.append(0.05 * DAYS_PER_YEAR / max(waning, 1e-9))
    aged = inputs.mixing.age_from.size > 1 or inputs.deaths_per_year.age_from.size > 1
    if turnover or waning or aged or people.doses.offers or people.doses.policy or not recovery.lifelong:
        limits.append(float(np.clip(scenario.days / 16, 30.5, 92)))
    if scenario.maternal or scenario.protection.natural_boost_chance:
        limits.append(float(np.clip(scenario.days / 100, 10, 92)))
    return max(min(limits), min(scenario.days / 2000, 30), 1)


class _Run:
    """One solution under way."""

    def __init__(self, inputs: Inputs, policy: Policy | None, refine: int) -> None:
        self.inputs, self.notes = inputs, list[str]()
        self.transmission = Transmission(inputs)
        self.people = People(inputs, policy, refine * _lives_per_year(inputs))
        self.step_days = max(_step_days(inputs, self.people) / refine, 1)
        self.epidemic, self.ledger = Epidemic(self.transmission), Ledger(inputs)
        self.campaigns = Campaigns(self.people, int(self.step_days))
        self.imports: dict[int, list[tuple[int, Floats]]] = {}
        for action in inputs.dated_actions:
            if isinstance(action.effect, ImportCases):
                for begin, _ in inputs.dated_spells[action.index]:
                    self.imports.setdefault(begin, []).append(
                        (action.effect.cases, action.strata.astype(np.float64))
                    )
        self.sample_every = -(-inputs.scenario.days // _MOST_SAMPLES) or 1

        self.people.populate()
        cells = self._standing_cells(0)
        wanted = inputs.scenario.initial.first_cases
        susceptible = cells.staying * cells.importable
        if wanted > susceptible.sum() * (1 + 1e-9):
            self.notes.append(
                f"Only {susceptible.sum():,.0f} people are susceptible, so there are fewer first cases."
            )
        first_cases = susceptible * min(wanted / max(susceptible.sum(), 1e-300), 1)
        self.generations = Generations(self.transmission, cells, first_cases)

    def _snapshot(self, day: int) -> Snapshot:
        snapshot = Snapshot(self.people, self.transmission, day)
        self.people.parcels.origin = snapshot.cell
        return snapshot

    def _standing_cells(self, day: int) -> Cells:
        return Cells(self.people, self.transmission, self._snapshot(day), day, day)

    def finish(self) -> None:
        ledger, epidemic, last_day = self.ledger, self.epidemic, self.inputs.scenario.days
        course = self.transmission.course
        first = self._infect(0, self.inputs.scenario.initial.first_cases, 1.0, course.first_entry).sum()
        ledger.daily["detections"][1:2] += first * course.first_detected
        epidemic.start(self._standing_cells(0))
        today = np.zeros(1, np.intp)
        ledger.enter_days(
            epidemic.cells, today, epidemic.observe(today, epidemic.state[:, None]), np.zeros(4)
        )
        ledger.take_census(self.people, epidemic, 0)
        stops = np.array(sorted({*ledger.census_days.tolist(), *self.imports, *self.campaigns.starts}))
        day = 0
        while day < last_day:
            self._act(day)
            gap = min(stops[np.searchsorted(stops, day, side="right")], self.campaigns.next_day) - day
            end = day + round(gap / np.ceil(gap / (self.step_days + 1)))
            self._step(day, end)
            day = end
            if day in ledger.census_days:
                ledger.take_census(self.people, epidemic, day)
        ledger.enter_routine_doses(self.people)

    def _act(self, day: int) -> None:
        """Measures at a day boundary. They count in the day that starts then."""
        ledger, course = self.ledger, self.transmission.course
        for doses, by_day in self.campaigns.act(day):
            ledger.add("doses", self.people, day, doses, day)
            ledger.daily["doses"][day + 1 : day + 1 + by_day.size] += by_day
        for cases, regions in self.imports.get(day, ()):
            infected = self._infect(day, cases, regions, course.entry)
            ledger.add("infections", self.people, day, infected, day)
            for name, share in (("infections", 1), ("imports", 1), ("detections", course.entry_detected)):
                ledger.daily[name][day + 1] += share * infected.sum()

    def _infect(self, day: int, cases: int, regions: Floats | float, entry: Floats) -> Floats:
        """Draw cases evenly from the susceptible of some regions. Returns them by life and region."""
        parcels, lives, snapshot = self.people.parcels, self.people.lives, self._snapshot(day)
        liable = snapshot.chance if self.inputs.scenario.protection.is_graded else ~snapshot.protected
        drawn = parcels.at_risk * (liable * ~parcels.recovered)[:, None] * regions
        pool = tally(parcels.life, lives.size, drawn, parcels.life, lives.alive)
        share = min(cases / max(pool.sum(), 1e-300), 1)
        drawn *= share
        parcels.at_risk -= drawn
        parcels.infected += drawn
        groups, bands, _ = shape = self.epidemic.cases.shape[1:]
        rows = snapshot.group * bands + snapshot.life_band[parcels.life]
        stages = entry[0, :, None] + entry[1, :, None] * self.transmission.forcing(day).adherence
        new = tally(rows, groups * bands, drawn, parcels.life, lives.alive).reshape(shape)
        self.epidemic.cases += stages[:, None, None] * new
        self.ledger.note_cases(pool * share)
        return np.asarray(pool * share)

    def _step(self, start: int, end: int) -> None:
        people, epidemic, ledger = self.people, self.epidemic, self.ledger
        # First without infection, since the equations need to know who is about to change cell.
        before = self._snapshot(start)
        births = people.age(start, end)
        reviews = people.vaccinate(start, end)
        epidemic.start(Cells(people, self.transmission, before, start, end))
        counted = np.zeros(len(COUNTED))
        for days, states in epidemic.run():
            observed = epidemic.observe(days, states)
            ledger.enter_days(epidemic.cells, days, observed, counted)
            counted = observed[4:, -1]
            kept = days % self.sample_every == 0
            self.generations.sample(days[kept], epidemic.cells, epidemic.at_risk(days[kept], states[:, kept]))
        exposure = epidemic.exposure()
        infected = epidemic.cells.apply(exposure)
        ill_days = self.transmission.course.days_in_stages(0).sum()
        ledger.enter_step(people, epidemic, infected, exposure.mean_day)
        ledger.note_cases(infected[0], np.exp(-(end - start) / ill_days))
        ledger.births_by_region[start:end] = births / (end - start)
        ledger.spread("births", start, end, births.sum())
        if people.doses.policy is not None:
            ledger.enter_reviews(people, epidemic.cells, reviews, exposure)
        if self.inputs.scenario.recovery.waning_per_year:
            still_ill = epidemic.cells.share_of_infected(epidemic.cases.sum(axis=(0, 1)))
            people.start_waning(start, end, still_ill)
        people.tidy(end)
