"""The [disease], [season], [recovery] and [detection] tables: the course of an infection."""

import math
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from titra.scenario.base import NonNegative, Number, Positive, Shape, Share, Table


class Disease(Table):
    """Transmission and the stages of infection."""

    alternatives: ClassVar = (("r0", "transmission_per_day"),)
    needs: ClassVar = {"latent_shape": "latent_days", "rash_infectiousness": "rash_after_days"}

    r0: NonNegative | None = None
    """Cases per case, from one generation to the next, when everyone is susceptible."""
    transmission_per_day: NonNegative | None = None
    """The rate along an edge of weight 1, or per daily contact of the other layers."""
    latent_days: NonNegative = 0
    """Mean time from infection to infectiousness. 0 gives SIR."""
    latent_shape: Shape = 1
    """Gamma shape of that time: 1 is exponential, `inf` is fixed."""
    infectious_days: Positive
    """Mean infectious period."""
    infectious_shape: Shape = 1
    """Gamma shape of that period."""
    rash_after_days: Positive | None = None
    """Days of infectiousness before the rash appears."""
    rash_infectiousness: Annotated[NonNegative, Field(le=100)] = 1
    """Infectiousness from then on, as a multiple of that before. `r0` counts both stages."""
    waned_infectiousness: Share = 1
    """Infectiousness of a breakthrough case, as a share of the usual. That is a case who was once immunised,
    by a dose that took or by an infection."""
    infectiousness_shape: Annotated[Shape, Field(allow_inf_nan=False)] | None = None
    """Each case's infectiousness has a gamma factor of mean 1 and this shape; the lower, the more
    superspreading. `r0` counts it. By default all cases are alike."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.r0 is None and self.transmission_per_day is None:
            raise ValueError("r0 is missing. Give r0 or transmission_per_day")
        return self

    @property
    def effective_days(self) -> float:
        """The mean infectious period, with the days after the rash weighted by their infectiousness."""
        if self.rash_after_days is None:
            return self.infectious_days
        from scipy.special import gammainc, gammaincc

        mean, shape, rash = self.infectious_days, self.infectious_shape, self.rash_after_days
        if math.isinf(shape):
            before = min(mean, rash)
        else:
            scaled = rash * shape / mean
            before = float(mean * gammainc(shape + 1, scaled) + rash * gammaincc(shape, scaled))
        return before + self.rash_infectiousness * (mean - before)


class Season(Table):
    """A yearly cosine on all transmission. `r0` holds at its mean."""

    amplitude: Share
    """The rise at the peak, as a share of the mean."""
    peak_day_of_year: Annotated[Number, Field(ge=0, le=366)] = 15
    """Days from 1 January to the peak."""


class Recovery(Table):
    """Immunity after an infection. By default it lasts for life."""

    alternatives: ClassVar = (("waning_per_year", "lasts_days"),)

    titre: Positive | None = None
    """Titre on recovery, mIU/ml. By default 5,000, or ten times `protection.full_titre` if that is more."""
    waning_per_year: NonNegative = 0
    """Rate at which that titre falls. People count as recovered until it reaches the protective midpoint."""
    lasts_days: Positive | None = None
    """Mean of an exponential time after which the titre is lost at once."""

    @property
    def lifelong(self) -> bool:
        return self.waning_per_year == 0 and self.lasts_days is None


class Detection(Table):
    """Testing and reporting of cases. It drives triggers, isolation, tracing and ring vaccination."""

    needs: ClassVar = {"delay_shape": "delay_days"}

    share: Share = 1
    """Share of cases found, provided that they are still infectious after the delay."""
    delay_days: NonNegative = 0
    """Mean time from the start of infectiousness to detection."""
    delay_shape: Shape = 1
    """Gamma shape of that time: 1 is exponential, `inf` is fixed."""
