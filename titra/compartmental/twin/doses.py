"""What doses do to parcels: routine offers, booster reviews and the loss of a dose's titre."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from titra.arrays import Floats
from titra.compartmental.twin.lives import Indices, Lives, survival
from titra.compartmental.twin.parcels import NO_ANSWERS, TITRE_CLASS_WIDTH, Parcels, coarsened
from titra.kernels.twin import tally
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.effects import VaccinateOnce
from titra.scenario.inputs import Inputs
from titra.scenario.offers import amend_offers
from titra.scenario.policy import Policy, require_policy

_REMEMBERED_ANSWERS = 3
_EXACT_OFFERS = 4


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
        campaigns = [each.effect for each in inputs.dated_actions if isinstance(each.effect, VaccinateOnce)]
        # Doses are counted only as far as anything depends on the count.
        self.most_doses = max(
            1,
            len(self.vaccine.titre_gmt) - 1,
            len(self.vaccine.curves) - 1,
            self.vaccine.recall.from_dose - 1 if self.vaccine.recall else 0,
            *(int(each.who.doses_below) for each in campaigns if each.who.doses_below < np.inf),
            *(6 for campaign in campaigns if campaign.priority == "fewest_doses"),
        )
        self._due = np.empty((0, len(self.offers)))

    def give(
        self,
        lives: Lives,
        taking: Parcels,
        day: Floats,
        until: float,
        *,
        rounded: bool,
        failure: Floats | None = None,
    ) -> list[Parcels]:
        """Give these parcels a dose, each on its day. Returns them as they are on day `until`."""
        blocked = self.immunity.is_blocked(taking.antibodies, day)
        works = np.where(blocked, 0, 1 - (self.vaccine.failure if failure is None else failure))[:, None]
        if rounded:
            works = np.where(
                taking.immunised[:, None], coarsened(works, taking.weight, day + taking.life), works
            )
        worked = taking.split(np.arange(taking.size), works)
        worked.antibodies = self.immunity.after_dose(worked.antibodies, worked.doses, day)
        taking.doses = np.minimum(taking.doses + 1, self.most_doses)
        worked.doses = taking.doses.copy()
        self.lapse(worked, (until - day)[:, None])
        return [taking, worked]

    def lapse(self, parcels: Parcels, days: float | Floats) -> None:
        """Where `vaccine.lasts_days` is set, move those who lose their titre within so many days."""
        if self.vaccine.lasts_days is None:
            return
        rows = np.flatnonzero(parcels.sources["dose_titre"])
        share = -np.expm1(-np.broadcast_to(days, (parcels.size, 1))[rows] / self.vaccine.lasts_days)
        lost = parcels.split(rows, share)
        held, none = lost.antibodies, np.zeros(lost.size)
        lost.antibodies = replace(
            held, dose_titre=none, rise_titre=none, earlier_titre=0 * held.earlier_titre
        )
        parcels.extend([lost])

    def due(self, lives: Lives) -> Floats:
        """The day of each offer to each life, or infinity where it is not made."""
        if len(self._due) < lives.size:
            born, phase = lives.birth_day[len(self._due) :], lives.phase[len(self._due) :]
            due = np.empty((born.size, len(self.offers)))
            for column, (offer, _) in enumerate(self.offers):
                day = born + offer.age_days + phase * offer.spread_days
                made = (born >= offer.born_from) & (born < offer.born_below) & (offer.past | (day >= 0))
                due[:, column] = np.where(made, day, np.inf)
            self._due = np.concatenate([self._due, due])
        return self._due

    def offer(self, lives: Lives, parcels: Parcels, start: float, end: float) -> None:
        """Make the routine offers that fall due from one day to another, in each life's order."""
        if not self.offers:
            return
        due = self.due(lives)
        called = np.flatnonzero(((due >= start) & (due < end)).any(axis=1))
        order = np.argsort(due[called], axis=1, kind="stable")
        days = np.take_along_axis(due[called], order, axis=1)
        position = np.full(lives.size, -1)
        position[called] = np.arange(called.size)
        waiting = parcels.split(np.flatnonzero(position[parcels.life] >= 0), 1)
        for slot in np.flatnonzero(((days >= start) & (days < end)).any(axis=0)):
            day = days[position[waiting.life], slot]
            rows = np.flatnonzero((day >= start) & (day < end))
            life = waiting.life[rows]
            chance = self._acceptance(lives, life, order[position[life], : slot + 1], waiting.answers[rows])
            if slot >= _EXACT_OFFERS:
                chance = coarsened(chance, waiting.weight[rows], day[rows] + waiting.answers[rows])
            taking = waiting.split(rows, chance)
            if self.correlation:
                waiting.answers[rows] = _noted(waiting.answers[rows], 0)
                taking.answers = _noted(taking.answers, 1)
            failure = np.array([offer.failure for offer, _ in self.offers])[order[position[life], slot]]
            given = self.give(
                lives, taking, day[rows], end, rounded=int(slot) >= _EXACT_OFFERS, failure=failure
            )
            waiting.extend(given)
            waiting = waiting.merged(self.immunity, end, TITRE_CLASS_WIDTH, lives.phase)
        parcels.extend([waiting])

    def _acceptance(self, lives: Lives, life: Indices, offers: Indices, answers: Indices) -> Floats:
        """The chance, by region, of accepting the last of these offers after such answers to the others."""
        offers = offers[:, ::-1][:, : 1 + _REMEMBERED_ANSWERS * bool(self.correlation)]
        coverage = np.zeros((*offers.shape, len(self.inputs.regions)))
        for index in np.unique(offers):
            offer, regions = self.offers[index]
            rows, columns = np.nonzero(offers == index)
            coverage[rows, columns] = offer.coverage_at(lives.birth_day[life[rows]]).T * regions
        if offers.shape[1] == 1 or not life.size:
            return coverage[:, 0]
        # Neighbouring cohorts have the same coverages, so few rows differ.
        flat = coverage.reshape(life.size, -1)
        key = answers * np.pi + (flat * np.sqrt(np.arange(flat.shape[1]) + 1.7)).sum(axis=1)
        _, first, same = np.unique(key, return_index=True, return_inverse=True)
        return _conditional(coverage[first], answers[first], self.correlation)[same]

    def forget_answers(self, lives: Lives, parcels: Parcels, day: float) -> None:
        if self.correlation and self.offers:
            due = self.due(lives)
            finished = np.count_nonzero((due >= day) & np.isfinite(due), axis=1) == 0
            parcels.answers[finished[parcels.life]] = NO_ANSWERS

    def review(self, lives: Lives, parcels: Parcels, start: float, end: float) -> Floats:
        """Boost by the policy. Returns counts of shape (2, 2, lives, regions).

        The counts are boosters and tests: all of them, and those weighted by the person's susceptibility.
        """
        counts, policy = np.zeros((2, 2, *lives.alive.shape)), self.policy
        if policy is None:
            return counts
        first, last = (np.searchsorted(policy.ages_years, lives.ages_years(day)) for day in (start, end))
        for turn in range(int((last - first).max(initial=0))):
            called = np.flatnonzero((first + turn < last) & lives.takes_boosters)
            boundary = self._boundary(policy, lives, called, first[called] + turn)
            days = lives.birth_day[called] + policy.ages_years[first[called] + turn] * DAYS_PER_YEAR
            position = np.full(lives.size, -1)
            position[called] = np.where(boundary.any(axis=1), np.arange(called.size), -1)
            rows = np.flatnonzero((position[parcels.life] >= 0) & (parcels.doses > 0) & ~parcels.recovered)
            seen = parcels.pick(rows)
            boundary, day = boundary[position[seen.life]], days[position[seen.life]]
            titre = self.immunity.titres(seen.antibodies, day)
            with np.errstate(divide="ignore"):
                margin = np.log(boundary) - np.log(np.maximum(titre, 1e-300))[:, None]
            noise = policy.assay_log_sd if policy.information == "test" else 0
            chance = ndtr(margin / noise) if noise else 1.0 * (margin > 0)
            present = lives.alive / np.maximum(self._surviving(lives, called, days, end), 1e-300)
            exposable = self.inputs.scenario.protection.susceptibility(titre, seen.immunised)
            for kind, share in enumerate([chance, boundary > 0][: 1 + (policy.information == "test")]):
                for part, weights in enumerate((None, exposable)):
                    shares = seen.at_risk * share
                    counts[kind, part] += tally(seen.life, lives.size, shares, seen.life, present, weights)
            if noise:
                chance = coarsened(chance, seen.weight, day - seen.life)
            taken = chance.any(axis=1)
            taking = parcels.split(rows[taken], chance[taken], infected=False)
            parcels.extend(self.give(lives, taking, day[taken], end, rounded=True))
        return counts

    def _surviving(self, lives: Lives, called: Indices, days: Floats, end: float) -> Floats:
        chance = np.ones_like(lives.alive)
        ages = (days - lives.birth_day[called]) / DAYS_PER_YEAR
        chance[called] = survival(self.inputs, ages, lives.ages_years(end)[called])
        return chance

    def _boundary(self, policy: Policy, lives: Lives, called: Indices, review: Indices) -> Floats:
        """`Policy.boundary` at one review for each life, of shape (lives, regions or 1)."""
        response = self.vaccine.titre_gmt[-1] * np.exp(lives.log_response[called])
        waning = self.vaccine.curves[-1].rate_per_year * lives.waning_factor[called]
        return policy.interpolated(response, waning, review, slice(None)).T


def _noted(answers: Indices, accepted: int) -> Indices:
    longer, full = 2 * answers + accepted, 1 << _REMEMBERED_ANSWERS
    return np.where(longer < 2 * full, longer, full | longer % full)


def _conditional(coverage: Floats, answers: Indices, correlation: float) -> Floats:
    """The chance of a yes given earlier answers, when they all share one normal reluctance.

    `coverage` is by (parcel, offers back from this one, region).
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
