"""Contact matrices. A row is a person's own stratum, a column the stratum they meet, in contacts a day."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from titra.arrays import Floats
from titra.checks import Convention, each, is_published, numbers
from titra.errors import InputError
from titra.io.matrices import mutual_totals


def square(name: str, value: ArrayLike) -> Floats:
    """A non-negative square matrix."""
    matrix = numbers(name, value, shape=(None, None))
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} has shape {matrix.shape}. Give as many rows as columns.")
    return matrix


def commuting_contacts(
    commuters: ArrayLike, contacts_per_day: ArrayLike, *, per: Literal["resident", "daytime"] = "resident"
) -> Floats:
    """Contacts between regions, from `commuters[work, home]`, whose diagonal counts all who stay.

    Region j meets region k in proportion to the people of k who spend the day in j, `per` resident of j
    or per member of its daytime population. Only the second keeps each row's sum at `contacts_per_day`.
    Neither is reciprocal. Source: Hudečková, Ševčovič et al. (2017), equation 2.34.
    """
    if per not in ("resident", "daytime"):
        raise InputError(f"per cannot be {per!r}. Give 'resident' or 'daytime'.")
    people = square("commuters", commuters)
    base = numbers(f"{per} population", people.sum(axis=0 if per == "resident" else 1), positive=True)
    return np.asarray(people * (each("contacts_per_day", contacts_per_day, base.shape) / base)[:, None])


def region_age_contacts(
    within_region: ArrayLike, region_weights: ArrayLike, *, convention: Convention = "consistent"
) -> Floats:
    """Contacts between strata ordered by region and then age, shape (regions * ages, regions * ages).

    `within_region[region, age, other age]` is spread over the regions in proportion to the product of both
    ages' `region_weights[age, region, other region]`. The published form (Strešková 2018) does not rescale
    that product, and so loses contacts.
    """
    local = numbers("within_region", within_region, shape=(None, None, None))
    regions, ages, _ = local.shape
    local = numbers("within_region", local, shape=(regions, ages, ages))
    weights = numbers("region_weights", region_weights, shape=(ages, regions, regions))
    spread = np.einsum("vjk,hjk->jvkh", weights, weights)
    if not is_published(convention):
        kept = spread.sum(axis=2, keepdims=True)
        if np.any((kept[:, :, 0] == 0) & (local > 0)):
            raise InputError(
                "region_weights: two ages that meet share no region. Make their weights overlap."
            )
        spread /= np.where(kept > 0, kept, 1)
    return np.asarray(spread * local[:, :, None, :]).reshape(regions * ages, regions * ages)


def reciprocal(contacts_per_day: ArrayLike, population: ArrayLike) -> Floats:
    """The matrix in which two strata agree on their total of mutual contacts: the mean of both totals.

    It takes plain arrays of any strata. For a table by age band, `titra.io.make_reciprocal` does the same.
    """
    matrix = square("contacts_per_day", contacts_per_day)
    sizes = numbers("population", population, positive=True).ravel()
    sizes = numbers("population", sizes, shape=(len(matrix),))
    return mutual_totals(matrix, sizes) / sizes[:, None]
