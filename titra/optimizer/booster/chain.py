"""A cohort as a Markov chain over what nobody sees: its histories, kinds of person and draws for life.

Arrays over that hidden state end in two axes: the history, and the kind by the class of its draw. Shares are
carried forward and losses back. Both leave out whoever has been infected, which ends the problem.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.optimizer.booster.course import Course
from titra.optimizer.booster.grid import Timeline, make_timeline
from titra.optimizer.booster.histories import Indices, follow_histories
from titra.optimizer.booster.terms import CERTAIN, Terms
from titra.scenario.protection import Protection

MOMENT_YEARS = 0.25  # exposures are judged this often
_REACH_SDS = 3.6


@dataclass(frozen=True)
class Kinds:
    """A grid of factors on the response and on waning, and the share of the cohort at each of its points."""

    factors: Floats
    paces: Floats
    shares: Floats

    @classmethod
    def spread(cls, titre_log_sd: float, waning_log_sd: float, gap: float, most: int) -> Self:
        """Even points in the logs: about `gap` apart in the titres that they give, or `most` in all."""
        spreads = np.array([titre_log_sd, waning_log_sd])
        # A titre falls by about two natural logs in a life, so waning counts double.
        counts = np.where(spreads > 0, np.maximum(2 * _REACH_SDS * spreads * [1, 2] / gap, 2.7 / gap), 1)
        if counts.prod() > most:
            counts = np.where(
                spreads > 0, counts * (most / counts.prod()) ** (1 / np.count_nonzero(spreads)), 1
            )
        scores = [(np.arange(count) + 0.5) / count * 2 * _REACH_SDS - _REACH_SDS for count in np.ceil(counts)]
        shares = np.outer(*(np.exp(-(each**2) / 2) for each in scores)).ravel()
        factors, paces = (np.exp(min(sd, 10) * each) for sd, each in zip(spreads, scores, strict=True))
        return cls(factors, paces, shares / shares.sum())

    @property
    def pairs(self) -> Floats:
        return np.column_stack(
            [np.repeat(self.factors, self.paces.size), np.tile(self.paces, self.factors.size)]
        )


@dataclass(frozen=True)
class Exposure:
    """What one step does to a hidden state. Only `loss` is discounted, to the start of the step."""

    loss: Floats
    infected: Floats
    unchanged: Floats
    boosted: Floats | None
    discount: float


class Chain:
    """One problem's hazard and prices, on the histories of a course.

    Args:
        timeline: From `make_timeline(terms, MOMENT_YEARS)`, with any reviews.
        doses: The numbers of doses on record with which people start.
        size: The most histories.
        most_draws: The most classes of the draw for life.

    Attributes:
        review_of: By step, its position among the reviews, or None.
        start: For each of `doses`, the shares of the hidden states.
    """

    def __init__(
        self,
        terms: Terms,
        course: Course,
        timeline: Timeline,
        kinds: Kinds,
        *,
        doses: tuple[int, ...],
        calendar_failure: float,
        size: int,
        most_draws: float,
    ) -> None:
        self.course, self.kinds, self.doses = course, kinds, doses
        self.dose_cost, self.failure = terms.dose_cost, terms.problem.failure
        self.review_ages = timeline.review_ages
        self.is_open = course.is_open(self.review_ages)
        n_moments, length = timeline.steps.shape[1], timeline.step_years
        reviews = timeline.review_steps.tolist()
        # A step is a year at most, so that a natural boost is not put off for long.
        ends = np.unique([0, *reviews, n_moments]).tolist()
        stride = max(1, round(1 / length), n_moments // 200)
        spans = [
            slice(first, min(first + stride, end))
            for start, end in pairwise(ends)
            for first in range(start, end, stride)
        ]
        self._spans: list[slice] = []
        self.review_of: list[int | None] = []
        for span in spans:
            here = [number for number, moment in enumerate(reviews) if moment == span.start]
            self._spans += [slice(span.start, span.start)] * len(here[1:]) + [span]
            self.review_of += here or [None]
        ages = timeline.start_age_years + (np.arange(n_moments) + 0.5 - 0.5 / timeline.substeps) * length
        histories = follow_histories(
            course,
            tuple(map(tuple, kinds.pairs.tolist())),
            tuple(
                (None if review is None else float(self.review_ages[review]), tuple(ages[span].tolist()))
                for review, span in zip(self.review_of, self._spans, strict=True)
            ),
            doses,
            calendar_failure,
            size,
        )
        self.steps = histories.steps

        chance, naive_loss, self._survival, self._discount = timeline.steps
        self._exposures = -np.log1p(-np.minimum(chance, -math.expm1(-CERTAIN / 2)))
        milder = make_timeline(Terms(terms.problem, course.breakthrough_factors), length)
        self._case_losses = np.array([naive_loss, milder.steps[1]])
        self._draw_edges = _draw_edges(course.protection, self._exposures.sum(), most_draws)
        self.n_draws = self._draw_edges.size - 1
        self.start = histories.start[:, :, None] * np.outer(kinds.shares, np.diff(self._draw_edges)).ravel()

    def by_draw(self, by_kind: NDArray[Any]) -> NDArray[Any]:
        """Values by kind, spread over the classes of the draw."""
        return np.repeat(by_kind, self.n_draws, axis=-1)

    def by_kind(self, by_draw: Floats) -> Floats:
        """Sums over the classes of the draw."""
        return np.asarray(
            by_draw.reshape(*by_draw.shape[:-1], self.kinds.shares.size, self.n_draws).sum(axis=-1)
        )

    def exposure(self, number: int, histories: Indices | slice = slice(None)) -> Exposure:
        step, span = self.steps[number], self._spans[number]
        chances = step.susceptibility[:, histories]
        shape = chances.shape[1], self.start.shape[2]
        case_losses = self._case_losses[step.immunised[histories].astype(np.intp)]
        loss, infected, spared = np.zeros((3, *shape))
        left, discount = np.ones(shape), 1.0
        for moment, chance in zip(range(span.start, span.stop), chances, strict=True):
            liable = (chance[:, :, None] - self._draw_edges[:-1]) / np.diff(self._draw_edges)
            exposures = self._exposures[moment] * liable.clip(0, 1).reshape(shape)
            caught = -left * np.expm1(-exposures)
            loss += caught * (discount * case_losses[:, moment, None])
            infected += caught
            spared += self._exposures[moment] - exposures
            left = (left - caught) * self._survival[moment]
            discount *= self._discount[moment]
        if not (boost_chance := self.course.protection.natural_boost_chance):
            return Exposure(loss, infected, left, None, discount)
        boosted = -left * np.expm1(-boost_chance * spared)
        return Exposure(loss, infected, left - boosted, boosted, discount)

    @cached_property
    def _discounted(self) -> list[tuple[Floats, Floats, Floats | None]]:
        """By step: the loss, and the discounted shares that go on unchanged and boosted."""
        return [
            (
                each.loss,
                each.discount * each.unchanged,
                None if each.boosted is None else each.discount * each.boosted,
            )
            for each in map(self.exposure, range(len(self.steps)))
        ]

    def step_back(self, number: int, values: Floats) -> None:
        """Turn values at the start of the next step into their worth after this one's review, in place."""
        step, (_, unchanged, boosted) = self.steps[number], self._discounted[number]
        if boosted is None:
            values *= unchanged
        else:
            values[...] = unchanged * values[..., step.carried, :] + boosted * values[..., step.boosted, :]

    def step_forward(self, number: int, shares: Floats) -> None:
        """Carry discounted shares from after a step's review to the start of the next, in place."""
        step, (_, unchanged, boosted) = self.steps[number], self._discounted[number]
        raised = 0 if boosted is None else _transition(step.boosted) @ (boosted * shares)
        shares *= unchanged
        if boosted is not None:
            _move(shares, step.carried)
            shares += raised

    def wait_back(self, number: int, values: Floats) -> None:
        """Turn values after a review into those before it, for someone who gets no dose, in place."""
        targets = self.steps[number].waited
        merged = np.flatnonzero(targets != np.arange(targets.size))
        values[..., merged, :] = values[..., targets[merged], :]

    def wait_forward(self, number: int, shares: Floats) -> None:
        _move(shares, self.steps[number].waited)

    def dose_back(self, number: int, gains: Floats) -> Floats:
        """What a dose gains over never acting, net of its price, given the gains that follow the review."""
        step, never = self.steps[number], self.losses_without_boosters[number]
        after = gains - never
        mean = (1 - self.failure) * after[..., step.took, :] + self.failure * after[..., step.failed, :]
        return np.asarray(never[step.waited] + mean - self.dose_cost)

    def dose_forward(self, number: int, shares: Floats) -> Floats:
        step = self.steps[number]
        return (
            (1 - self.failure) * _transition(step.took) + self.failure * _transition(step.failed)
        ) @ shares

    @cached_property
    def losses_without_boosters(self) -> list[Floats]:
        """By step, from after its review."""
        losses, ahead = [], np.zeros(self.start.shape[1:])
        for number in reversed(range(len(self.steps))):
            self.step_back(number, ahead)
            ahead += self._discounted[number][0]
            losses.append(ahead.copy())
            self.wait_back(number, ahead)
        return losses[::-1]


def _transition(targets: Indices) -> Floats:
    return np.eye(targets.size)[:, targets]


def _move(shares: Floats, targets: Indices) -> None:
    merged = np.flatnonzero(targets != np.arange(targets.size))
    leaving = shares[..., merged, :]
    shares[..., merged, :] = 0
    for place, target in enumerate(targets[merged].tolist()):
        shares[..., target, :] += leaving[..., place, :]


def _draw_edges(protection: Protection, lifetime_exposures: float, most: float) -> Floats:
    """Classes of the one draw for life. Within a class each exposure draws afresh, so one class is "leaky".

    That overstates the risk only in people who are exposed twice, so rare exposures need few classes.
    """
    count = round(most * min(2 * lifetime_exposures, 1))
    if protection.mode == "leaky" or count < 2:
        return np.array([0.0, 1.0])
    lowest, highest = protection.primed_susceptibility * np.array([1 - protection.efficacy, 1])
    edges = np.r_[0, lowest + (highest - lowest) * np.linspace(0, 1, count + 1) ** 2, 1]
    return np.unique(edges.round(12))
