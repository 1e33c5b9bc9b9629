"""The booster programme: backward induction, and its adjoint, on grids of log titre.

Cell 0 of a grid holds the highest titre, and the last cell every titre too low to matter. A *place* is a
real-valued cell number. Waning moves whole cells, so a row is a window that slides along a longer buffer.
"""

from cython.parallel cimport prange
from libc.math cimport INFINITY, M_SQRT1_2, ceil, erfc, fabs, floor
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

import numpy as np

cdef extern from *:
    """
    /* One copy of each inner loop per vector width, chosen at load time, so a wheel runs on any x86-64. */
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_ADDRESS__)
    #define TITRA_VECTOR_LOOP __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #else
    #define TITRA_VECTOR_LOOP void
    #endif
    """
    ctypedef void vector_loop "TITRA_VECTOR_LOOP"

cdef enum:
    LANES = 32
    BLOCK = 128
    TAIL_SDS = 6  # a test is never further out than this
    POINTS_PER_SD = 256
    NORMAL_POINTS = 2 * TAIL_SDS * POINTS_PER_SD + 1

# Gains below this share of the loss are rounding error. They count as a tie, and a tie waits.
cdef double TIE = 1e-12

# The normal distribution function, interpolated to 5e-7: erfc itself took a quarter of a search.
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


cdef vector_loop blend(
    double* values, const double* weights, Py_ssize_t n, double keep, double keep_slope, double add,
    double add_slope,
) noexcept nogil:
    """A step of exposure: an affine map of each cell whose coefficients are linear in its weight."""
    # The window slides, so it is rarely aligned. Reach a cache line first: stores across two are slow.
    cdef Py_ssize_t i, head = (64 - <size_t>values % 64) // 8 if n > BLOCK else 0
    for i in range(head):
        values[i] = (keep + keep_slope * weights[i]) * values[i] + (add + add_slope * weights[i])
    for i in range(head, n):
        values[i] = (keep + keep_slope * weights[i]) * values[i] + (add + add_slope * weights[i])


cdef inline double fold(double* lanes) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(4):
        lanes[j] = (
            ((lanes[j] + lanes[j + 4]) + (lanes[j + 8] + lanes[j + 12]))
            + ((lanes[j + 16] + lanes[j + 20]) + (lanes[j + 24] + lanes[j + 28]))
        )
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])


cdef vector_loop sums(
    const double* mass, const double* weights, Py_ssize_t n, double* total, double* weighted
) noexcept nogil:
    # Fixed lanes let the sums be vectorised and still round alike on every machine.
    cdef double[LANES] plain
    cdef double[LANES] product
    cdef Py_ssize_t j
    for j in range(LANES):
        plain[j] = product[j] = 0
    while n >= LANES:
        for j in range(LANES):
            plain[j] += mass[j]
            product[j] += mass[j] * weights[j]
        mass, weights, n = mass + LANES, weights + LANES, n - LANES
    for j in range(n):
        plain[j] += mass[j]
        product[j] += mass[j] * weights[j]
    total[0], weighted[0] = fold(plain), fold(product)


cdef vector_loop skip_run(
    const double* values, Py_ssize_t n, double level, bint above, Py_ssize_t* position
) noexcept nogil:
    """Advance `position` past the values that are above `level`, or past those that are not."""
    cdef Py_ssize_t i = position[0], j
    cdef int64_t count
    while i + BLOCK <= n:
        count = 0
        for j in range(BLOCK):
            count += 1 if values[i + j] > level else 0
        if count != (BLOCK if above else 0):
            break
        i += BLOCK
    while i < n and (values[i] > level) == above:
        i += 1
    position[0] = i


cdef inline double clip(double place, double last) noexcept nogil:
    return min(place, last) if place > 0 else 0  # NaN goes to 0 too


cdef inline double value_at(const double* values, Py_ssize_t n, double place) noexcept nogil:
    place = clip(place, n - 1)
    cdef Py_ssize_t i = min(<Py_ssize_t>place, n - 2)
    return (i + 1 - place) * values[i] + (place - i) * values[i + 1]


