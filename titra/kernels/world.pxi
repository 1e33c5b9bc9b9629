# Everything that the kernels read and write. Python owns the arrays and assigns them by name.
# Times are in days from the start, rates per day and titres in mIU/ml.

from libc.math cimport ceil
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from titra.kernels.draws cimport subkey, uniform

cdef double YEAR = 365.25

cpdef enum State:
    SUSCEPTIBLE
    PROTECTED
    EXPOSED
    INFECTIOUS
    RECOVERED
    DEAD

# Columns of `tally`, after one per state.
cpdef enum Tally:
    EXPOSURES = 6
    RISK_DAYS = 7  # days of leaving the first two states, less days of entering them
    OLDEST_COHORT = 150

cpdef enum Flow:
    INFECTIONS
    DOSES
    BIRTHS
    DEATHS
    IMPORTS
    BOOSTERS
    TESTS
    DETECTIONS
    ISOLATION_DAYS

cpdef enum Layer:
    GRAPH
    HOUSEHOLD
    SCHOOL
    WORK
    COMMUNITY
    ADDED_TIES  # edges that newborns add to the graph; reported as GRAPH
    FIRST_CASE
    ABROAD

cpdef enum DoseReason:
    ROUTINE
    BOOSTER
    CAMPAIGN
    RING
    BY_USER

cpdef enum Flag:
    IMMUNISED = 1
    LEFT_HOME = 2

# What a draw is for. A new purpose goes at the end, so that seeds keep their histories.
cpdef enum Purpose:
    FOR_AGE
    FOR_SEX
    FOR_DEATH
    FOR_BIRTH
    FOR_MOTHER
    FOR_HOME
    FOR_GROUP
    FOR_TIES
    FOR_RELUCTANCE
    FOR_OFFER
    FOR_RESPONSE
    FOR_DOSE
    FOR_EXPIRY
    FOR_BOOSTER
    FOR_ASSAY
    FOR_PAST
    FOR_CASE
    FOR_IMPORT
    FOR_START
    FOR_MEASURE
    FOR_USER
    FOR_ORDER


cdef class World:
    cdef Calendar calendar
    cdef Event last_contact
    cdef public uint64_t seed
    cdef public int n_threads  # for passes in which each person writes only their own row
    cdef public int64_t n_initial, n_people, n_cases, n_doses, n_detections, n_ties, n_groups, n_classes
    cdef public int64_t n_regions, n_confined, live_edges, year, year_start, year_end

    # A row per person. Zero always means "none", so that unused columns cost no memory.
    cdef public uint8_t[::1] state, flags
    cdef public int16_t[::1] region
    cdef public int32_t[::1] doses, reviews_done
    cdef public int32_t[:] cell, latest_case  # interleaved with `edge_start`: an infection reads all three
    cdef public uint64_t[::1] newborn_key
    cdef public double[::1] birth_day, peak_titre, peak_day, loss_per_day, lapse_day, expiry_day
    cdef public double[::1] confined_until
    cdef public int32_t[::1] next_at_home, household, mother, group, group_start, group_members
    cdef public float[::1] place
    cdef public int32_t[::1] first_tie, tie_count

    # Each region's people in order of birth. The dead stay until the year ends.
    cdef public int32_t[::1] roster
    cdef public int64_t[::1] roster_start, roster_count, living

    # Logs. The chained lists of added ties, `latest_case`, `mother` and `group` count from 1.
    cdef public int32_t[::1] case_person, case_infector, case_doses, case_episode
    cdef public double[::1] case_day, case_onset_day, case_recovery_day
    cdef public uint8_t[::1] case_layer, case_waned
    cdef public int32_t[::1] dose_person, detection_person, tie_target, tie_next
    cdef public double[::1] dose_day, detection_day
    cdef public uint8_t[::1] dose_reason, dose_worked

    # Counts. `tally` has a row per cell, which is a birth cohort in a region.
    cdef public int64_t[::1] counts
    cdef public double[::1] flows
    cdef public double[:, ::1] tally, daily

    # Disease.
    cdef public double latent_days, latent_shape, infectious_days, infectious_shape
    cdef public double ceiling_per_day, rash_after_days, before_rash, after_rash, waned_infectiousness
    cdef public double season_amplitude, season_peak_day
    cdef public double detected_share, detection_days, detection_shape
    cdef public const double[::1] imports_per_day, import_shares
    cdef public const uint8_t[::1] in_term

    # Immunity.
    cdef public bint lifelong, all_or_nothing
    cdef public bint any_titre, any_reinfection  # until set, the arrays behind them need not be read
    cdef public double none_titre, full_titre, steepness, efficacy, boost_chance, boost_titre
    cdef public double recovery_titre, recovery_loss_per_day, recovery_lasts_days
    cdef public double failure, titre_log_sd, waning_log_sd, vaccine_lasts_days
    cdef public double maternal_transfer, maternal_loss_per_day, blocking_titre
    cdef public const double[::1] titre_gmt, waning_per_day

    # Routine offers, youngest first. A person accepts when their reluctance is below the limit.
    cdef public const double[::1] offer_age, offer_spread, offer_born_from, offer_born_below
    cdef public const double[::1] offer_edges, offer_failure
    cdef public const int32_t[::1] offer_dose
    cdef public const uint8_t[::1] offer_past
    cdef public const double[:, :, ::1] offer_limit
    cdef public const double[::1] reluctance_weights, neighbourhood_reluctance
    cdef public const int64_t[::1] neighbourhood_start

    # The booster policy.
    cdef public bint policy_tests
    cdef public double policy_uptake, assay_log_sd
    cdef public const double[::1] policy_age, policy_log_response, policy_log_waning
    cdef public const double[:, :, :, ::1] policy_boundary
    cdef public const double[:, ::1] policy_ceiling

    # Demography: rates by region and age band.
    cdef public bint women_give_birth
    cdef public const double[::1] death_age, birth_age, mother_age
    cdef public const double[:, ::1] deaths_per_day, births_per_day, mother_weight

    # Contacts. A layer is absent, a pool, or made of lasting ties.
    cdef public const uint8_t[::1] has_layer, is_pool
    cdef public const double[::1] contacts_per_day, band_age, pool_own_region
    cdef public const double[:, :, ::1] pool_by_age, pool_between_regions
    cdef public const int64_t[:] edge_start
    cdef public const int32_t[::1] edge_target
    cdef public const double[::1] edge_weight_sum
    cdef public bint any_pool, weighted, has_graph, has_homes, has_places
    cdef public double mean_degree, mean_weight, leave_home_span_days, couple_share
    cdef public const double[::1] partner_survival, attendance
    cdef public const double[:, ::1] class_size, commuting_sum
    cdef public double work_age_from, work_age_below, workplace_size, employment, job_years

    # Measures in force, by layer and region.
    cdef public bint restricted
    cdef public double[:, ::1] contact_scale
    cdef public uint8_t[:, ::1] excluded
    cdef public double[::1] isolation_adherence

    # Caches, each a pure function of the state at the start of a day. A stamp is that day plus 1.
    cdef public int64_t[::1] roster_at_dawn, living_at_dawn, mother_stamp
    cdef public int64_t[:, ::1] band_end, mother_end, offer_hint, pool_stamp
    cdef public double[:, ::1] mother_sum
    cdef public double[:, :, :, ::1] band_sum, region_sum
    cdef int64_t band_stamp

    # A bit per person, set in the states past PROTECTED. Unlike `state`, it stays in the cache.
    cdef uint8_t* spent
    cdef int64_t spent_room

    # Scratch space for sorting.
    cdef int32_t* picked
    cdef int32_t* ranked
    cdef int32_t* slots
    cdef double* positions
    cdef int64_t picked_room, ranked_room, slots_room, positions_room


