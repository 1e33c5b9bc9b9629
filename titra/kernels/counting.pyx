"""Passes over a run's logs, which NumPy would make with several temporary arrays each."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t

from titra.kernels.memory cimport prefetch


def ages_at(const double[::1] birth_day, const int32_t[::1] people, const double[::1] days, int n_threads):
    """Each person's age in years on their day."""
    cdef int64_t i, n = people.shape[0]
    cdef double[::1] ages = np.empty(n)
    for i in prange(n, nogil=True, num_threads=n_threads):
        prefetch(&birth_day[people[min(i + 32, n - 1)]])
        ages[i] = (days[i] - birth_day[people[i]]) / 365.25
    return ages.base


def count_rows(
    const double[::1] days, const double[::1] ages_years, const int16_t[::1] strata,
    const uint8_t[::1] counted, const double[::1] year_starts, int64_t[:, :, ::1] counts,
):
    """Add a log's counted rows, which are in order of time, to `counts` by year, stratum and year of age."""
    cdef int64_t i, year = 0, oldest = counts.shape[2] - 1
    with nogil:
        for i in range(days.shape[0]):
            while year + 1 < year_starts.shape[0] and year_starts[year + 1] <= days[i]:
                year += 1
            counts[year, strata[i], min(max(<int64_t> ages_years[i], 0), oldest)] += counted[i]
