"""What a run with chance gives for all series, end to end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from titra.abm.tables import people_table
from titra.arrays import Floats
from titra.experiments.calibration.data import Series
from titra.experiments.calibration.twin import seroprevalence
from titra.results import FLOWS, STATES, Results
from titra.runs.engines import ENGINES, solve_ode
from titra.runs.products import Product
from titra.runs.single_run import ActiveRun, Setup


@dataclass(frozen=True)
class _OfAgents(Product[Floats]):
    series: tuple[Series, ...]

    def make(self, setup: Setup, seed: int) -> Floats:
        run = ActiveRun(setup, seed)
        world, parts = run.simulation.world, {}
        for each in sorted(self.series, key=lambda each: each.last_day):
            run.advance(each.last_day - world.day)
            if each.kind == "serology":
                parts[each.name] = _survey(each, run, setup.scenario.cutoff_titre)
            else:
                daily = dict(zip((*STATES, *FLOWS), world["daily"][: world.day + 1].T, strict=True))
                parts[each.name] = each.from_daily(daily["infections"], daily["infectious"])
        return np.concatenate([parts[each.name] for each in self.series])


def _survey(series: Series, run: ActiveRun, cutoff_titre: float) -> Floats:
    people = people_table(run.simulation, run.simulation.world.alive())
    ages, positive = people["age_years"].to_numpy(), people["titre"].to_numpy() >= cutoff_titre
    everyone, positives = (
        np.diff(np.searchsorted(np.sort(group), [series.begin, series.end]), axis=0)[0].astype(np.float64)
        for group in (ages, ages[positive])
    )
    series.require_people(everyone)
    return np.asarray(positives / everyone)


@dataclass(frozen=True)
class _OfCompartments(Product[Floats]):
    series: tuple[Series, ...]

    @property
    def engine_name(self) -> str:
        return "compartments"

    def make(self, setup: Setup, seed: int) -> Floats:
        return self.make_all(setup, [seed])[0]

    def make_all(self, setup: Setup, seeds: Sequence[int]) -> list[Floats]:
        simulate = ENGINES[self.engine_name].run
        runs, parts = simulate(setup, seeds), []
        for each in self.series:
            if each.kind != "serology":
                columns = ("infections", "infectious")
                parts.append([each.from_daily(*(run.daily[c].to_numpy() for c in columns)) for run in runs])
                continue
            until_then = replace(setup, scenario=setup.scenario.replace({"duration_days": each.last_day}))
            has_census = (runs[0].census["day"] == each.last_day).any()
            # These runs keep no titres. Those between the cut-off and protection are taken from the ODE.
            ode = solve_ode(until_then)
            shift = seroprevalence(each, ode.serology) - _immune_share(each, ode)
            surveyed = runs if has_census else simulate(until_then, seeds)
            parts.append([np.clip(_immune_share(each, run) + shift, 0, 1) for run in surveyed])
        return [np.concatenate(of_run) for of_run in zip(*parts, strict=True)]


def _immune_share(series: Series, run: Results) -> Floats:
    census = run.census
    people, immune = census[list(STATES)].sum(axis=1), census["protected"] + census["recovered"]
    return seroprevalence(series, census.assign(people=people, positive=immune))


RAW_VALUES: dict[str, Callable[[tuple[Series, ...]], Product[Floats]]] = {
    "agents": _OfAgents,
    "compartments": _OfCompartments,
}
