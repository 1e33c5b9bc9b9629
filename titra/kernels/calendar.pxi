# The calendar queue. Events wait unsorted in a bucket per day. A day is sorted when it opens, and what
# it adds to itself goes through a heap. Day d holds the times (d, d + 1].

from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t
from libc.stdlib cimport free, malloc, qsort, realloc
from libc.string cimport memcpy, memset

from titra.kernels.memory cimport prefer_huge_pages, prefetch

cdef enum:
    CHUNK_EVENTS = 64
    LAST_DAY = 800_000  # past the longest run allowed, so later events can be forgotten

# Events at one instant happen in this order.
cpdef enum Kind:
    DEATH
    BIRTH
    RELEASE
    LAPSE
    DOSE
    REVIEW
    IMPORT
    ONSET
    DETECT
    SWEEP
    CONTACT
    RECOVER

cdef struct Event:
    double day
    int32_t person
    int32_t other
    uint32_t number
    uint16_t kind
    uint16_t layer

cdef struct Chunk:
    Chunk* next
    int64_t count
    Event events[CHUNK_EVENTS]

cdef struct Calendar:
    Chunk** buckets
    int64_t n_buckets
    Chunk* spare
    Chunk* slab  # chunks are cut from slabs, whose first chunk only links to the slab before
    int64_t slab_used, slab_room
    int64_t day
    bint is_open
    Event* gathered
    int64_t n_gathered, gathered_room
    Event* ordered
    int64_t n_ordered, cursor, ordered_room
    int64_t* bins
    int64_t bins_room
    Event* heap
    int64_t n_heap, heap_room
    double prefetched_day  # of the top of the heap


cdef int out_of_memory() except -1 with gil:
    raise MemoryError("The simulation ran out of memory.")


cdef int reserve(void** block, int64_t* room, int64_t needed, size_t item_bytes) except -1 nogil:
    cdef void* larger
    if needed > room[0]:
        larger = realloc(block[0], 2 * needed * item_bytes)
        if larger == NULL:
            return out_of_memory()
        prefer_huge_pages(larger, 2 * needed * item_bytes)
        block[0] = larger
        room[0] = 2 * needed
    return 0


cdef inline bint earlier(const Event* a, const Event* b) noexcept nogil:
    """A total order, so that the history does not depend on how events were stored."""
    if a.day != b.day:
        return a.day < b.day
    if a.kind != b.kind:
        return a.kind < b.kind
    if a.person != b.person:
        return a.person < b.person
    if a.layer != b.layer:
        return a.layer < b.layer
    return a.number < b.number


cdef int compare_events(const void* a, const void* b) noexcept nogil:
    return earlier(<const Event*> b, <const Event*> a) - earlier(<const Event*> a, <const Event*> b)


cdef int heap_push(Calendar* c, Event event) except -1 nogil:
    cdef int64_t hole = c.n_heap
    reserve(<void**> &c.heap, &c.heap_room, hole + 1, sizeof(Event))
    c.n_heap += 1
    while hole > 0 and earlier(&event, &c.heap[(hole - 1) >> 1]):
        c.heap[hole] = c.heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    c.heap[hole] = event
    return 0


cdef inline void heap_pop(Calendar* c) noexcept nogil:
    cdef int64_t hole = 0, child = 1
    c.n_heap -= 1
    cdef Event last = c.heap[c.n_heap]
    while child < c.n_heap:
        # Reading one past the end is safe: `last` is still there.
        child += earlier(&c.heap[child + 1], &c.heap[child])
        if not earlier(&c.heap[child], &last):
            break
        c.heap[hole] = c.heap[child]
        hole = child
        child = 2 * hole + 1
    c.heap[hole] = last


