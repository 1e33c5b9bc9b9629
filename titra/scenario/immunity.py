"""The rules of immunity: what a dose, a recovery, an exposure and a mother do to a titre.

Antibody has three sources, each with its own curve: doses, infection and the mother. The titre is the highest
of the three, and no rule lowers any of them, so nothing that happens to a person leaves them less protected,
then or later. `kernels/titres.pxi` mirrors these rules, and a test holds the two equal.

Whether a dose fails, an exposure boosts or a titre is lost at once is chance, which is the caller's part.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from titra.arrays import Floats
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.curves import Exponential
from titra.scenario.disease import Recovery
from titra.scenario.protection import Protection
from titra.scenario.vaccination import Maternal, Vaccine

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Antibodies:
    """Columns over people. Each part is a peak titre, 0 for none, and the day of that peak.

    Attributes:
        response_factor: The person's own factor on every response.
        pace: Their own factor on the waning of a dose's titre.
        immunised: Whether a dose once took, or an infection ended.
        dose_curve: Which of the vaccine's curves the latest dose that took follows.
        earlier_titre: By curve, an earlier dose that may outlast the latest.
        rise_titre: The brief rise after a late dose, which adds to the titre from doses.
    """

    response_factor: Floats
    pace: Floats
    immunised: Flags
    dose_titre: Floats
    dose_day: Floats
    dose_curve: NDArray[np.intp]
    earlier_titre: Floats
    earlier_day: Floats
    rise_titre: Floats
    rise_day: Floats
    infection_titre: Floats
    infection_day: Floats
    maternal_titre: Floats
    birth_day: Floats

    def where(self, rows: ArrayLike, other: Self) -> Self:
        """These people, with those of some rows taken from `other`."""
        columns = ((getattr(self, each.name), getattr(other, each.name)) for each in fields(self))
        return type(self)(*(np.where(rows, theirs.T, ours.T).T for ours, theirs in columns))


class Immunity:
    """The rules, with a scenario's values. A `day` is a number, or one for each person."""

    def __init__(
        self, vaccine: Vaccine, protection: Protection, recovery: Recovery, maternal: Maternal | None
    ) -> None:
        self.vaccine, self.protection, self.recovery = vaccine, protection, recovery
        self.dose_curves = vaccine.curves
        self.rise_curve = Exponential(math.log(2) / vaccine.recall.half_life_years if vaccine.recall else 0)
        self.infection_curve = Exponential(recovery.waning_per_year)
        self.maternal_curve = Exponential(
            math.log(2) / maternal.half_life_days * DAYS_PER_YEAR if maternal else 0
        )
        self.transfer = maternal.transfer if maternal else 0.0
        self.blocking_titre = (maternal.blocking_titre if maternal else None) or math.inf
        self.recovery_titre = recovery.titre or max(5000.0, 10 * protection.band_titres[1])
        self.boost_titre = protection.natural_boost_titre or vaccine.titre_gmt[-1]

    @property
    def boosts_recovered(self) -> bool:
        """Whether an exposure can change the titre of someone who counts as recovered."""
        below = self.recovery.waning_per_year > 0 or self.recovery_titre < self.boost_titre
        return self.protection.natural_boost_chance > 0 and below

    def newborn(
        self,
        birth_day: ArrayLike,
        mother_titre: ArrayLike = 0,
        response_factor: ArrayLike = 1,
        pace: ArrayLike = 1,
    ) -> Antibodies:
        given = (
            np.atleast_1d(np.asarray(each, np.float64))
            for each in (birth_day, mother_titre, response_factor, pace)
        )
        born, mother, factor, own_pace = np.broadcast_arrays(*given)
        none, by_curve = np.zeros(born.size), np.zeros((born.size, len(self.dose_curves)))
        return Antibodies(
            response_factor=factor,
            pace=own_pace,
            immunised=np.zeros(born.size, bool),
            dose_titre=none,
            dose_day=none,
            dose_curve=np.zeros(born.size, np.intp),
            earlier_titre=by_curve,
            earlier_day=by_curve,
            rise_titre=none,
            rise_day=none,
            infection_titre=none,
            infection_day=none,
            maternal_titre=self.transfer * mother,
            birth_day=born,
        )

    def titres(self, people: Antibodies, day: ArrayLike) -> Floats:
        rise = self.rise_curve.titre_after(people.rise_titre, _years(people.rise_day, day))
        others = np.maximum(self._from_infection(people, day), self._from_mother(people, day))
        return np.maximum(self._from_doses(people, day) + rise, others)

    def is_blocked(self, people: Antibodies, day: ArrayLike) -> Flags:
        """Whether a mother's antibodies would make a dose fail."""
        return np.asarray(~people.immunised & (self._from_mother(people, day) > self.blocking_titre))

    def after_dose(self, people: Antibodies, earlier_doses: ArrayLike, day: ArrayLike) -> Antibodies:
        """After a dose that takes. `earlier_doses` counts those received, whether or not they took."""
        recall, doses = self.vaccine.recall, np.broadcast_to(earlier_doses, people.pace.shape)
        is_late = doses + 1 >= (recall.from_dose if recall else math.inf)
        number = np.where(is_late, 0, doses)
        response = np.take(self.vaccine.titre_gmt, number, mode="clip") * people.response_factor
        dosed = self._with_peak(people, response, np.minimum(number, len(self.dose_curves) - 1), day)
        if recall is None:
            return dosed
        risen = replace(
            people, rise_titre=recall.titre_gmt * np.sqrt(people.response_factor), rise_day=_each(people, day)
        )
        return dosed.where(is_late & (people.dose_titre > 0), risen)

    def after_recovery(self, people: Antibodies, day: ArrayLike) -> Antibodies:
        return self._with_infection_peak(people, self.recovery_titre, day)

    def after_boost(self, people: Antibodies, recovered: ArrayLike, day: ArrayLike) -> Antibodies:
        """After an exposure that boosts: a dose's titre where there is one, except in the recovered."""
        by_infection = self._with_infection_peak(people, self.boost_titre, day)
        by_dose = self._with_peak(people, _each(people, self.boost_titre), people.dose_curve, day)
        boosted = by_dose.where(np.asarray(recovered) | (people.dose_titre == 0), by_infection)
        return people.where(people.immunised & (self.titres(people, day) < self.boost_titre), boosted)

    def _from_doses(self, people: Antibodies, day: ArrayLike) -> Floats:
        titres = np.zeros(())
        for index, curve in enumerate(self.dose_curves):
            latest = np.where(people.dose_curve == index, people.dose_titre, 0)
            for peak, since in (
                (latest, people.dose_day),
                (people.earlier_titre[:, index], people.earlier_day[:, index]),
            ):
                titres = np.maximum(titres, curve.titre_after(peak, _years(since, day), people.pace))
        return titres

    def _from_infection(self, people: Antibodies, day: ArrayLike) -> Floats:
        return self.infection_curve.titre_after(people.infection_titre, _years(people.infection_day, day))

    def _from_mother(self, people: Antibodies, day: ArrayLike) -> Floats:
        return self.maternal_curve.titre_after(people.maternal_titre, _years(people.birth_day, day))

    def _with_peak(
        self, people: Antibodies, titre: Floats, curve: NDArray[np.intp], day: ArrayLike
    ) -> Antibodies:
        """A new curve from this titre, or from that of earlier doses if it is higher. The old one is kept."""
        own_slot = people.dose_curve[:, None] == np.arange(len(self.dose_curves))
        kept = own_slot & (people.dose_titre > 0)[:, None]
        peak, earlier_day = np.maximum(self._from_doses(people, day), titre), people.earlier_day.copy()
        for index, old in enumerate(self.dose_curves):
            # On a curve that slows, the higher of two peaks lasts longer, and only one is remembered. Unless
            # the new peak covers the lower one, the higher is moved on in time until it does.
            is_lower = kept[:, index] & (people.dose_titre < people.earlier_titre[:, index])
            if old.scale_years < math.inf and is_lower.any():
                kept[:, index] &= ~is_lower
                latest = old.titre_after(people.dose_titre, _years(people.dose_day, day), people.pace)
                years = old.years_until(people.earlier_titre[:, index], latest, people.pace)
                moved = np.maximum(earlier_day[:, index], np.asarray(day) - years * DAYS_PER_YEAR)
                uncovered = is_lower & ((curve != index) | (peak < people.dose_titre))
                earlier_day[:, index] = np.where(uncovered, moved, earlier_day[:, index])
        return replace(
            people,
            immunised=np.ones_like(people.immunised),
            dose_titre=peak,
            dose_day=_each(people, day),
            dose_curve=curve,
            earlier_titre=np.where(kept, people.dose_titre[:, None], people.earlier_titre),
            earlier_day=np.where(kept, people.dose_day[:, None], earlier_day),
        )

    def _with_infection_peak(self, people: Antibodies, titre: float, day: ArrayLike) -> Antibodies:
        return replace(
            people,
            immunised=np.ones_like(people.immunised),
            infection_titre=np.maximum(self._from_infection(people, day), titre),
            infection_day=_each(people, day),
        )


def _years(since_day: Floats, day: ArrayLike) -> Floats:
    return np.asarray((np.asarray(day) - since_day) / DAYS_PER_YEAR)


def _each(people: Antibodies, value: ArrayLike) -> Floats:
    return np.asarray(np.zeros_like(people.pace) + np.asarray(value))
