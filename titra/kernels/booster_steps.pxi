# What one step or one review does to a row of booster.pyx: wane, expose, decide and boost.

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
