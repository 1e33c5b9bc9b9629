"""The clocks of `titra.scenario.curves`, in days. An infinite scale is the exponential."""

from libc.math cimport INFINITY, exp, expm1, log, log1p


cdef inline double titre_after(double peak, double loss_per_day, double scale, double days) noexcept nogil:
    days = max(days, 0.0)
    return peak * exp(-loss_per_day * (days if scale == INFINITY else scale * log1p(days / scale)))


cdef inline double days_until(double peak, double loss_per_day, double scale, double limit) noexcept nogil:
    """From the peak until the titre is no longer above a limit; minus infinity if it never was."""
    if peak <= limit:
        return -INFINITY
    cdef double days = log(peak / limit) / loss_per_day if loss_per_day > 0 else INFINITY
    return days if scale == INFINITY else scale * expm1(days / scale)
