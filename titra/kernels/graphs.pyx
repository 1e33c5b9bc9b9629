"""One-pass checks on adjacency arrays."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from titra.kernels.draws cimport mix


def inspect_adjacency(const int64_t[::1] starts, const int32_t[::1] targets, const double[::1] weights):
    """Whether a valid CSR array is symmetric, and whether it is tidy.

    Tidy rows rise strictly and hold no loop and no zero weight. Symmetry is told by hashes of the
    edges, which cancel in pairs, so no transpose is needed.
    """
    cdef bint weighted = weights is not None, untidy = False
    cdef uint64_t balance = 0, edge, weight_bits = 0
    cdef int64_t person, other, previous, i
    with nogil:
        for person in range(starts.shape[0] - 1):
            previous = -1
            for i in range(starts[person], starts[person + 1]):
                other = targets[i]
                untidy |= (other <= previous) | (other == person)
                previous = other
                if weighted:
                    untidy |= weights[i] == 0
                    memcpy(&weight_bits, &weights[i], sizeof(double))
                    weight_bits = mix(weight_bits)
                edge = <uint64_t> min(person, other) << 32 | <uint64_t> max(person, other)
                balance += mix(edge + weight_bits) * <uint64_t> (2 * <int64_t> (person < other) - 1)
    return balance == 0, not untidy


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