cdef inline void prefetch_chunk(const Chunk* chunk) noexcept nogil:
    cdef size_t line
    for line in range(sizeof(Chunk) // 64 + 1):
        prefetch(<const char*> chunk + 64 * line)


cdef int add_slab(Calendar* c) except -1 nogil:
    cdef int64_t room = min(max(4 * c.slab_room, 64), 16_384)
    cdef Chunk* slab = <Chunk*> malloc(room * sizeof(Chunk))
    if slab == NULL:
        return out_of_memory()
    prefer_huge_pages(slab, room * sizeof(Chunk))
    slab.next = c.slab
    c.slab, c.slab_used, c.slab_room = slab, 1, room
    return 0


cdef int add_chunk(Calendar* c, int64_t day) except -1 nogil:
    cdef int64_t known = c.n_buckets
    cdef Chunk* chunk = c.spare
    if day >= known:
        reserve(<void**> &c.buckets, &c.n_buckets, day + 1, sizeof(Chunk*))
        memset(c.buckets + known, 0, (c.n_buckets - known) * sizeof(Chunk*))
    if chunk != NULL:
        c.spare = chunk.next
    else:
        if c.slab_used == c.slab_room:
            add_slab(c)
        chunk = c.slab + c.slab_used
        c.slab_used += 1
    chunk.next = c.buckets[day]
    chunk.count = 0
    c.buckets[day] = chunk
    if c.spare != NULL:
        prefetch_chunk(c.spare)
    elif c.slab_used < c.slab_room:
        prefetch_chunk(c.slab + c.slab_used)
    return 0


cdef inline int schedule(
    Calendar* c, double when, int kind, int32_t person, int32_t other, uint32_t number, int layer
) except -1 nogil:
    cdef int64_t day = c.day
    cdef Chunk* chunk
    cdef Event* event
    if when <= day + 1:
        if c.is_open:
            return heap_push(c, Event(when, person, other, number, kind, layer))
    elif when < LAST_DAY:
        day = <int64_t> when
        day -= day == when
    else:
        return 0
    if day >= c.n_buckets or c.buckets[day] == NULL or c.buckets[day].count == CHUNK_EVENTS:
        add_chunk(c, day)
    chunk = c.buckets[day]
    # Field by field: copying a whole event that has just been written stalls the processor.
    event = &chunk.events[chunk.count]
    chunk.count += 1
    event.day = when
    event.person = person
    event.other = other
    event.number = number
    event.kind = kind
    event.layer = layer
    return 0


cdef inline Chunk* take_chunk(Calendar* c) noexcept nogil:
    """The next of today's chunks, or NULL. Hand it to `gather` before scheduling anything."""
    cdef Chunk* chunk = c.buckets[c.day] if c.day < c.n_buckets else NULL
    if chunk != NULL:
        c.buckets[c.day] = chunk.next
        if chunk.next != NULL:
            prefetch_chunk(chunk.next)
    return chunk


cdef inline int gather(Calendar* c, Chunk* chunk) except -1 nogil:
    reserve(<void**> &c.gathered, &c.gathered_room, c.n_gathered + CHUNK_EVENTS, sizeof(Event))
    memcpy(c.gathered + c.n_gathered, chunk.events, chunk.count * sizeof(Event))
    c.n_gathered += chunk.count
    chunk.next = c.spare
    c.spare = chunk
    return 0


cdef inline int64_t bin_of(const Calendar* c, double when, int64_t n_bins) noexcept nogil:
    return <int64_t> (max(when - c.day, 0.0) * (n_bins - 1))


cdef int open_day(Calendar* c) except -1 nogil:
    """Sort the gathered events: by counting into bins of about two, then by insertion."""
    cdef int64_t n = c.n_gathered, n_bins = n // 2 + 1, i, j, first
    cdef Event event
    c.is_open = True
    c.n_ordered = n
    c.cursor = c.n_gathered = 0
    reserve(<void**> &c.ordered, &c.ordered_room, n, sizeof(Event))
    reserve(<void**> &c.bins, &c.bins_room, n_bins + 1, sizeof(int64_t))
    memset(c.bins, 0, (n_bins + 1) * sizeof(int64_t))
    for i in range(n):
        c.bins[bin_of(c, c.gathered[i].day, n_bins) + 1] += 1
    for i in range(n_bins):
        c.bins[i + 1] += c.bins[i]
    for i in range(n):
        if i + 16 < n:
            prefetch(&c.bins[bin_of(c, c.gathered[i + 16].day, n_bins)])
            prefetch(&c.ordered[c.bins[bin_of(c, c.gathered[i + 8].day, n_bins)]])
        j = bin_of(c, c.gathered[i].day, n_bins)
        c.ordered[c.bins[j]] = c.gathered[i]
        c.bins[j] += 1
    first = 0
    for i in range(n_bins):
        if c.bins[i] - first > 24:  # fixed periods crowd one instant
            qsort(c.ordered + first, c.bins[i] - first, sizeof(Event), compare_events)
        first = c.bins[i]
    for i in range(1, n):
        if earlier(&c.ordered[i], &c.ordered[i - 1]):
            event = c.ordered[i]
            j = i
            while j > 0 and earlier(&event, &c.ordered[j - 1]):
                c.ordered[j] = c.ordered[j - 1]
                j -= 1
            c.ordered[j] = event
    return 0


cdef inline bint next_event(Calendar* c, Event* event) noexcept nogil:
    if c.n_heap and (c.cursor == c.n_ordered or earlier(c.heap, &c.ordered[c.cursor])):
        event[0] = c.heap[0]
        heap_pop(c)
    elif c.cursor < c.n_ordered:
        event[0] = c.ordered[c.cursor]
        c.cursor += 1
    else:
        return False
    return True


cdef int64_t copy_events(Calendar* c, Event* out) noexcept nogil:
    """Count the waiting events, and copy them unless `out` is NULL."""
    cdef int64_t n = 0, day, i
    cdef Chunk* chunk
    for day in range(c.n_buckets):
        chunk = c.buckets[day]
        while chunk != NULL:
            for i in range(chunk.count if out != NULL else 0):
                out[n + i] = chunk.events[i]
            n += chunk.count
            chunk = chunk.next
    return n


cdef void free_calendar(Calendar* c) noexcept nogil:
    cdef Chunk* slab
    while c.slab != NULL:
        slab, c.slab = c.slab, c.slab.next
        free(slab)
    free(c.gathered)
    free(c.buckets)
    free(c.ordered)
    free(c.bins)
    free(c.heap)
