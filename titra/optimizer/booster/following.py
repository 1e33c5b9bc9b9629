"""The mean outcome of any policy on a chain, by carrying people forward with their records."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from titra.arrays import Floats
from titra.optimizer.booster.chain import Chain
from titra.optimizer.booster.histories import Indices
from titra.scenario.policy import Policy

_NEGLIGIBLE = 1e-8  # a share of the cohort
_HISTORY, _DOSES, _ENTRY, _ENTRY_REVIEW = range(4)


def follow(chain: Chain, policy: Policy | None, stratum: int, test_cost: float) -> Floats:
    """The discounted loss, doses, tests and infections of the people with whom the chain starts.

    The chain has a review at each of the policy's. People are rows of shares, each with a history and a
    record.
    """
    start, doses = chain.start[0], chain.doses[0]
    own_reviews = {} if policy is None else _own_reviews(chain, policy)
    keys = np.zeros((len(start), 4), np.intp)
    keys[:, _HISTORY], keys[:, _DOSES] = (
        np.arange(len(start)),
        doses if policy and policy.information == "record" else min(doses, 1),
    )
    keys, shares = _merged([(keys, start)])
    loss = given = tests = infections = 0.0
    worth = 1.0
    for number, (step, review) in enumerate(zip(chain.steps, chain.review_of, strict=True)):
        parts = [(_led(keys, step.waited), shares)]
        if policy is not None and review in own_reviews:
            parts, dosed, tested = _review(chain, number, policy, own_reviews[review], stratum, keys, shares)
            loss += worth * (dosed * chain.dose_cost + tested * test_cost)
            given, tests = given + dosed, tests + tested
        keys, shares = _merged(parts)
        occupied, rows = np.unique(keys[:, _HISTORY], return_inverse=True)
        exposure, present = chain.exposure(number, occupied), _summed(rows, shares)
        loss += worth * float((present * exposure.loss).sum())
        infections += float((present * exposure.infected).sum())
        worth *= exposure.discount
        if exposure.boosted is None:
            shares *= exposure.unchanged[rows]
        else:
            onward = (step.carried, exposure.unchanged), (step.boosted, exposure.boosted)
            keys, shares = _merged([(_led(keys, to), shares * chance[rows]) for to, chance in onward])
    return np.array([loss, given, tests, infections])


def _own_reviews(chain: Chain, policy: Policy) -> dict[int | None, int]:
    """From positions among the chain's reviews to those among the policy's."""
    places = np.arange(policy.ages_years.size)
    if places.size < chain.review_ages.size:
        places = np.searchsorted(chain.review_ages, policy.ages_years)
    return {place: own for own, place in enumerate(places.tolist()) if chain.is_open[place]}


def _review(
    chain: Chain, number: int, policy: Policy, review: int, stratum: int, keys: Indices, shares: Floats
) -> tuple[list[tuple[Indices, Floats]], float, float]:
    """The rows after a review, and the doses and tests given at it."""
    step, vaccine, (factors, paces) = chain.steps[number], chain.course.vaccine, chain.kinds.pairs.T
    tested, limits = policy.at_review(
        review,
        stratum,
        doses=keys[:, _DOSES, None],
        response_titre=factors * vaccine.titre_gmt[-1],
        waning_per_year=paces * vaccine.curves[-1].rate_per_year,
        entry=keys[:, _ENTRY, None],
        entry_review=keys[:, _ENTRY_REVIEW, None],
    )
    comes = (tested | (limits > 0)).any(axis=1)
    parts = [(_led(keys[~comes], step.waited), shares[~comes])]
    keys, shares, tested, limits = keys[comes], shares[comes], tested[comes], limits[comes]
    titres, by_record = step.titres[keys[:, _HISTORY]], policy.information == "record"
    noise = np.where(tested, policy.assay_log_sd, 0.0)
    edges = np.r_[0, policy.visits[0] if by_record else [], np.inf]
    below_edges = [_chance_below(edge, titres, noise) for edge in edges]
    below_limit, given = _chance_below(limits, titres, noise), 0.0
    for band, (low, high) in enumerate(pairwise(below_edges), start=1):
        chance = below_limit.clip(low, high) - low
        waiting, dosed = keys.copy(), shares * chain.by_draw(chance)
        if by_record:
            waiting[:, _ENTRY] = np.where(tested[:, 0], 2 * band, keys[:, _ENTRY])
            waiting[:, _ENTRY_REVIEW] = review
        dosing = waiting.copy()
        if by_record:
            dosing[:, _ENTRY] |= 1
        dosing[:, _DOSES] = np.minimum(keys[:, _DOSES] + 1, policy.visits[1].shape[1] if by_record else 1)
        parts += [
            (_led(waiting, step.waited), shares * chain.by_draw(high - low - chance)),
            (_led(dosing, step.took), (1 - chain.failure) * dosed),
            (_led(dosing, step.failed), chain.failure * dosed),
        ]
        given += float(dosed.sum())
    return parts, given, float((chain.by_kind(shares) * tested).sum())


def _chance_below(limits: Floats | float, titres: Floats, noise: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        blurred = ndtr((np.log(limits) - np.log(titres)) / noise)
    return np.where((noise > 0) & (titres > 0), blurred, titres < limits)


def _led(keys: Indices, targets: Indices) -> Indices:
    return np.column_stack([targets[keys[:, _HISTORY]], keys[:, 1:]])


def _merged(parts: list[tuple[Indices, Floats]]) -> tuple[Indices, Floats]:
    """One row for each history and record that anyone has."""
    kept = [shares.sum(axis=1) > _NEGLIGIBLE for _, shares in parts]
    keys = np.concatenate([keys[rows] for (keys, _), rows in zip(parts, kept, strict=True)])
    shares = np.concatenate([shares[rows] for (_, shares), rows in zip(parts, kept, strict=True)])
    codes = np.ravel_multi_index(tuple(keys.T), tuple(keys.max(axis=0, initial=0) + 1))
    _, first, rows = np.unique(codes, return_index=True, return_inverse=True)
    return keys[first], _summed(rows, shares)


def _summed(rows: Indices, shares: Floats) -> Floats:
    shape = rows.max(initial=-1) + 1, rows.size
    return np.asarray(csr_array((np.ones(rows.size), (rows, np.arange(rows.size))), shape) @ shares)
