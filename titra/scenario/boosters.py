"""The [boosters] table: which booster policy is solved for, and who follows it."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, ValidationError, field_validator, model_validator

from titra.scenario.base import NonNegative, Positive, Share, Table
from titra.scenario.policy import Information

AgeBands = tuple[tuple[NonNegative, NonNegative], ...]
Hazard = NonNegative | AgeBands


class Boosters(Table):
    """Boosters by the optimal policy, from the last calendar age on.

    They are for people who have had a dose, unless `information` is "record". Prices, the discount rate and
    the willingness to pay are set in [economics].
    """

    objective: Literal["cost", "qaly"] = "cost"
    """What the policy minimises. "cost": the payer's expenses. "qaly": the person's own expenses plus lost
    quality of life, valued in money."""
    uptake: Share = 1
    """Share of those eligible who follow the policy. The others never take a booster."""
    hazard_per_year: Hazard | dict[str, Hazard] | None = None
    """Force of infection on a fully susceptible person: a number, or pairs of an age and the hazard from
    that age on, such as [[0, 0.2], [19, 0.01]]; or a table with one of those for each group. By default it is
    measured from the simulation."""
    review_years: NonNegative = 1
    """Time between the occasions on which a booster can be given. 0 allows one at any time."""
    until_age_years: Annotated[Positive, Field(le=150)] = 72
    """The horizon: no booster is given, and no loss is counted, from this age on."""
    information: Information = "titre"
    """What a decision rests on. "titre": the exact titre, known free of charge. "test": a paid and noisy
    test, at the best ages. "age": age alone, which gives the best fixed calendar. "record": age, group,
    doses on record and the last test; it chooses between waiting, testing and vaccinating, and also reaches
    people who have had no dose."""
    groups: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The groups that the policy reaches. By default all."""
    assay_log_sd: Annotated[NonNegative, Field(le=5)] = 0.2
    """Standard deviation of the natural log of a test result around the true titre."""
    perspective: Literal["individual", "society"] = "individual"
    """Whose infections count: the person's own, or also those that the person would cause in others."""
    illness_years: NonNegative = 0.04
    """For "qaly": how long the illness lasts."""
    illness_utility: Share = 0.83803
    """For "qaly": mean quality of life while ill, where 1 is full health."""
    later_utility: Share = 0.9986
    """For "qaly": mean quality of life for the rest of life after a case, with deaths counted as 0."""

    @field_validator("hazard_per_year", mode="plain")
    @classmethod
    def _read_hazard(cls, value: Any) -> Hazard | dict[str, Hazard] | None:
        # Plain, so that a mistake gets one message and not one per member of the union.
        if value is None:
            return None
        if isinstance(value, dict) and value:
            return {str(group): _hazard(own) for group, own in value.items()}
        return _hazard(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_changed("assay_log_sd") and not self.may_test:
            raise ValueError('assay_log_sd cannot apply without tests. Set information to "test" or "record"')
        for key in ("illness_years", "illness_utility", "later_utility"):
            if self.is_changed(key) and self.objective != "qaly":
                raise ValueError(f'{key} cannot apply to the cost objective. Set objective = "qaly" too')
        return self

    @property
    def may_test(self) -> bool:
        return self.information in ("test", "record")

    @property
    def can_be_followed(self) -> bool:
        """Whether a clinic could follow the policy. Titres known for free give only a bound."""
        return self.information != "titre"


def _hazard(value: Any) -> Hazard:
    try:
        if not isinstance(value, list | tuple):
            return float(TypeAdapter(NonNegative).validate_python(value))
        bands: AgeBands = TypeAdapter(AgeBands).validate_python(value)
    except ValidationError:
        bands = ()
    if not bands or any(early[0] >= late[0] for early, late in pairwise(bands)):
        raise ValueError(
            "it is not a hazard. Give a number, 0 or more, or pairs of a rising age and a hazard, "
            "such as [[0, 0.2], [19, 0.01]]"
        )
    return bands