cdef inline void deposit(double* mass, Py_ssize_t n, double place, double amount) noexcept nogil:
    place = clip(place, n - 1)
    cdef Py_ssize_t i = min(<Py_ssize_t>place, n - 2)
    mass[i] += (i + 1 - place) * amount
    mass[i + 1] += (place - i) * amount


cdef inline Py_ssize_t first_below(double place, Py_ssize_t n) noexcept nogil:
    """The first cell whose titre is lower than that of `place`."""
    return <Py_ssize_t>clip(place, n - 1) + 1


cdef inline Py_ssize_t shift_at(const Problem* p, Py_ssize_t step) noexcept nogil:
    """Cells of waning in this step. Slow waning moves one cell every few steps."""
    cdef double rate = p.cells_per_step
    return <Py_ssize_t>clip(floor((step + 1) * rate + 0.5) - floor(step * rate + 0.5), p.n_cells - 1)


cdef bint allocate(const Problem* p, Row* row) noexcept nogil:
    cdef Py_ssize_t i, n = p.n_cells
    cdef double place
    row.buffer = <double*>calloc(7 * n, sizeof(double))
    if row.buffer == NULL:
        return False
    row.cells, row.gain, row.chance = row.buffer, row.buffer + 3 * n, row.buffer + 4 * n
    row.target_weight, row.target_cell = row.buffer + 5 * n, <Py_ssize_t*>(row.buffer + 6 * n)
    for i in range(0 if p.targets == NULL else n):
        place = clip(p.targets[i], n - 1)
        row.target_cell[i] = min(<Py_ssize_t>place, n - 2)
        row.target_weight[i] = place - row.target_cell[i]
    return True


cdef void step_back(const Problem* p, Row* row, Py_ssize_t step) noexcept nogil:
    """Turn the loss at the next step into the loss just after this step's decision."""
    cdef Py_ssize_t i, n = p.n_cells, shift = shift_at(p, step), split = n
    cdef double exposure = p.exposure[step], carry = p.discount[step] * p.survival[step]
    cdef double at_risk = exposure * p.case_loss[step], natural = carry * exposure * p.natural_chance
    cdef double boosted
    if row.cells + shift > row.buffer + 2 * n:
        row.cells = <double*>memmove(row.buffer, row.cells, n * sizeof(double))
    for i in range(shift):
        row.cells[n + i] = row.cells[n - 1]
    row.cells += shift
    if natural > 0:
        split = first_below(p.natural_place, n)
        boosted = natural * value_at(row.cells, n, p.natural_place)
        blend(
            row.cells + split, p.susceptibility + split, n - split,
            carry - natural, natural - carry * exposure, boosted, at_risk - boosted,
        )
    blend(row.cells, p.susceptibility, split, carry, -carry * exposure, 0, at_risk)


cdef double step_forward(const Problem* p, Row* row, Py_ssize_t step) noexcept nogil:
    """Carry the uninfected through a step, and return the share that it infects."""
    cdef Py_ssize_t i, n = p.n_cells, shift = shift_at(p, step), split = n
    cdef double exposure = p.exposure[step], alive = p.survival[step]
    cdef double natural = alive * exposure * p.natural_chance
    cdef double total, at_risk, low_total = 0, low_at_risk = 0
    if natural > 0:
        split = first_below(p.natural_place, n)
        sums(row.cells + split, p.susceptibility + split, n - split, &low_total, &low_at_risk)
        blend(
            row.cells + split, p.susceptibility + split, n - split,
            alive - natural, natural - alive * exposure, 0, 0,
        )
    sums(row.cells, p.susceptibility, split, &total, &at_risk)
    blend(row.cells, p.susceptibility, split, alive, -alive * exposure, 0, 0)
    deposit(row.cells, n, p.natural_place, natural * (low_total - low_at_risk))
    if row.cells < row.buffer + shift:
        row.cells = <double*>memmove(row.buffer + 2 * n, row.cells, n * sizeof(double))
    row.cells -= shift
    for i in range(shift):
        row.cells[n - 1] += row.cells[n + i]
        row.cells[i] = 0
    return exposure * (at_risk + low_at_risk)


cdef inline double at_target(const Row* row, Py_ssize_t i) noexcept nogil:
    cdef const double* pair = row.cells + row.target_cell[i]
    return (1 - row.target_weight[i]) * pair[0] + row.target_weight[i] * pair[1]


