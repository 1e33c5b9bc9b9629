"""Making and checking adjacency arrays: person i's neighbours are `targets[starts[i]:starts[i + 1]]`."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t
from libc.string cimport memcpy

from titra.kernels.draws cimport mix

cdef enum:
    BLOCK_BITS = 14  # the rows of so many people fit the cache together
    BLOCK_PEOPLE = 1 << BLOCK_BITS
    SHORT_ROW = 128  # longer ones would make sorting by insertion slow


cdef void order_block(
    int64_t first, int64_t n, const uint16_t[::1] rows, int32_t[::1] targets, double[::1] weights,
    int64_t[::1] ends, int32_t[::1] spare_targets, double[::1] spare_weights,
) noexcept nogil:
    """Order the n pairs from `first` by row, and say where each row ends. `ends` comes as zeros."""
    cdef int64_t i, slot = first
    cdef bint weighted = weights.shape[0] > 0
    for i in range(n):
        ends[rows[first + i]] += 1
        spare_targets[i] = targets[first + i]
    for i in range(n if weighted else 0):
        spare_weights[i] = weights[first + i]
    for i in range(ends.shape[0]):
        ends[i], slot = slot, slot + ends[i]
    for i in range(n):
        slot = ends[rows[first + i]]
        ends[rows[first + i]] = slot + 1
        targets[slot] = spare_targets[i]
        if weighted:
            weights[slot] = spare_weights[i]


def group_pairs(
    int64_t size, const int32_t[::1] people, const int32_t[::1] others, const double[::1] given_weights,
    int n_threads,
):
    """Starts, targets and weights from pairs whose people are numbered from 0 to `size - 1`.

    Pairs go first to their block of people and then to their row, because one step would miss the cache
    at every pair. Both keep the order given, whatever the threads.
    """
    cdef bint weighted = given_weights is not None
    cdef int64_t n = people.shape[0], n_blocks = (size >> BLOCK_BITS) + 1, thread, block, i, slot
    # The padding keeps threads off one another's cache lines.
    cdef int64_t[:, ::1] cursor = np.zeros((n_threads, n_blocks + 8), np.int64)
    for thread in prange(n_threads, nogil=True, num_threads=n_threads):
        for i in range(thread * n // n_threads, (thread + 1) * n // n_threads):
            cursor[thread, people[i] >> BLOCK_BITS] += 1
    before = np.r_[0, np.cumsum(cursor.base.T)]
    cursor.base[:] = before[: before.size - 1].reshape(-1, n_threads).T
    cdef int64_t[::1] block_start = before[::n_threads].copy(), starts = np.zeros(size + 1, np.int64)
    cdef uint16_t[::1] rows = np.empty(n, np.uint16)
    cdef int32_t[::1] targets = np.empty(n, np.int32)
    cdef double[::1] weights = np.empty(n * weighted)
    for thread in prange(n_threads, nogil=True, num_threads=n_threads):
        for i in range(thread * n // n_threads, (thread + 1) * n // n_threads):
            block = people[i] >> BLOCK_BITS
            slot = cursor[thread, block]
            cursor[thread, block] = slot + 1
            rows[slot] = people[i] & (BLOCK_PEOPLE - 1)
            targets[slot] = others[i]
            if weighted:
                weights[slot] = given_weights[i]
    largest = np.diff(block_start).max()
    n_threads = min(n_threads, n // max(largest, 1) + 1)  # which bounds the spare space
    cdef int32_t[:, ::1] spare_targets = np.empty((n_threads, largest), np.int32)
    cdef double[:, ::1] spare_weights = np.empty((n_threads, largest * weighted))
    for block in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="dynamic"):
        order_block(
            block_start[block], block_start[block + 1] - block_start[block], rows, targets, weights,
            starts[1 + block * BLOCK_PEOPLE : 1 + (block + 1) * BLOCK_PEOPLE],
            spare_targets[threadid()], spare_weights[threadid()],
        )
    return starts.base, targets.base, weights.base if weighted else None


cdef inline uint64_t signed_hash(int64_t person, int64_t other, double weight) noexcept nogil:
    """Of opposite sign for the two directions of an edge, and 0 for a loop."""
    cdef uint64_t bits
    memcpy(&bits, &weight, sizeof(double))
    bits = mix((<uint64_t> min(person, other) << 32 | <uint64_t> max(person, other)) + mix(bits))
    return bits * <uint64_t> (<int64_t> (person < other) - (person > other))


cdef inline bint sort_row(int32_t* targets, double* weights, int64_t n) noexcept nogil:
    """Sort a short row. Returns whether it now rises strictly."""
    cdef int64_t i, j
    cdef bint distinct = n <= SHORT_ROW
    for i in range(1, n if distinct else 0):
        j = i
        while j > 0 and targets[j - 1] >= targets[j]:
            distinct &= targets[j - 1] != targets[j]
            targets[j - 1], targets[j] = targets[j], targets[j - 1]
            if weights != NULL:
                weights[j - 1], weights[j] = weights[j], weights[j - 1]
            j -= 1
    return distinct


def tidy_adjacency(const int64_t[::1] starts, int32_t[::1] targets, double[::1] weights, int n_threads):
    """Sort the short rows of a valid array in place. Returns whether it is symmetric, and whether tidy.

    Tidy rows rise strictly and hold no loop and no zero weight. Symmetry is told by hashes of the
    edges, which cancel in pairs, so no transpose is needed.
    """
    cdef bint weighted = weights is not None, rising
    cdef uint64_t balance = 0
    cdef int64_t person, previous, first, i, untidy = 0
    for person in prange(starts.shape[0] - 1, nogil=True, num_threads=n_threads):
        previous, rising, first = -1, True, starts[person]
        for i in range(first, starts[person + 1]):
            rising = rising & (targets[i] > previous)
            untidy += targets[i] == person
            previous = targets[i]
            if weighted:
                untidy += weights[i] == 0
                balance += signed_hash(person, targets[i], weights[i])
            else:
                balance += signed_hash(person, targets[i], 0)
        if not rising:
            untidy += not sort_row(
                &targets[first], &weights[first] if weighted else NULL, starts[person + 1] - first
            )
    return balance == 0, untidy == 0


def sum_rows(const int64_t[::1] starts, const double[::1] weights, double[::1] out):
    """Running sums that start afresh in each row, so that a light edge is not lost beside heavy ones."""
    cdef int64_t person, i
    cdef double total
    with nogil:
        for person in range(starts.shape[0] - 1):
            total = 0
            for i in range(starts[person], starts[person + 1]):
                total += weights[i]
                out[i] = total
