"""What the doses and boosts of a life can have left behind, as a few states from one age to the next.

A *history* says which doses took and when, and a *kind* of person gives the factors on their response and
waning. Together they fix the titre from then on, by the rules of `titra.scenario.immunity`, whatever the
curve. Histories multiply with every chance of a dose, so those whose titres ahead are closest are merged.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from titra.arrays import Floats
from titra.optimizer.booster.course import Course
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.immunity import Antibodies

Indices = NDArray[np.intp]

_YEARS_AHEAD = np.array([0.25, 1, 3, 10, 30])[:, None]  # at which histories are compared
_APART = 100.0  # a distance that keeps two histories from being merged while any others can be
_CALENDAR_WEIGHT = 1e6  # the histories of those who get nothing more are never merged away
_DOSE_WEIGHT, _FAILURE_WEIGHT = 0.5, 0.2  # how much less a history counts for each of these in it


@dataclass(frozen=True)
class Step:
    """A review, or none, and the time up to the next step. Maps lead from history to history.

    Attributes:
        titres: By history and kind, before any dose.
        waited, took, failed: The maps of the review: for no dose, one that takes and one that fails.
        immunised: By history, after the review.
        susceptibility: By moment, history and kind.
        carried, boosted: The maps at the end of the step, without and with a natural boost in it.
    """

    titres: Floats
    waited: Indices
    took: Indices
    failed: Indices
    immunised: NDArray[np.bool_]
    susceptibility: Floats
    carried: Indices
    boosted: Indices


@dataclass(frozen=True)
class Histories:
    """`start` gives the shares of the histories, for each number of doses on record that was asked for."""

    start: Floats
    steps: tuple[Step, ...]


@lru_cache(maxsize=3)  # they do not depend on the hazard, so every stratum and round shares them
def follow_histories(
    course: Course,
    kinds: tuple[tuple[float, float], ...],
    steps: tuple[tuple[float | None, tuple[float, ...]], ...],
    doses: tuple[int, ...],
    calendar_failure: float,
    size: int,
) -> Histories:
    """Follow at most `size` histories.

    Args:
        kinds: Each one's factors on the response and on waning.
        steps: For each, the age of its review or None, and the ages at which exposures are judged.
        doses: Numbers of doses before the first step. Those beyond the calendar come with its last.
    """
    book = _Book(course, np.array(kinds), size, steps[-1][1][-1])
    shares = np.eye(1, size)
    for earlier in range(max(doses)):
        waited, took, failed = book.offer_dose(course.dose_ages_years[: earlier + 1][-1])
        dosed = (1 - calendar_failure) * moved(shares[-1], took) + calendar_failure * moved(
            shares[-1], failed
        )
        shares = np.array([*(moved(row, waited) for row in shares), dosed])
        book.weights = _CALENDAR_WEIGHT * shares.any(axis=0)
    start = shares[list(doses)]
    book.weights = _CALENDAR_WEIGHT * start.any(axis=0)

    found, same = [], np.arange(size)
    for review_age, moments in steps:
        titres = book.titres(np.array([review_age or 0.0]))[0]
        maps = (same, same, same) if review_age is None else book.offer_dose(review_age)
        immunised = book.people.immunised[:: len(kinds)]
        chance = course.protection.susceptibility(book.titres(np.array(moments)), immunised[:, None])
        boosts = (
            book.boost(float(np.mean(moments))) if course.protection.natural_boost_chance else (same, same)
        )
        found.append(Step(titres, maps[0], maps[1], maps[2], immunised, chance, boosts[0], boosts[1]))
    return Histories(start, tuple(found))


def moved(shares: Floats, targets: Indices) -> Floats:
    return np.asarray(np.bincount(targets, shares, targets.size), np.float64)


_Change = Callable[[Antibodies, Indices], Antibodies]  # of people, given the doses of each


class _Book:
    """The histories at one age: the antibodies of every kind, and of two probes by which they are compared.

    A history keeps its place for as long as it lasts, so that most of a map moves nothing.
    """

    def __init__(self, course: Course, kinds: Floats, size: int, last_age_years: float) -> None:
        self._course, self._size, self._last_age = course, size, last_age_years
        # The brief rise and a natural boost count for more in a weak responder, who is also at more risk.
        probes = np.array([[kinds[:, 0].min() ** 0.4, 1], [1, 1]])
        self.people, self._probes = (
            course.immunity.newborn(0, 0, *np.tile(each, (size, 1)).T) for each in (kinds, probes)
        )
        self._doses = np.zeros(size, np.intp)
        self.weights = _CALENDAR_WEIGHT * np.eye(1, size)[0]

    def titres(self, ages_years: Floats) -> Floats:
        return self._course.titres(self.people, ages_years[:, None]).reshape(ages_years.size, self._size, -1)

    def offer_dose(self, age_years: float) -> tuple[Indices, ...]:
        def dose(people: Antibodies, doses: Indices) -> Antibodies:
            return self._course.dosed(people, doses, age_years)

        counted = np.minimum(self._doses + 1, self._course.doses_that_differ)
        return self._branch(
            age_years, dose, [(True, counted, _DOSE_WEIGHT), (False, counted, _FAILURE_WEIGHT)]
        )

    def boost(self, age_years: float) -> tuple[Indices, ...]:
        def expose(people: Antibodies, _doses: Indices) -> Antibodies:
            return self._course.immunity.after_boost(people, False, age_years * DAYS_PER_YEAR)

        return self._branch(age_years, expose, [(True, self._doses, _DOSE_WEIGHT)])

    def _branch(
        self, age_years: float, change: _Change, branches: list[tuple[bool, Indices, float]]
    ) -> tuple[Indices, ...]:
        """Add branches to every history, and merge. Returns the map of no branch, and that of each.

        A branch is whether the antibodies change, the doses after it, and how much it counts.
        """
        size = self._size
        changed = change(self._probes, np.repeat(self._doses, 2))
        ahead = [self._outlook(each, age_years) for each in (self._probes, changed)]
        is_changed = np.repeat([False, *(branch[0] for branch in branches)], size)
        doses = np.concatenate([self._doses, *(branch[1] for branch in branches)])
        weights = np.concatenate(
            [self.weights, *(np.minimum(self.weights, 1) * each[2] for each in branches)]
        )
        outlooks = np.concatenate([ahead[0], *(ahead[branch[0]] for branch in branches)])
        centres, nearest = _cluster(np.column_stack([outlooks, _APART * doses]), weights, size)

        new = centres[centres >= size]
        places = np.arange(doses.size)
        places[new] = np.setdiff1d(np.arange(size), centres)[: new.size]
        parents = new % size

        def renewed(people: Antibodies) -> Antibodies:
            width = people.pace.size // size
            sources, targets = (
                (each[:, None] * width + np.arange(width)).ravel() for each in (parents, places[new])
            )
            before = _rows(people, sources)
            after = change(before, np.repeat(self._doses[parents], width))
            return _with_rows(people, targets, before.where(np.repeat(is_changed[new], width), after))

        self.people, self._probes = renewed(self.people), renewed(self._probes)
        self._doses = self._doses.copy()
        self._doses[places[new]] = doses[new]
        maps = places[nearest]
        self.weights = np.zeros(size)
        np.maximum.at(self.weights, maps, weights)
        # Places that nobody is in stay where they are.
        return tuple(np.where(weights > 0, maps, np.arange(doses.size) % size).reshape(-1, size))

    def _outlook(self, probes: Antibodies, age_years: float) -> Floats:
        """By history: log titres ahead, levelled off where they are too low to matter, and whether primed."""
        ages = np.minimum(age_years + _YEARS_AHEAD, max(self._last_age, age_years))
        logs = np.log(self._course.titres(probes, ages) + self._course.protection.midpoint_titre / 20)
        return np.column_stack([logs.T.reshape(self._size, -1), _APART * probes.immunised[::2]])


def _rows(people: Antibodies, rows: Indices) -> Antibodies:
    return Antibodies(*(getattr(people, each.name)[rows] for each in dataclasses.fields(people)))


def _with_rows(people: Antibodies, rows: Indices, others: Antibodies) -> Antibodies:
    columns = {each.name: getattr(people, each.name).copy() for each in dataclasses.fields(people)}
    for name, column in columns.items():
        column[rows] = getattr(others, name)
    return Antibodies(**columns)


def _cluster(points: Floats, weights: Floats, most: int) -> tuple[Indices, Indices]:
    """Centres among the points, and the nearest one to each, by the farthest-point method (Gonzalez 1985)."""
    squares = cdist(points, points, "sqeuclidean")
    squares[squares < 1e-12] = 0
    # A point ties with its own copies, of which the first must win, so that a history keeps its place.
    weights = np.where(squares == 0, weights, 0).max(axis=1) * (weights > 0)
    centres = [int(weights.argmax())]
    gaps = squares[centres[0]].copy()
    while len(centres) < most:
        farthest = int((gaps * weights).argmax())
        if gaps[farthest] * weights[farthest] == 0:
            break
        centres.append(farthest)
        np.minimum(gaps, squares[farthest], out=gaps)
    chosen = np.array(centres)
    return chosen, chosen[squares[chosen].argmin(axis=0)]
