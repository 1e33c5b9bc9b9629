"""Keyed random draws: a hash of (seed, person, purpose, draw number), with no generator state."""

from libc.math cimport INFINITY, M_PI, cos, log, pow, sqrt
from libc.stdint cimport uint64_t


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline uint64_t subkey(uint64_t key, uint64_t number) noexcept nogil:
    return mix(key + (number + 1) * 0x9E3779B97F4A7C15ULL)


cdef inline double to_unit(uint64_t bits) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<double> <long long> (bits >> 12) + 0.5) * 2.220446049250313e-16


cdef inline double uniform(uint64_t key, uint64_t number) noexcept nogil:
    return to_unit(subkey(key, number))


cdef inline double exponential(uint64_t key, uint64_t number) noexcept nogil:
    return -log(uniform(key, number))


cdef inline double normal(uint64_t key, uint64_t number) noexcept nogil:
    cdef uint64_t bits = subkey(key, number)
    return sqrt(-2 * log(to_unit(bits))) * cos(2 * M_PI * uniform(bits, 0))


cdef inline double gamma_days(uint64_t key, uint64_t number, double mean, double shape) noexcept nogil:
    """A gamma variate by the method of Marsaglia and Tsang (2000). An infinite shape gives the mean."""
    if shape == INFINITY or mean == 0:
        return mean
    if shape == 1:
        return mean * exponential(key, number)
    cdef uint64_t stream = subkey(key, number), attempt = 1
    cdef double d = (shape if shape > 1 else shape + 1) - 1.0 / 3, z, v
    while True:
        z = normal(stream, attempt)
        v = 1 + z / sqrt(9 * d)
        v = v * v * v
        if v > 0 and log(uniform(stream, attempt + 1)) < z * z / 2 + d * (1 - v + log(v)):
            break
        attempt += 2
    if shape < 1:
        v *= pow(uniform(stream, 0), 1 / shape)
    return d / shape * v * mean
