"""Boosters for a cohort whose people differ, under three levels of information."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import get_args

import numpy as np
import pandas as pd
from scipy.special import ndtr

from titra.arrays import Floats
from titra.checks import choice, flag, instance, number
from titra.economics.costs import ANTIBODY_TEST_EUR
from titra.errors import InputError
from titra.kernels.threads import thread_count
from titra.optimizer.booster.grid import BoosterOutcome, Grids, Programme, Resolution, Timeline, make_timeline
from titra.optimizer.booster.problem import BoosterProblem
from titra.optimizer.booster.search import Search
from titra.optimizer.booster.terms import HUGE, Terms
from titra.scenario.policy import Information, Policy, require_policy

_MANY_GRIDS = Resolution(finest=0.002, coarsest=0.005, most_cells=4000)
_SEARCH_GRIDS = Resolution(finest=0.012, coarsest=0.025, most_cells=1000)
_NOISY_SEARCH_GRIDS = Resolution(finest=0.025, coarsest=0.05, most_cells=500)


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
        "test" and "age" are always shared. Shared policies come from a local search with several starts.
        """
        choice("information", information, get_args(Information))
        if information == "titre" and not (flag("shared", shared) and self._people_differ):
            return self._per_person_policy()
        return self._shared_policy(information)

    def evaluate(self, policy: Policy, *, region: int = 0) -> BoosterOutcome:
        """The cohort's mean outcome under any policy, for example one solved for another hazard."""
        require_policy(policy)
        start, terms = self.problem.start_age_years, Terms(self.problem)
        ages = policy.ages_years
        if ages.size and not start - 1e-9 <= ages[0] <= ages[-1] <= start + self.problem.horizon_years:
            raise InputError(
                f"The policy reviews from age {ages[0]:g} to {ages[-1]:g}, outside the problem's ages. "
                "Change its start_age_years or horizon_years."
            )
        timeline = self._timeline(terms)
        if ages.size and abs(timeline.reviewed_at(ages).review_ages - ages).max() > terms.step_years / 2:
            timeline = make_timeline(terms)
        tested = policy.information == "test"
        noise = policy.assay_log_sd if tested else 0.0
        factors, waning, weights = self._kinds()
        programme = self._programme(timeline.reviewed_at(ages), factors, waning, noise=noise)
        boundary = policy.boundary(programme.grids.boost_titres, waning, region)
        edges = programme.below(boundary if ages.size else 0.0)
        totals = programme.follow(edges, assay_log_sd=noise, test_cost=self._price(policy.information))
        return self._mean(programme, totals, weights, tested=tested)

    def bound(self) -> BoosterOutcome:
        """The mean outcome if everyone followed the exact solution of their own problem."""
        factors, waning, weights = self._kinds()
        programme = self._programme(self._timeline(Terms(self.problem)), factors, waning, noise=0.0)
        return self._mean(programme, programme.follow(programme.kernel.optimise()[1]), weights)

    def compare(self) -> pd.DataFrame:
        """The outcome of each level of information, and of no boosters, on the same loss.

        `excess_loss` is the loss above that of the per-person bound. `ages_years` and `threshold_titres`
        say when a test or a calendar dose is due, and below what result a booster follows a test.
        """
        rows: list[dict[str, object]] = [{"policy": "titre, per person", **dataclasses.asdict(self.bound())}]
        policies = {"titre, shared": self.best_policy("titre", shared=True)}
        if self.test_price is not None:
            policies["test"] = self.best_policy("test")
        policies["age"] = self.best_policy("age")
        policies["none"] = self._one_boundary(np.empty(0), np.empty(0), "age")
        for name, policy in policies.items():
            rows.append({"policy": name, **dataclasses.asdict(self.evaluate(policy))})
            if policy.information != "titre":
                rows[-1]["ages_years"] = tuple(policy.ages_years.tolist())
            if policy.information == "test":
                rows[-1]["threshold_titres"] = tuple(policy.boundary_titres.ravel().tolist())
        table = pd.DataFrame(rows)
        table.insert(2, "excess_loss", table["expected_loss"] - table["expected_loss"].iloc[0])
        return table

    def _per_person_policy(self) -> Policy:
        terms = Terms(self.problem)
        factors, waning = (np.exp(points) for points in self._grid_points(solving=True))
        waning *= self.problem.waning_per_year
        pairs = np.repeat(factors, waning.size), np.tile(waning, factors.size)
        programme = self._programme(self._timeline(terms), *pairs)
        edges = programme.kernel.optimise()[1]
        # The interval that reaches down to no titre at all. Unused ones start at infinity, which gives 0.
        places = np.where(np.isinf(edges[..., 1]), edges[..., 0], np.inf).min(axis=2)
        boundary = programme.grids.titre(places).reshape(1, factors.size, waning.size, -1)
        return Policy(programme.timeline.review_ages, factors * terms.boost_titre, waning, boundary)

    def _shared_policy(self, information: Information) -> Policy:
        problem, dense = self.problem, information == "titre"
        # Shorter gaps between the ages on offer would add much work and gain next to nothing.
        spacing = max(0.5 if self._people_differ and not dense else 0.1, problem.horizon_years / 700)
        review = problem.review_years
        review = review * math.ceil(spacing / review - 1e-9) if review > 1e-6 else spacing
        terms = Terms(problem.replace(review_years=review))
        factors, waning, weights = self._kinds(
            coarse=not dense or min(self.titre_log_sd, self.waning_log_sd) > 0
        )
        noise = self.assay_log_sd if information == "test" else 0.0
        timeline = self._timeline(terms, searching=True)
        resolution = _NOISY_SEARCH_GRIDS if noise >= 0.1 and self._people_differ else _SEARCH_GRIDS
        programme = self._programme(timeline, factors, waning, noise=noise, resolution=resolution)
        thresholds = np.array([0, np.inf])
        if information != "age":
            low, full = self._band()
            logs = _march(
                low - 0.5 - 3 * noise, full + 5, lambda at: max(self._response_gap(at) / 2, noise / 4)
            )
            thresholds = np.r_[0, np.exp(logs), np.inf]
        search = Search(programme, weights, thresholds, noise, self._price(information))
        best = search.best(problem.full_titre * (0.8 if dense else 1.2), dense=dense)
        kept = (best > 0) | dense
        return self._one_boundary(timeline.review_ages[kept], best[kept], information)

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

    def _timeline(self, terms: Terms, *, searching: bool = False) -> Timeline:
        """The problem's own steps for one kind of person. For many, merged while an exposure stays rare."""
        if terms.problem.step_years is not None or not (searching or self._people_differ):
            return make_timeline(terms)
        hazard = np.asarray(terms.problem.hazard_per_year)
        highest = float(hazard[:, 1].max() if hazard.ndim else hazard)
        lengths, rare = ((1.0, 0.5, 0.1, 0.05), 0.05) if searching else ((0.1, 0.05, 0.02), 0.02)
        return make_timeline(terms, next((step for step in lengths if highest * step <= rare), lengths[-1]))

    def _programme(
        self,
        timeline: Timeline,
        factors: Floats,
        waning: Floats,
        *,
        noise: float | None = None,
        resolution: Resolution | None = None,
    ) -> Programme:
        """Giving the `noise` of a rule widens the grids to the titres that only a threshold tells apart."""
        resolution = resolution or (_MANY_GRIDS if factors.size > 1 else Resolution())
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

    def _kinds(self, *, coarse: bool = False) -> tuple[Floats, Floats, Floats]:
        """Response factors, waning rates and shares of the cohort, midway between the grid points."""
        axes = []
        for points, spread in zip(self._grid_points(), (self.titre_log_sd, self.waning_log_sd), strict=True):
            if points.size == 1:
                axes.append((np.ones(1), np.ones(1)))
                continue
            if coarse:
                points = np.r_[points[:-1:2], points[-1]]
            shares = np.diff(np.r_[0, ndtr(points[1:-1] / spread), 1])
            axes.append((np.exp((points[:-1] + points[1:]) / 2), shares))
        (factors, by_factor), (rates, by_rate) = axes
        weights = np.outer(by_factor, by_rate).ravel()
        kept = weights > (1e-5 if coarse else 0)
        waning = np.tile(rates * self.problem.waning_per_year, factors.size)
        return np.repeat(factors, rates.size)[kept], waning[kept], weights[kept]


def _march(first: float, last: float, gap: Callable[[float], float]) -> Floats:
    """Points from `first` to at least `last`, each a `gap` after the one before."""
    points = [first]
    while points[-1] < last:
        points.append(points[-1] + gap(points[-1]))
    return np.array(points)
