"""What doses do to subcohorts: routine offers, and the sudden loss of a dose's titre."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from titra.arrays import Floats
from titra.compartmental.twin.cohorts import BirthCohorts
from titra.compartmental.twin.subcohorts import NO_ANSWERS, Subcohorts, coarsened
from titra.compartmental.twin.tables import Indices
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.effects import VaccinateOnce
from titra.scenario.inputs import Inputs
from titra.scenario.offers import amend_offers
from titra.scenario.policy import Policy, require_policy

_REMEMBERED_ANSWERS = 3
_EXACT_OFFERS = 4
_TITRE_CLASS_WIDTH = 0.03


class Doses:
    """The vaccine, the offers and the policy of a scenario."""

    def __init__(self, inputs: Inputs, policy: Policy | None) -> None:
        scenario = inputs.scenario
        self.inputs, self.vaccine, self.policy = inputs, scenario.vaccine, policy
        if policy is not None:
            groups = scenario.boosters.groups if scenario.boosters else None
            self.policy = require_policy(policy).for_strata(inputs.strata, groups)
        self.booster_uptake = (
            0.0 if policy is None else scenario.boosters.uptake if scenario.boosters else 1.0
        )
        # What is in force at the end stays so, for the endemic state.
        spells = {
            index: [(float(begin), end if end < scenario.days else np.inf) for begin, end in dated]
            for index, dated in inputs.dated_spells.items()
        }
        self.offers = amend_offers(inputs, spells)
        self.correlation = 1 - scenario.uptake.variance_shares[3]
        self.immunity = scenario.immunity
        lowest, highest = scenario.protection.band_titres
        # The log titre below which a mother's antibodies have no effect.
        self.log_trace = float(np.log(min(max(lowest, 1e-3 * highest), self.immunity.blocking_titre)))
        self.keeps_records = policy is not None and policy.information == "record"
        campaigns = [each.effect for each in inputs.dated_actions if isinstance(each.effect, VaccinateOnce)]
        # Doses are counted only as far as anything depends on the count.
        self.most_doses = max(
            1,
            len(self.vaccine.titre_gmt) - 1,
            len(self.vaccine.curves) - 1,
            self.vaccine.recall.from_dose - 1 if self.vaccine.recall else 0,
            *(int(each.who.doses_below) for each in campaigns if each.who.doses_below < np.inf),
            self.policy.visits[1].shape[1] - 1 if self.policy and self.keeps_records else 0,
            *(6 for campaign in campaigns if campaign.priority == "fewest_doses"),
        )
        self._due = np.empty((0, len(self.offers)))
        self._next_due = np.empty(0)

    def give(
        self,
        cohorts: BirthCohorts,
        taking: Subcohorts,
        day: Floats,
        until: float,
        *,
        rounded: bool,
        failure: Floats | None = None,
    ) -> list[Subcohorts]:
        """Give these subcohorts a dose, each on its day. Returns them as they are on day `until`."""
        if self.keeps_records:
            self._enter(cohorts, taking, day)
        blocked = self.immunity.is_blocked(taking.antibodies, day)
        works = np.where(blocked, 0, 1 - (self.vaccine.failure if failure is None else failure))[:, None]
        if rounded:
            works = np.where(
                taking.immunised[:, None], coarsened(works, taking.weight, day + taking.cohort), works
            )
        worked = taking.split(np.arange(taking.size), works)
        worked.antibodies = self.immunity.after_dose(worked.antibodies, worked.doses, day)
        taking.doses = np.minimum(taking.doses + 1, self.most_doses)
        worked.doses = taking.doses.copy()
        self.lapse(worked, (until - day)[:, None])
        return [taking, worked]

    def _enter(self, cohorts: BirthCohorts, taking: Subcohorts, day: Floats) -> None:
        """Put a dose on record, unless it is in the past or comes no later than the first review age."""
        assert self.policy is not None
        ages, reviews = (day - cohorts.birth_day[taking.cohort]) / DAYS_PER_YEAR, self.policy.ages_years
        noted = (day >= 0) & ((taking.entry > 0) | (np.searchsorted(reviews, ages - 1e-7) > 0))
        taking.entry = taking.entry | noted
        taking.entry_review = np.where(noted, np.searchsorted(reviews, ages + 1e-7) - 1, taking.entry_review)

    def merged(
        self, cohorts: BirthCohorts, subcohorts: Subcohorts, day: float, widening: float = 1
    ) -> Subcohorts:
        return subcohorts.merged(
            self.immunity, day, widening * _TITRE_CLASS_WIDTH, self.log_trace, cohorts.phase
        )

    def lapse(self, subcohorts: Subcohorts, days: float | Floats) -> None:
        """Where `vaccine.lasts_days` is set, move those who lose their titre within so many days."""
        if self.vaccine.lasts_days is None:
            return
        rows = np.flatnonzero(subcohorts.antibodies.dose_titre)
        share = -np.expm1(-np.broadcast_to(days, (subcohorts.size, 1))[rows] / self.vaccine.lasts_days)
        lost = subcohorts.split(rows, share)
        held, none = lost.antibodies, np.zeros(lost.size)
        lost.antibodies = replace(
            held, dose_titre=none, rise_titre=none, earlier_titre=0 * held.earlier_titre
        )
        subcohorts.extend(lost)

    def due(self, cohorts: BirthCohorts) -> Floats:
        """The day of each offer to each cohort, or infinity where it is not made."""
        if len(self._due) < cohorts.size:
            born, phase = cohorts.birth_day[len(self._due) :], cohorts.phase[len(self._due) :]
            due = np.empty((born.size, len(self.offers)))
            for column, (offer, _) in enumerate(self.offers):
                day = born + offer.age_days + phase * offer.spread_days
                made = (born >= offer.born_from) & (born < offer.born_below) & (offer.past | (day >= 0))
                due[:, column] = np.where(made, day, np.inf)
            self._due = np.concatenate([self._due, due])
            self._next_due = np.r_[self._next_due, due.min(axis=1, initial=np.inf)]
        return self._due

    def offer(self, cohorts: BirthCohorts, subcohorts: Subcohorts, start: float, end: float) -> None:
        """Make the routine offers that fall due from one day to another, in each cohort's order."""
        if not self.offers:
            return
        due = self.due(cohorts)
        called = np.flatnonzero(self._next_due < end)
        if not called.size:
            return
        self._next_due[called] = np.where(due[called] >= end, due[called], np.inf).min(axis=1)
        order = np.argsort(due[called], axis=1, kind="stable")
        days = np.take_along_axis(due[called], order, axis=1)
        position = np.full(cohorts.size, -1)
        position[called] = np.arange(called.size)
        places = np.flatnonzero(position[subcohorts.cohort] >= 0)
        waiting = subcohorts.split(places, 1)
        for slot in np.flatnonzero(((days >= start) & (days < end)).any(axis=0)):
            day = days[position[waiting.cohort], slot]
            rows = np.flatnonzero((day >= start) & (day < end))
            cohort = waiting.cohort[rows]
            chance = self._acceptance(
                cohorts, cohort, order[position[cohort], : slot + 1], waiting.answers[rows]
            )
            if slot >= _EXACT_OFFERS:
                chance = coarsened(chance, waiting.weight[rows], day[rows] + waiting.answers[rows])
            taking = waiting.split(rows, chance)
            if self.correlation:
                waiting.answers[rows] = _noted(waiting.answers[rows], 0)
                taking.answers = _noted(taking.answers, 1)
            failure = np.array([offer.failure for offer, _ in self.offers])[order[position[cohort], slot]]
            given = self.give(
                cohorts, taking, day[rows], end, rounded=int(slot) >= _EXACT_OFFERS, failure=failure
            )
            waiting.extend(*given)
            if waiting.size > 2 * places.size + 5000:
                waiting = self.merged(cohorts, waiting, end)
        subcohorts.put(places, self.merged(cohorts, waiting, end))

    def _acceptance(
        self, cohorts: BirthCohorts, cohort: Indices, offers: Indices, answers: Indices
    ) -> Floats:
        """The chance, by stratum, of accepting the last of these offers after such answers to the others."""
        offers = offers[:, ::-1][:, : 1 + _REMEMBERED_ANSWERS * bool(self.correlation)]
        coverage = np.zeros((*offers.shape, self.inputs.strata.size))
        for index in np.unique(offers):
            offer, strata = self.offers[index]
            rows, columns = np.nonzero(offers == index)
            coverage[rows, columns] = offer.coverage_at(cohorts.birth_day[cohort[rows]]).T * strata
        if offers.shape[1] == 1 or not cohort.size:
            return coverage[:, 0]
        # Neighbouring cohorts have the same coverages, so few rows differ.
        flat = coverage.reshape(cohort.size, -1)
        key = answers * np.pi + (flat * np.sqrt(np.arange(flat.shape[1]) + 1.7)).sum(axis=1)
        _, first, same = np.unique(key, return_index=True, return_inverse=True)
        return _conditional(coverage[first], answers[first], self.correlation)[same]

    def forget_answers(self, cohorts: BirthCohorts, subcohorts: Subcohorts, day: float) -> None:
        if self.correlation and self.offers:
            due = self.due(cohorts)
            finished = np.count_nonzero((due >= day) & np.isfinite(due), axis=1) == 0
            subcohorts.answers[finished[subcohorts.cohort]] = NO_ANSWERS


