"""Each kind of person's own boundary, by backward induction on a chain, where titres are known for free."""

import numpy as np

from titra.arrays import Floats
from titra.optimizer.booster.chain import Chain

# The chance of acting against the rule in each sweep, which gives every history some weight.
_STRAYING = (0.05, 1e-3)
_MOST_ABOVE = 1.1  # a boundary is at most this many times the highest titre that was seen to need a dose


def own_boundaries(chain: Chain) -> Floats:
    """The titre below which to boost, by kind and review.

    A titre does not tell the draw for life, nor always the history. Those are weighed by the shares that the
    last sweep's boundaries lead to. Where the gain from a dose falls with the titre, the weights do not
    matter.
    """
    boundaries = np.zeros((chain.kinds.shares.size, chain.review_ages.size))
    for straying in _STRAYING:
        shares, weights = chain.start[0].copy(), []
        for number, review in enumerate(chain.review_of):
            weights.append(shares.astype(np.float32))
            if review is not None:
                is_low = chain.by_draw(chain.steps[number].titres < boundaries[:, review])
                dosed = shares * np.where(is_low, 1 - straying, straying)
                shares -= dosed
                chain.wait_forward(number, shares)
                shares += chain.dose_forward(number, dosed)
            chain.step_forward(number, shares)
            shares /= chain.by_draw(np.maximum(chain.by_kind(shares).sum(axis=0), 1e-300))

        gains = np.zeros_like(shares)
        for number, review in reversed(list(enumerate(chain.review_of))):
            chain.step_back(number, gains)
            if review is None:
                continue
            with_dose, titres = chain.dose_back(number, gains), chain.steps[number].titres
            chain.wait_back(number, gains)
            if chain.is_open[review]:
                worth = chain.by_kind(weights[number] * (with_dose - gains))
                boundaries[:, review] = _best_cut(titres, worth, chain.course.protection.midpoint_titre / 10)
                gains = np.where(chain.by_draw(titres < boundaries[:, review]), with_dose, gains)
    return boundaries


def _best_cut(titres: Floats, worth: Floats, low_titre: float) -> Floats:
    """For each kind, the titre below which the histories' worth adds up to most; 0 if it never pays."""
    kinds = np.arange(titres.shape[1])
    titres = np.where(worth != 0, titres, np.inf)
    order = np.argsort(titres, axis=0, kind="stable")
    rising = np.vstack([titres[order, kinds], np.full(kinds.size, np.inf)])
    totals = np.where(rising[1:] > rising[:-1], np.cumsum(worth[order, kinds], axis=0), -np.inf)
    last = totals.argmax(axis=0)
    inside, outside = rising[last, kinds], rising[last + 1, kinds]
    inside = np.maximum(inside, np.minimum(low_titre, outside / 4))
    cut = np.minimum(np.sqrt(inside * outside), _MOST_ABOVE * inside)
    return np.where(totals[last, kinds] > 0, cut, 0.0)
