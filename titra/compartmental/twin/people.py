"""The twin's population: who is alive, with which doses and titres, and how that changes unexposed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.compartmental.twin.doses import Doses
from titra.compartmental.twin.lives import Indices, Lives, new_lives, starting_cohorts, survival
from titra.compartmental.twin.parcels import NO_TITRE, TITRE_CLASS_WIDTH, Parcels
from titra.kernels.twin import tally
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.inputs import Inputs
from titra.scenario.policy import Policy

_MOTHER_CLASS_WIDTH = 0.3
_MOTHER_CLASSES = 24
_INFANT_HALF_LIVES = 12


class People:
    """Lives and their parcels. Events fall on each life's exact days, whatever the length of a step."""

    def __init__(self, inputs: Inputs, policy: Policy | None, lives_per_year: int) -> None:
        scenario = inputs.scenario
        self.inputs, self.scenario, self.lives_per_year = inputs, scenario, lives_per_year
        self.doses, self.immunity = Doses(inputs, policy), scenario.immunity
        self.n_regions = len(inputs.regions)
        self.log_midpoint = float(np.log(scenario.protection.midpoint_titre))
        self.log_recovery = float(np.log(scenario.recovery_titre))
        self._cohorts = 0
        self.lives = self._new_lives(np.empty(0), np.empty((0, self.n_regions)))
        self.parcels = self._newborn(np.empty(0, np.intp), np.empty((0, self.n_regions)), 0)

    def _newborn(self, life: Indices, shares: Floats, titres: Floats | float) -> Parcels:
        lives = self.lives
        factors = np.exp(lives.log_response[life]), lives.waning_factor[life]
        antibodies = self.immunity.newborn(lives.birth_day[life], 0, *factors)
        return Parcels.naive(life, shares, replace(antibodies, maternal_titre=titres + np.zeros(life.size)))

    def log_titre(self, day: float) -> Floats:
        return self.parcels.log_titre(self.immunity, day)

    def populate(self) -> None:
        """The people of day 0. Infants come last, since their mothers' titres are needed."""
        birth_day, people = starting_cohorts(self.inputs, self.lives_per_year)
        maternal, initial = self.scenario.maternal, self.scenario.initial
        infancy_days = (
            min(_INFANT_HALF_LIVES * maternal.half_life_days, 15 * DAYS_PER_YEAR) if maternal else 0
        )
        immune_share = initial.immune_share or len(set(initial.immune_people or ())) / self.inputs.size
        for infants in (False, True):
            rows = (birth_day > -infancy_days) == infants
            if not rows.any():
                continue
            new = self.admit(birth_day[rows], people[rows], self.mothers(0) if infants else None)
            _, missed = self.inputs.past_shares(self.lives.birth_day[new.life])
            unreached = new.split(np.arange(new.size), missed[:, None])
            self.doses.offer(self.lives, new, -np.inf, 0)
            new.extend([unreached])
            recovered, _ = self.inputs.past_shares(self.lives.birth_day[new.life])
            new.infected = new.at_risk * np.maximum(recovered, min(immune_share, 1))[:, None]
            new.at_risk -= new.infected
            self.parcels.extend([new])
            self.start_waning(0, 0)
            self.tidy(0)

    def admit(self, birth_day: Floats, people: Floats, mothers: tuple[Floats, Floats] | None) -> Parcels:
        """Add lives, and return their first parcels."""
        first = self.lives.size
        self.lives = self.lives.joined(self._new_lives(birth_day, people))
        life = np.arange(first, self.lives.size)
        maternal = self.scenario.maternal
        if mothers is None or maternal is None:
            return self._newborn(life, np.ones((life.size, self.n_regions)), 0)
        log_titres, shares = mothers
        titres = np.tile(np.where(log_titres > NO_TITRE, np.exp(log_titres), 0), life.size)
        return self._newborn(np.repeat(life, log_titres.size), np.tile(shares, (life.size, 1)), titres)

    def _new_lives(self, birth_day: Floats, people: Floats) -> Lives:
        self._cohorts += birth_day.size
        first = self._cohorts - birth_day.size
        return new_lives(self.inputs, birth_day, people, first, self.doses.booster_uptake)

    @property
    def log_trace(self) -> float:
        """The log titre below which maternal antibodies have no effect."""
        protection, maternal = self.scenario.protection, self.scenario.maternal
        lowest, highest = protection.band_titres
        blocking = (maternal and maternal.blocking_titre) or np.inf
        return float(np.log(min(max(lowest, 1e-3 * highest), blocking)))

    def mothers(self, day: float, weights: Floats | None = None) -> tuple[Floats, Floats] | None:
        """Classes of newborn log titre, and their shares by region. `weights` counts mothers by life."""
        maternal, parcels = self.scenario.maternal, self.parcels
        if maternal is None or maternal.transfer == 0:
            return None
        if weights is None:
            weights = self.lives.alive * self.inputs.fertility.at(np.maximum(self.lives.ages_years(day), 0)).T
        passed = np.r_[self.log_titre(day), self.log_recovery] + np.log(maternal.transfer)
        # The classes move from one call to the next, so that their errors cancel.
        height = (passed - self.log_trace) / _MOTHER_CLASS_WIDTH + 1 + self._cohorts * 0.618034 % 1
        classes = np.where(passed > self.log_trace, np.minimum(height, _MOTHER_CLASSES - 1), 0).astype(
            np.intp
        )
        counts, sums = (
            tally(classes[:-1], _MOTHER_CLASSES, parcels.at_risk, parcels.life, weights, factor)
            for factor in (None, passed[:-1])
        )
        recovered = tally(0 * parcels.life, 1, parcels.infected, parcels.life, weights)[0]
        counts[classes[-1]] += recovered
        sums[classes[-1]] += recovered * passed[-1]
        counts[0, ~counts.any(axis=0)] = 1
        used = np.flatnonzero(counts.any(axis=1))
        log_titres = np.where(used > 0, sums[used].sum(axis=1) / counts[used].sum(axis=1), NO_TITRE)
        return log_titres, counts[used] / counts.sum(axis=0)

    def age(self, start: float, end: float) -> Floats:
        """Deaths and births from one day to another. Returns the births by region."""
        lives, inputs, years = self.lives, self.inputs, (end - start) / DAYS_PER_YEAR
        survivors = lives.alive * survival(inputs, lives.ages_years(start), lives.ages_years(end))
        cohorts = max(1, round(years * self.lives_per_year))
        birth_day = start + (np.arange(cohorts) + 0.5) * (end - start) / cohorts
        reach_end = survival(inputs, 0 * birth_day, (end - birth_day) / DAYS_PER_YEAR)
        if (crude := inputs.crude_births_per_year) is not None:
            # The newborn count among the living for half the step.
            births = crude * years * (lives.alive + survivors).sum(axis=0) / 2
            births /= 1 - crude * years * reach_end.mean(axis=0) / 2
        else:
            rates = inputs.fertility.at(np.maximum(lives.ages_years((start + end) / 2), 0)).T
            births = years * (rates * (lives.alive + survivors)).sum(axis=0) / 4
        mothers = self.mothers(start) if births.any() else None
        lives.alive = survivors
        if births.any():
            new = self.admit(birth_day, np.tile(births / cohorts, (cohorts, 1)), mothers)
            born = self.lives.birth_day[lives.size :]
            self.lives.alive[lives.size :] *= survival(inputs, 0 * born, (end - born) / DAYS_PER_YEAR)
            self.parcels.extend([new])
        return np.asarray(births)

    def vaccinate(self, start: float, end: float) -> Floats:
        """Routine doses, boosters and sudden losses of titre. Returns the counts of `Doses.review`."""
        self.doses.lapse(self.parcels, end - start)
        self.doses.offer(self.lives, self.parcels, start, end)
        counts = self.doses.review(self.lives, self.parcels, start, end)
        if self.parcels.recovered.any():
            held = self.parcels.antibodies
            years = (end - held.infection_day) / DAYS_PER_YEAR
            titres = self.immunity.infection_curve.titre_after(held.infection_titre, years)
            self.parcels.recovered &= titres > self.scenario.protection.midpoint_titre
        return counts

    def start_waning(self, start: float, end: float, still_ill: Floats | None = None) -> None:
        """Give those who recovered in a step their waning line, if any. `still_ill` is a share by life."""
        if self.scenario.recovery.waning_per_year:
            ill = np.zeros_like(self.lives.alive) if still_ill is None else still_ill
            new = self.release(1 - ill[self.parcels.life])
            new.recovered[:] = True
            day = start + (end - start) * self.lives.phase[new.life]
            new.antibodies = self.immunity.after_recovery(new.antibodies, day)
            self.parcels.extend([new])

    def release(self, share: Floats) -> Parcels:
        """Take a share of each parcel's infected out, as people once immunised with no titre from it."""
        new = self.parcels.pick(np.arange(self.parcels.size))
        new.at_risk, new.infected = new.infected * share, np.zeros_like(share)
        self.parcels.infected -= new.at_risk
        new.immunised[:], new.recovered[:] = True, False
        return new

    def tidy(self, day: float, *, keep_origins: bool = False) -> None:
        """Forget what can no longer matter, and join the parcels that it kept apart."""
        parcels = self.parcels
        self.doses.forget_answers(self.lives, parcels, day)
        if not keep_origins:
            parcels.origin = np.zeros_like(parcels.origin)
        crowded = parcels.size / max(self.lives.size, 1) / 12
        width = TITRE_CLASS_WIDTH * min(max(crowded**2, 1), 8)
        self.parcels = parcels.merged(self.immunity, day, width, self.lives.phase)

    def susceptibility(self, day: float) -> tuple[Floats, NDArray[np.bool_]]:
        """For each parcel, the chance that an exposure infects, and whether it counts as protected."""
        protection, log_titre = self.scenario.protection, self.log_titre(day)
        protected = log_titre > self.log_midpoint + 1e-12
        chance = protection.susceptibility(np.exp(log_titre), self.parcels.immunised)
        if protection.mode == "all-or-nothing":
            chance = 1.0 * (chance > self.lives.threshold[self.parcels.life])
        return chance, protected

    def count(self, rows: Indices, n_rows: int, weights: Floats | None = None) -> Floats:
        """People at risk, summed over parcels into rows, by region."""
        return tally(rows, n_rows, self.parcels.at_risk, self.parcels.life, self.lives.alive, weights)
