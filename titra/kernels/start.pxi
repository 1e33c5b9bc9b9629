# The people of day 0: their order and ages, who is chosen, and the doses of their past.

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t

from titra.kernels.draws cimport subkey, uniform
from titra.kernels.memory cimport prefetch


cdef void fill_shuffled(int32_t[::1] order, uint64_t key) noexcept nogil:
    """The numbers from 0 up in random order, by the method of Fisher and Yates."""
    cdef int64_t places[16]
    cdef int64_t i, n = order.shape[0]
    # Each place is drawn sixteen turns ahead, so that it is in the cache by then.
    for i in range(-16, n):
        if i >= 0:
            order[i] = order[places[i & 15]]
            order[places[i & 15]] = i
        if i + 16 < n:
            places[i & 15] = pick(uniform(key, i + 16), i + 17)
            prefetch(&order[places[i & 15]])


cdef void spread_births(
    World w, const int32_t[::1] people, const double[::1] day, const double[::1] born_by, uint64_t key
) noexcept nogil:
    """Give people rising days of birth, the i-th from the i-th slice of a piecewise even distribution."""
    cdef int64_t n = people.shape[0], last = day.shape[0] - 2, block, i, band
    cdef double rank
    for block in prange(0, n, 16_384, num_threads=threads_for(w, n)):
        band = count_below(&born_by[1], last, block)
        for i in range(block, min(block + 16_384, n)):
            prefetch(&w.birth_day[people[min(i + 16, n - 1)]])
            rank = i + uniform(key, i)
            while band < last and born_by[band + 1] <= rank:
                band = band + 1
            rank = (rank - born_by[band]) / max(born_by[band + 1] - born_by[band], 1e-300)
            w.birth_day[people[i]] = min(day[band] + rank * (day[band + 1] - day[band]), day[band + 1])


cdef int64_t mark_lowest(
    World w, uint8_t[::1] marks, uint16_t[::1] rough, int64_t[::1] counts, int purpose, int64_t n
) noexcept nogil:
    """Of those marked 1, keep the n with the lowest draws, going by the draws' first 16 bits.

    Those whom that cannot tell apart are marked 2. Returns how many of them are still wanted.
    """
    cdef int64_t p, size = marks.shape[0]
    cdef uint16_t level = 0
    for p in prange(size, num_threads=threads_for(w, size)):
        if marks[p]:
            rough[p] = subkey(stream(w, p, purpose), 0) >> 48
    for p in range(size):
        counts[rough[p]] += marks[p]
    while level < 0xFFFF and counts[level] < n:
        n -= counts[level]
        level += 1
    for p in range(size):
        marks[p] *= (rough[p] <= level) + (rough[p] == level)
    return n


cdef inline bint has_maternal_past(World w, int32_t p) noexcept nogil:
    """After thirty half-lives nothing is left of a mother's antibodies."""
    cdef bint is_young = -w.birth_day[p] * w.maternal_loss_per_day < 21
    return w.maternal_transfer and is_young and w.state[p] == SUSCEPTIBLE


cdef int give_past(World w, const uint8_t[::1] missed) except -1 nogil:
    """Threads replay the doses of all but the youngest, who must wait for their mothers."""
    cdef int64_t stratum, i
    cdef int32_t p, mother
    for i in range(w.offer_past.shape[0]):
        w.any_titre |= w.offer_past[i]
    cdef int32_t n = w.n_people if w.any_titre else 0
    for p in prange(n, num_threads=w.n_threads, schedule="static", chunksize=4096):
        if not missed[p] and not has_maternal_past(w, p):
            replay_doses(w, p)
    for stratum in range(w.n_strata):
        for i in range(w.roster_count[stratum]):
            p = listed(w, stratum, i)
            if has_maternal_past(w, p):
                mother = pick_mother(w, stratum, w.birth_day[p], stream(w, p, FOR_MOTHER))
                if mother >= 0:
                    inherit_titre(w, p, mother)
                if not missed[p]:
                    replay_doses(w, p)
            make_open_offers(w, p)
            if w.any_titre and w.state[p] == SUSCEPTIBLE:  # no dose moves a recovery's lapse
                settle(w, p, 0)
    return 0
