"""Contact matrices. A row is a person's own stratum, a column the stratum they meet, in contacts a day."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from titra.arrays import Floats
from titra.checks import Convention, choice, each, is_published, numbers, square
from titra.errors import InputError


def commuting_contacts(
    commuters: ArrayLike, contacts_per_day: ArrayLike, *, per: Literal["resident", "daytime"] = "resident"
) -> Floats:
    """Contacts between regions, from `commuters[home, work]`, whose diagonal counts all who stay.

    Region j meets region k in proportion to the people of k who spend the day in j, `per` resident of j
    or per member of its daytime population. Only the second keeps each row's sum at `contacts_per_day`.
    Neither is reciprocal. Source: Hudečková, Ševčovič et al. (2017), equation 2.34.
    """
    choice("per", per, ("resident", "daytime"))
    people = square("commuters", commuters).T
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
