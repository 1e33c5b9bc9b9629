"""The rules of immunity as the programme needs them, and the path of someone to whom nothing happens."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.optimizer.booster.terms import HUGE, Terms
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.disease import Recovery
from titra.scenario.immunity import Antibodies, Immunity
from titra.scenario.policy import Policy
from titra.scenario.protection import Protection
from titra.scenario.schema import Scenario
from titra.scenario.vaccination import Vaccine


@dataclass(frozen=True)
class Course:
    """A vaccine, what its titres protect against, and the doses that come before the policy.

    Attributes:
        dose_ages_years: The ages of those doses, of which there is at least one.
        is_routine: Whether the last is a routine dose, which leaves no room for a review at that instant.
        breakthrough_factors: On the cost, and on the health loss, of a case in someone once immunised.
    """

    vaccine: Vaccine
    protection: Protection
    dose_ages_years: tuple[float, ...]
    is_routine: bool = False
    breakthrough_factors: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Without a calendar, the policy is for someone who had a dose at birth."""
        months = [dose.until_age_months or dose.age_months for dose in scenario.calendar]
        ages = np.maximum.accumulate(months or [0]) / 12
        economics = scenario.economics
        factors = economics.breakthrough_cost_factor, economics.breakthrough_health_factor
        return cls(scenario.vaccine, scenario.protection, tuple(ages.tolist()), bool(months), factors)

    @classmethod
    def of_problem(cls, terms: Terms) -> Self:
        """One dose at the start age, which gives the starting titre."""
        problem = terms.problem
        vaccine = Vaccine.model_construct(
            titre_gmt=(terms.start_titre, terms.boost_titre), waning_per_year=(problem.waning_per_year,)
        )
        boosting = {
            "natural_boost_chance": problem.natural_boost_chance,
            "natural_boost_titre": max(terms.natural_titre, 1 / HUGE),
        }
        return cls(vaccine, terms.protection.model_copy(update=boosting), (problem.start_age_years,))

    @cached_property
    def immunity(self) -> Immunity:
        return Immunity(self.vaccine, self.protection, Recovery(), None)

    @property
    def is_plain(self) -> bool:
        """Whether a `BoosterProblem` describes it, so that the titre alone says what is ahead."""
        return (
            all(curve.scale_years == math.inf for curve in self.vaccine.curves)
            and self.vaccine.recall is None
            and not self.protection.is_graded
            and self.protection.mode == "leaky"
            and self.breakthrough_factors == (1, 1)
        )

    @property
    def doses_that_differ(self) -> int:
        """From so many earlier doses on, the next one always acts alike."""
        vaccine = self.vaccine
        return (
            max(
                len(vaccine.titre_gmt), len(vaccine.curves), vaccine.recall.from_dose if vaccine.recall else 0
            )
            - 1
        )

    def is_open(self, review_ages_years: Floats) -> NDArray[np.bool_]:
        """Whether anything can be done at these reviews, which it cannot at the instant of a routine dose."""
        return np.asarray(review_ages_years > self.dose_ages_years[-1] + 1e-9) | (not self.is_routine)

    def titres(self, people: Antibodies, ages_years: ArrayLike) -> Floats:
        """For people who were born on day 0."""
        return np.minimum(self.immunity.titres(people, np.multiply(ages_years, DAYS_PER_YEAR)), HUGE)

    def dosed(self, people: Antibodies, earlier_doses: ArrayLike, age_years: float) -> Antibodies:
        return self.immunity.after_dose(people, earlier_doses, age_years * DAYS_PER_YEAR)

    def after_calendar(self, factor: float = 1, pace: float = 1, doses: int | None = None) -> Antibodies:
        """One person in whom every dose has taken, or the first so many."""
        person = self.immunity.newborn(0, 0, factor, pace)
        for earlier, age in enumerate(self.dose_ages_years[:doses]):
            person = self.dosed(person, earlier, age)
        return person


@dataclass(frozen=True)
class Visit:
    """A test or a dose on a nominal path, with the titre before it and the antibodies after it."""

    age_years: float
    titre: float
    tested: bool
    dosed: bool
    after: Antibodies


def nominal_visits(
    policy: Policy,
    course: Course,
    stratum: int,
    *,
    factor: float = 1,
    pace: float = 1,
    doses: int | None = None,
) -> list[Visit]:
    """One person's visits if no dose fails, no test errs and no exposure comes.

    `factor` and `pace` multiply the median response and waning. `doses` is the number of the calendar's doses
    that they have had; by default all.
    """
    person, ages, vaccine = course.after_calendar(factor, pace, doses), policy.ages_years, course.vaccine
    doses = len(course.dose_ages_years[:doses])
    is_open = course.is_open(ages)
    visits, entry, last = [], 0, -1
    while (ahead := np.arange(last + 1, ages.size)).size:
        tested, limits = policy.at_review(
            ahead,
            stratum,
            doses=doses,
            response_titre=factor * vaccine.titre_gmt[-1],
            waning_per_year=pace * vaccine.curves[-1].rate_per_year,
            entry=entry,
            entry_review=max(last, 0),
        )
        titres = course.titres(person, ages[ahead])
        due = np.flatnonzero((tested | (titres < limits)) & is_open[ahead])
        if not due.size:
            break
        last, titre, is_tested = int(ahead[due[0]]), float(titres[due[0]]), bool(tested[due[0]])
        if is_dosed := bool(titre < limits[due[0]]):
            person, doses = course.dosed(person, doses, ages[last]), doses + 1
        if policy.information == "record":
            band = 1 + int(np.searchsorted(policy.visits[0], titre, "right")) if is_tested else entry // 2
            entry = 2 * band + is_dosed
        visits.append(Visit(float(ages[last]), titre, is_tested, is_dosed, person))
    return visits
