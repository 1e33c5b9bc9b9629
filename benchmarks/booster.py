"""Time the booster programme against a vectorised NumPy backward induction on the same grid.

    python benchmarks/booster.py

Titra is timed through `BoosterProblem.solve()`, which builds its grid. NumPy is handed that grid ready made,
works in place, and slides a window instead of copying. Both find the loss and the boundary at every review.
"""

import statistics
import time

import numpy as np

from titra.optimizer import BoosterProblem
from titra.optimizer.booster.grid import Programme, make_timeline
from titra.optimizer.booster.terms import Terms

TARGET = 5
CASES = {"any-time review": BoosterProblem(), "yearly review": BoosterProblem(review_years=1)}


def numpy_induction(programme):
    """The loss from the top cell, and the number of cells that boost at each review.

    For a fixed response at the top of the grid, no natural boosting, and one cell of waning per step.
    """
    exposure, case_loss, survival, discount = programme.timeline.steps.tolist()
    susceptibility = programme.grids.susceptibility[0]
    dose_cost, failure = programme.terms.dose_cost, programme.terms.problem.failure
    stride, n_cells, n_steps = programme.timeline.steps_per_review, susceptibility.size, len(exposure)
    buffer, scratch, pays = np.zeros(n_cells + n_steps), np.empty(n_cells), np.empty(n_cells, bool)
    boosting, rates = [], None
    for offset, step in enumerate(reversed(range(n_steps)), start=1):
        if rates != (now := (exposure[step], survival[step] * discount[step])):
            rates, infected = now, now[0] * susceptibility
            carried = now[1] * (1 - infected)
        values = buffer[offset : offset + n_cells]
        values[-1] = values[-2]
        values *= carried
        values += np.multiply(infected, case_loss[step], out=scratch)
        if step % stride == 0:
            after_dose = dose_cost + (1 - failure) * values.item(0)
            np.multiply(values, failure, out=scratch)
            scratch += after_dose
            boosting.append(np.count_nonzero(np.less(scratch, values, out=pays)))
            np.minimum(values, scratch, out=values)
    return values.item(0), boosting[::-1]


def timings(repeats=21):
    """By case: the median `titra_seconds` and `numpy_seconds` of alternating runs, and their `ratio`."""
    results = {}
    for name, problem in CASES.items():
        terms = Terms(problem)
        programme = Programme(terms, make_timeline(terms))
        ours, theirs = [], []
        for _ in range(repeats):
            start = time.perf_counter()
            loss = problem.solve().expected_loss
            middle = time.perf_counter()
            peer_loss, _ = numpy_induction(programme)
            theirs.append(time.perf_counter() - middle)
            ours.append(middle - start)
            np.testing.assert_allclose(loss, peer_loss, rtol=1e-9)
        titra_seconds, numpy_seconds = statistics.median(ours), statistics.median(theirs)
        results[name] = {
            "titra_seconds": titra_seconds,
            "numpy_seconds": numpy_seconds,
            "ratio": numpy_seconds / titra_seconds,
        }
    return results


if __name__ == "__main__":
    for case, row in timings().items():
        print(
            f"{case}: Titra {row['titra_seconds'] * 1e3:.1f} ms, NumPy {row['numpy_seconds'] * 1e3:.1f} ms, "
            f"{row['ratio']:.1f} times faster (target {TARGET})"
        )
