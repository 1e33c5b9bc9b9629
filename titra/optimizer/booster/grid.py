"""A booster problem on a grid of steps and log titres, in the form that the kernel takes."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.errors import InputError
from titra.kernels.booster import Induction
from titra.optimizer.booster.terms import CERTAIN, HUGE, Terms, at_ages

MOST_STEPS = 1_000_000
MOST_UPDATES = 2e9  # of cells, in one pass over one grid


@dataclass(frozen=True)
class BoosterOutcome:
    """Means per person, up to the horizon. Only the loss is discounted, to the start age."""

    expected_loss: float
    expected_doses: float
    expected_tests: float
    infection_probability: float


@dataclass(frozen=True)
class Resolution:
    """Limits on a titre grid. Widths are in log titre; `margin` extends it past where titres matter."""

    finest: float = 5e-5
    coarsest: float = 0.002
    most_cells: int = 20_000
    margin: float = 0.0


@dataclass(frozen=True)
class Timeline:
    """Numerical steps, each of which merges `substeps` steps of the model."""

    start_age_years: float
    step_years: float
    substeps: int
    steps: Floats
    """Rows: chance of exposure, loss from a case, chance of survival, discount factor."""
    steps_per_review: int
    review_steps: NDArray[np.int64]

    @property
    def review_ages(self) -> Floats:
        return np.round(self.start_age_years + self.review_steps.astype(np.float64) * self.step_years, 10)

    def reviewed_at(self, ages_years: Floats) -> "Timeline":
        """The same steps, with reviews at those nearest to these rising ages; with none, at the start."""
        nearest = np.rint((ages_years - self.start_age_years) / self.step_years) if ages_years.size else [0]
        steps = np.clip(nearest, 0, self.steps.shape[1] - 1).astype(np.int64)
        return dataclasses.replace(self, review_steps=steps)


def _count(span: float, step: float) -> int:
    """The steps that cover a span, forgiving rounding error."""
    return max(1, math.ceil(span / step - 1e-6))


def make_timeline(terms: Terms, merged_years: float = 0.0) -> Timeline:
    """Steps of the problem's own length, or of up to `merged_years`, shortened to land on the reviews."""
    problem = terms.problem
    horizon, model_step = problem.horizon_years, terms.step_years
    if horizon / model_step > MOST_STEPS:
        raise InputError(
            f"step_years is {model_step:g}, which gives more than {MOST_STEPS:,} steps. "
            f"Give at least {horizon / MOST_STEPS:g}, or a shorter horizon_years."
        )
    if terms.published:
        return _published_timeline(terms)
    step, review = min(max(model_step, merged_years), horizon), problem.review_years
    if review >= horizon:
        stride = _count(horizon, step)
    elif review >= min(step, model_step):
        stride = _count(review, step)
        step = review / stride
    else:
        stride = 1
    n_steps, substeps = _count(horizon, step), _count(step, model_step)
    times = np.arange(n_steps * substeps) * (step / substeps)
    ages, lengths = problem.start_age_years + times, np.clip(horizon - times, 1e-300, step / substeps)
    exposure, dying, discounting = (
        np.minimum(at_ages(rate, ages) * lengths, CERTAIN)
        for rate in (problem.hazard_per_year, problem.deaths_per_year, problem.discount_per_year)
    )
    elapsed = np.cumsum(dying + discounting) - (dying + discounting)
    years_left = np.exp(np.logaddexp.accumulate((np.log(lengths) - elapsed)[::-1])[::-1] + elapsed)
    loss = terms.case_loss(ages, years_left, problem.illness_years)
    if substeps > 1:
        exposure, dying, discounting, elapsed, loss = (
            values.reshape(n_steps, substeps) for values in (exposure, dying, discounting, elapsed, loss)
        )
        weights = exposure / np.maximum(exposure.sum(axis=1, keepdims=True), 1e-300)
        loss = (weights * loss * np.exp(elapsed[:, :1] - elapsed)).sum(axis=1)
        exposure, dying, discounting = (values.sum(axis=1) for values in (exposure, dying, discounting))
    steps = np.array([-np.expm1(-exposure), loss, np.exp(-dying), np.exp(-discounting)])
    reviews = np.arange(0, n_steps, stride, dtype=np.int64)
    return Timeline(problem.start_age_years, step, substeps, steps, stride, reviews)


