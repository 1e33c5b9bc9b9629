# Titres and doses. A titre is stored as its last peak and a rate of loss, and evaluated when needed.

from libc.math cimport INFINITY, exp, log, tanh
from libc.stdint cimport int32_t, int64_t, uint64_t

from titra.kernels.draws cimport exponential, normal, subkey, uniform


cdef inline double titre_at(World w, int64_t p, double t) noexcept nogil:
    if w.lifelong and w.state[p] == RECOVERED:
        return w.recovery_titre
    if not w.any_titre or w.peak_titre[p] == 0:
        return 0
    if (w.vaccine_lasts_days or w.recovery_lasts_days) and w.expiry_day[p] != 0 and t >= w.expiry_day[p]:
        return 0
    return w.peak_titre[p] * exp(-w.loss_per_day[p] * max(t - w.peak_day[p], 0.0))


cdef inline double midpoint_titre(World w) noexcept nogil:
    return (w.none_titre + w.full_titre) / 2


cdef inline double susceptibility(World w, double titre) noexcept nogil:
    if titre <= w.none_titre:
        return 1
    if titre >= w.full_titre:
        return 1 - w.efficacy
    cdef double edge = tanh(w.steepness * (w.full_titre - w.none_titre) / 4)
    return 1 - w.efficacy * (0.5 + 0.5 * tanh(w.steepness * (titre - midpoint_titre(w)) / 2) / edge)


cdef inline double response_titre(World w, int64_t p, int64_t earlier_doses) noexcept nogil:
    cdef double typical = w.titre_gmt[min(earlier_doses, w.titre_gmt.shape[0] - 1)]
    if w.titre_log_sd == 0:
        return typical
    return typical * exp(w.titre_log_sd * normal(stream(w, p, FOR_RESPONSE), 0))


cdef inline double waning_rate(World w, int64_t p, int64_t earlier_doses) noexcept nogil:
    cdef double typical = w.waning_per_day[min(earlier_doses, w.waning_per_day.shape[0] - 1)]
    if w.waning_log_sd == 0:
        return typical
    return typical * exp(w.waning_log_sd * normal(stream(w, p, FOR_RESPONSE), 1))


cdef inline void set_peak(World w, int64_t p, double titre, double loss_per_day, double t) noexcept nogil:
    if not w.any_titre:  # threads replaying the past share this flag, and only read it
        w.any_titre = True
    w.peak_titre[p] = titre
    w.peak_day[p] = t
    w.loss_per_day[p] = loss_per_day


cdef inline void set_expiry(World w, int64_t p, double mean_days, uint64_t key, double t) noexcept nogil:
    if w.vaccine_lasts_days or w.recovery_lasts_days:
        w.expiry_day[p] = t + mean_days * exponential(key, FOR_EXPIRY) if mean_days else 0


cdef int plan_lapse(World w, int64_t p, double t) except -1 nogil:
    """Work out when a protected titre falls to the midpoint, and queue that if it is this year."""
    cdef double lapse = INFINITY
    if w.loss_per_day[p] > 0:
        lapse = w.peak_day[p] + log(w.peak_titre[p] / midpoint_titre(w)) / w.loss_per_day[p]
    if (w.vaccine_lasts_days or w.recovery_lasts_days) and w.expiry_day[p] != 0:
        lapse = min(lapse, w.expiry_day[p])
    w.lapse_day[p] = max(lapse, t)
    if w.lapse_day[p] <= w.year_end:
        schedule(&w.queue, w.lapse_day[p], LAPSE, p, -1, 0, 0)
    return 0


cdef int settle(World w, int64_t p, double t) except -1 nogil:
    """Bring the state and the plans of someone who is not infected in line with a new titre."""
    cdef int state = PROTECTED if titre_at(w, p, t) > midpoint_titre(w) else SUSCEPTIBLE
    if state != w.state[p]:
        set_state(w, p, state, t)
    if state == PROTECTED:
        plan_lapse(w, p, t)
    return plan_review(w, p, t)


