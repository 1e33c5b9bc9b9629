"""What every table of a scenario has in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

DAYS_PER_YEAR = 365.25

# Strict, so that true is not read as 1 nor "5" as 5.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Share = Annotated[Number, Field(ge=0, le=1)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]


class Table(BaseModel):
    """An immutable table that refuses unknown keys. A key's docstring becomes its entry in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)
