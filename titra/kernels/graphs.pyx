"""Making and checking adjacency arrays: person i's neighbours are `targets[starts[i]:starts[i + 1]]`."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from titra.kernels.draws cimport mix
from titra.kernels.memory cimport prefetch

cdef enum:
    BLOCK = 256  # pairs whose cache misses overlap
    SHORT_ROW = 128  # longer ones would make sorting by insertion slow
    MOST_SHARES = 8  # every thread reads every pair, so more would gain little


cdef void group_share(
    const int32_t[::1] people, const int32_t[::1] others, const double[::1] weights, int32_t first, int32_t n,
    uint32_t[::1] cursor, int32_t[::1] targets, double[::1] grouped_weights, bint counting, bint weighted,
) noexcept nogil:
    """Count or place the pairs of the n people from `first`."""
    cdef uint32_t mine[BLOCK]
    cdef uint32_t slots[BLOCK]
    cdef int64_t block, i, kept
    for block in range(people.shape[0] // BLOCK + 1):
        kept = 0
        for i in range(block * BLOCK, min((block + 1) * BLOCK, people.shape[0])):
            mine[kept] = i
            kept += <uint32_t> (people[i] - first) < <uint32_t> n
        for i in range(kept):
            prefetch(&cursor[people[mine[i]]])
        for i in range(kept):
            slots[i] = cursor[people[mine[i]]]
            cursor[people[mine[i]]] = slots[i] + 1
            if not counting:
                prefetch(&targets[slots[i]])
        for i in range(0 if counting else kept):
            targets[slots[i]] = others[mine[i]]
            if weighted:
                grouped_weights[slots[i]] = weights[mine[i]]


def group_pairs(
    int32_t size, const int32_t[::1] people, const int32_t[::1] others, const double[::1] weights,
    int n_threads,
):
    """Starts, targets and weights from fewer than 2^32 pairs, whose people are from 0 to `size - 1`."""
    cdef bint weighted = weights is not None
    cdef uint32_t[::1] cursor = np.zeros(size, np.uint32)
    cdef int64_t[::1] starts = np.zeros(size + 1, np.int64)
    cdef int32_t[::1] targets = np.empty(people.shape[0], np.int32)
    cdef double[::1] grouped = np.empty(people.shape[0] if weighted else 0)
    cdef int n_shares = min(n_threads, MOST_SHARES), share
    cdef int32_t each = size // n_shares + 1, person
    with nogil:
        for share in prange(n_shares, num_threads=n_shares):
            group_share(people, others, weights, share * each, each, cursor, targets, grouped, True, False)
        for person in range(size):
            starts[person + 1] = starts[person] + cursor[person]
            cursor[person] = starts[person]
        for share in prange(n_shares, num_threads=n_shares):
            group_share(people, others, weights, share * each, each, cursor, targets, grouped, False, weighted)
    return starts.base, targets.base, grouped.base if weighted else None


cdef inline uint64_t signed_hash(int64_t person, int64_t other, double weight) noexcept nogil:
    """Of opposite sign for the two directions of an edge."""
    cdef uint64_t bits
    memcpy(&bits, &weight, sizeof(double))
    bits = mix((<uint64_t> min(person, other) << 32 | <uint64_t> max(person, other)) + mix(bits))
    return bits * <uint64_t> (2 * <int64_t> (person < other) - 1)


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