cdef void fill_gain(const Problem* p, Row* row) noexcept nogil:
    """What a booster saves in each cell, net of its price."""
    cdef Py_ssize_t i, n = p.n_cells, split = first_below(p.boost_place, n)
    cdef double works = 1 - p.failure, cost = p.dose_cost
    cdef double boosted = value_at(row.cells, n, p.boost_place)
    if p.targets != NULL:
        for i in range(n):
            row.gain[i] = works * (row.cells[i] - at_target(row, i)) - cost
        return
    for i in range(split):
        row.gain[i] = -cost
    for i in range(split, n):
        row.gain[i] = works * (row.cells[i] - boosted) - cost


cdef Py_ssize_t decide(const Problem* p, Row* row, double* edges, Py_ssize_t room) noexcept nogil:
    """Boost wherever it pays. Record up to `room` intervals, and return how many there are."""
    cdef Py_ssize_t i, start, end = 0, found = 0, n = p.n_cells
    cdef double works = 1 - p.failure, boosted = value_at(row.cells, n, p.boost_place), level
    cdef const double* compared = row.cells
    cdef double* targets = row.chance
    if works <= 0:
        return 0
    level = p.dose_cost / works
    if p.targets == NULL:
        # One target for all: boosting pays where the loss passes a level, so no gain need be stored.
        level += boosted + TIE * fabs(boosted)
        end = first_below(p.boost_place, n)
    else:
        for i in range(n):
            boosted = at_target(row, i)
            targets[i], row.gain[i] = boosted, row.cells[i] - boosted - TIE * fabs(boosted)
        compared, boosted = row.gain, 0
    while True:
        skip_run(compared, n, level, False, &end)
        if end == n:
            return found
        start = end
        skip_run(compared, n, level, True, &end)
        # With one target the row of targets is all zeros, and with many `boosted` is.
        blend(
            row.cells + start, targets + start, end - start,
            p.failure, 0, p.dose_cost + works * boosted, works,
        )
        if found < room:
            edges[2 * found] = start - 0.5
            edges[2 * found + 1] = end - 0.5 if end < n else INFINITY
        found += 1


cdef Py_ssize_t fill_chance(const Problem* p, const Rule* rule, Row* row, Py_ssize_t review) noexcept nogil:
    """The chance that the rule boosts each cell, valid from the cell returned; n_cells if it boosts none."""
    cdef const double* edges = rule.edges + 2 * rule.n_intervals * review
    cdef Py_ssize_t i, k, n = p.n_cells
    cdef double blur = TAIL_SDS * rule.noise_cells, scale
    cdef Py_ssize_t first = <Py_ssize_t>clip(ceil(edges[0] - blur), n)
    memset(row.chance + first, 0, (n - first) * sizeof(double))
    for k in range(rule.n_intervals):
        for i in range(<Py_ssize_t>clip(ceil(edges[2 * k]), n), <Py_ssize_t>clip(ceil(edges[2 * k + 1]), n)):
            row.chance[i] = 1
    if blur > 0:
        scale = POINTS_PER_SD / rule.noise_cells
        for i in range(first, <Py_ssize_t>clip(ceil(edges[0] + blur), n)):
            row.chance[i] = value_at(NORMAL, NORMAL_POINTS, (i - edges[0] + blur) * scale)
    return first


cdef double give_doses(const Problem* p, Row* row, Py_ssize_t first) noexcept nogil:
    """Move those whom a dose raises, and return the doses given."""
    cdef Py_ssize_t i, n = p.n_cells, split = max(first, first_below(p.boost_place, n))
    cdef double works = 1 - p.failure, total, doses, raised
    sums(row.cells + first, row.chance + first, n - first, &total, &doses)
    if p.targets == NULL:
        sums(row.cells + split, row.chance + split, n - split, &total, &raised)
        blend(row.cells + split, row.chance + split, n - split, 1, -works, 0, 0)
        deposit(row.cells, n, p.boost_place, works * raised)
        return doses
    for i in range(first, n):
        row.gain[i] = works * row.chance[i] * row.cells[i]
        row.cells[i] -= row.gain[i]
    for i in range(first, n):
        deposit(row.cells, n, p.targets[i], row.gain[i])
    return doses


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


