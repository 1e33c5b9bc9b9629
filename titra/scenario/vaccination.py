"""The [vaccine], [[calendar]], [uptake] and [maternal] tables."""

from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from titra.scenario.base import AgeMonths, NonNegative, Number, Positive, Share, Table, Year
from titra.scenario.files import DataFile


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _file_or_number(value: object) -> str:
    return "<file>" if isinstance(value, DataFile) else "<number>"


Coverage = Annotated[
    Annotated[Share, Tag("<number>")] | Annotated[DataFile, Tag("<file>")], Discriminator(_file_or_number)
]
LogSd = Annotated[NonNegative, Field(le=10)]


class Vaccine(Table):
    """What a dose does. One that works sets the titre to the higher of the current titre and the response."""

    failure: Share = 0
    """Chance that a dose changes nothing."""
    titre_gmt: Annotated[tuple[Positive, ...], Field(min_length=1), BeforeValidator(_listed)] = (900.0,)
    """Geometric mean response, mIU/ml. A list goes by doses received; its last entry serves later ones."""
    titre_log_sd: LogSd = 0
    """Spread of the natural log of the response between people. Each keeps their factor for life."""
    waning_per_year: Annotated[tuple[NonNegative, ...], Field(min_length=1), BeforeValidator(_listed)] = (
        0.0,
    )
    """Median rate at which the titre falls after a dose; a number or a list, like `titre_gmt`."""
    waning_log_sd: LogSd = 0
    """Spread of the natural log of that rate between people."""
    lasts_days: Positive | None = None
    """Mean of an exponential time after which the titre from a dose is lost at once."""


class Dose(Table):
    """A routine dose, offered once to each person."""

    age_months: AgeMonths
    """Age at the offer."""
    until_age_months: AgeMonths | None = None
    """Spread the offers evenly from `age_months` to this age."""
    coverage: Coverage = 1
    """Share who accept, or a table by region and cohort or year. Outside it the nearest value holds."""

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.until_age_months is not None and self.until_age_months < self.age_months:
            raise ValueError("until_age_months is below age_months. Swap them")
        return self


class Uptake(Table):
    """Who refuses routine doses, and how coverage changes. Clustering leaves the mean coverage as it is."""

    needs: ClassVar = {"neighbourhood_size": "neighbourhood_correlation"}

    dose_correlation: Share = 0
    """Correlation of one person's reluctance between doses; at least the household's."""
    household_correlation: Share = 0
    """Correlation of reluctance within a household; at least the neighbourhood's."""
    neighbourhood_correlation: Share = 0
    """Correlation of reluctance among neighbours, whose children share school classes."""
    neighbourhood_size: Annotated[Number, Field(ge=1)] = 2000
    """People in a neighbourhood."""
    trend_to: Share | None = None
    """The coverage towards which every routine dose moves."""
    trend_from_year: Year | None = None
    """The calendar year in which the move begins. By default the first simulated year."""
    trend_per_year: Annotated[Positive, Field(le=1)] | None = None
    """The yearly step, such as 0.02 for two points, from the following year on. By default all at once."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.trend_to is None and (self.trend_from_year or self.trend_per_year):
            raise ValueError("a trend cannot apply without trend_to. Give the coverage that it ends at")
        for inner, outer in (
            ("dose", "household"),
            ("household", "neighbourhood"),
            ("dose", "neighbourhood"),
        ):
            inner, outer = f"{inner}_correlation", f"{outer}_correlation"
            if inner in self.model_fields_set and getattr(self, inner) < getattr(self, outer):
                raise ValueError(f"{inner} includes {outer}, so it cannot be lower. Raise it or lower both")
        return self

    @property
    def variance_shares(self) -> tuple[float, float, float, float]:
        """Shares of the variance of reluctance from the neighbourhood, household, person and single offer."""
        household = max(self.household_correlation, self.neighbourhood_correlation)
        person = max(self.dose_correlation, household)
        neighbourhood = self.neighbourhood_correlation
        return neighbourhood, household - neighbourhood, person - household, 1 - person


class Maternal(Table):
    """Antibodies that a newborn has from its mother."""

    transfer: NonNegative = 1
    """The newborn's titre as a multiple of the mother's."""
    half_life_days: Positive = 40
    """Half-life of that titre."""
    blocking_titre: Positive | None = None
    """A dose fails while maternal antibodies are above this titre, mIU/ml."""
