# The calendar queue. Events wait unsorted in a bucket per day. A busy day is cut into slices that fit the
# cache. A slice is sorted when it opens, and what it adds to itself goes through a heap.
# Day d holds the times (d, d + 1].

from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t
from libc.stdlib cimport free, malloc, qsort, realloc
from libc.string cimport memcpy, memset

from titra.kernels.memory cimport prefer_huge_pages, prefetch

cdef enum:
    CHUNK_EVENTS = 64
    SLICE_CHUNKS = 16
    MOST_SLICES = 128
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

cdef struct Bucket:  # all its chunks are full but the first, whose count is kept here, close to hand
    Chunk* first
    int32_t room
    int32_t n_chunks

cdef struct Calendar:
    Bucket* buckets
    int64_t n_buckets
    Chunk* spare
    Chunk* slab  # chunks are cut from slabs, whose first chunk only links to the slab before
    int64_t slab_used, slab_room
    int64_t day
    bint is_open
    Bucket slices[MOST_SLICES]
    int64_t n_slices, slice
    Event* gathered
    int64_t n_gathered, gathered_room
    Event* ordered
    int64_t n_ordered, cursor, prefetched, ordered_room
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


cdef inline bint is_same(const Event* a, const Event* b) noexcept nogil:
    return a.day == b.day and not earlier(a, b) and not earlier(b, a)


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


cdef int add_chunk(Calendar* c, Bucket* bucket) except -1 nogil:
    cdef Chunk* chunk = c.spare
    if chunk != NULL:
        c.spare = chunk.next
    else:
        if c.slab_used == c.slab_room:
            add_slab(c)
        chunk = c.slab + c.slab_used
        c.slab_used += 1
    if bucket.first != NULL:
        bucket.first.count = CHUNK_EVENTS
    chunk.next = bucket.first
    bucket[0] = Bucket(chunk, CHUNK_EVENTS, bucket.n_chunks + 1)
    if c.spare != NULL:
        prefetch_chunk(c.spare)
    elif c.slab_used < c.slab_room:
        prefetch_chunk(c.slab + c.slab_used)
    return 0


cdef inline Event* append(Calendar* c, Bucket* bucket) except NULL nogil:
    """Room for one more event."""
    if not bucket.room:
        add_chunk(c, bucket)
    bucket.room -= 1
    return &bucket.first.events[CHUNK_EVENTS - 1 - bucket.room]


cdef inline Chunk* chunks_of(Bucket bucket) noexcept nogil:
    if bucket.first != NULL:
        bucket.first.count = CHUNK_EVENTS - bucket.room
    return bucket.first


cdef inline Bucket take(Bucket* bucket) noexcept nogil:
    cdef Bucket taken = bucket[0]
    bucket[0] = Bucket(NULL, 0, 0)
    return taken


cdef int add_buckets(Calendar* c, int64_t day) except -1 nogil:
    cdef int64_t known = c.n_buckets
    reserve(<void**> &c.buckets, &c.n_buckets, day + 1, sizeof(Bucket))
    memset(c.buckets + known, 0, (c.n_buckets - known) * sizeof(Bucket))
    return 0


cdef inline double slices_before(const Calendar* c, double when) noexcept nogil:
    return max(when - c.day, 0.0) * c.n_slices


cdef inline int64_t slice_of(const Calendar* c, double when) noexcept nogil:
    return min(<int64_t> slices_before(c, when), c.n_slices - 1)


cdef inline int schedule(
    Calendar* c, double when, int kind, int32_t person, int32_t other, uint32_t number, int layer
) except -1 nogil:
    cdef int64_t day
    cdef Event* event
    if when <= c.day + 1 and c.is_open:
        if slice_of(c, when) <= c.slice:
            return heap_push(c, Event(when, person, other, number, kind, layer))
        event = append(c, &c.slices[slice_of(c, when)])
    elif when < LAST_DAY:
        day = <int64_t> when
        day = max(day - (day == when), c.day)
        if day >= c.n_buckets:
            add_buckets(c, day)
        event = append(c, &c.buckets[day])
    else:
        return 0
    # Field by field: copying a whole event that has just been written stalls the processor.
    event.day = when
    event.person = person
    event.other = other
    event.number = number
    event.kind = kind
    event.layer = layer
    return 0


cdef Bucket open_day(Calendar* c) noexcept nogil:
    """Today's events, which the caller must put in slices."""
    cdef Bucket today = take(&c.buckets[c.day]) if c.day < c.n_buckets else Bucket(NULL, 0, 0)
    c.is_open = True
    c.n_slices = min(today.n_chunks // SLICE_CHUNKS + 1, <int> MOST_SLICES)
    return today


cdef inline Chunk* recycle(Calendar* c, Chunk* chunk) noexcept nogil:
    """Returns the chunk that followed this one."""
    cdef Chunk* following = chunk.next
    chunk.next = c.spare
    c.spare = chunk
    return following


cdef int file_in_slices(Calendar* c, const Chunk* chunk) except -1 nogil:
    cdef int64_t i
    cdef Event* event
    for i in range(chunk.count):
        event = append(c, &c.slices[slice_of(c, chunk.events[i].day)])
        event[0] = chunk.events[i]
    return 0


cdef inline int gather(Calendar* c, const Chunk* chunk) except -1 nogil:
    reserve(<void**> &c.gathered, &c.gathered_room, c.n_gathered + CHUNK_EVENTS, sizeof(Event))
    memcpy(c.gathered + c.n_gathered, chunk.events, chunk.count * sizeof(Event))
    c.n_gathered += chunk.count
    return 0


cdef inline int64_t bin_of(const Calendar* c, double when, int64_t n_bins) noexcept nogil:
    return <int64_t> ((slices_before(c, when) - c.slice) * (n_bins - 1))


cdef int sort_gathered(Calendar* c) except -1 nogil:
    """By counting into bins that mostly hold one event or none, then by insertion."""
    cdef int64_t n = c.n_gathered, n_bins = 2 * n + 1, i, j, first
    cdef Event event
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
        chunk = chunks_of(c.buckets[day])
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
