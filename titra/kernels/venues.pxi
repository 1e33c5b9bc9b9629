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


cdef int64_t find_pupils(World w, int64_t stratum, int64_t age_years, int64_t n, double t) except -1 nogil:
    """List a stratum's pupils of one age after the n listed so far."""
    cdef int64_t first = born_before(w, stratum, t - (age_years + 1) * YEAR, 0)
    cdef int64_t last = born_before(w, stratum, t - age_years * YEAR, first), i
    cdef int32_t p
    reserve_scratch(w, n + last - first)
    for i in range(first, last):
        p = listed(w, stratum, i)
        if uniform(stream(w, p, FOR_VENUE), ATTENDS) < w.attendance[age_years]:
            w.picked[n] = p
            w.positions[n] = w.earlier_place[p] if w.flags[p] & MOVED else w.place[p]
            n += 1
    return n


cdef void cut_classes(World w, const int32_t* pupils, int64_t n, double class_size) noexcept nogil:
    cdef int64_t n_classes = min(max(lround(n / class_size), 1), n), i, k
    cdef int32_t filled = w.venue_start[w.n_venues]
    for k in range(n_classes):
        w.n_venues += 1
        for i in range(k * n // n_classes, (k + 1) * n // n_classes):
            w.venue[pupils[i]] = w.n_venues
            w.venue_members[filled + i] = pupils[i]
        w.venue_start[w.n_venues] = filled + (k + 1) * n // n_classes


cdef int form_classes(World w, int64_t area, int64_t age_years, double t) except -1 nogil:
    """Cut one year of age into equal classes of neighbours, each within one community."""
    cdef int64_t home = w.area_start[area], stratum, n = 0, first = 0, i, j
    cdef bint has_communities = count_communities(w, home) > 1
    for stratum in range(home, w.area_start[area + 1]):
        n = find_pupils(w, stratum, age_years, n, t)
    rank_picked(scratch_from(w, 0), n)
    for i in range(1, n if has_communities else 0):  # the ranking is only right to within a few places
        j = i
        while j and w.community[w.ranked[j]] < w.community[w.ranked[j - 1]]:
            w.ranked[j], w.ranked[j - 1] = w.ranked[j - 1], w.ranked[j]
            j -= 1
    for i in range(1, n + 1):
        if i == n or (has_communities and w.community[w.ranked[i]] != w.community[w.ranked[first]]):
            cut_classes(w, w.ranked + first, i - first, w.class_size[home, age_years])
            first = i
    return 0


cdef inline void find_job(World w, int32_t p, int64_t row) noexcept nogil:
    """Note in a row of the scratch space someone's region of work, or -1, and their point on its line."""
    cdef uint64_t key = stream(w, p, FOR_VENUE)
    w.picked[row], w.ranked[row] = p, -1
    if w.venue[p] == 0 and uniform(key, EMPLOYED) < w.employment:
        w.ranked[row] = pick_weighted(&w.commuting_sum[w.stratum[p], 0], w.n_regions, uniform(key, COMMUTE))
        w.positions[row] = uniform(
            subkey(key, JOB), <int64_t> (w.year / w.job_years + uniform(key, JOB_PHASE))
        )


cdef int form_workplaces(World w, double t) except -1 nogil:
    """A job is a point on its region's line, kept for `job_years`. Workplaces are equal stretches of it."""
    cdef int64_t stratum, region, i, n = 0, first, of_age, before, site, n_sites = 0
    reserve_scratch(w, w.n_people + w.n_regions)
    memset(w.slots, 0, (w.n_regions + 1) * sizeof(int32_t))
    for stratum in range(w.n_strata):
        first = born_before(w, stratum, t - w.work_age_below, 0)
        of_age, before = born_before(w, stratum, t - w.work_age_from, first) - first, n
        for i in prange(of_age, num_threads=w.n_threads):
            find_job(w, listed(w, stratum, first + i), before + i)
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
    cdef int64_t area, age_years
    if not (is_lasting(w, SCHOOL) or is_lasting(w, WORK)):
        return 0
    memset(&w.venue[0], 0, w.n_people * sizeof(int32_t))
    w.n_venues = 0
    for area in range(w.area_start.shape[0] - 1):
        for age_years in range(w.attendance.shape[0]):
            if w.attendance[age_years] > 0:
                form_classes(w, area, age_years, t)
    w.n_classes = w.n_venues
    return form_workplaces(w, t) if is_lasting(w, WORK) else 0


cdef void forget_moves(World w) noexcept nogil:
    cdef int64_t p
    for p in range(w.n_people if w.any_moved else 0):
        if w.flags[p] & MOVED:
            w.flags[p] &= ~MOVED
            w.earlier_place[p] = 0
    w.venues_due = w.any_moved = False


cdef inline int need_venues(World w) except -1 nogil:
    if w.venues_due:
        form_venues(w, w.year_start)
        forget_moves(w)
    return 0


cdef inline bint in_venue(World w, int64_t p, int layer) noexcept nogil:
    return w.venue[p] > 0 and (w.venue[p] <= w.n_classes) == (layer == SCHOOL)
