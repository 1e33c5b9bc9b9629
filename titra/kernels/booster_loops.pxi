# The inner loops of booster.pyx, over plain arrays, written so that the compiler vectorises them.

cdef extern from *:
    """
    /* One copy of each inner loop per vector width, chosen at load time, so a wheel runs on any x86-64. */
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_ADDRESS__)
    #define TITRA_VECTOR_LOOP __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #else
    #define TITRA_VECTOR_LOOP void
    #endif
    """
    ctypedef void vector_loop "TITRA_VECTOR_LOOP"

cdef enum:
    LANES = 32
    BLOCK = 128


cdef vector_loop blend(
    double* values, const double* weights, Py_ssize_t n, double keep, double keep_slope, double add,
    double add_slope,
) noexcept nogil:
    """A step of exposure: an affine map of each cell whose coefficients are linear in its weight."""
    # The window slides, so it is rarely aligned. Reach a cache line first: stores across two are slow.
    cdef Py_ssize_t i, head = (64 - <size_t>values % 64) // 8 if n > BLOCK else 0
    for i in range(head):
        values[i] = (keep + keep_slope * weights[i]) * values[i] + (add + add_slope * weights[i])
    for i in range(head, n):
        values[i] = (keep + keep_slope * weights[i]) * values[i] + (add + add_slope * weights[i])


cdef inline double fold(double* lanes) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(4):
        lanes[j] = (
            ((lanes[j] + lanes[j + 4]) + (lanes[j + 8] + lanes[j + 12]))
            + ((lanes[j + 16] + lanes[j + 20]) + (lanes[j + 24] + lanes[j + 28]))
        )
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])


cdef vector_loop sums(
    const double* mass, const double* weights, Py_ssize_t n, double* total, double* weighted
) noexcept nogil:
    # Fixed lanes let the sums be vectorised and still round alike on every machine.
    cdef double[LANES] plain
    cdef double[LANES] product
    cdef Py_ssize_t j
    for j in range(LANES):
        plain[j] = product[j] = 0
    while n >= LANES:
        for j in range(LANES):
            plain[j] += mass[j]
            product[j] += mass[j] * weights[j]
        mass, weights, n = mass + LANES, weights + LANES, n - LANES
    for j in range(n):
        plain[j] += mass[j]
        product[j] += mass[j] * weights[j]
    total[0], weighted[0] = fold(plain), fold(product)


cdef vector_loop skip_run(
    const double* values, Py_ssize_t n, double level, bint above, Py_ssize_t* position
) noexcept nogil:
    """Advance `position` past the values that are above `level`, or past those that are not."""
    cdef Py_ssize_t i = position[0], j
    cdef int64_t count
    while i + BLOCK <= n:
        count = 0
        for j in range(BLOCK):
            count += 1 if values[i + j] > level else 0
        if count != (BLOCK if above else 0):
            break
        i += BLOCK
    while i < n and (values[i] > level) == above:
        i += 1
    position[0] = i
