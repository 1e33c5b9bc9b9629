"""One person's titre over life.

The model keeps only the latest boost, so the curve is rebuilt from the logs of doses and cases, and then
held against titres that were read from the model. A curve that misses them is not drawn.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from titra.abm.model import Model
from titra.checks import instance
from titra.scenario.base import DAYS_PER_YEAR
from titra.viz.immunity import draw_boundary, titre_axis
from titra.viz.style import PALETTE, STATE_COLOURS, given_or_new, legend_above

if TYPE_CHECKING:
    from titra.abm.outputs import AgentResults
    from titra.arrays import Floats

_MOST_PASTS = 256


@dataclass(frozen=True)
class Boost:
    """From `day` on, the titre falls from `titre`, or from the titre until then if that is higher."""

    day: float
    titre: float
    waning_per_year: float


def titres_on(days: ArrayLike, boosts: Sequence[Boost]) -> Floats:
    """The titre that boosts give on these days, in mIU/ml."""
    when = np.asarray(days, dtype=np.float64)
    titres, last = np.zeros(when.shape), Boost(0, 0, 0)
    for boost in sorted(boosts, key=lambda boost: boost.day):
        left = last.titre * np.exp(-last.waning_per_year * max(boost.day - last.day, 0) / DAYS_PER_YEAR)
        last = Boost(boost.day, max(boost.titre, left), boost.waning_per_year)
        years = np.maximum(when - last.day, 0) / DAYS_PER_YEAR
        titres = np.where(when >= last.day, last.titre * np.exp(-last.waning_per_year * years), titres)
    return titres


class Life:
    """What is known of one living person.

    Attributes:
        seen: Titres read from the model, by day.
        doses: The day of each known dose, and whether it worked.
        boosts: What explains the titres seen, or None if nothing in the logs does.
        known_from: The day from which they do.
    """

    def __init__(self, model: Model, results: AgentResults, row: int, seen: Mapping[int, float]) -> None:
        self.person = person = model.person(row)
        self.config, self.policy, self.today = model.config, model.policy, model.day
        self.birth_day = model.day - person.age_years * DAYS_PER_YEAR
        self.seen = dict(sorted({**seen, model.day: person.titre}.items()))
        doses, cases = (log[log["person"] == row] for log in (results.doses, results.cases))
        self.doses: list[tuple[float, bool]] = list(zip(doses["day"], doses["worked"], strict=True))
        self.infection_days: list[float] = cases["day"].tolist()
        self.boosts: list[Boost] | None = None
        self.known_from = self.birth_day

        earlier = person.doses - len(self.doses)
        logged = self._boosts(self.doses, earlier) + [
            Boost(day, self.config.recovery_titre, self.config.recovery.waning_per_year)
            for day in cases["recovery_day"]
            if day <= model.day
        ]
        for past in islice(self._pasts(earlier), _MOST_PASTS):
            if self._accept(self._boosts(past, 0) + logged):
                self.doses = past + self.doses
                return
        # Immunity from before the first reading, such as an infection at an unknown age or a mother's.
        day, titre = next(iter(self.seen.items()))
        maternal, rates = self.config.maternal, [self.config.recovery.waning_per_year, person.waning_per_year]
        for rate in rates + ([np.log(2) * DAYS_PER_YEAR / maternal.half_life_days] if maternal else []):
            if self._accept([Boost(day, titre, rate), *(boost for boost in logged if boost.day > day)]):
                self.known_from = day
                return

    def _boosts(self, doses: list[tuple[float, bool]], earlier: int) -> list[Boost]:
        gmt, waning = self.config.vaccine.titre_gmt, self.config.vaccine.waning_per_year
        response = self.person.response_titre / gmt[-1]
        pace = self.person.waning_per_year / waning[-1] if waning[-1] else 1
        return [
            Boost(day, response * gmt[min(n, len(gmt) - 1)], pace * waning[min(n, len(waning) - 1)])
            for n, (day, worked) in enumerate(doses, start=earlier)
            if worked
        ]

    def _pasts(self, n_doses: int) -> Iterator[list[tuple[float, bool]]]:
        """Each way to have had so many of the doses offered before day 0, those without a failure first."""
        offered = sorted(
            self.birth_day + offer.age_days
            for offer in self.config.inputs.offers
            if offer.past and offer.born_from <= self.birth_day < min(offer.born_below, -offer.age_days)
        )
        for worked in islice(product((True, False), repeat=n_doses), _MOST_PASTS):
            for days in combinations(offered, n_doses):
                yield list(zip(days, worked, strict=True))

    def _accept(self, boosts: list[Boost]) -> bool:
        rebuilt = titres_on(list(self.seen), boosts)
        if fits := bool(np.allclose(rebuilt, list(self.seen.values()), rtol=1e-4, atol=0.5)):
            self.boosts = boosts
        return fits

    def age_on(self, days: ArrayLike) -> Floats:
        return (np.asarray(days, dtype=np.float64) - self.birth_day) / DAYS_PER_YEAR

    def describe(self) -> str:
        person, review = self.person, self.person.next_review_day
        place = f" in {person.region}" if len(person.model.regions) > 1 else ""
        if review is not None and self.policy is not None:
            event = "test" if self.policy.information == "test" else "booster"
            plan = f"Next {event} at age {self.age_on(review):.1f}."
        else:
            plan = "No booster is planned."
        return (
            f"Aged {person.age_years:.1f}{place}, {person.state}, {person.titre:,.0f} mIU/ml, "
            f"{person.doses} dose{'s' * (person.doses != 1)}. {plan}"
        )

    def draw(self, axes: Axes) -> Axes:
        person, review = self.person, self.person.next_review_day
        last_day = max(self.today + 10 * DAYS_PER_YEAR, (review or 0) + 3 * DAYS_PER_YEAR)
        peaks = [boost.titre for boost in self.boosts or ()]
        floor = titre_axis(axes, self.config.protection, max([*self.seen.values(), *peaks]))
        axes.set_xlim(0, float(self.age_on(last_day)))

        def trace(first: float, last: float, **style: str) -> None:
            jumps = [boost.day + shift for boost in self.boosts or () for shift in (-1e-6, 0)]
            days = np.union1d(np.linspace(first, last, 200), np.clip(jumps, first, last))
            titres = np.maximum(titres_on(days, self.boosts or ()), floor)
            axes.plot(self.age_on(days), titres, color=PALETTE[0], **style)  # type: ignore[arg-type]

        if self.boosts is None:
            titres = np.maximum(list(self.seen.values()), floor)
            axes.plot(self.age_on(list(self.seen)), titres, ".", color=PALETTE[0], label="Titre, when read")
        else:
            trace(self.known_from, self.today, label="Titre")
            trace(self.today, review or last_day, linestyle=":", label="Outlook")
        if self.policy is not None and person.doses:
            region = person.model.regions.index(person.region)
            boundary = self.policy.boundary(person.response_titre, person.waning_per_year, region)
            draw_boundary(axes, self.policy, boundary)
        tested = self.policy is not None and self.policy.information == "test"
        marks = (
            ("Dose", "^", PALETTE[2], [day for day, worked in self.doses if worked]),
            ("Failed dose", "x", PALETTE[2], [day for day, worked in self.doses if not worked]),
            ("Infection", "*", STATE_COLOURS["infectious"], self.infection_days),
            ("Next test" if tested else "Next booster", "^", PALETTE[3], [] if review is None else [review]),
        )
        for label, marker, colour, days in marks:
            if days:
                axes.plot(
                    self.age_on(days), [floor] * len(days), marker, color=colour, ms=8, label=label, zorder=3
                )
        axes.plot(person.age_years, max(person.titre, floor), "o", color=PALETTE[0], label="Today")
        legend_above(axes, columns=4, left=-0.16)
        return axes


def plot_person(model: Model, person: int, *, ax: Axes | None = None) -> Axes:
    """One living person's titre from birth on, with their doses, infections, boundary and next booster.

    Doses before day 0 are inferred: they are the calendar's doses that give this person's titre. Where
    none do, as after an infection at an unknown age, the curve starts today.
    """
    instance("model", model, Model, "Pass a titra.Model, not its results.")
    return Life(model, model.results, person, {}).draw(given_or_new(ax))
