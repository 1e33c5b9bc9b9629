"""What each level of information keeps on record, and the policy that the choices for those records make."""

import numpy as np

from titra.arrays import Floats
from titra.optimizer.booster.chain import Chain
from titra.optimizer.booster.course import Course
from titra.optimizer.booster.induction import Induction, Records

_MOST_DOSES_TOLD_APART = 6
# The bands in which results are filed, and thresholds, as log10 of multiples of the midpoint of protection.
_BANDS = np.array([-9, 0, 3, 6, 9, 12]) / 15
_BANDED_THRESHOLDS = np.r_[-15, -12, -9:16] / 15
_FINE_THRESHOLDS = np.r_[-120:-60:10, -60:90, 90:181:10] / 60

_RECORD_SWEEPS = [(10.0, [0.05, 0.003, 1e-4])]
_CALENDAR_SWEEPS = [(years, [0.2, 0.05, 0.01, 0.002, *[1e-4] * 3]) for years in (3.0, 15.0)]


def doses_told_apart(course: Course) -> tuple[int, ...]:
    """The numbers of doses on record that a policy treats apart. The last serves all higher ones."""
    most = min(max(course.doses_that_differ, 2), _MOST_DOSES_TOLD_APART)
    return tuple(range(max(most, len(course.dose_ages_years)) + 1))


def best_calendar(chain: Chain, assay_log_sd: float, test_cost: float | None) -> Floats:
    """By review, the result of a test below which anyone is boosted; with no `test_cost`, 0 or infinity.

    The record is the same for all: the age of the last visit, and whether their number is odd. That keeps two
    pasts for each age, such as the first and the second of a pair of doses.
    """
    thresholds = np.r_[0, chain.course.protection.midpoint_titre * 10**_FINE_THRESHOLDS]
    allowed, after = np.array([[True, False], [False, True], [True, False]]), np.array([[1], [2]])
    records = Records(allowed, np.full(2, test_cost is not None), after, after, thresholds, np.empty(0))
    induction = Induction(chain, records, 0, assay_log_sd=assay_log_sd, test_cost=test_cost or 0)
    choices, titres = induction.solve(_CALENDAR_SWEEPS), np.zeros(chain.review_ages.size)
    record = 0, 0
    while (review := choices.next_review[record]) < titres.size:
        titres[review], record = choices.below_titres[record], (1 + record[0] % 2, review)
    return titres


def best_visits(chain: Chain, assay_log_sd: float, test_cost: float | None) -> tuple[Floats, Floats, Floats]:
    """The three tables of a policy by "record", for one stratum. The chain starts with `doses_told_apart`."""
    bands = band_titres(chain.course)
    thresholds = np.unique([0, *_rounded(chain.course.protection.midpoint_titre * 10**_BANDED_THRESHOLDS)])
    may_test = test_cost is not None and _most_to_save(chain) > test_cost
    top, results = chain.doses[-1], range(1, bands.size + 2)

    # A record is its doses and its kind of entry. Someone with no dose has no titre to test for.
    kept = [(doses, 0) for doses in chain.doses] + [(doses, 1) for doses in chain.doses[1:]]
    if may_test:
        kept += [(doses, 2 * band) for doses in chain.doses[1:] for band in results]
        kept += [(doses, 2 * band + 1) for doses in chain.doses[2:] for band in results]
    # An action is for so many doses on record: a dose after a result in some band, or None for a test.
    actions: list[tuple[int, int | None]] = list(dict.fromkeys((doses, entry // 2) for doses, entry in kept))
    actions += [(doses, None) for doses in chain.doses[1:] if may_test]

    def leads_to(doses: int, band: int | None, dosed: bool) -> list[int]:
        if band is None:
            return [kept.index((min(doses + dosed, top), 2 * result + dosed)) for result in results]
        return [kept.index((min(doses + 1, top), 2 * band + 1))] * len(results)

    records = Records(
        np.array(
            [[own == doses and band in (None, entry // 2) for doses, band in actions] for own, entry in kept]
        ),
        np.array([band is None for _, band in actions]),
        np.array([leads_to(*action, dosed=False) for action in actions]),
        np.array([leads_to(*action, dosed=True) for action in actions]),
        thresholds,
        bands,
    )
    own_start = len(chain.course.dose_ages_years)
    induction = Induction(chain, records, own_start, assay_log_sd=assay_log_sd, test_cost=test_cost or 0)
    choices = induction.solve(_RECORD_SWEEPS)
    _, ages, titres = no_visits(chain.course, chain.review_ages.size)
    doses, entries = np.array(kept).T
    ages[0, doses, entries] = np.r_[chain.review_ages, np.inf][choices.next_review]
    titres[0, doses, entries] = choices.below_titres
    return bands, ages, titres


def no_visits(course: Course, n_reviews: int) -> tuple[Floats, Floats, Floats]:
    bands = band_titres(course)
    shape = 1, len(doses_told_apart(course)), 2 * (bands.size + 2), n_reviews
    return bands, np.full(shape, np.inf), np.zeros(shape)


def band_titres(course: Course) -> Floats:
    return _rounded(course.protection.midpoint_titre * 10**_BANDS)


def _rounded(titres: Floats) -> Floats:
    """To the two figures that a clinic would use."""
    return np.array([float(f"{titre:.2g}") for titre in titres])


def _most_to_save(chain: Chain) -> float:
    """The most that a test could save in people who have had a dose and no visit: all loss above a dose's."""
    shares, largest = chain.start[1:].copy(), 0.0
    for number, losses in enumerate(chain.losses_without_boosters):
        chain.wait_forward(number, shares)
        means = (shares * (losses - chain.dose_cost).clip(0)).sum(axis=(1, 2)) / np.maximum(
            shares.sum(axis=(1, 2)), 1e-300
        )
        largest = max(largest, float(means.max()))
        chain.step_forward(number, shares)
    return largest
