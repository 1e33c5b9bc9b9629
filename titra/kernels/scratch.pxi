# Space for listing and sorting people, which holds nothing from one use to the next.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

cdef struct Scratch:
    int32_t* picked
    int32_t* ranked
    int32_t* slots
    double* positions


cdef int reserve_scratch(World w, int64_t n) except -1 nogil:
    reserve(<void**> &w.picked, &w.picked_room, n + 1, sizeof(int32_t))
    reserve(<void**> &w.ranked, &w.ranked_room, n + 1, sizeof(int32_t))
    reserve(<void**> &w.slots, &w.slots_room, n + 1, sizeof(int32_t))
    reserve(<void**> &w.positions, &w.positions_room, n + 1, sizeof(double))
    return 0


cdef inline Scratch scratch_from(World w, int64_t row) noexcept nogil:
    """Threads that start far enough apart can share the space."""
    return Scratch(w.picked + row, w.ranked + row, w.slots + row, w.positions + row)


cdef void rank_picked(Scratch s, int64_t n) noexcept nogil:
    """Put `picked` into `ranked` in order of `positions`, to within a few places, in linear time."""
    cdef int64_t i, slot
    cdef double low = 1e300, high = -1e300
    for i in range(n):
        low = min(low, s.positions[i])
        high = max(high, s.positions[i])
    memset(s.slots, 0, (n + 1) * sizeof(int32_t))
    for i in range(n):
        s.positions[i] = (s.positions[i] - low) / (high - low + 1e-9)
        s.slots[pick(s.positions[i], n) + 1] += 1
    for i in range(n):
        s.slots[i + 1] += s.slots[i]
    for i in range(n):
        slot = pick(s.positions[i], n)
        s.ranked[s.slots[slot]] = s.picked[i]
        s.slots[slot] += 1
