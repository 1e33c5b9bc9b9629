"""Boosters for a cohort whose people differ, under four levels of information."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import ndtr

from titra.arrays import Floats
from titra.checks import choice, flag, instance, number, whole
from titra.economics.costs import ANTIBODY_TEST_EUR
from titra.errors import InputError
from titra.kernels.threads import thread_count
from titra.optimizer.booster import records
from titra.optimizer.booster.boundaries import own_boundaries
from titra.optimizer.booster.chain import MOMENT_YEARS, Chain, Kinds
from titra.optimizer.booster.course import Course
from titra.optimizer.booster.following import follow
from titra.optimizer.booster.grid import BoosterOutcome, Grids, Programme, Resolution, Timeline, make_timeline
from titra.optimizer.booster.problem import BoosterProblem
from titra.optimizer.booster.terms import HUGE, ByAge, Terms
from titra.scenario.policy import Information, Policy, require_policy

_MANY_GRIDS = Resolution(finest=0.002, coarsest=0.005, most_cells=4000)
MOST_REVIEWS = 150  # of a chain: shorter gaps between them would add much work and gain next to nothing


@dataclass(frozen=True)
class _Detail:
    """How finely a chain is drawn. The gap is between kinds of person, in log titre."""

    gap: float
    most_kinds: int
    most_draws: int
    most_histories: int


_CHOOSING = _Detail(gap=0.3, most_kinds=100, most_draws=2, most_histories=80)
_CHOOSING_BY_RECORD = _Detail(gap=0.3, most_kinds=60, most_draws=2, most_histories=64)
_ONE_DOSE = _Detail(gap=0.3, most_kinds=100, most_draws=16, most_histories=32)
_JUDGING = _Detail(gap=0.15, most_kinds=400, most_draws=32, most_histories=160)


@dataclass(frozen=True)
class BoosterCohort:
    """People who share a booster problem, but whose response and waning rate are log-normal around its own.

    Attributes:
        problem: The median person. It must be "consistent", with a "fixed" response.
        titre_log_sd: Spread of the factor on a person's starting titre and response, kept for life.
        waning_log_sd: Spread of the factor on their waning rate, independent of the first.
        failed_share: Share who start with no titre, because their earlier doses failed.
        uptake: Share who follow the policy. The others take no test and no booster.
        test_price: Price of one antibody test; None where there is none to be had.
        assay_log_sd: Standard deviation of the natural log of a test result around the true titre.
    """

    problem: BoosterProblem
    _: KW_ONLY
    titre_log_sd: float = 0.0
    waning_log_sd: float = 0.0
    failed_share: float = 0.0
    uptake: float = 1.0
    test_price: float | None = ANTIBODY_TEST_EUR
    assay_log_sd: float = 0.2

    def __post_init__(self) -> None:
        problem = instance("problem", self.problem, BoosterProblem, "Give a BoosterProblem.")
        if (problem.convention, problem.booster_response) != ("consistent", "fixed"):
            raise InputError(
                "A cohort's policy is one boundary at each age, which needs convention='consistent' and "
                "booster_response='fixed'. Set those, or solve the problem for one person."
            )
        highest = {"failed_share": 1, "uptake": 1, "assay_log_sd": 5}
        for name in ("titre_log_sd", "waning_log_sd", "test_price", *highest):
            if name == "test_price" and self.test_price is None:
                continue
            value = number(name, getattr(self, name), high=highest.get(name, HUGE))
            object.__setattr__(self, name, value)

    def best_policy(self, information: Information = "titre", *, shared: bool = False) -> Policy:
        """The policy with the least mean loss, given what is known at a review.

        With "titre", each person has the boundary for their own response and waning rate, unless `shared`.
        "test" and "age" are always shared. "record" chooses between waiting, a test and a dose from the age,
        the doses and the last test, and has a rule for people with no dose too.
        """
        choice("information", information, get_args(Information))
        if information == "record":
            return self._record_policy()
        if information != "titre" or (flag("shared", shared) and self._people_differ):
            return self._shared_policy(information)
        return self._grid_policy() if self._course.is_plain else self._own_policy()

    def evaluate(self, policy: Policy, *, region: int = 0, doses: int | None = None) -> BoosterOutcome:
        """The cohort's mean outcome under any policy, for example one solved for another hazard.

        `doses` is the number on record at the start, 0 for the never vaccinated. By default it is the whole
        calendar.
        """
        require_policy(policy)
        start, terms = self.problem.start_age_years, Terms(self.problem)
        ages = policy.ages_years
        if ages.size and not start - 1e-9 <= ages[0] <= ages[-1] <= start + self.problem.horizon_years:
            raise InputError(
                f"The policy reviews from age {ages[0]:g} to {ages[-1]:g}, outside the problem's ages. "
                "Change its start_age_years or horizon_years."
            )
        rows = len(policy.boundary_titres)
        region = whole("region", region, high=rows - 1 if rows > 1 else np.inf)
        suits_grid = self._grid_is_exact and not self._cuts_sharply(policy)
        suits_grid |= self._course.is_plain and ages.size > MOST_REVIEWS
        if policy.information == "record" or doses is not None or not suits_grid:
            return self._evaluate_on_chain(policy, region, doses)
        timeline = self._landing_on(ages, self._timeline(terms))
        tested = policy.information == "test"
        noise = policy.assay_log_sd if tested else 0.0
        factors, waning, weights = self._kinds()
        # The grid must reach below the lowest threshold, or people with no titre would seem to be near it.
        lowest = policy.boundary_titres[policy.boundary_titres > 0].min(initial=np.inf) if noise else np.inf
        deeper = float(np.clip(self._band()[0] - np.log(lowest), 0, 12))
        programme = self._programme(timeline, factors, waning, noise=noise + deeper / 3)
        boundary = policy.boundary(programme.grids.boost_titres, waning, region)
        edges = programme.below(boundary * self._course.is_open(ages) if ages.size else 0.0)
        totals = programme.follow(edges, assay_log_sd=noise, test_cost=self._price(policy.information))
        return self._mean(programme, totals, weights, tested=tested)

    def bound(self) -> BoosterOutcome:
        """The mean outcome if everyone followed the exact solution of their own problem."""
        if not self._grid_is_exact:
            return self._evaluate_on_chain(self._own_policy(), 0, None)
        factors, waning, weights = self._kinds()
        programme = self._programme(self._timeline(Terms(self.problem)), factors, waning, noise=0.0)
        return self._mean(programme, programme.follow(self._best_edges(programme)), weights)

    def compare(self) -> pd.DataFrame:
        """The outcome of each level of information, and of no boosters, on the same loss.

        `excess_loss` is the loss above that of the per-person bound. `ages_years` and `threshold_titres`
        say when a test or a calendar dose is due, and below what result a booster follows a test. A
        scenario's cohort has a row for "record" too.
        """
        rows: list[dict[str, object]] = [{"policy": "titre, per person", **dataclasses.asdict(self.bound())}]
        policies = {"titre, shared": self.best_policy("titre", shared=True)}
        if isinstance(self, ScenarioCohort):
            policies["record"] = self.best_policy("record")
        if self.test_price is not None:
            policies["test"] = self.best_policy("test")
        policies["age"] = self.best_policy("age")
        policies["none"] = self._one_boundary(np.empty(0), np.empty(0), "age")
        for name, policy in policies.items():
            rows.append({"policy": name, **dataclasses.asdict(self.evaluate(policy))})
            if policy.information in ("test", "age"):
                rows[-1]["ages_years"] = tuple(policy.ages_years.tolist())
            if policy.information == "test":
                rows[-1]["threshold_titres"] = tuple(policy.boundary_titres.ravel().tolist())
        table = pd.DataFrame(rows)
        table.insert(2, "excess_loss", table["expected_loss"] - table["expected_loss"].iloc[0])
        return table

    @property
    def _course(self) -> Course:
        return Course.of_problem(Terms(self.problem))

    @property
    def _grid_is_exact(self) -> bool:
        """Whether the problem says all that the course does, so that a grid of titres will do."""
        return True

    def _best_edges(self, programme: Programme) -> Floats:
        edges = programme.kernel.optimise()[1]
        edges[:, ~self._course.is_open(programme.timeline.review_ages)] = np.inf
        return edges

    def _grid_policy(self) -> Policy:
        terms = Terms(self.problem)
        factors, waning = (np.exp(points) for points in self._grid_points(solving=True))
        waning *= self.problem.waning_per_year
        pairs = np.repeat(factors, waning.size), np.tile(waning, factors.size)
        programme = self._programme(self._timeline(terms), *pairs)
        edges = self._best_edges(programme)
        # The interval that reaches down to no titre at all. Unused ones start at infinity, which gives 0.
        places = np.where(np.isinf(edges[..., 1]), edges[..., 0], np.inf).min(axis=2)
        boundary = programme.grids.titre(places).reshape(1, factors.size, waning.size, -1)
        return Policy(programme.timeline.review_ages, factors * terms.boost_titre, waning, boundary)

    def _own_policy(self) -> Policy:
        chain = self._chain(dataclasses.replace(_JUDGING, most_draws=8))
        factors, paces = chain.kinds.factors, chain.kinds.paces
        boundary = own_boundaries(chain).reshape(1, factors.size, paces.size, -1)
        responses, waning = factors * Terms(self.problem).boost_titre, paces * self.problem.waning_per_year
        return Policy(chain.review_ages, responses, waning, boundary)

    def _shared_policy(self, information: Information) -> Policy:
        """A titre that is known is a test that costs nothing and never errs."""
        noise = self.assay_log_sd if information == "test" else 0.0
        price = None if information == "age" else self._price(information)
        ages = self._review_timeline().review_ages
        if self._nothing_pays:
            titres = np.zeros(ages.size)
        else:
            gap = _CHOOSING.gap if information == "age" else min(max(1.5 * noise, 0.1), _CHOOSING.gap)
            chain = self._chain(dataclasses.replace(_CHOOSING, gap=gap, most_histories=ages.size + 20))
            titres = records.best_calendar(chain, noise, price)
        kept = (titres > 0) | (information == "titre")
        return self._one_boundary(ages[kept], titres[kept], information)

    @lru_cache(maxsize=16)  # noqa: B019  # a cohort is small, and is asked again when levels are compared
    def _record_policy(self) -> Policy:
        """Where tests have no price, it chooses between waiting and a dose."""
        timeline = self._review_timeline(MOST_REVIEWS // 2)
        ages = timeline.review_ages
        if self._nothing_pays:
            visits = records.no_visits(self._course, ages.size)
        else:
            chain = self._chain(_CHOOSING_BY_RECORD, timeline, records.doses_told_apart(self._course))
            visits = records.best_visits(chain, self.assay_log_sd, self.test_price)
        idle = self._one_boundary(ages, np.zeros(ages.size), "age")
        grid = idle.response_titres, idle.waning_per_year, idle.boundary_titres
        return Policy(ages, *grid, "record", self.assay_log_sd, *visits)

    @property
    def _nothing_pays(self) -> bool:
        """Whether a dose costs more than it could save, even in someone whom every exposure infects."""
        terms = Terms(
            self.problem,
            (max(self._course.breakthrough_factors[0], 1), max(self._course.breakthrough_factors[1], 1)),
        )
        ahead = worst = 0.0
        for exposure, loss, survival, discount in make_timeline(terms, 1.0).steps.T[::-1].tolist():
            ahead = exposure * loss + survival * discount * ahead
            worst = max(worst, ahead)
        return worst <= terms.dose_cost

    def _review_timeline(self, most: int = MOST_REVIEWS) -> Timeline:
        """The problem's reviews, thinned to about so many."""
        review, spacing = self.problem.review_years, self.problem.horizon_years / most
        if review < 0.1:
            review = next((gap for gap in (0.05, 0.1, 0.25, 0.5) if gap >= spacing), math.ceil(spacing))
        elif review < spacing and (
            review < 1 or review < spacing / 2
        ):  # yearly reviews are kept for a long life
            review *= math.ceil(spacing / review - 1e-9)
        return make_timeline(Terms(self.problem.replace(review_years=review)), MOMENT_YEARS)

    def _landing_on(self, ages_years: Floats, timeline: Timeline) -> Timeline:
        """The timeline with reviews at these ages, or a finer one if it would miss them."""
        terms = Terms(self.problem)
        reviewed = timeline.reviewed_at(ages_years)
        if ages_years.size and abs(reviewed.review_ages - ages_years).max() > terms.step_years / 2:
            return make_timeline(terms).reviewed_at(ages_years)
        return reviewed

    def _cuts_sharply(self, policy: Policy) -> bool:
        """Whether one exact threshold for all falls between kinds of person, which must then lie close."""
        if policy.tests:
            return self._people_differ and policy.assay_log_sd < 0.1
        is_shared = policy.information == "titre" and policy.boundary_titres[0, ..., :1].size == 1
        return self._people_differ and is_shared

    def _evaluate_on_chain(self, policy: Policy, stratum: int, doses: int | None) -> BoosterOutcome:
        calendar = len(self._course.dose_ages_years)
        doses = calendar if doses is None else whole("doses", doses, high=calendar + 10)
        timeline = self._review_timeline()
        if policy.acts and not np.isin(policy.ages_years, timeline.review_ages).all():
            timeline = self._landing_on(policy.ages_years, timeline)
        detail = dataclasses.replace(_JUDGING, gap=0.04) if self._cuts_sharply(policy) else _JUDGING
        chain, totals = self._chain(detail, timeline, (doses,)), np.zeros(4)
        price = self._price("test") if policy.tests else 0.0
        for share, followed in ((self.uptake, policy if policy.acts else None), (1 - self.uptake, None)):
            if share:
                totals += share * follow(chain, followed, stratum, price)
        return Programme.outcome(totals, tested=True)

    def _chain(
        self, detail: _Detail, timeline: Timeline | None = None, doses: tuple[int, ...] | None = None
    ) -> Chain:
        """By default it has the problem's reviews, and starts with those who have had the whole calendar."""
        course, (responses, rates) = self._course, self._grid_points()
        spreads = self.titre_log_sd * (responses.size > 1), self.waning_log_sd * (rates.size > 1)
        kinds = Kinds.spread(*spreads, detail.gap, detail.most_kinds)
        calendar = len(course.dose_ages_years)
        return Chain(
            Terms(self.problem),
            course,
            timeline or self._review_timeline(),
            kinds,
            doses=doses or (calendar,),
            calendar_failure=self.failed_share ** (1 / calendar),
            size=detail.most_histories,
            most_draws=detail.most_draws * min(1, 25 / kinds.shares.size) ** 0.5,
        )

    def _one_boundary(self, ages_years: Floats, titres: Floats, information: Information) -> Policy:
        person = np.array([Terms(self.problem).boost_titre]), np.array([self.problem.waning_per_year])
        noise = self.assay_log_sd if information == "test" else 0.0
        return Policy(ages_years, *person, titres[None, None, None, :], information, noise)

    def _price(self, information: Information) -> float:
        """What it costs to know this much at one review."""
        if information != "test":
            return 0.0
        if self.test_price is None:
            raise InputError("A policy of tests needs their price. Set test_price, or economics.test_price.")
        return self.test_price

    def _mean(
        self, programme: Programme, totals: Floats, weights: Floats, *, tested: bool = False
    ) -> BoosterOutcome:
        if self.uptake < 1:
            totals = self.uptake * totals + (1 - self.uptake) * programme.follow(programme.below(0.0))
        return programme.outcome((weights[:, None] * totals).sum(axis=0), tested=tested)

    @property
    def _people_differ(self) -> bool:
        return any(points.size > 1 for points in self._grid_points())

    def _timeline(self, terms: Terms) -> Timeline:
        """The problem's own steps for one kind of person. For many, merged while an exposure stays rare."""
        if terms.problem.step_years is not None or not self._people_differ:
            return make_timeline(terms)
        hazard = np.asarray(terms.problem.hazard_per_year)
        highest = float(hazard[:, 1].max() if hazard.ndim else hazard)
        return make_timeline(terms, next((step for step in (0.1, 0.05) if highest * step <= 0.02), 0.02))

    def _programme(
        self, timeline: Timeline, factors: Floats, waning: Floats, *, noise: float | None = None
    ) -> Programme:
        """Giving the `noise` of a rule widens the grids to the titres that only a threshold tells apart."""
        resolution = _MANY_GRIDS if factors.size > 1 else Resolution()
        if noise is not None:
            resolution = dataclasses.replace(resolution, margin=1 + 3 * noise)
        terms = Terms(self.problem)
        grids = Grids(terms, timeline, factors, waning, resolution)
        return Programme(terms, timeline, grids, failed_share=self.failed_share, threads=thread_count())

    def _band(self) -> tuple[float, float]:
        """The log titres between which protection changes."""
        full = float(np.clip(self.problem.full_titre, 1 / HUGE, HUGE))
        return math.log(np.clip(self.problem.none_titre, full / 20, full)), math.log(full)

    def _response_gap(self, log_titre: float) -> float:
        """Points crowd around the protective band, where a small change of titre matters most."""
        low, full = self._band()
        return max(0.04, (full - low) / 25, 0.5 * (low - log_titre), 0.12 * (log_titre - full))

    def _grid_points(self, *, solving: bool = False) -> tuple[Floats, Floats]:
        """Logs of the factors on the response and on the waning rate, to four standard deviations."""
        responses = rates = np.zeros(1)
        titre, spread = Terms(self.problem).boost_titre, self.titre_log_sd
        full = self._band()[1]

        def gap(log_titre: float) -> float:
            # A boundary dips at the ages from which one dose can be stretched to the horizon. Those ages
            # move with the response, so a policy needs closer points than a mean does.
            widest = 0.06 if solving and full < log_titre < full + 4 else math.inf
            return min(self._response_gap(log_titre), spread / 2, widest)

        if spread > 1e-6 and 1 / HUGE < titre < HUGE:
            centre, reach = math.log(titre), min(4 * spread, 40)
            responses = _march(centre - reach, centre + reach, gap) - centre
        if self.waning_log_sd > 1e-6 and 1 / HUGE < self.problem.waning_per_year < HUGE:
            reach = min(4 * self.waning_log_sd, 12)
            each_side = min(max(math.ceil(reach / 0.2), 5), 12)
            if solving:  # for the same reason, as far as about a thousand grids allow
                each_side = max(each_side, min(math.ceil(reach / 0.04), 500 // responses.size))
            rates = np.linspace(-reach, reach, 2 * each_side + 1)
        return responses, rates

    def _kinds(self) -> tuple[Floats, Floats, Floats]:
        """Response factors, waning rates and shares of the cohort, midway between the grid points."""
        axes = []
        for points, spread in zip(self._grid_points(), (self.titre_log_sd, self.waning_log_sd), strict=True):
            if points.size == 1:
                axes.append((np.ones(1), np.ones(1)))
                continue
            shares = np.diff(np.r_[0, ndtr(points[1:-1] / spread), 1])
            axes.append((np.exp((points[:-1] + points[1:]) / 2), shares))
        (factors, by_factor), (rates, by_rate) = axes
        weights = np.outer(by_factor, by_rate).ravel()
        kept = weights > 0
        waning = np.tile(rates * self.problem.waning_per_year, factors.size)
        return np.repeat(factors, rates.size)[kept], waning[kept], weights[kept]


@dataclass(frozen=True, kw_only=True)
class ScenarioCohort(BoosterCohort):
    """A cohort whose vaccine, protection and calendar are a scenario's, in place of the problem's."""

    course: Course

    @property
    def _course(self) -> Course:
        return self.course

    @property
    def _grid_is_exact(self) -> bool:
        course = self.course
        return course.is_plain and course.doses_that_differ == 0 and len(course.dose_ages_years) == 1

    def dose_savings(self, age_years: float, hazard_per_year: ByAge) -> Floats:
        """The loss that one dose at this age averts, for each of `records.doses_told_apart`."""
        years = self.problem.start_age_years + self.problem.horizon_years - age_years
        problem = self.problem.replace(
            start_age_years=age_years,
            horizon_years=years,
            review_years=1,
            hazard_per_year=hazard_per_year,
            dose_price=0,
        )
        timeline = make_timeline(Terms(problem), MOMENT_YEARS).reviewed_at(np.array([age_years]))
        later = dataclasses.replace(self, problem=problem)
        chain = later._chain(_ONE_DOSE, timeline, records.doses_told_apart(self.course))
        return np.asarray(
            (chain.start * chain.dose_back(0, np.zeros(chain.start.shape[1:]))).sum(axis=(1, 2))
        )


def _march(first: float, last: float, gap: Callable[[float], float]) -> Floats:
    """Points from `first` to at least `last`, each a `gap` after the one before."""
    points = [first]
    while points[-1] < last:
        points.append(points[-1] + gap(points[-1]))
    return np.array(points)
