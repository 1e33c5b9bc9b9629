# Passing contacts, by age band and stratum. Rates count places on the roster, so a contact that lands on
# someone who has died is simply lost. Sums are made for the bands and strata that have cases that day.

from libc.stdint cimport int64_t, uint64_t

from titra.kernels.draws cimport subkey, uniform


cdef void find_bands(World w) noexcept nogil:
    """Band b of a stratum holds the roster positions from band_end[b + 1] up to band_end[b]."""
    cdef int64_t stratum, band
    w.band_stamp = w.queue.day + 1
    for stratum in range(w.n_strata):
        w.band_end[stratum, 0] = w.roster_at_dawn[stratum]
        for band in range(1, w.band_age.shape[0]):
            w.band_end[stratum, band] = min(
                born_before(w, stratum, w.queue.day - w.band_age[band], w.band_end[stratum, band]),
                w.roster_at_dawn[stratum],
            )


cdef void sum_bands(World w, int layer, int64_t own) noexcept nogil:
    cdef int64_t stratum, band, places
    cdef double total
    if w.band_stamp != w.queue.day + 1:
        find_bands(w)
    for stratum in range(w.n_strata):
        total = 0
        for band in range(w.band_age.shape[0]):
            places = w.band_end[stratum, band] - w.band_end[stratum, band + 1]
            total += w.pool_by_age[layer, own, band] * places
            w.band_sum[layer, own, stratum, band] = total


cdef void sum_strata(World w, int layer, int64_t own, int64_t home) noexcept nogil:
    cdef int64_t stratum, everyone = 0, row = layer * w.band_age.shape[0] + own
    cdef double total = 0, reach
    if w.pool_stamp[row, w.n_strata] != w.queue.day + 1:
        w.pool_stamp[row, w.n_strata] = w.queue.day + 1
        sum_bands(w, layer, own)
    w.pool_stamp[row, home] = w.queue.day + 1
    for stratum in range(w.n_strata):
        everyone += w.living_at_dawn[stratum]
    for stratum in range(w.n_strata):
        reach = w.pool_between_strata[layer, home, stratum] / max(everyone, 1)
        if stratum == home:
            reach += w.pool_own_stratum[layer, home] / max(w.living_at_dawn[home], 1)
        total += reach * w.band_sum[layer, own, stratum, w.band_age.shape[0] - 1]
        w.stratum_sum[layer, own, home, stratum] = total


cdef inline int64_t band_of(World w, int64_t p) noexcept nogil:
    if w.band_age.shape[0] == 1:
        return 0
    return count_below(&w.band_age[1], w.band_age.shape[0] - 1, w.queue.day - w.birth_day[p])


cdef inline int64_t prepare_pool(World w, int layer, int64_t p, int64_t home) noexcept nogil:
    """Make today's sums for someone, and return their age band."""
    cdef int64_t n_bands = w.band_age.shape[0], own = band_of(w, p)
    if w.pool_stamp[layer * n_bands + own, home] != w.queue.day + 1:
        sum_strata(w, layer, own, home)
    return own


cdef inline int64_t home_of(World w, int64_t p) noexcept nogil:
    return w.stratum[p] if w.n_strata > 1 else 0


cdef inline double pool_contacts_per_day(World w, int layer, int64_t p) noexcept nogil:
    cdef int64_t home = home_of(w, p), own = prepare_pool(w, layer, p, home)
    return w.stratum_sum[layer, own, home, w.n_strata - 1]


cdef bint stays_in_community(World w, int64_t home, uint64_t key) noexcept nogil:
    """Whether a contact within someone's stratum is one of those reserved for their own community."""
    cdef int64_t stratum, everyone = 0
    for stratum in range(w.n_strata):
        everyone += w.living_at_dawn[stratum]
    cdef double reserved = w.pool_own_stratum[<int> COMMUNITY, home] / max(w.living_at_dawn[home], 1)
    cdef double by_chance = w.pool_between_strata[<int> COMMUNITY, home, home] / max(everyone, 1)
    return uniform(key, AT_HOME) * (reserved + by_chance) < reserved


cdef inline int64_t pick_pool_slot(World w, int layer, int64_t p, uint64_t key) noexcept nogil:
    """A contact's target as an index into `roster`, or -1 for nobody."""
    cdef int64_t home = home_of(w, p), own = prepare_pool(w, layer, p, home), stratum = 0, band = 0
    if w.stratum_sum[layer, own, home, w.n_strata - 1] == 0:  # they have aged into a band without contacts
        return -1
    if w.n_strata > 1:
        stratum = pick_weighted(
            &w.stratum_sum[layer, own, home, 0], w.n_strata, uniform(key, TARGET_STRATUM)
        )
        if layer == COMMUNITY and stratum == home and count_communities(w, home) > 1:
            if stays_in_community(w, home, key):
                return pick_neighbour_slot(w, p, own, subkey(key, NEIGHBOUR))
    cdef int64_t n_bands = w.band_age.shape[0]
    if n_bands > 1:
        band = pick_weighted(&w.band_sum[layer, own, stratum, 0], n_bands, uniform(key, TARGET_BAND))
    cdef int64_t first = w.band_end[stratum, band + 1], n = w.band_end[stratum, band] - first
    return w.roster_start[stratum] + first + pick(uniform(key, TARGET), n) if n > 0 else -1
