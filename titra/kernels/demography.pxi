# Births and deaths. They are drawn a year at a time, so the queue never holds a lifetime of events.
# No draw here depends on infection or vaccination: every strategy has the same people.

from libc.math cimport INFINITY, log1p
from libc.stdint cimport int32_t, int64_t, uint64_t

from titra.kernels.draws cimport subkey, uniform


cdef inline double first_event_age(
    const double* band_age, const double* rates, int64_t n, double age, double until_age, double u
) noexcept nogil:
    """When a hazard that is constant within age bands first strikes; infinity if not by `until_age`."""
    cdef int64_t band = count_below(band_age + 1, n - 1, age)
    cdef double band_end = band_age[band + 1] if band + 1 < n else INFINITY
    if band_end >= until_age and u >= rates[band] * (until_age - age):
        return INFINITY  # the usual case, settled without a logarithm
    cdef double left = -log1p(-u), spent
    while age < until_age:
        band_end = min(band_age[band + 1], until_age) if band + 1 < n else until_age
        spent = rates[band] * (band_end - age)
        if left < spent:
            return age + left / rates[band]
        left -= spent
        age = band_end
        band += 1
    return INFINITY


cdef inline int plan_life(World w, int32_t p, double t) except -1 nogil:
    """Queue someone's death and the births that they bring about, from `t` to the end of the year."""
    cdef double born = w.birth_day[p], age = t - born, until_age = w.year_end - born, at
    cdef int64_t region = w.region[p], number = 0
    cdef uint64_t own = person_key(w, p), key
    if w.death_age.shape[0]:
        at = first_event_age(
            &w.death_age[0], &w.deaths_per_day[region, 0], w.death_age.shape[0],
            age, until_age, uniform(subkey(own, FOR_DEATH), w.year),
        )
        if at != INFINITY:
            schedule(&w.calendar, min(max(born + at, t), w.year_end), DEATH, p, -1, 0, 0)
    if w.birth_age.shape[0] and (not w.women_give_birth or is_female(w, p)):
        key = subkey(subkey(own, FOR_BIRTH), w.year)
        while True:
            age = first_event_age(
                &w.birth_age[0], &w.births_per_day[region, 0], w.birth_age.shape[0],
                age, until_age, uniform(key, number),
            )
            if age == INFINITY:
                break
            schedule(&w.calendar, min(max(born + age, t), w.year_end), BIRTH, p, -1, number, 0)
            number += 1
    return 0


cdef int plan_year(World w) except -1 nogil:
    cdef int32_t p
    cdef double t = w.year_start
    cdef bint lives = w.death_age.shape[0] or w.birth_age.shape[0]
    for p in range(w.n_people if lives else 0):
        if w.state[p] != DEAD:
            plan_life(w, p, t)
    if w.policy_age.shape[0] or w.counts[<int> PROTECTED] or (w.counts[<int> RECOVERED] and not w.lifelong):
        for p in range(w.n_people):
            if w.state[p] == PROTECTED or (w.state[p] == RECOVERED and not w.lifelong):
                if w.lapse_day[p] <= w.year_end:
                    schedule(&w.calendar, w.lapse_day[p], LAPSE, p, -1, 0, 0)
            plan_review(w, p, t)
    return 0


cdef int give_birth(World w, int32_t parent, int64_t number, double t) except -1 nogil:
    """With a crude rate the parent can be anyone, and only lends the child a key and a region."""
    cdef int64_t region = w.region[parent]
    cdef int32_t p = w.n_people, mother = parent
    if p + 1 >= w.state.shape[0]:
        grow(w, "people")
    if w.roster_start[region] + w.roster_count[region] == w.roster_start[region + 1]:
        grow(w, "roster")
    w.newborn_key[p] = subkey(subkey(subkey(stream(w, parent, FOR_BIRTH), w.year), number), 0)
    w.birth_day[p] = t
    w.region[p] = region
    w.n_people += 1
    add_person(w, p, t)
    count(w, BIRTHS, 1)
    if not w.women_give_birth and (w.has_homes or w.maternal_transfer):
        mother = pick_mother(w, region, t, stream(w, p, FOR_MOTHER))
    w.roster[w.roster_start[region] + w.roster_count[region]] = p
    w.roster_count[region] += 1
    if w.has_places:
        live_alone(w, p)
    if w.has_homes:
        w.mother[p] = mother + 1
        move_in(w, p, mother if mother >= 0 else parent)
    if w.has_graph:
        tie_newborn(w, p)
    if w.maternal_transfer and mother >= 0:
        inherit_titre(w, p, mother)
        settle(w, p, t)
    make_newborn_offers(w, p)
    return plan_life(w, p, t)


cdef int die(World w, int32_t p, double t) except -1 nogil:
    if w.has_graph:
        w.live_edges -= list_ties(w, p, GRAPH)
    if w.n_confined and w.confined_until[p]:
        release(w, p, t)
    set_state(w, p, DEAD, t)
    w.living[w.region[p]] -= 1
    count(w, DEATHS, 1)
    if w.has_homes:
        foster(w, move_out(w, p), t)
    return 0
