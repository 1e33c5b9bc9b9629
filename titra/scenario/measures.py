"""The [[interventions]] tables: public-health measures, and when each is in force."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import count, takewhile
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StrictBool, model_validator

from titra.scenario.base import AgeMonths, AgeYears, Count, Share, Table

Days = Annotated[Count, Field(ge=1)]
Layers = Annotated[
    tuple[Literal["graph", "household", "school", "work", "community"], ...], Field(min_length=1)
]


class Measure(Table):
    """Keys that every intervention has. With no start given, it starts on day 0."""

    alternatives: ClassVar = (("from_day", "from_date", "after_detected"),)
    needs: ClassVar = {"within_days": "after_detected"}

    from_day: Count | None = None
    """The day on which it starts."""
    from_date: date | None = None
    """The date on which it starts."""
    after_detected: Annotated[Count, Field(ge=1)] | None = None
    """Start once this many cases are detected in its regions. After it ends, the count begins again."""
    within_days: Days | None = None
    """Count only the detections of so many past days."""
    days: Days | None = None
    """How long it lasts. By default to the end."""
    every_days: Annotated[float, Field(strict=True, ge=1, allow_inf_nan=False)] | None = None
    """Start again at this interval; 365.25 is yearly."""
    regions: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """Where it applies. By default everywhere."""

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if self.every_days and self.after_detected:
            raise ValueError("every_days cannot apply to a trigger. Remove one of them")
        if self.every_days and (self.days or 0) > self.every_days:
            raise ValueError("days is longer than every_days. Shorten it")
        return self

    def first_day(self, start: date) -> int:
        """The day of the first start, for a measure without a trigger."""
        return (self.from_date - start).days if self.from_date else self.from_day or 0


class ExtraDose(Measure):
    """One more routine dose, for everyone who reaches an age while it is in force."""

    kind: Literal["dose"] = "dose"
    age_months: AgeMonths
    """Age at the offer."""
    coverage: Share = 1
    """Share who accept."""


class MovedDose(Measure):
    """A new age for a dose of the calendar, for those who have reached neither age. No one gets it twice."""

    kind: Literal["move_dose"] = "move_dose"
    dose: Annotated[Count, Field(ge=1)]
    """Which entry of `calendar`, counted from 1."""
    age_months: AgeMonths
    """The new age."""


class Campaign(Measure):
    """A dose offered once to everyone who is eligible when it starts."""

    kind: Literal["campaign"] = "campaign"
    age_from: AgeYears = 0
    """Youngest age, in years."""
    age_below: AgeYears | None = None
    """Age limit, in years."""
    doses_below: Annotated[Count, Field(ge=1)] | None = None
    """Only people with fewer doses than this; 1 means the unvaccinated."""
    coverage: Share = 1
    """Share of the eligible who accept."""
    doses_per_day: Annotated[Count, Field(ge=1)] | None = None
    """Daily supply. By default everyone is served on the first day."""
    priority: Literal["random", "youngest", "oldest", "fewest_doses", "lowest_titre", "most_contacts"] = (
        "random"
    )
    """Who is served first."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.age_below is not None and self.age_below <= self.age_from:
            raise ValueError("age_below must be above age_from")
        if self.priority != "random" and self.doses_per_day is None:
            raise ValueError("priority cannot apply while the supply is unlimited. Set doses_per_day")
        return self


class Isolation(Measure):
    """Detected cases have no contacts from the moment of detection until they recover."""

    kind: Literal["isolation"] = "isolation"
    adherence: Share = 1
    """Share of detected cases who isolate."""


class ContactMeasure(Measure):
    """Keys of the measures that follow a detected case's lasting ties."""

    layers: Layers | None = None
    """Ties to follow. By default all lasting ones; community contacts cannot be traced."""
    found_share: Share = 1
    """Share of contacts who are reached and comply."""
    delay_days: Count = 0
    """Whole days between the end of the day of detection and the action."""
    unvaccinated_only: StrictBool = False
    """Leave out contacts who have had a dose."""


class Tracing(ContactMeasure):
    """The contacts of detected cases are quarantined."""

    kind: Literal["tracing"] = "tracing"
    quarantine_days: Days = 21
    """Length of the quarantine."""


class Ring(ContactMeasure):
    """The contacts of detected cases are vaccinated, each at most once a year."""

    kind: Literal["ring"] = "ring"


class SchoolClosure(Measure):
    """No contacts in school classes."""

    kind: Literal["school_closure"] = "school_closure"


class Exclusion(Measure):
    """People without a dose are kept out of some layers."""

    kind: Literal["exclusion"] = "exclusion"
    layers: Layers = ("school",)
    """The layers that they are kept out of."""


class ContactReduction(Measure):
    """Fewer contacts made by cases who live in its regions."""

    kind: Literal["contact_reduction"] = "contact_reduction"
    reduction: Share
    """Share of contacts that no longer happen."""
    layers: Layers | None = None
    """By default every layer but the household."""

    @property
    def remaining(self) -> float:
        return 1 - self.reduction


class Masks(Measure):
    """Masks, worn by either side of a contact independently."""

    kind: Literal["masks"] = "masks"
    worn_share: Share
    """Chance that a person wears one at a contact."""
    efficacy: Share = 1
    """Share of transmission that one mask stops."""
    layers: Layers | None = None
    """By default every layer but the household."""

    @property
    def remaining(self) -> float:
        return (1 - self.worn_share * self.efficacy) ** 2


class Introduction(Measure):
    """Imported cases on a chosen day."""

    kind: Literal["import"] = "import"
    cases: Annotated[Count, Field(ge=1)] = 1
    """Susceptible people infected at each start."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.days is not None:
            raise ValueError("days cannot apply, since the cases arrive at once. Remove it")
        return self


AnyMeasure = Annotated[
    ExtraDose
    | MovedDose
    | Campaign
    | Isolation
    | Tracing
    | Ring
    | SchoolClosure
    | Exclusion
    | ContactReduction
    | Masks
    | Introduction,
    Field(discriminator="kind"),
]


def dated_spell(measure: Measure, start: date, number: int) -> tuple[float, float]:
    """The days [from, until) of a measure's spell, counted from 0, if it has no trigger.

    Infinity stands for an end, or a spell, that never comes.
    """

    def begins(spell: int) -> float:
        if spell and not measure.every_days:
            return math.inf
        return measure.first_day(start) + int(spell * (measure.every_days or 0))

    return begins(number), min(begins(number) + (measure.days or math.inf), begins(number + 1))


def dated_spells(measure: Measure, start: date, last_day: int) -> list[tuple[int, int]]:
    """All such spells, cut off at `last_day`."""
    spells = (dated_spell(measure, start, number) for number in count())
    begun = takewhile(lambda spell: spell[0] < last_day, spells)
    return [(int(begin), int(min(until, last_day))) for begin, until in begun]


def layers_of(measure: Measure, present: tuple[str, ...]) -> tuple[str, ...]:
    """The layers on which a measure acts, given those that the scenario has."""
    if isinstance(measure, SchoolClosure):
        return ("school",)
    if isinstance(measure, ContactMeasure):
        return measure.layers or tuple(name for name in present if name != "community")
    if isinstance(measure, Exclusion | ContactReduction | Masks):
        return measure.layers or tuple(name for name in present if name != "household")
    return present


def rank_in_kind(measures: Sequence[Measure], index: int) -> int:
    """What keys a measure's draws, so that listing one of another kind before it does not shift them."""
    return sum(type(earlier) is type(measures[index]) for earlier in measures[:index])
