# Communities: equal stretches of `place` within a stratum whose people live apart from everyone else.

from libc.stdint cimport int32_t, int64_t, uint64_t

from titra.kernels.draws cimport subkey, uniform

cdef int MOST_TRIES = 200


cdef inline int64_t count_communities(World w, int64_t stratum) noexcept nogil:
    return w.community_start[stratum + 1] - w.community_start[stratum]


cdef inline void join_community(World w, int32_t p) noexcept nogil:
    cdef int64_t n = count_communities(w, w.stratum[p])
    if n:
        w.community[p] = w.community_start[w.stratum[p]] + pick(w.place[p], n) + 1


cdef void form_communities(World w) noexcept nogil:
    """Membership follows the household once a year, so that nothing within a day changes it."""
    cdef int64_t stratum, i
    for stratum in range(w.n_strata):
        for i in range(w.roster_count[stratum] if count_communities(w, stratum) else 0):
            join_community(w, listed(w, stratum, i))


cdef void list_communities(World w, int64_t stratum) noexcept nogil:
    """Sort this morning's roster by community. Community c, from 1, then ends at `community_end[c]`."""
    cdef int64_t first = w.community_start[stratum] + 1, i, community, size, filled = w.roster_start[stratum]
    w.community_stamp[stratum] = w.queue.day + 1
    for community in range(first, first + count_communities(w, stratum)):
        w.community_end[community] = 0
    for i in range(w.roster_at_dawn[stratum]):
        w.community_end[w.community[listed(w, stratum, i)]] += 1
    for community in range(first, first + count_communities(w, stratum)):
        size = w.community_end[community]
        w.community_end[community] = filled
        filled += size
    for i in range(w.roster_at_dawn[stratum]):
        community = w.community[listed(w, stratum, i)]
        w.community_members[w.community_end[community]] = i
        w.community_end[community] += 1


cdef int64_t pick_neighbour_slot(World w, int64_t p, int64_t own_band, uint64_t key) noexcept nogil:
    """A member of someone's community, weighted by age, as an index into `roster`; -1 for nobody."""
    cdef int64_t stratum = w.stratum[p], community = w.community[p], first = w.roster_start[stratum]
    cdef int64_t n_bands = w.band_age.shape[0], attempt, position, band
    cdef double heaviest = 0
    if w.community_stamp[stratum] != w.queue.day + 1:
        list_communities(w, stratum)
    if community > w.community_start[stratum] + 1:
        first = w.community_end[community - 1]
    for band in range(n_bands):
        heaviest = max(heaviest, w.pool_by_age[<int> COMMUNITY, own_band, band])
    for attempt in range(MOST_TRIES if w.community_end[community] > first else 0):
        position = w.community_members[
            first + pick(uniform(key, attempt), w.community_end[community] - first)
        ]
        band = band_of(w, listed(w, stratum, position))
        if uniform(subkey(key, attempt), 0) * heaviest < w.pool_by_age[<int> COMMUNITY, own_band, band]:
            return w.roster_start[stratum] + position
    return -1