cdef int on_lapse(World w, int64_t p, double t) except -1 nogil:
    if w.lapse_day[p] == t and (w.state[p] == PROTECTED or (w.state[p] == RECOVERED and not w.lifelong)):
        set_state(w, p, SUSCEPTIBLE, t)
        plan_review(w, p, t)
    return 0


cdef inline int recover(World w, int64_t p, double t) except -1 nogil:
    set_state(w, p, RECOVERED, t)
    if not w.lifelong:
        w.flags[p] |= IMMUNISED
        set_peak(w, p, w.recovery_titre, w.recovery_loss_per_day, t)
        set_expiry(w, p, w.recovery_lasts_days, case_key(w, p) if w.latest_case[p] else person_key(w, p), t)
        plan_lapse(w, p, t)
    return 0


cdef int assign_titre(World w, int64_t p, double titre, double t) except -1 nogil:
    """Overrule a titre. It wanes as a dose's would, and it ends a recovered person's immunity."""
    if titre > 0 or w.state[p] == RECOVERED:
        w.flags[p] |= IMMUNISED
    if w.state[p] == RECOVERED:
        set_state(w, p, SUSCEPTIBLE, t)
        if w.lifelong:
            restore_contacts(w, p)
    set_peak(w, p, titre, waning_rate(w, p, max(w.doses[p] - 1, 0)), t)
    set_expiry(w, p, w.vaccine_lasts_days, subkey(stream(w, p, FOR_EXPIRY), w.queue.day), t)
    return settle(w, p, t) if is_at_risk(w.state[p]) else 0


cdef bint take_dose(World w, int64_t p, double failure, double t) noexcept nogil:
    """Apply a dose to the titre alone. Returns whether it worked."""
    cdef int32_t earlier_doses = w.doses[p]
    cdef uint64_t key = subkey(stream(w, p, FOR_DOSE), earlier_doses)
    w.doses[p] += earlier_doses < 0x7FFFFFFF
    if w.state[p] == EXPOSED or w.state[p] == INFECTIOUS or (w.state[p] == RECOVERED and w.lifelong):
        return False
    cdef double current = titre_at(w, p, t), response = response_titre(w, p, earlier_doses)
    if uniform(key, 0) < failure or (current > w.blocking_titre and not w.flags[p] & IMMUNISED):
        return False
    if w.state[p] == RECOVERED and response <= current:
        return False
    w.flags[p] |= IMMUNISED
    set_peak(w, p, max(current, response), waning_rate(w, p, earlier_doses), t)
    set_expiry(w, p, w.vaccine_lasts_days, key, t)
    return True


cdef int vaccinate(World w, int64_t p, int reason, double t) except -1 nogil:
    cdef int64_t row = w.n_doses
    if row == w.dose_person.shape[0]:
        grow(w, "doses")
    w.any_titre = True
    cdef bint worked = take_dose(w, p, w.failure, t)
    w.n_doses += 1
    w.dose_person[row] = p
    w.dose_day[row] = t
    w.dose_reason[row] = reason
    w.dose_worked[row] = worked
    count(w, DOSES, 1)
    count(w, BOOSTERS, reason == BOOSTER)
    return settle(w, p, t) if worked else plan_review(w, p, t)


cdef int boost_naturally(World w, int64_t p, double titre, double t) except -1 nogil:
    if w.flags[p] & IMMUNISED and titre < w.boost_titre:
        set_peak(w, p, w.boost_titre, w.loss_per_day[p], t)
        if (w.vaccine_lasts_days or w.recovery_lasts_days) and w.expiry_day[p] <= t:
            set_expiry(w, p, w.vaccine_lasts_days, subkey(stream(w, p, FOR_EXPIRY), w.queue.day), t)
        settle(w, p, t)
    return 0


cdef void inherit_titre(World w, int64_t p, int64_t mother) noexcept nogil:
    cdef double titre = w.maternal_transfer * titre_at(w, mother, w.birth_day[p])
    if titre > 0:
        set_peak(w, p, titre, w.maternal_loss_per_day, w.birth_day[p])