def _noted(answers: Indices, accepted: int) -> Indices:
    longer, full = 2 * answers + accepted, 1 << _REMEMBERED_ANSWERS
    return np.where(longer < 2 * full, longer, full | longer % full)


def _conditional(coverage: Floats, answers: Indices, correlation: float) -> Floats:
    """The chance of a yes given earlier answers, when they all share one normal reluctance.

    `coverage` is by (subcohort, offers back from this one, stratum).
    """
    earlier = [
        (back, (answers >> back > 0)[:, None], (answers >> (back - 1) & 1 == 1)[:, None])
        for back in range(1, coverage.shape[1])
    ]
    if correlation > 0.995:
        # A step, which no nodes resolve: the answers place reluctance between two coverages.
        low = np.max([np.where(known & ~yes, coverage[:, back], 0) for back, known, yes in earlier], axis=0)
        high = np.min([np.where(known & yes, coverage[:, back], 1) for back, known, yes in earlier], axis=0)
        return np.asarray(np.clip((coverage[:, 0] - low) / np.maximum(high - low, 1e-300), 0, 1))
    spread = np.sqrt(1 - correlation)
    reluctance = np.linspace(-6, 6, int(24 / spread))
    accepts = ndtr((ndtri(coverage)[..., None] - np.sqrt(correlation) * reluctance) / spread)
    likelihood = np.exp(-(reluctance**2) / 2)
    for back, known, yes in earlier:
        agrees = np.where(yes[..., None], accepts[:, back], 1 - accepts[:, back])
        likelihood = likelihood * np.where(known[..., None], agrees, 1)
    return np.asarray((likelihood * accepts[:, 0]).sum(axis=-1) / np.maximum(likelihood.sum(axis=-1), 1e-300))
