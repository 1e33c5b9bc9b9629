"""The booster programme: backward induction, and following a rule forward, on grids of log titre.

Cell 0 of a grid holds the highest titre, and the last cell every titre too low to matter. A *place* is a
real-valued cell number. Waning moves whole cells, so a row is a window that slides along a longer buffer.
"""

from cython.parallel cimport prange
from libc.math cimport INFINITY, M_SQRT1_2, ceil, erfc, fabs, floor
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

import numpy as np

cdef enum:
    TAIL_SDS = 6  # a test is never further out than this
    POINTS_PER_SD = 256
    NORMAL_POINTS = 2 * TAIL_SDS * POINTS_PER_SD + 1

# Gains below this share of the loss are rounding error. They count as a tie, and a tie waits.
cdef double TIE = 1e-12

# The normal distribution function, interpolated to 5e-7, because erfc is slow.
cdef double[NORMAL_POINTS] NORMAL
NORMAL[:] = [0.5 * erfc((TAIL_SDS - <double>k / POINTS_PER_SD) * M_SQRT1_2) for k in range(NORMAL_POINTS)]

cdef struct Problem:
    Py_ssize_t n_steps, n_reviews, n_cells
    const double* exposure
    const double* case_loss
    const double* survival
    const double* discount
    const int64_t* review_steps
    const double* susceptibility
    const double* targets  # NULL where every booster leads to boost_place
    double cells_per_step, boost_place, natural_place
    double dose_cost, failure, natural_chance

cdef struct Rule:
    const double* edges  # by review: n_intervals pairs of places
    Py_ssize_t n_intervals
    double noise_cells, test_cost

cdef struct Row:
    double* buffer  # three rows long
    double* cells
    double* gain
    double* chance
    double* target_weight  # each target as a cell and the weight of the next one
    Py_ssize_t* target_cell

include "booster_loops.pxi"
include "booster_steps.pxi"


cdef Py_ssize_t optimise_one(Problem p, double* values, double* edges, Py_ssize_t room) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t step, review = p.n_reviews - 1, most = 0, found
    if not allocate(&p, &row):
        return -1
    for step in range(p.n_steps - 1, -1, -1):
        step_back(&p, &row, step)
        while review >= 0 and p.review_steps[review] == step:
            found = decide(&p, &row, edges + 2 * room * review, room)
            most = max(most, found)
            review -= 1
    memcpy(values, row.cells, p.n_cells * sizeof(double))
    free(row.buffer)
    return most


cdef bint follow_one(Problem p, Rule rule, const double* start, double* totals) noexcept nogil:
    """Add the loss, doses, tests and infections to `totals`."""
    cdef Row row
    cdef Py_ssize_t step, first, review = 0, n = p.n_cells
    cdef double worth = 1, amount, unused
    if not allocate(&p, &row):
        return False
    memcpy(row.cells, start, n * sizeof(double))
    for step in range(p.n_steps):
        while review < p.n_reviews and p.review_steps[review] == step:
            if rule.edges[2 * rule.n_intervals * review] < INFINITY:
                sums(row.cells, row.cells, n, &amount, &unused)
                totals[0] += worth * amount * rule.test_cost
                totals[2] += amount
                first = fill_chance(&p, &rule, &row, review)
                amount = give_doses(&p, &row, first)
                totals[0] += worth * amount * p.dose_cost
                totals[1] += amount
            review += 1
        amount = step_forward(&p, &row, step)
        totals[0] += worth * amount * p.case_loss[step]
        totals[3] += amount
        worth *= p.discount[step]
    free(row.buffer)
    return True


cdef inline Rule make_rule(
    const double* edges, Py_ssize_t n_intervals, double noise_cells, double test_cost
) noexcept nogil:
    cdef Rule rule
    rule.edges, rule.n_intervals = edges, n_intervals
    rule.noise_cells, rule.test_cost = noise_cells, test_cost
    return rule


