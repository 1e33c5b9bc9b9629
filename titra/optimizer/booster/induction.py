"""Backward induction over what is on record, for policies that cannot see the titre.

After a visit the record does not change until the next, so the choice for each record is the age of that next
visit and what is done at it. Going back from the last review, every *plan* (a visit, and the best choices
after it) has a gain over never acting in each hidden state. A record takes the plan with the highest mean
gain over the people who have that record. Who they are depends on earlier choices, so a forward pass works it
out, and the two passes alternate. The forward pass also follows the choices that came close, fewer each time,
which says who would have the records that the policy does not lead to.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from titra.arrays import Floats
from titra.optimizer.booster.chain import Chain
from titra.optimizer.booster.histories import Indices

_LEVEL_WIDTH = 0.02  # of the grid of log titres on which a test's errors are tabulated
_LEVELS_EACH_SIDE = 450
_STRAYING = 1e-5  # the chance, in a forward pass, that a test's result is not acted on
_OTHER_STARTS = 0.01  # the weight of people with other doses, or who join later, against the cohort's own
_NEXT_TO_NOTHING = 0.02  # of a dose's price
_TIE = 1e-9  # gains below this share of a dose's price are rounding error, and a tie waits


@dataclass(frozen=True)
class Records:
    """What a policy can tell apart, and what it can do. An *action* is a dose, or a test and perhaps a dose.

    Attributes:
        allowed: By record and action. The first records are those with no entry, one for each start.
        is_test: By action.
        undosed, dosed: By action and band of the result, the record that it leads to.
        threshold_titres: The results below which a dose may follow a test, rising from 0.
        band_titres: Where the second and later bands begin. Each is one of the thresholds.
    """

    allowed: NDArray[np.bool_]
    is_test: NDArray[np.bool_]
    undosed: Indices
    dosed: Indices
    threshold_titres: Floats
    band_titres: Floats


@dataclass(frozen=True)
class Choices:
    """By record and review: the review of the next visit, past the last if none, and its limit on the titre.

    A record with no entry is asked just before the review, and any other just after the one that made it.
    """

    next_review: Indices
    below_titres: Floats


class Induction:
    """The passes over one chain. `own_start` is the place of the cohort's own people among its starts."""

    def __init__(
        self, chain: Chain, records: Records, own_start: int, *, assay_log_sd: float, test_cost: float
    ) -> None:
        self._chain, self._records, self._test_cost = chain, records, test_cost
        self._n_reviews, self._n_starts = chain.review_ages.size, len(chain.start)
        self._n_records, self._n_actions = records.allowed.shape
        self._entering = np.zeros((self._n_reviews, self._n_starts))
        if self._n_starts > 1:
            self._entering[:] = _OTHER_STARTS / self._n_reviews
            self._entering[0] = _OTHER_STARTS
        self._entering[0, own_start] = 1

        middle = np.log(chain.course.protection.midpoint_titre)
        logs = middle + _LEVEL_WIDTH * np.arange(-_LEVELS_EACH_SIDE, _LEVELS_EACH_SIDE + 1)
        with np.errstate(divide="ignore"):
            places = [(np.log(step.titres) - logs[0]) / _LEVEL_WIDTH for step in chain.steps]
            margins = np.log(np.r_[records.threshold_titres, np.inf])[:, None] - logs
        self._levels = [np.rint(each.clip(0, logs.size - 1)).astype(np.int16) for each in places]
        # By threshold and level: the chance of a result below it. The last row is for any result.
        self._below = ndtr(margins / max(assay_log_sd, _LEVEL_WIDTH / 4))
        self._band_edges = np.r_[0, np.searchsorted(records.threshold_titres, records.band_titres), -1]

        hidden = chain.start.shape[1:]
        self._shares = np.zeros((self._n_reviews, self._n_records, *hidden))
        self._tested = np.zeros((self._n_reviews, int(records.is_test.sum()), *hidden))
        self._mean_gains = [np.empty(0)] * self._n_reviews
        self._thresholds = np.zeros((self._n_reviews, self._n_actions), np.intp)

    def solve(self, schedules: list[tuple[float, list[float]]]) -> Choices:
        """The best choices of all sweeps.

        Each schedule is the years between visits that its first sweep supposes, and then for each later sweep
        the regret, in prices of a dose, up to which other choices are followed.
        """
        best: tuple[float, Choices] | None = None
        for years, regrets in schedules:
            self._suppose(years)
            last = -np.inf
            for regret in (1.0, *regrets):
                self._forward(regret * self._unit)
                gain, choices = self._backward()
                if best is None or gain > best[0] + _TIE * self._unit:
                    best = gain, choices
                if abs(gain - last) <= 1e-5 * self._unit:
                    break
                last = gain
        assert best is not None
        return best[1]

    @property
    def _unit(self) -> float:
        """A sum of money that matters: a dose's price, or a share of the loss if doses are nearly free."""
        loss = float((self._chain.start * self._chain.losses_without_boosters[0]).sum()) / self._n_starts
        return max(self._chain.dose_cost, 1e-4 * loss, 1e-300)

    def _suppose(self, years: float) -> None:
        """Gains to begin with, which favour a visit after so many years and a dose for low results."""
        ages = self._chain.review_ages
        for review in range(self._n_reviews):
            gains = self._unit * (10 - 3 * abs(ages[review:] - ages[review] - years) / years)
            self._mean_gains[review] = self._masked(
                np.tile(gains[:, None], (self._n_records, 1, self._n_actions))
            )
        low = 1.5 * self._chain.course.protection.midpoint_titre
        self._thresholds[:] = np.searchsorted(self._records.threshold_titres[:-1], low)

    def _masked(self, gains: Floats) -> Floats:
        """Mean gains by record, review from this one on, and action, less the plans that are not on offer."""
        gains = np.where(self._records.allowed[:, None], gains, -np.inf)
        gains[self._n_starts :, 0] = -np.inf
        gains[:, ~self._chain.is_open[-gains.shape[1] :]] = -np.inf
        return gains

    def _result_chances(self, number: int, threshold: int) -> tuple[Floats, Floats]:
        """By band and hidden state: the chance of a result in it without a dose, and with one."""
        low, high = self._below[self._band_edges[:-1]], self._below[self._band_edges[1:]]
        dosed = self._below[threshold].clip(low, high) - low
        levels = self._chain.by_draw(self._levels[number])
        return (high - low - dosed)[:, levels], dosed[:, levels]

    def _forward(self, regret: float) -> None:
        """Find who has each record, and who comes to each test."""
        chain, starts = self._chain, self._n_starts
        coming = np.zeros((self._n_reviews, self._n_actions, *chain.start.shape[1:]))
        unseen, review = chain.start.copy(), -1
        for number, now in enumerate(chain.review_of):
            if now is not None:
                review, shares = now, self._shares[now]
                chances = _near_best(self._mean_gains[review], regret)
                shares[:starts] = unseen
                entering = chances[:starts] * self._entering[review, :, None, None]
                _add_products(coming[review:], entering, unseen)
                self._tested[review] = coming[review, self._records.is_test]
                shares[starts:] = self._visit_forward(number, review, coming[review])[starts:]
                chain.wait_forward(number, coming[review + 1 :])
                chain.wait_forward(number, unseen)
                _add_products(coming[review + 1 :], chances[starts:, 1:], shares[starts:])
            chain.step_forward(number, coming[review + 1 :])
            chain.step_forward(number, unseen)

    def _visit_forward(self, number: int, review: int, coming: Floats) -> Floats:
        records = self._records
        undosed, dosed = np.zeros((2, self._n_records, *coming.shape[1:]))
        for action, shares in enumerate(coming):
            if not records.is_test[action]:
                dosed[records.dosed[action, 0]] += shares
                continue
            spared, low = self._result_chances(number, self._thresholds[review, action])
            undosed[records.undosed[action]] += shares * (spared + _STRAYING * low)
            dosed[records.dosed[action]] += shares * (low + _STRAYING * spared)
        self._chain.wait_forward(number, undosed)
        return np.asarray(undosed + self._chain.dose_forward(number, dosed))

    def _backward(self) -> tuple[float, Choices]:
        """Choose for every record. Returns the gain of everyone who enters, and the choices."""
        chain, starts, n_reviews = self._chain, self._n_starts, self._n_reviews
        plans = np.zeros((n_reviews, self._n_actions, *chain.start.shape[1:]))
        next_review = np.zeros((self._n_records, n_reviews), np.intp)
        actions, total, review = np.zeros_like(next_review), 0.0, n_reviews
        least_gain, allowed = _TIE * self._unit, self._records.allowed
        for number, now in reversed(list(enumerate(chain.review_of))):
            chain.step_back(number, plans[review:])
            if now is None:
                continue
            review, shares = now, self._shares[now]
            sizes = np.maximum(shares.sum(axis=(1, 2)), 1e-300)
            gains = np.zeros((self._n_records, n_reviews - review, self._n_actions))
            gains[starts:] = (
                _products(shares[starts:], plans[review:], allowed[starts:]) / sizes[starts:, None, None]
            )
            ahead, action, pays = _best(self._masked(gains), least_gain)
            onward = plans[review + ahead, action] * pays[:, None, None]
            chain.wait_back(number, plans[review + 1 :])
            plans[review] = self._visit_back(number, review, onward)

            gains[:starts] = (
                _products(shares[:starts], plans[review:], allowed[:starts]) / sizes[:starts, None, None]
            )
            self._mean_gains[review] = gains = self._masked(gains)
            ahead, actions[:, review], pays = _best(gains, least_gain)
            next_review[:, review] = np.where(pays, review + ahead, n_reviews)
            total += float(self._entering[review] @ (sizes * gains.max(axis=(1, 2)).clip(0))[:starts])
        self._close_gaps(next_review, actions)
        thresholds = self._thresholds[np.minimum(next_review, n_reviews - 1), actions]
        titres = np.where(self._records.is_test[actions], self._records.threshold_titres[thresholds], np.inf)
        return total, Choices(next_review, np.where(next_review < n_reviews, titres, 0.0))

    def _close_gaps(self, next_review: Indices, actions: Indices) -> None:
        """Spare late joiners a wait that gains next to nothing, so that first visits are ranges of ages."""
        for review, start in product(range(1, self._n_reviews), range(self._n_starts)):
            gains = self._mean_gains[review][start]
            follows_a_visit = next_review[start, review - 1] == review - 1
            if follows_a_visit and gains[0].max() > max(
                gains.max() - _NEXT_TO_NOTHING * self._unit, _TIE * self._unit
            ):
                next_review[start, review], actions[start, review] = review, gains[0].argmax()

    def _visit_back(self, number: int, review: int, onward: Floats) -> Floats:
        """The gain of each action now, given that of each record after it. Sets the tests' thresholds."""
        chain, records = self._chain, self._records
        with_dose = chain.dose_back(number, onward)
        chain.wait_back(number, onward)
        gains = with_dose[records.dosed[:, 0]]
        levels, n_levels = self._levels[number].ravel(), self._below.shape[1]
        band_of = np.searchsorted(records.band_titres, records.threshold_titres[:-1], side="right")
        between = np.diff(self._below[:-1], axis=0)
        for tested, action in zip(self._tested[review], np.flatnonzero(records.is_test), strict=True):
            undosed, dosed = onward[records.undosed[action]], with_dose[records.dosed[action]]
            worth = chain.by_kind(tested * (dosed - undosed))
            by_level = np.array([np.bincount(levels, each.ravel(), n_levels) for each in worth])
            totals = np.r_[0, np.cumsum((by_level[band_of] * between).sum(axis=1))]
            # Of thresholds that tie, since nobody has a result between them, take the middle one.
            ties = np.flatnonzero(totals >= totals.max() - 1e-7 * abs(totals).max())
            self._thresholds[review, action] = ties[ties.size // 2] if totals.max() > 0 else 0
            spared, low = self._result_chances(number, self._thresholds[review, action])
            gains[action] = (spared * undosed + low * dosed).sum(axis=0) - self._test_cost
        return gains


def _best(gains: Floats, least_gain: float) -> tuple[Indices, Indices, NDArray[np.bool_]]:
    """By record: the best plan's reviews from now and its action, and whether it pays."""
    flat = gains.reshape(len(gains), -1)
    ahead, action = np.divmod(flat.argmax(axis=1), gains.shape[2])
    return ahead, action, flat.max(axis=1) > least_gain


def _near_best(gains: Floats, regret: float) -> Floats:
    """Chances of the plans, which fall off with their regret. What they leave of 1 never acts."""
    top = gains.max(axis=(1, 2), keepdims=True).clip(0)
    chances, never = ((1 + (top - each) / regret) ** -4 for each in (gains, 0))
    return np.asarray(chances / (chances.sum(axis=(1, 2), keepdims=True) + never))


def _products(shares: Floats, plans: Floats, allowed: NDArray[np.bool_]) -> Floats:
    """By record, review and action: the sum over hidden states, where the record allows the action."""
    hidden, sums = shares[0].size, np.zeros((len(shares), *plans.shape[:2]))
    for action in np.flatnonzero(allowed.any(axis=0)):
        own = allowed[:, action]
        sums[own, :, action] = shares[own].reshape(-1, hidden) @ plans[:, action].reshape(-1, hidden).T
    return sums


def _add_products(coming: Floats, chances: Floats, shares: Floats) -> None:
    """Book the people of each record for the visits that they may come to."""
    for action in np.flatnonzero(chances.any(axis=(0, 1))):
        own = chances[:, :, action].any(axis=1)
        coming[:, action] += np.tensordot(chances[own, :, action], shares[own], (0, 0))