cdef bint follow_one(
    Problem p, const Rule* rule, const double* start, double* totals, double* history
) noexcept nogil:
    """Add the loss, doses, tests and infections to `totals`; keep the discounted mass at each review."""
    cdef Row row
    cdef Py_ssize_t i, step, first, review = 0, n = p.n_cells
    cdef double worth = 1, amount, unused
    if not allocate(&p, &row):
        return False
    memcpy(row.cells, start, n * sizeof(double))
    for step in range(p.n_steps):
        while review < p.n_reviews and p.review_steps[review] == step:
            if history != NULL:
                for i in range(n):
                    history[review * n + i] = worth * row.cells[i]
            if rule.edges[2 * rule.n_intervals * review] < INFINITY:
                sums(row.cells, row.cells, n, &amount, &unused)
                totals[0] += worth * amount * rule.test_cost
                totals[2] += amount
                first = fill_chance(&p, rule, &row, review)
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


cdef bint marginals_one(
    Problem p, Rule rule, const double* start, double* totals, const int32_t* bins, Py_ssize_t n_bins,
    double* gains,
) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t i, step, first, review = p.n_reviews - 1, n = p.n_cells
    cdef double* history = <double*>calloc(p.n_reviews * n + 1, sizeof(double))
    cdef double* by_bin
    cdef double* mass
    cdef double run, unused
    if history == NULL or not follow_one(p, &rule, start, totals, history) or not allocate(&p, &row):
        free(history)
        return False
    for step in range(p.n_steps - 1, -1, -1):
        step_back(&p, &row, step)
        while review >= 0 and p.review_steps[review] == step:
            by_bin, mass = gains + review * (n_bins + 1), history + review * n
            fill_gain(&p, &row)
            sums(mass, mass, n, by_bin + n_bins, &unused)
            run = 0
            for i in range(n):  # neighbours mostly share a bin, so add them up before storing
                run += mass[i] * row.gain[i]
                if i == n - 1 or bins[i + 1] != bins[i]:
                    by_bin[bins[i]] += run
                    run = 0
            if rule.edges[2 * rule.n_intervals * review] < INFINITY:
                first = fill_chance(&p, &rule, &row, review)
                for i in range(first, n):
                    row.cells[i] -= row.chance[i] * row.gain[i]
                blend(row.cells, p.susceptibility, n, 1, 0, rule.test_cost, 0)
            review -= 1
    free(history)
    free(row.buffer)
    return True


cdef inline bint follow_only(Problem p, Rule rule, const double* start, double* totals) noexcept nogil:
    return follow_one(p, &rule, start, totals, NULL)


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
            done += follow_only(
                self.problem(grid), make_rule(&rule[grid, 0, 0, 0], rule.shape[2], noise[grid], test_cost),
                &mass[grid, 0], &totals_out[grid, 0],
            )
        if done < self.n_grids:
            raise MemoryError
        return totals

    def marginals(self, start, edges, noise_cells, double test_cost, bins, Py_ssize_t n_bins):
        self.check_rule(start, edges, noise_cells)
        if bins.shape != start.shape or bins.min() < 0 or bins.max() >= n_bins:
            raise ValueError("the bins do not fit this booster programme")
        totals, gains = np.zeros((self.n_grids, 4)), np.zeros((self.n_grids, self.n_reviews, n_bins + 1))
        cdef double[:, ::1] totals_out = totals
        cdef double[:, :, ::1] gains_out = gains
        cdef const double[:, ::1] mass = start
        cdef const double[:, :, :, ::1] rule = edges
        cdef const double[::1] noise = noise_cells
        cdef const int32_t[:, ::1] cell_bins = bins
        cdef Py_ssize_t grid, done = 0
        for grid in prange(self.n_grids, nogil=True, schedule="dynamic", num_threads=self.threads):
            done += marginals_one(
                self.problem(grid), make_rule(&rule[grid, 0, 0, 0], rule.shape[2], noise[grid], test_cost),
                &mass[grid, 0], &totals_out[grid, 0], &cell_bins[grid, 0], n_bins, &gains_out[grid, 0, 0],
            )
        if done < self.n_grids:
            raise MemoryError
        return totals, gains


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
