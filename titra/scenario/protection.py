"""The [protection] table: how a titre turns into a chance of infection."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from titra.scenario.base import NonNegative, Positive, Share, Table


class Protection(Table):
    """The chance that an exposure infects, as a function of the titre."""

    none_titre: NonNegative = 150
    """At or below this titre, in mIU/ml, every exposure infects."""
    full_titre: Positive = 350
    """From this titre up, protection is at its best. Equal to `none_titre`, it gives a sharp threshold."""
    steepness_per_titre: Positive = 0.1
    """Steepness of the logistic curve between the two, per mIU/ml."""
    efficacy: Share = 1
    """Protection at `full_titre`. The recovered are always fully protected."""
    mode: Literal["leaky", "all-or-nothing"] = "leaky"
    """Partial protection stops that share of each person's exposures, or all exposures of that share of
    people."""
    natural_boost_chance: Share = 0
    """Chance that an exposure which does not infect raises the titre of someone once immunised."""
    natural_boost_titre: Positive | None = None
    """The titre after such a natural boost. By default the last dose's `titre_gmt`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.none_titre > self.full_titre:
            raise ValueError("none_titre is above full_titre. Swap them, or lower none_titre")
        if self.natural_boost_titre is not None and self.natural_boost_chance == 0:
            raise ValueError("natural_boost_titre cannot apply while natural_boost_chance is 0. Set both")
        return self

    @property
    def midpoint_titre(self) -> float:
        """People above this titre count as protected."""
        return (self.none_titre + self.full_titre) / 2

    def susceptibility(self, titre: ArrayLike) -> NDArray[np.float64]:
        """The chance of infection per exposure, for titres in mIU/ml."""
        offset = np.asarray(titre, dtype=np.float64) - self.midpoint_titre
        # The logistic rescaled to run from 1 to 0 over the band, written with tanh so it cannot overflow.
        edge = np.tanh(self.steepness_per_titre * (self.full_titre - self.none_titre) / 4)
        if edge == 0:
            protected = np.asarray(offset > 0, dtype=np.float64)
        else:
            protected = np.clip(0.5 + 0.5 * np.tanh(self.steepness_per_titre * offset / 2) / edge, 0, 1)
        return np.asarray(1 - self.efficacy * protected)
