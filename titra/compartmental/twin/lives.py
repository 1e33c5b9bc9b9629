"""Narrow birth cohorts, each with one value of every personal factor.

The factors are spread over successive cohorts by a Kronecker sequence. A few years of births then cover
their joint distribution evenly, without the product grid that a quadrature in each would need.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from titra.arrays import Floats
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.inputs import Inputs
from titra.scenario.rates import ByAge

Indices = NDArray[np.intp]
# The response takes the golden section, whose multiples are the most evenly spread.
_STRIDES = np.array([(3 - np.sqrt(5)) / 2, *np.sqrt([2, 3, 7])])


@dataclass
class Lives:
    """Columns over lives. `entering` and `alive` are people by region: on entry to the run, and now.

    Attributes:
        threshold: With all-or-nothing protection, exposures infect while susceptibility is above this.
        phase: A uniform number, which places the life within the age window of an offer.
    """

    birth_day: Floats
    log_response: Floats
    waning_factor: Floats
    threshold: Floats
    phase: Floats
    takes_boosters: NDArray[np.bool_]
    entering: Floats
    alive: Floats

    @property
    def size(self) -> int:
        return self.birth_day.size

    def ages_years(self, day: float) -> Floats:
        return (day - self.birth_day) / DAYS_PER_YEAR

    def pick(self, rows: Indices | NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def joined(self, other: Self) -> Self:
        names = [column.name for column in fields(self)]
        return type(self)(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))


def new_lives(inputs: Inputs, birth_day: Floats, people: Floats, first: int, booster_uptake: float) -> Lives:
    """Lives for these cohorts, continuing the sequence at `first`. Yes-or-no traits split a cohort."""
    vaccine, protection = inputs.scenario.vaccine, inputs.scenario.protection
    points = np.clip((0.5 + _STRIDES[:, None] * (first + np.arange(birth_day.size))) % 1, 1e-6, 1 - 1e-6)
    lives = Lives(
        birth_day,
        log_response=vaccine.titre_log_sd * ndtri(points[0]),
        waning_factor=np.exp(vaccine.waning_log_sd * ndtri(points[1])),
        threshold=points[2] if protection.is_graded else 1 - protection.efficacy * points[2],
        phase=points[3],
        takes_boosters=np.full(birth_day.size, booster_uptake > 0),
        entering=people,
        alive=people.copy(),
    )
    if 0 < booster_uptake < 1:
        lives = _divide(lives, replace(lives, takes_boosters=~lives.takes_boosters), 1 - booster_uptake)
    if protection.mode == "all-or-nothing" and protection.efficacy < 1 and not protection.is_graded:
        lives = _divide(lives, replace(lives, threshold=0 * lives.threshold), 1 - protection.efficacy)
    return lives


def _divide(lives: Lives, others: Lives, share: float) -> Lives:
    both = lives.joined(others)
    weights = np.repeat([1 - share, share], lives.size)[:, None]
    return replace(both, entering=both.entering * weights, alive=both.alive * weights)


def starting_cohorts(inputs: Inputs, per_year: int) -> tuple[Floats, Floats]:
    """Days of birth, oldest first, and people by region. No cohort straddles a whole age or a band."""
    edges, _ = inputs.pyramid
    cuts = np.r_[np.arange(int(edges[-1] * per_year) + 1) / per_year, edges, inputs.mixing.age_from]
    cuts = np.unique(cuts.round(9))
    cuts = cuts[cuts <= round(edges[-1], 9)]
    people = inputs.size * inputs.shares_by_age(cuts[:-1]).T
    rows = np.flatnonzero(people.any(axis=1))[::-1]
    return -(cuts[rows] + cuts[rows + 1]) / 2 * DAYS_PER_YEAR, people[rows]


def cumulative(rates: ByAge, ages_years: Floats) -> Floats:
    """The integral of a yearly rate from birth to each age, of shape (ages, regions)."""
    by_band = np.ascontiguousarray(rates.values.T)
    at_edges = np.zeros_like(by_band)
    np.cumsum(by_band[:-1] * np.diff(rates.age_from)[:, None], axis=0, out=at_edges[1:])
    ages_years = np.maximum(ages_years, 0)
    band = np.searchsorted(rates.age_from, ages_years, side="right") - 1
    within = ages_years - rates.age_from[band]
    return np.asarray(at_edges.take(band, axis=0) + by_band.take(band, axis=0) * within[:, None])


def survival(inputs: Inputs, from_years: Floats, to_years: Floats) -> Floats:
    """The chance of living from one age to another, of shape (ages, regions)."""
    rates = inputs.deaths_per_year
    if (rates.values == rates.values[0]).all():
        rates = ByAge(rates.age_from, rates.values[:1])
    chance = np.exp(cumulative(rates, from_years) - cumulative(rates, to_years))
    return np.broadcast_to(chance, (len(chance), len(inputs.regions)))