def _published_timeline(terms: Terms) -> Timeline:
    """The source's steps, merged to a hundredth of a year. It counts time in steps, and ages from 0."""
    problem, step = terms.problem, terms.step_years
    total = max(1, round(problem.horizon_years / step))
    substeps = min(max(1, round(0.01 / step)), total)
    first = np.arange(0, total, substeps)
    rate = min(problem.discount_per_year * step, HUGE)
    log_to_horizon = -(total - first) * math.log1p(rate)
    steps_left = -np.expm1(log_to_horizon) / rate if rate else (total - first).astype(np.float64)
    loss = terms.case_loss(first.astype(np.float64) * step, steps_left, 1.0)
    if problem.objective == "qaly":
        loss -= min(problem.willingness_to_pay, HUGE) * np.exp(log_to_horizon)
    ones = np.ones(first.size)
    steps = np.array([ones, loss, ones, ones * (1 + rate) ** -substeps])
    reviews = np.arange(first.size, dtype=np.int64)
    return Timeline(problem.start_age_years, step * substeps, substeps, steps, 1, reviews)


def _log(titre: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(titre))


class Grids:
    """A grid of log titres for each kind of person: a factor on their titres, and a waning rate.

    A cell is a whole fraction of a step's waning, so that waning is an exact shift. Where that would need
    too many cells it is a whole multiple, and the titre is right to within half a cell.
    """

    def __init__(
        self, terms: Terms, timeline: Timeline, factors: Floats, waning: Floats, resolution: Resolution
    ) -> None:
        problem, substeps = terms.problem, timeline.substeps
        self._terms, self._n_steps = terms, timeline.steps.shape[1]
        self.start_titres = np.minimum(terms.start_titre * factors, HUGE)
        self.boost_titres = np.minimum(terms.boost_titre * factors, HUGE)
        falls = [
            substeps * terms.log_waning(rate, timeline.step_years / substeps) for rate in waning.tolist()
        ]
        layout = np.array([self._lay_out(kind, fall, resolution) for kind, fall in enumerate(falls)])
        self.log_top, self.cell, cells_per_step = layout[:, :3].T
        self.n_cells = layout[:, 3].astype(np.int64)
        titres = self.titre(np.arange(self.n_cells.max())[None, :])
        titres[np.arange(len(titres)), self.n_cells - 1] = 0
        self.susceptibility = np.zeros_like(titres)
        for kind, n_cells in enumerate(self.n_cells):
            self.susceptibility[kind, :n_cells] = self._chance(titres[kind, :n_cells], falls[kind], substeps)
        natural = np.full(len(titres), terms.natural_titre)
        self.places = np.column_stack([cells_per_step, self.place(self.boost_titres), self.place(natural)])
        self.targets = np.empty((len(titres), 0))
        if terms.published:  # the source averages the titres after success and failure
            self.targets = self.place(titres + (1 - problem.failure) * (terms.response(titres) - titres))
        elif not terms.fixed:
            self.targets = self.place(terms.response(titres))

    def _lay_out(self, kind: int, fall: float, resolution: Resolution) -> tuple[float, float, float, int]:
        """The log titre of cell 0, the width of a cell, cells of waning per step, and the number of cells."""
        terms, problem = self._terms, self._terms.problem
        start, full = self.start_titres[kind], math.log(problem.full_titre)
        bottom = max(float(_log(problem.none_titre)), full - 9) - resolution.margin
        if terms.fixed:
            anchor = self.boost_titres[kind]
            highest = max(anchor, start, terms.natural_titre * (problem.natural_boost_chance > 0))
        else:
            anchor = start
            highest = max(1200, start, terms.natural_titre * (problem.natural_boost_chance > 0))
            highest = math.inf if highest > 1200 else highest  # past 1200 every dose raises it further
            bottom = min(bottom, 0.0)
        # Titres that cannot wane to the protective band before the horizon are all alike.
        ceiling = min(full + fall * (self._n_steps + 2) + 0.01 + 3 * resolution.margin, math.log(HUGE))
        top = max(min(float(_log(highest)), ceiling), bottom)
        most_cells = min(resolution.most_cells, MOST_UPDATES / self._n_steps)
        finest = max(resolution.finest, (top - bottom) / most_cells)
        if fall >= finest:
            per_step = 1.0 if terms.published else min(math.ceil(fall / resolution.coarsest), fall // finest)
            cell = fall / per_step
        else:
            cell = fall * math.ceil(finest / fall) if fall > 1e-9 * finest else finest
            per_step = fall / cell
        # One titre is put exactly on a cell. The published risk jumps at full_titre: put that between two.
        exact = full + cell / 2 if terms.published else min(max(float(_log(anchor)), bottom), top)
        top = exact + cell * math.ceil((top - exact) / cell - 1e-9)
        return top, cell, per_step, max(0, math.ceil((top - bottom) / cell)) + 2

    def _chance(self, titres: Floats, fall: float, substeps: int) -> Floats:
        """The chance of infection per exposure in a step that begins at these titres."""
        if self._terms.published:
            per_step = np.minimum(self._terms.susceptibility(titres), 1 - 1e-16)
            return np.asarray(-np.expm1(substeps * np.log1p(-per_step)))
        samples = min(substeps, 10)
        moments = (np.arange(samples) + 0.5) / samples - 0.5 / substeps
        return np.asarray(self._terms.susceptibility(titres * np.exp(-fall * moments)[:, None]).mean(axis=0))

    def place(self, titres: Floats) -> Floats:
        """Real-valued cell numbers. The first axis of `titres` is the kind of person."""
        return np.ascontiguousarray(((self.log_top - _log(titres).T) / self.cell).T)

    def titre(self, places: NDArray[np.float64] | NDArray[np.int_]) -> Floats:
        """The inverse of `place`."""
        logs = (self.log_top - places.T * self.cell).T
        return np.ascontiguousarray(np.exp(np.minimum(logs, math.log(HUGE) + 1)))

    def start_mass(self, failed_share: float) -> Floats:
        """Each kind of person at their starting titre, or with none."""
        kinds, mass = np.arange(self.n_cells.size), np.zeros_like(self.susceptibility)
        place = np.clip(self.place(self.start_titres), 0, self.n_cells - 1)
        upper = np.minimum(place.astype(np.int64), self.n_cells - 2)
        mass[kinds, upper] = (1 - failed_share) * (upper + 1 - place)
        mass[kinds, upper + 1] = (1 - failed_share) * (place - upper)
        mass[kinds, self.n_cells - 1] += failed_share
        return mass


class Programme:
    """A timeline and grids, joined in the kernel. By default the grid is that of the problem's own person."""

    def __init__(
        self,
        terms: Terms,
        timeline: Timeline,
        grids: Grids | None = None,
        *,
        failed_share: float = 0.0,
        threads: int = 1,
    ) -> None:
        problem = terms.problem
        grids = grids or Grids(terms, timeline, np.ones(1), np.array([problem.waning_per_year]), Resolution())
        self.terms, self.timeline, self.grids = terms, timeline, grids
        self.start = grids.start_mass(failed_share)
        self._threads = threads

    @property
    def kernel(self) -> Induction:
        # Made on demand, which keeps solutions picklable.
        terms, grids = self.terms, self.grids
        return Induction(
            steps=self.timeline.steps,
            review_steps=self.timeline.review_steps,
            susceptibility=grids.susceptibility,
            n_cells=grids.n_cells,
            places=grids.places,
            targets=grids.targets,
            dose_cost=terms.dose_cost,
            failure=0.0 if terms.published else terms.problem.failure,
            natural_chance=terms.problem.natural_boost_chance,
            threads=self._threads,
        )

    def below(self, boundary_titres: ArrayLike) -> Floats:
        """The edges of the rule "boost below the boundary", given by kind of person and review."""
        edges = np.full((self.grids.n_cells.size, self.timeline.review_steps.size, 1, 2), np.inf)
        boundary = np.broadcast_to(np.asarray(boundary_titres, dtype=np.float64), edges.shape[:2])
        # However low a boundary is, the last cell holds titres below it.
        places = np.minimum(self.grids.place(boundary), self.grids.n_cells[:, None] - 1.5)
        edges[:, :, 0, 0] = np.where(boundary > 0, places, np.inf)
        return edges

    def follow(self, edges: Floats, *, assay_log_sd: float = 0.0, test_cost: float = 0.0) -> Floats:
        """For each kind of person: the loss, doses, reviews at which the rule acts, and infections."""
        return self.kernel.follow(self.start, edges, assay_log_sd / self.grids.cell, test_cost)

    @staticmethod
    def outcome(totals: Floats, *, tested: bool = False) -> BoosterOutcome:
        loss, doses, reviews, infections = totals.tolist()
        return BoosterOutcome(loss, doses, reviews if tested else 0.0, min(infections, 1.0))
