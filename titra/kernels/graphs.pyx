"""One-pass checks on adjacency arrays."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from titra.kernels.draws cimport mix


cdef inline uint64_t signed_hash(int64_t person, int64_t other, double weight) noexcept nogil:
    """Of opposite sign for the two directions of an edge."""
    cdef uint64_t bits
    memcpy(&bits, &weight, sizeof(double))
    bits = mix((<uint64_t> min(person, other) << 32 | <uint64_t> max(person, other)) + mix(bits))
    return bits * <uint64_t> (2 * <int64_t> (person < other) - 1)


def inspect_adjacency(
    const int64_t[::1] starts, const int32_t[::1] targets, const double[::1] weights, int n_threads
):
    """Whether a valid CSR array is symmetric, and whether it is tidy.

    Tidy rows rise strictly and hold no loop and no zero weight. Symmetry is told by hashes of the
    edges, which cancel in pairs, so no transpose is needed.
    """
    cdef bint weighted = weights is not None
    cdef uint64_t balance = 0
    cdef int64_t person, previous, i, untidy = 0
    for person in prange(starts.shape[0] - 1, nogil=True, num_threads=n_threads):
        previous = -1
        for i in range(starts[person], starts[person + 1]):
            untidy += (targets[i] <= previous) | (targets[i] == person)
            previous = targets[i]
            if weighted:
                untidy += weights[i] == 0
                balance += signed_hash(person, targets[i], weights[i])
            else:
                balance += signed_hash(person, targets[i], 0)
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
