# Finding people by stratum and age, without scanning for them.

from libc.math cimport floor
from libc.stdint cimport int32_t, int64_t, uint64_t

from titra.kernels.draws cimport uniform


cdef inline int32_t listed(World w, int64_t stratum, int64_t position) noexcept nogil:
    return w.roster[w.roster_start[stratum] + position]


cdef int64_t born_before(World w, int64_t stratum, double day, int64_t hint) noexcept nogil:
    """How many on a stratum's roster were born before `day`. A hint near the answer only saves time."""
    cdef int64_t n = w.roster_count[stratum], step = 1, middle
    cdef int64_t low = min(hint, n)
    cdef int64_t high = low
    while low > 0 and w.birth_day[listed(w, stratum, low - 1)] >= day:
        high = low - 1
        low = max(low - step, 0)
        step *= 2
    while high < n and w.birth_day[listed(w, stratum, high)] < day:
        low = high + 1
        high = min(high + step, n)
        step *= 2
    while low < high:
        middle = (low + high) >> 1
        if w.birth_day[listed(w, stratum, middle)] < day:
            low = middle + 1
        else:
            high = middle
    return low


cdef void drop_dead(World w) noexcept nogil:
    cdef int64_t stratum, i, kept
    cdef int32_t p
    for stratum in range(w.n_strata):
        kept = 0
        for i in range(w.roster_count[stratum]):
            p = listed(w, stratum, i)
            w.roster[w.roster_start[stratum] + kept] = p
            kept += w.state[p] != DEAD
        w.roster_count[stratum] = kept
        w.mother_stamp[stratum] = 0


cdef int32_t pick_mother(World w, int64_t stratum, double birth_day, uint64_t key) noexcept nogil:
    """A living woman of the stratum, weighted by her fertility on that day; -1 if none is found."""
    cdef int64_t n_bands = w.mother_age.shape[0], band, first, attempt
    cdef double day = floor(birth_day), total = 0
    cdef int32_t p
    cdef int64_t stamp = <int64_t> day + LAST_DAY  # days before the start need stamps too
    if w.mother_stamp[stratum] != stamp:
        w.mother_stamp[stratum] = stamp
        for band in range(n_bands):
            w.mother_end[stratum, band] = born_before(
                w, stratum, day - w.mother_age[band], w.mother_end[stratum, band]
            )
        for band in range(n_bands):
            first = w.mother_end[stratum, band + 1]
            total += w.mother_weight[stratum, band] * (w.mother_end[stratum, band] - first)
            w.mother_sum[stratum, band] = total
    if not w.mother_sum[stratum, n_bands - 1] > 0:
        return -1
    for attempt in range(40):
        band = pick_weighted(&w.mother_sum[stratum, 0], n_bands, uniform(key, 2 * attempt))
        first = w.mother_end[stratum, band + 1]
        if w.mother_end[stratum, band] > first:
            first += pick(uniform(key, 2 * attempt + 1), w.mother_end[stratum, band] - first)
            p = listed(w, stratum, first)
            if w.state[p] != DEAD and is_female(w, p):
                return p
    return -1
