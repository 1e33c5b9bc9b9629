"""A booster policy as plain data, which is how it reaches either engine."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from titra import checks
from titra.arrays import Floats
from titra.errors import InputError

Information = Literal["titre", "test", "age"]


@dataclass(frozen=True, eq=False)
class Policy:
    """At each review age, boost whoever has a titre below their own boundary.

    A person's boundary is interpolated, in log response and log waning rate, between the four grid
    points around their own values, and held constant beyond the grid. Points that never boost at that
    age (boundary 0) are left out of the mean; where they carry over half the weight, so is the person.

    Attributes:
        ages_years: Review ages, rising.
        response_titres: Grid of the titre that a booster gives, mIU/ml, rising.
        waning_per_year: Grid of the waning rate after a booster, rising.
        boundary_titres: mIU/ml, of shape (regions or 1, responses, waning rates, ages). 0 never boosts,
            infinity always does.
        information: What is known at a review. "titre": the titre, exactly and free. "test": the result
            of a test, which is counted wherever the boundary is above 0. "age": nothing but age.
        assay_log_sd: Standard deviation of the natural log of a test result around the true titre.
    """

    ages_years: Floats
    response_titres: Floats
    waning_per_year: Floats
    boundary_titres: Floats
    information: Information = "titre"
    assay_log_sd: float = 0.0

    def __post_init__(self) -> None:
        for name in ("ages_years", "response_titres", "waning_per_year", "boundary_titres"):
            values = checks.as_floats(f"Policy.{name}", getattr(self, name))
            values.setflags(write=False)
            object.__setattr__(self, name, values)
            if not (values >= 0).all():
                raise InputError(f"Policy.{name} holds a negative or missing value. Use 0 or more.")
            if name != "boundary_titres" and not (
                values.ndim == 1 and np.isfinite(values).all() and (np.diff(values) > 0).all()
            ):
                raise InputError(f"Policy.{name} must be a list of finite numbers that rise.")
        grid = (self.response_titres.size, self.waning_per_year.size, self.ages_years.size)
        if self.boundary_titres.shape[1:] != grid or 0 in self.boundary_titres.shape[:3]:
            raise InputError(
                f"Policy.boundary_titres has shape {self.boundary_titres.shape}. It needs "
                f"(regions or 1, responses, waning rates, ages), here (regions or 1, *{grid})."
            )
        if any(axis.size > 1 and axis[0] == 0 for axis in (self.response_titres, self.waning_per_year)):
            raise InputError("A policy grid of several points is logarithmic, so it cannot start at 0.")
        checks.choice("Policy.information", self.information, get_args(Information))
        checks.number("Policy.assay_log_sd", self.assay_log_sd)

    def check_regions(self, n_regions: int) -> None:
        """Internal: refuse a policy that was solved for other regions than a scenario has."""
        if len(self.boundary_titres) not in (1, n_regions):
            raise InputError(
                f"The policy is for {len(self.boundary_titres)} regions, but the scenario has {n_regions}. "
                "Solve it for this scenario."
            )

    def boundary(self, response_titre: ArrayLike, waning_per_year: ArrayLike, region: int = 0) -> Floats:
        """The boundary in mIU/ml for people with these values; the last axis is `ages_years`.

        `region` is a position among the scenario's regions, from 0.
        """
        by_region = len(self.boundary_titres) > 1
        region = checks.whole("region", region, high=len(self.boundary_titres) - 1 if by_region else np.inf)
        given = {"response_titre": response_titre, "waning_per_year": waning_per_year}
        response, waning = checks.together(
            {name: checks.figures(name, v, low=0) for name, v in given.items()}
        )
        reviews = np.arange(self.ages_years.size)
        return self.interpolated(response[..., None], waning[..., None], reviews, region * by_region)

    def interpolated(
        self, response_titre: Floats, waning_per_year: Floats, review: NDArray[np.intp], region: int | slice
    ) -> Floats:
        """Internal: the boundary at positions in `ages_years`, with a leading axis for a slice of regions."""
        table = self.boundary_titres[region]
        corners = [
            (by_response * by_waning, table[..., i, j, review])
            for i, by_response in _neighbours(self.response_titres, response_titre)
            for j, by_waning in _neighbours(self.waning_per_year, waning_per_year)
        ]
        boosting = np.sum([weight * (titre > 0) for weight, titre in corners], axis=0)
        total = np.sum([weight * np.where(weight > 0, titre, 0) for weight, titre in corners], axis=0)
        return np.where(boosting >= 0.5, total / np.maximum(boosting, 0.5), 0.0)


def require_policy(policy: object) -> Policy:
    """The argument itself, or a message for someone who passed something else."""
    return checks.instance("policy", policy, Policy, "Give a Policy, as from titra.solve_policy.")


def _neighbours(grid: Floats, values: Floats) -> list[tuple[NDArray[np.intp], Floats]]:
    """The grid points on either side of each value, with their weights."""
    if grid.size == 1:
        return [(np.zeros(values.shape, np.intp), np.ones(values.shape))]
    place = np.interp(np.log(np.maximum(values, grid[0])), np.log(grid), np.arange(grid.size))
    below = np.minimum(place.astype(np.intp), grid.size - 2)
    return [(below, below + 1 - place), (below + 1, place - below)]
