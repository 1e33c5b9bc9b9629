# Routine doses: who reaches an offer's age, and who accepts.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from titra.kernels.draws cimport normal, uniform


cdef double reluctance(World w, int64_t p, int64_t dose) noexcept nogil:
    """A standard normal, with parts shared by a neighbourhood, a household and one person's offers."""
    cdef int64_t area = w.area_of[w.stratum[p]], first = w.neighbourhood_start[area]
    cdef uint64_t key = stream(w, p, FOR_RELUCTANCE)
    cdef double total = 0
    if w.reluctance_weights[0]:
        first += pick(w.place[p], w.neighbourhood_start[area + 1] - first)
        total += w.reluctance_weights[0] * w.neighbourhood_reluctance[first]
    if w.reluctance_weights[1]:
        total += w.reluctance_weights[1] * normal(stream(w, w.household[p], FOR_RELUCTANCE), 0)
    if w.reluctance_weights[2]:
        total += w.reluctance_weights[2] * normal(key, 1)
    if w.reluctance_weights[3]:
        total += w.reluctance_weights[3] * normal(key, 1 + dose)
    return total


cdef bint accepts(World w, int64_t p, int64_t offer) noexcept nogil:
    cdef double born = w.birth_day[p]
    if not w.offer_born_from[offer] <= born < w.offer_born_below[offer]:
        return False
    cdef int64_t step = count_below(&w.offer_edges[0], w.offer_edges.shape[0], born)
    cdef double limit = w.offer_limit[offer, w.stratum[p], step]
    return limit == INFINITY or reluctance(w, p, w.offer_dose[offer]) < limit


cdef inline double due_day(World w, int64_t p, int64_t offer) noexcept nogil:
    cdef double due = w.birth_day[p] + w.offer_age[offer]
    if w.offer_spread[offer]:
        due += w.offer_spread[offer] * uniform(stream(w, p, FOR_OFFER), w.offer_dose[offer])
    return due


cdef inline int make_offer(World w, int64_t p, int64_t offer) except -1 nogil:
    if w.state[p] != DEAD and accepts(w, p, offer):
        schedule(&w.queue, due_day(w, p, offer), DOSE, p, -1, w.offer_dose[offer], 0)
    return 0


cdef int make_todays_offers(World w) except -1 nogil:
    cdef int64_t offer, stratum, i, first
    cdef double born_from, born_below
    for offer in range(w.offer_age.shape[0]):
        born_from = w.queue.day - w.offer_age[offer]
        born_below = (w.queue.day + 1) - w.offer_age[offer]
        if born_below <= w.offer_born_from[offer] or born_from >= w.offer_born_below[offer]:
            continue
        for stratum in range(w.n_strata):
            first = born_before(w, stratum, born_from, w.offer_hint[offer, stratum])
            w.offer_hint[offer, stratum] = born_before(w, stratum, born_below, first)
            for i in range(first, w.offer_hint[offer, stratum]):
                make_offer(w, listed(w, stratum, i), offer)
    return 0


cdef int make_newborn_offers(World w, int64_t p) except -1 nogil:
    """Offers due on the day of birth, which today's pass over the roster came too early for."""
    cdef int64_t offer
    for offer in range(w.offer_age.shape[0]):
        if w.birth_day[p] < (w.queue.day + 1) - w.offer_age[offer]:
            make_offer(w, p, offer)
    return 0


cdef void replay_doses(World w, int64_t p) noexcept nogil:
    """Give one person's doses from before day 0."""
    cdef int64_t offer
    for offer in range(w.offer_age.shape[0]):
        if w.offer_past[offer] and w.birth_day[p] < -w.offer_age[offer]:
            if due_day(w, p, offer) < 0 and accepts(w, p, offer):
                take_dose(w, p, w.offer_failure[offer], due_day(w, p, offer))


cdef int make_open_offers(World w, int64_t p) except -1 nogil:
    """Offers whose window of ages someone has entered before day 0, but which are not yet due."""
    cdef int64_t offer
    for offer in range(w.offer_age.shape[0]):
        if w.offer_spread[offer] and w.birth_day[p] < -w.offer_age[offer] and due_day(w, p, offer) >= 0:
            make_offer(w, p, offer)
    return 0
