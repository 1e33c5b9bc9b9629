"""The [groups] tables: sub-populations with their own coverage, ages, births and mixing."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from titra.scenario.base import ByRegion, NonNegative, Number, Share, Table
from titra.scenario.files import DataFile
from titra.scenario.population import MAX_BIRTHS_PER_1000
from titra.scenario.vaccination import Coverage


class Group(Table):
    """A sub-population. Everyone else is in the group "general", and children are in their mother's."""

    share: ByRegion
    """Its share of the people at the start: a number, or one per region. Regions not listed have none."""
    community_size: Annotated[Number, Field(ge=10)] | None = None
    """Its members live together in communities of about this size, with their own households and classes.
    By default they live among everyone else."""
    own_contact_share: Share = 0
    """Share of its members' community contacts that are reserved for their own community, or without
    communities for the group in their region."""
    coverage: Coverage | None = None
    """Coverage of every routine dose, past ones too: a number or a table. It does not follow the trend of
    [uptake]. By default everyone else's."""
    table: DataFile | None = None
    """Its own people by age, in any unit. They are taken out of the population's table, whose totals stay."""
    births_per_1000_per_year: Annotated[NonNegative, Field(le=MAX_BIRTHS_PER_1000)] | None = None
    """Its own crude birth rate. That of [population] then holds for everyone else."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        shares = list(self.share.values()) if isinstance(self.share, dict) else [self.share]
        if not any(shares) or max(shares) > 1:
            raise ValueError("share must be above 0 somewhere, and at most 1. For 4%, write 0.04")
        return self
