"""Local search for the best rule that a whole cohort shares: at which ages to act, and below what titre.

Whoever decides does not know a person's response or waning, so backward induction does not apply. But with
the rule fixed at all other ages, the worth of every choice at one age is linear in the titre distribution
there. One forward and one backward pass therefore price every single change at once.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from titra.arrays import Floats
from titra.optimizer.booster.grid import Programme

Plan = NDArray[np.intp]  # for each review, an index into the thresholds; 0 does nothing

MOST_UPDATES = 8e9  # of cells, in one search
FEW_ACTIONS = 24  # beyond this, plans are dense enough for changes in place to do all the work


class _Spent(Exception):
    """The search has done all the work that it may."""


class Search:
    """A search among rising `thresholds` in mIU/ml, the first of which is 0 and the last infinite."""

    def __init__(
        self,
        programme: Programme,
        weights: Floats,
        thresholds: Floats,
        assay_log_sd: float,
        test_cost: float,
    ) -> None:
        grids = programme.grids
        self._programme, self._kernel, self._weights = programme, programme.kernel, weights
        self._thresholds, self._test_cost, self._noise = thresholds, test_cost, assay_log_sd / grids.cell
        self._n_reviews, self._n_bins = programme.timeline.review_steps.size, thresholds.size - 1
        titres = grids.titre(np.arange(programme.start.shape[1])[None, :])
        titres[np.arange(len(titres)), grids.n_cells - 1] = 0
        self._bins = (np.searchsorted(thresholds, titres, side="right") - 1).astype(np.int32)
        # The worth of each threshold, from the gain in each bin and, in the last row, the mass tested.
        self._worth = np.triu(np.ones((thresholds.size, thresholds.size)), 1)
        self._worth[-1, 1:] = -test_cost
        if assay_log_sd > 0:
            logs = np.log(thresholds[1:-1])
            middles = np.r_[logs[0] - assay_log_sd, (logs[:-1] + logs[1:]) / 2, logs[-1] + assay_log_sd]
            self._worth[:-1, 1:-1] = ndtr((logs - middles[:, None]) / assay_log_sd)
        self._losses: dict[bytes, float] = {}
        self._priced: dict[bytes, Floats] = {}
        self._passes_left = max(100, MOST_UPDATES / (grids.n_cells.sum() * programme.timeline.steps.shape[1]))
        self._best = np.zeros(self._n_reviews, np.intp)

    def best(self, typical_titre: float, *, dense: bool) -> Floats:
        """The threshold at each review. Starts use `typical_titre`; `dense` is for acting at no cost."""
        with suppress(_Spent):
            self._retune(self._best)
            if dense:
                for titre in typical_titre * np.array([1, 0.8, 1.25]):
                    self._retune(np.full(self._n_reviews, self._nearest(titre)))
            else:
                self._from_even_plans(self._nearest(typical_titre))
        return self._thresholds[self._best]

    def _nearest(self, titre: float) -> int:
        return int(np.searchsorted(self._thresholds, titre).clip(1, self._n_bins))

    def _from_even_plans(self, threshold: int) -> None:
        """Start from evenly spaced ages, and then try one action more and one fewer while that helps."""
        self._improve(self._best)
        counts = np.unique(np.geomspace(1, self._n_reviews, 14).round().astype(int))
        starts = [self._retune(self._even(count, threshold), rounds=2, in_place=True) for count in counts]
        for plan in sorted(starts, key=self._loss)[:2]:
            self._improve(plan)
        tried: set[int] = set()
        while (count := int(np.count_nonzero(self._best))) not in tried and count <= FEW_ACTIONS:
            tried.add(count)
            for other in range(max(1, count - 1), min(count + 1, self._n_reviews) + 1):
                self._improve(self._retune(self._even(other, threshold), rounds=2, in_place=True))

    def _even(self, count: int, threshold: int) -> Plan:
        plans = np.zeros((4, self._n_reviews), np.intp)
        for plan, (before, after) in zip(plans, [(0, 1), (0.5, 1), (1, 1), (1, 1.5)], strict=True):
            shares = (np.arange(count) + before) / (count - 1 + before + after)
            plan[(shares * self._n_reviews).astype(int)] = threshold
        return np.asarray(min(plans, key=self._loss))

    def _improve(self, plan: Plan) -> None:
        """Retune, move each action to its best age, and shift runs of actions, until nothing helps."""
        before = np.inf
        while self._loss(plan) < before:
            before = self._loss(plan)
            plan = self._retune(plan)
            if np.count_nonzero(plan) > FEW_ACTIONS:
                return
            for review in np.flatnonzero(plan):
                moved = plan.copy()
                moved[review] = 0
                gains = self._gains(moved)
                target, threshold = np.unravel_index(gains.argmax(), gains.shape)
                moved[target] = threshold
                plan = min(plan, moved, key=self._loss)
            while (shifted := min([plan, *self._shifts(plan)], key=self._loss)) is not plan:
                plan = shifted

    def _shifts(self, plan: Plan) -> list[Plan]:
        """The plans in which all actions before or after some age come one review earlier or later."""
        reviews, plans = np.flatnonzero(plan), []
        order = np.arange(reviews.size)
        for run in [order >= split for split in order] + [order < split for split in order[1:]]:
            for direction in (-1, 1):
                plans.append(np.zeros_like(plan))
                plans[-1][np.clip(reviews + direction * run, 0, plan.size - 1)] = plan[reviews]
        return plans

    def _retune(self, plan: Plan, *, rounds: int = 50, in_place: bool = False) -> Plan:
        """Make the best change at every review at once; if they clash, only the best few of them."""
        if in_place and self._n_bins == 1:
            return plan
        for _ in range(rounds):
            gains = self._gains(plan)
            if in_place:
                gains[plan == 0], gains[:, 0] = 0, -np.inf
            ranked = np.argsort(-gains.max(axis=1), kind="stable")
            count = int(np.count_nonzero(gains.max(axis=1) > 1e-7 * self._loss(plan)))
            while count:
                trial = plan.copy()
                trial[ranked[:count]] = gains.argmax(axis=1)[ranked[:count]]
                if self._loss(trial) < self._loss(plan):
                    plan = trial
                    break
                count = count // 3 or int(count > 1)
            else:
                break
        return plan

    def _edges(self, plan: Plan, passes: int) -> Floats:
        self._passes_left -= passes
        if self._passes_left < 0:
            raise _Spent
        return self._programme.below(self._thresholds[plan])

    def _record(self, plan: Plan, totals: Floats) -> None:
        loss = self._losses[plan.tobytes()] = float((self._weights * totals[:, 0]).sum())
        if loss < self._losses.get(self._best.tobytes(), np.inf):
            self._best = plan.copy()

    def _loss(self, plan: Plan) -> float:
        if plan.tobytes() not in self._losses:
            rule = self._edges(plan, 1), self._noise, self._test_cost
            self._record(plan, self._kernel.follow(self._programme.start, *rule))
        return self._losses[plan.tobytes()]

    def _gains(self, plan: Plan) -> Floats:
        """What each threshold would save at each review, if it were the only change."""
        if plan.tobytes() not in self._priced:
            rule = self._edges(plan, 4), self._noise, self._test_cost
            totals, by_bin = self._kernel.marginals(self._programme.start, *rule, self._bins, self._n_bins)
            self._record(plan, totals)
            # einsum, because the sums of a threaded BLAS would depend on the thread count.
            worth = np.einsum("rb,bt->rt", np.einsum("k,krb->rb", self._weights, by_bin), self._worth)
            self._priced[plan.tobytes()] = worth - worth[np.arange(plan.size), plan][:, None]
        return self._priced[plan.tobytes()].copy()