cdef class Induction:
    """One timeline and many titre grids, one for each kind of person. The stub describes the arrays."""

    cdef const double[:, ::1] steps, susceptibility, targets, places
    cdef const int64_t[::1] review_steps, n_cells
    cdef double dose_cost, failure, natural_chance
    cdef Py_ssize_t n_grids, n_reviews, width
    cdef int threads

    def __cinit__(
        self, *, steps, review_steps, susceptibility, n_cells, places, targets, dose_cost, failure,
        natural_chance, threads,
    ):
        self.steps, self.susceptibility, self.places, self.targets = steps, susceptibility, places, targets
        self.review_steps, self.n_cells = review_steps, np.array(n_cells)
        self.dose_cost, self.failure, self.natural_chance = dose_cost, failure, natural_chance
        self.n_grids, self.width = susceptibility.shape
        self.n_reviews = review_steps.size
        self.threads = max(1, min(threads, self.n_grids))
        if not (
            steps.shape[0] == 4 and steps.size and self.n_grids and self.n_reviews
            and n_cells.shape == (self.n_grids,) and 2 <= n_cells.min() and n_cells.max() <= self.width
            and places.shape == (self.n_grids, 3)
            and targets.shape in (susceptibility.shape, (self.n_grids, 0))
            and (np.diff(review_steps, prepend=0, append=steps.shape[1] - 1) >= 0).all()
        ):
            raise ValueError("the arrays of a booster programme do not fit together")

    cdef Problem problem(self, Py_ssize_t grid) noexcept nogil:
        cdef Problem p
        p.n_steps, p.n_reviews, p.n_cells = self.steps.shape[1], self.n_reviews, self.n_cells[grid]
        p.exposure, p.case_loss = &self.steps[0, 0], &self.steps[1, 0]
        p.survival, p.discount = &self.steps[2, 0], &self.steps[3, 0]
        p.review_steps, p.susceptibility = &self.review_steps[0], &self.susceptibility[grid, 0]
        p.targets = &self.targets[grid, 0] if self.targets.shape[1] else NULL
        p.cells_per_step, p.boost_place = self.places[grid, 0], self.places[grid, 1]
        p.natural_place = self.places[grid, 2]
        p.dose_cost, p.failure, p.natural_chance = self.dose_cost, self.failure, self.natural_chance
        return p

    def optimise(self):
        cdef Py_ssize_t grid, room = 4 if self.targets.shape[1] else 1
        values, counts = np.zeros((self.n_grids, self.width)), np.zeros(self.n_grids, np.int64)
        cdef double[:, ::1] values_out = values
        cdef int64_t[::1] counts_out = counts
        cdef double[:, :, :, ::1] edges_out
        while True:
            edges = np.full((self.n_grids, self.n_reviews, room, 2), np.inf)
            edges_out = edges
            for grid in prange(self.n_grids, nogil=True, schedule="dynamic", num_threads=self.threads):
                counts_out[grid] = optimise_one(
                    self.problem(grid), &values_out[grid, 0], &edges_out[grid, 0, 0, 0], room
                )
            if counts.min() < 0:
                raise MemoryError
            if counts.max() <= room:
                return values, edges
            room = counts.max()

    cdef check_rule(self, start, edges, noise_cells):
        if not (
            start.shape == (self.n_grids, self.width) and noise_cells.shape == (self.n_grids,)
            and edges.shape == (self.n_grids, self.n_reviews, max(edges.shape[2], 1), 2)
        ):
            raise ValueError("the rule does not fit this booster programme")

    def follow(self, start, edges, noise_cells, double test_cost):
        self.check_rule(start, edges, noise_cells)
        totals = np.zeros((self.n_grids, 4))
        cdef double[:, ::1] totals_out = totals
        cdef const double[:, ::1] mass = start
        cdef const double[:, :, :, ::1] rule = edges
        cdef const double[::1] noise = noise_cells
        cdef Py_ssize_t grid, done = 0
        for grid in prange(self.n_grids, nogil=True, schedule="dynamic", num_threads=self.threads):
            done += follow_one(
                self.problem(grid), make_rule(&rule[grid, 0, 0, 0], rule.shape[2], noise[grid], test_cost),
                &mass[grid, 0], &totals_out[grid, 0],
            )
        if done < self.n_grids:
            raise MemoryError
        return totals


def next_booster(
    const double[:, :, ::1] region, Py_ssize_t review, double titre, Py_ssize_t steps_per_review,
    double kept_per_step, bint round_down, bint just_boosted,
):
    cdef Py_ssize_t k, _
    if review < 0 or region.shape[2] != 2:
        raise ValueError("the region must hold pairs of titres, and the review cannot be negative")
    while review < region.shape[0]:
        for k in range(0 if just_boosted else region.shape[1]):
            if region[review, k, 0] <= titre < region[review, k, 1]:
                return review, titre
        for _ in range(steps_per_review):
            titre = floor(titre * kept_per_step) if round_down else titre * kept_per_step
        review += 1
        just_boosted = False
    return None
