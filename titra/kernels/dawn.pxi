# Getting a day's events ready. Memory latency is the limit, so each pass first asks for all that the next
# one reads. None of this changes the history.

from libc.stdint cimport int32_t, int64_t

from titra.kernels.memory cimport prefetch


cdef void pick_pool_targets(World w, Chunk* chunk) noexcept nogil:
    """A pool is as it stood at dawn, so its contacts can be given their targets now."""
    cdef int64_t slots[CHUNK_EVENTS]
    cdef int64_t i
    cdef Event* event
    for i in range(chunk.count if w.n_regions > 1 or w.band_age.shape[0] > 1 else 0):
        prefetch(&w.region[chunk.events[i].person])
        prefetch(&w.birth_day[chunk.events[i].person])
    for i in range(chunk.count):
        event, slots[i] = &chunk.events[i], -1
        if event.kind == CONTACT and w.is_pool[event.layer]:
            slots[i] = pick_pool_slot(w, event.layer, event.person, contact_key(w, event))
            prefetch(&w.roster[max(slots[i], 0)])
    for i in range(chunk.count):
        if slots[i] >= 0:
            chunk.events[i].other = w.roster[slots[i]]


cdef int sift(World w, Chunk* chunk) except -1 nogil:
    """Spare the sort what needs no order: contacts with the immune for life, and recoveries into it."""
    cdef int32_t recovering[CHUNK_EVENTS]
    cdef int32_t cells[CHUNK_EVENTS]
    cdef bint keep[CHUNK_EVENTS]
    cdef int64_t i, kept = 0, n_recovering = 0
    cdef int32_t target
    # Only a newborn's titre could tell whether someone recovered before or after another event today.
    cdef bint early_recovery = not w.maternal_transfer, recovers
    for i in range(chunk.count):
        target = chunk.events[i].other
        prefetch(&w.state[target if target >= 0 else chunk.events[i].person])
        recovers = early_recovery & (chunk.events[i].kind == RECOVER)
        recovering[n_recovering] = chunk.events[i].person
        cells[n_recovering] = chunk.events[i].number
        n_recovering += recovers
        keep[i] = not recovers
    for i in range(chunk.count):
        target = chunk.events[i].other
        keep[i] &= (target < 0) | (w.state[max(target, 0)] <= PROTECTED)
    for i in range(chunk.count):
        chunk.events[kept] = chunk.events[i]
        kept += keep[i]
    chunk.count = kept
    for i in range(n_recovering):
        if w.state[recovering[i]] != DEAD:
            move(w, recovering[i], cells[i], RECOVERED, w.calendar.day)
    return 0


cdef int gather_today(World w) except -1 nogil:
    cdef Chunk* chunk = take_chunk(&w.calendar)
    while chunk != NULL:
        if w.any_pool:
            pick_pool_targets(w, chunk)
        if w.lifelong:
            sift(w, chunk)
        gather(&w.calendar, chunk)
        chunk = take_chunk(&w.calendar)
    return 0


cdef inline void prefetch_edges(World w, const Event* event) noexcept nogil:
    cdef int32_t p = event.other if event.other >= 0 else event.person
    if count_edges(w, p):
        prefetch(&w.edge_target[w.edge_start[p]])
        prefetch(&w.edge_target[w.edge_start[p + 1] - 1])


cdef inline void look_ahead(World w) noexcept nogil:
    cdef Calendar* c = &w.calendar
    cdef const Event* event
    cdef int32_t p
    cdef int64_t i
    if c.cursor + 16 < c.n_ordered:
        event = &c.ordered[c.cursor + 16]
        p = event.other if event.other >= 0 else event.person
        prefetch(&w.state[p])
        prefetch_person(w, p)
        if w.any_titre:
            prefetch(&w.peak_titre[p])
            prefetch(&w.peak_day[p])
            prefetch(&w.loss_per_day[p])
        prefetch_edges(w, &c.ordered[c.cursor + 8])
    if c.n_heap and c.heap[0].day != c.prefetched_day:
        c.prefetched_day = c.heap[0].day
        prefetch_edges(w, c.heap)
        for i in range(1, min(c.n_heap, 3)):  # one of these two comes next
            p = c.heap[i].other if c.heap[i].other >= 0 else c.heap[i].person
            prefetch(&w.state[p])
            prefetch_person(w, p)