cdef int grow(World w, const char* table) except -1 with gil:
    """Have Python enlarge a table. Its arrays move, so no pointer into them may be held."""
    w.grow(table.decode())
    return 0


cdef inline int threads_for(World w, int64_t n) noexcept nogil:
    return w.n_threads if n > 50_000 else 1


cdef inline uint64_t person_key(World w, int64_t p) noexcept nogil:
    return subkey(w.seed, p) if p < w.n_initial else w.newborn_key[p]


cdef inline uint64_t stream(World w, int64_t p, int purpose) noexcept nogil:
    return subkey(person_key(w, p), purpose)


cdef inline bint is_female(World w, int64_t p) noexcept nogil:
    return uniform(person_key(w, p), FOR_SEX) < 0.5


cdef inline int64_t pick(double u, int64_t n) noexcept nogil:
    """An index below n from a uniform draw."""
    return min(<int64_t> (u * n), n - 1)


cdef inline int64_t count_below(const double* rising, int64_t n, double value) noexcept nogil:
    """How many of n rising numbers are at or below the value."""
    cdef int64_t low = 0, half
    while n > 0:
        half = n >> 1
        if rising[low + half] <= value:
            low += half + 1
            n -= half + 1
        else:
            n = half
    return low


cdef inline int64_t pick_weighted(const double* running_sum, int64_t n, double u) noexcept nogil:
    return min(count_below(running_sum, n, u * running_sum[n - 1]), n - 1)


cdef int reserve_bits(World w, int64_t n_people) except -1 nogil:
    cdef int64_t known = w.spent_room
    reserve(<void**> &w.spent, &w.spent_room, n_people // 8 + 1, 1)
    memset(w.spent + known, 0, w.spent_room - known)
    return 0


cdef inline void flip_spent(World w, int64_t p) noexcept nogil:
    w.spent[p >> 3] ^= 1 << (p & 7)


cdef inline bint is_spent(World w, int64_t p) noexcept nogil:
    return w.spent[p >> 3] >> (p & 7) & 1


cdef inline void enter(World w, int64_t p, int64_t cell, int state, double t) noexcept nogil:
    w.state[p] = state
    w.counts[state] += 1
    w.tally[cell, state] += 1
    if state <= PROTECTED:
        w.tally[cell, <int> RISK_DAYS] -= t


cdef inline void move(World w, int64_t p, int64_t cell, int state, double t) noexcept nogil:
    """`set_state` for a caller that has the person's cell to hand."""
    cdef int old = w.state[p]
    w.counts[old] -= 1
    w.tally[cell, old] -= 1
    if old <= PROTECTED:
        w.tally[cell, <int> RISK_DAYS] += t
    if (old > PROTECTED) != (state > PROTECTED):
        flip_spent(w, p)
    enter(w, p, cell, state, t)


cdef inline void set_state(World w, int64_t p, int state, double t) noexcept nogil:
    move(w, p, w.cell[p], state, t)


cdef inline void add_person(World w, int64_t p, double t) noexcept nogil:
    """Count someone whose day of birth and region are set."""
    w.cell[p] = (OLDEST_COHORT + <int32_t> ceil(w.birth_day[p] / YEAR)) * w.n_regions + w.region[p]
    w.living[w.region[p]] += 1
    enter(w, p, w.cell[p], SUSCEPTIBLE, t)


cdef inline void count(World w, int flow, double amount) noexcept nogil:
    w.flows[flow] += amount
