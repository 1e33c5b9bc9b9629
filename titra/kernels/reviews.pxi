# Following a booster policy. Only the next review at which something happens is queued.

from libc.math cimport exp, log
from libc.stdint cimport int64_t

from titra.kernels.draws cimport normal, uniform

cdef struct Between:  # a value's place on one axis of the policy's grid
    int64_t below
    double weight_above


cdef inline Between locate(const double* log_grid, int64_t n, double value) noexcept nogil:
    if n == 1 or value <= 0:
        return Between(0, 0.0)
    cdef double at = min(max(log(value), log_grid[0]), log_grid[n - 1])
    cdef int64_t below = min(count_below(log_grid, n, at) - 1, n - 2)
    return Between(below, (at - log_grid[below]) / (log_grid[below + 1] - log_grid[below]))


cdef inline void locate_person(World w, int64_t p, Between* axes) noexcept nogil:
    cdef int64_t last = w.titre_gmt.shape[0] + w.waning_per_day.shape[0]
    axes[0] = locate(&w.policy_log_response[0], w.policy_log_response.shape[0], response_titre(w, p, last))
    axes[1] = locate(&w.policy_log_waning[0], w.policy_log_waning.shape[0], YEAR * waning_rate(w, p, last))


cdef inline int64_t policy_stratum(World w, int64_t p) noexcept nogil:
    return w.stratum[p] if w.policy_boundary.shape[0] > 1 else 0


cdef double boundary(World w, int64_t stratum, const Between* axes, int64_t review) noexcept nogil:
    """The rule of `Policy.boundary`."""
    cdef double total = 0, boosting = 0, weight, corner
    cdef int i, j
    for i in range(2):
        for j in range(2):
            weight = axes[0].weight_above if i else 1 - axes[0].weight_above
            weight *= axes[1].weight_above if j else 1 - axes[1].weight_above
            if weight > 0:
                corner = w.policy_boundary[stratum, axes[0].below + i, axes[1].below + j, review]
                total += weight * corner
                boosting += weight * (corner > 0)
    return total / boosting if boosting >= 0.5 else 0


cdef inline bint follows_policy(World w, int64_t p) noexcept nogil:
    return (
        w.policy_age.shape[0] > 0
        and w.doses[p] > 0
        and is_at_risk(w.state[p])
        and (w.policy_uptake == 1 or uniform(person_key(w, p), FOR_BOOSTER) < w.policy_uptake)
    )


cdef int64_t next_review(World w, int64_t p, double t, double until) noexcept nogil:
    """The first review from `t` to `until` that would bring a test or a booster, or -1."""
    if not follows_policy(w, p):
        return -1
    cdef int64_t n = w.policy_age.shape[0], stratum = policy_stratum(w, p), review
    # The margin keeps a review that coincides with the last routine dose.
    cdef int64_t first = max(count_below(&w.policy_age[0], n, t - w.birth_day[p] - 1e-6), w.reviews_done[p])
    cdef Between axes[2]
    cdef bint located = False
    cdef double known, due
    for review in range(first, n):
        due = w.birth_day[p] + w.policy_age[review]
        if due > until:
            break
        if w.policy_ceiling[stratum, review] == 0:
            continue
        known = 0 if w.policy_tests else titre_at(w, p, max(due, t))
        if known < w.policy_ceiling[stratum, review]:
            if not located:
                locate_person(w, p, axes)
                located = True
            if known < boundary(w, stratum, axes, review):
                return review
    return -1


cdef inline int plan_review(World w, int64_t p, double t) except -1 nogil:
    cdef int64_t review = next_review(w, p, t, w.year_end)
    if review >= 0:
        schedule(&w.queue, max(w.birth_day[p] + w.policy_age[review], t), REVIEW, p, -1, review, 0)
    return 0


cdef int on_review(World w, int64_t p, int64_t review, double t) except -1 nogil:
    # A change of titre queues a new review and leaves the old one, so each is checked again.
    if review < w.reviews_done[p] or review >= w.policy_age.shape[0] or not follows_policy(w, p):
        return 0
    cdef Between axes[2]
    locate_person(w, p, axes)
    cdef double limit = boundary(w, policy_stratum(w, p), axes, review), known = titre_at(w, p, t)
    if w.policy_tests and limit > 0:
        count(w, TESTS, 1)
        known *= exp(w.assay_log_sd * normal(stream(w, p, FOR_ASSAY), review))
    elif known >= limit:
        return 0
    w.reviews_done[p] = review + 1
    return vaccinate(w, p, BOOSTER, t) if known < limit else plan_review(w, p, t)
