# Venues: school classes and workplaces, formed anew each school year. Classes come first among them.

from cython.parallel cimport prange
from libc.math cimport lround
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from titra.kernels.draws cimport subkey, uniform

cdef enum:  # draws of FOR_VENUE
    ATTENDS
    EMPLOYED
    JOB_PHASE
    COMMUTE
    JOB


cdef int form_classes(World w, int64_t region, int64_t age_years, double t) except -1 nogil:
    """Cut one year of age into equal classes of neighbours."""
    cdef int64_t first = born_before(w, region, t - (age_years + 1) * YEAR, 0)
    cdef int64_t last = born_before(w, region, t - age_years * YEAR, first), n = 0, i, k
    cdef int32_t p, filled = w.venue_start[w.n_venues]
    reserve_scratch(w, last - first)
    for i in range(first, last):
        p = listed(w, region, i)
        if uniform(stream(w, p, FOR_VENUE), ATTENDS) < w.attendance[age_years]:
            w.picked[n] = p
            w.positions[n] = w.place[p]
            n += 1
    rank_picked(scratch_from(w, 0), n)
    cdef int64_t n_classes = min(max(lround(n / w.class_size[region, age_years]), 1), n)
    for k in range(n_classes):
        w.n_venues += 1
        for i in range(k * n // n_classes, (k + 1) * n // n_classes):
            w.venue[w.ranked[i]] = w.n_venues
            w.venue_members[filled + i] = w.ranked[i]
        w.venue_start[w.n_venues] = filled + (k + 1) * n // n_classes
    return 0


cdef inline void find_job(World w, int32_t p, int64_t row) noexcept nogil:
    """Note in a row of the scratch space someone's region of work, or -1, and their point on its line."""
    cdef uint64_t key = stream(w, p, FOR_VENUE)
    w.picked[row], w.ranked[row] = p, -1
    if w.venue[p] == 0 and uniform(key, EMPLOYED) < w.employment:
        w.ranked[row] = pick_weighted(&w.commuting_sum[w.region[p], 0], w.n_regions, uniform(key, COMMUTE))
        w.positions[row] = uniform(
            subkey(key, JOB), <int64_t> (w.year / w.job_years + uniform(key, JOB_PHASE))
        )


cdef int form_workplaces(World w, double t) except -1 nogil:
    """A job is a point on its region's line, kept for `job_years`. Workplaces are equal stretches of it."""
    cdef int64_t region, i, n = 0, first, of_age, before, site, n_sites = 0
    reserve_scratch(w, w.n_people + w.n_regions)
    memset(w.slots, 0, (w.n_regions + 1) * sizeof(int32_t))
    for region in range(w.n_regions):
        first = born_before(w, region, t - w.work_age_below, 0)
        of_age, before = born_before(w, region, t - w.work_age_from, first) - first, n
        for i in prange(of_age, num_threads=w.n_threads):
            find_job(w, listed(w, region, first + i), before + i)
        for i in range(before, before + of_age):
            site = w.ranked[i]
            w.picked[n], w.ranked[n], w.positions[n] = w.picked[i], site, w.positions[i]
            w.slots[site + 1] += site >= 0
            n += site >= 0
    for region in range(w.n_regions):
        if w.slots[region + 1]:
            n_sites += max(lround(w.slots[region + 1] / w.workplace_size), 1)
        w.slots[region + 1] = n_sites
    first = w.n_venues
    w.n_venues += n_sites
    for i in range(first, w.n_venues):
        w.venue_start[i + 1] = 0
    for i in range(n):
        region = w.ranked[i]
        site = w.slots[region] + pick(w.positions[i], w.slots[region + 1] - w.slots[region])
        w.ranked[i] = site
        w.venue_start[first + site + 1] += 1
    for site in range(n_sites):
        w.slots[site] = w.venue_start[first + site]
        w.venue_start[first + site + 1] += w.slots[site]
    for i in range(n):
        site = w.ranked[i]
        w.venue[w.picked[i]] = first + site + 1
        w.venue_members[w.slots[site]] = w.picked[i]
        w.slots[site] += 1
    return 0


cdef inline bint is_lasting(World w, int layer) noexcept nogil:
    return w.has_layer[layer] and not w.is_pool[layer]


cdef int form_venues(World w, double t) except -1 nogil:
    """Venues for the school year that began at `t`."""
    cdef int64_t region, age_years
    if not (is_lasting(w, SCHOOL) or is_lasting(w, WORK)):
        return 0
    memset(&w.venue[0], 0, w.n_people * sizeof(int32_t))
    w.n_venues = 0
    for region in range(w.n_regions):
        for age_years in range(w.attendance.shape[0]):
            if w.attendance[age_years] > 0:
                form_classes(w, region, age_years, t)
    w.n_classes = w.n_venues
    return form_workplaces(w, t) if is_lasting(w, WORK) else 0


cdef inline bint in_venue(World w, int64_t p, int layer) noexcept nogil:
    return w.venue[p] > 0 and (w.venue[p] <= w.n_classes) == (layer == SCHOOL)
