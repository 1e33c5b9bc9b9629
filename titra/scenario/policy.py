"""A booster policy as plain data, which is how it reaches either engine."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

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

    ages_years: NDArray[np.float64]
    response_titres: NDArray[np.float64]
    waning_per_year: NDArray[np.float64]
    boundary_titres: NDArray[np.float64]
    information: Information = "titre"
    assay_log_sd: float = 0.0

    def __post_init__(self) -> None:
        for name in ("ages_years", "response_titres", "waning_per_year", "boundary_titres"):
            values = np.array(getattr(self, name), dtype=np.float64, order="C")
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
        if self.information not in ("titre", "test", "age"):
            raise InputError("Policy.information must be 'titre', 'test' or 'age'.")
        if not 0 <= self.assay_log_sd < np.inf:
            raise InputError("Policy.assay_log_sd must be a finite number, 0 or more.")

    def boundary(
        self, response_titre: ArrayLike, waning_per_year: ArrayLike, region: int = 0
    ) -> NDArray[np.float64]:
        """The boundary in mIU/ml for people with these values; the last axis is `ages_years`."""
        table = self.boundary_titres[region if len(self.boundary_titres) > 1 else 0]
        response, waning = np.broadcast_arrays(response_titre, waning_per_year)
        total = np.zeros((*response.shape, self.ages_years.size))
        boosting = np.zeros_like(total)
        for i, weight_i in grid_neighbours(self.response_titres, response):
            for j, weight_j in grid_neighbours(self.waning_per_year, waning):
                weight = (weight_i * weight_j)[..., None]
                total += weight * np.where(weight > 0, table[i, j], 0)
                boosting += weight * (table[i, j] > 0)
        return np.where(boosting >= 0.5, total / np.maximum(boosting, 0.5), 0.0)


def grid_neighbours(
    grid: NDArray[np.float64], values: NDArray[np.float64]
) -> list[tuple[NDArray[np.intp], NDArray[np.float64]]]:
    """The grid points on either side of each value, with their weights."""
    if grid.size == 1:
        return [(np.zeros(values.shape, np.intp), np.ones(values.shape))]
    place = np.interp(np.log(np.maximum(values, grid[0])), np.log(grid), np.arange(grid.size))
    below = np.minimum(place.astype(np.intp), grid.size - 2)
    return [(below, below + 1 - place), (below + 1, place - below)]
