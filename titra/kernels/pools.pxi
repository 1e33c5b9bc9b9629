# Passing contacts, by age band and region. Rates count places on the roster, so a contact that lands on
# someone who has died is simply lost. Sums are made for the bands and regions that have cases that day.

from libc.stdint cimport int64_t, uint64_t

from titra.kernels.draws cimport uniform


cdef void find_bands(World w) noexcept nogil:
    """Band b of a region holds the roster positions from band_end[b + 1] up to band_end[b]."""
    cdef int64_t region, band
    w.band_stamp = w.queue.day + 1
    for region in range(w.n_regions):
        w.band_end[region, 0] = w.roster_at_dawn[region]
        for band in range(1, w.band_age.shape[0]):
            w.band_end[region, band] = min(
                born_before(w, region, w.queue.day - w.band_age[band], w.band_end[region, band]),
                w.roster_at_dawn[region],
            )


cdef void sum_bands(World w, int layer, int64_t own) noexcept nogil:
    cdef int64_t region, band, places
    cdef double total
    if w.band_stamp != w.queue.day + 1:
        find_bands(w)
    for region in range(w.n_regions):
        total = 0
        for band in range(w.band_age.shape[0]):
            places = w.band_end[region, band] - w.band_end[region, band + 1]
            total += w.pool_by_age[layer, own, band] * places
            w.band_sum[layer, own, region, band] = total


cdef void sum_regions(World w, int layer, int64_t own, int64_t home) noexcept nogil:
    cdef int64_t region, everyone = 0, row = layer * w.band_age.shape[0] + own
    cdef double total = 0, reach
    if w.pool_stamp[row, w.n_regions] != w.queue.day + 1:
        w.pool_stamp[row, w.n_regions] = w.queue.day + 1
        sum_bands(w, layer, own)
    w.pool_stamp[row, home] = w.queue.day + 1
    for region in range(w.n_regions):
        everyone += w.living_at_dawn[region]
    for region in range(w.n_regions):
        reach = w.pool_between_regions[layer, home, region] / max(everyone, 1)
        if region == home:
            reach += w.pool_own_region[layer] / max(w.living_at_dawn[home], 1)
        total += reach * w.band_sum[layer, own, region, w.band_age.shape[0] - 1]
        w.region_sum[layer, own, home, region] = total


cdef inline int64_t prepare_pool(World w, int layer, int64_t p, int64_t home) noexcept nogil:
    """Make today's sums for someone, and return their age band."""
    cdef int64_t n_bands = w.band_age.shape[0], own = 0
    if n_bands > 1:
        own = count_below(&w.band_age[1], n_bands - 1, w.queue.day - w.birth_day[p])
    if w.pool_stamp[layer * n_bands + own, home] != w.queue.day + 1:
        sum_regions(w, layer, own, home)
    return own


cdef inline int64_t home_of(World w, int64_t p) noexcept nogil:
    return w.region[p] if w.n_regions > 1 else 0


cdef inline double pool_contacts_per_day(World w, int layer, int64_t p) noexcept nogil:
    cdef int64_t home = home_of(w, p), own = prepare_pool(w, layer, p, home)
    return w.region_sum[layer, own, home, w.n_regions - 1]


cdef inline int64_t pick_pool_slot(World w, int layer, int64_t p, uint64_t key) noexcept nogil:
    """A contact's target as an index into `roster`, or -1 for nobody."""
    cdef int64_t home = home_of(w, p), own = prepare_pool(w, layer, p, home), region = 0, band = 0
    if w.region_sum[layer, own, home, w.n_regions - 1] == 0:  # they have aged into a band without contacts
        return -1
    if w.n_regions > 1:
        region = pick_weighted(&w.region_sum[layer, own, home, 0], w.n_regions, uniform(key, TARGET_REGION))
    cdef int64_t n_bands = w.band_age.shape[0]
    if n_bands > 1:
        band = pick_weighted(&w.band_sum[layer, own, region, 0], n_bands, uniform(key, TARGET_BAND))
    cdef int64_t first = w.band_end[region, band + 1], n = w.band_end[region, band] - first
    return w.roster_start[region] + first + pick(uniform(key, TARGET), n) if n > 0 else -1
