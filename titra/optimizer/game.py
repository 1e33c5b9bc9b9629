"""Voluntary vaccination as a game among parents, after Bauch and Earn (2004).

The vaccine is perfect, lifelong and given at birth, and the infection is at rest. A loss is counted in
infections: an infection costs 1 and a vaccination `relative_risk`.
"""

from dataclasses import dataclass
from math import log1p
from typing import Literal

from titra.checks import choice, number, share
from titra.compartmental.closed_forms import critical_coverage, exceeds_one


def nash_coverage(
    *, r0: float, relative_risk: float, exposure: Literal["lifetime", "outbreak"] = "lifetime"
) -> float:
    """The coverage at which no parent gains by choosing otherwise.

    `relative_risk` is the perceived harm of the vaccine divided by that of the infection. An unvaccinated
    child faces the `lifetime` risk of an endemic infection, or the risk of one `outbreak`, which is higher.
    """
    r0, risk = number("r0", r0), number("relative_risk", relative_risk)
    choice("exposure", exposure, ("lifetime", "outbreak"))
    if risk >= 1:
        return 0.0
    if exposure == "outbreak" and risk > 0:
        return critical_coverage(-r0 * risk / log1p(-risk))
    return critical_coverage(r0 * (1 - risk))


def lifetime_risk(*, r0: float, coverage: float) -> float:
    """The chance that an unvaccinated child is ever infected.

    It is also the relative risk that parents must perceive, if `coverage` is their free choice.
    """
    spread = number("r0", r0) * (1 - share("coverage", coverage))
    return 1 - 1 / spread if exceeds_one(spread) else 0.0


@dataclass(frozen=True, kw_only=True)
class VaccinationGame:
    """What parents choose, what would be best for all of them, and the cost of the gap."""

    r0: float
    relative_risk: float
    """The perceived harm of the vaccine divided by that of the infection."""

    def __post_init__(self) -> None:
        number("r0", self.r0)
        number("relative_risk", self.relative_risk)

    @property
    def critical_coverage(self) -> float:
        """The least coverage that eliminates the infection."""
        return critical_coverage(self.r0)

    @property
    def nash_coverage(self) -> float:
        """The coverage that free choice reaches."""
        return nash_coverage(r0=self.r0, relative_risk=self.relative_risk)

    @property
    def group_optimum(self) -> float:
        """The least coverage with the least mean loss."""
        vaccine_is_safer = self.relative_risk == 0 or exceeds_one(1 / self.relative_risk)
        return self.critical_coverage if vaccine_is_safer else 0.0

    @property
    def price_of_anarchy(self) -> float:
        """The mean loss under free choice divided by that at the group optimum; 1 when both are 0."""
        if self.group_optimum == 0 or self.relative_risk == 0:
            return 1.0
        return min(1 / self.critical_coverage, 1 / self.relative_risk)

    def mean_loss(self, coverage: float) -> float:
        """The loss per birth at a coverage."""
        return -self.payoff(chance=share("coverage", coverage), coverage=coverage)

    def payoff(self, *, chance: float, coverage: float) -> float:
        """The expected payoff of a parent who vaccinates with `chance` while others reach `coverage`."""
        chance = share("chance", chance)
        return -self.relative_risk * chance - lifetime_risk(r0=self.r0, coverage=coverage) * (1 - chance)
