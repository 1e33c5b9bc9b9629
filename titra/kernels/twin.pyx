"""The twin's hot loops: the right-hand side of its equations, and sums over its parcels."""

import numpy as np

from libc.math cimport M_PI, cos

# Imports cannot take the last susceptible people faster than this, which keeps the equations smooth.
cdef double MAX_IMPORT_HAZARD_PER_DAY = 4


def tally(
    const Py_ssize_t[::1] rows,
    Py_ssize_t n_rows,
    const double[:, ::1] shares,
    const Py_ssize_t[::1] lives,
    const double[:, ::1] people,
    const double[::1] weights=None,
):
    """Sum `weights[p] * shares[p] * people[lives[p]]` into row `rows[p]`. Negative rows are skipped."""
    result = np.zeros((n_rows, shares.shape[1]))
    cdef double[:, ::1] sums = result
    cdef Py_ssize_t parcel, region, row, life
    cdef double weight = 1
    cdef bint weighted = weights is not None
    with nogil:
        for parcel in range(rows.shape[0]):
            row, life = rows[parcel], lives[parcel]
            if weighted:
                weight = weights[parcel]
            if row >= 0 and weight != 0:
                for region in range(shares.shape[1]):
                    sums[row, region] += weight * shares[parcel, region] * people[life, region]
    return result


cdef inline void add_scaled(double* out, const double* values, double scale, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += scale * values[i]


cdef class Equations:
    """The time derivative of the vector that `titra.compartmental.twin.epidemic` lays out.

    Every array has the region as its last axis. Time is in days since the start of the slow step.
    """

    cdef Py_ssize_t n_regions, n_bands, n_groups, n_dosed, n_stages, n_cells, size
    cdef double amplitude, peak_day, year_days, loss_per_day, imports_per_day
    cdef const Py_ssize_t[::1] band, group, boosted_cell, returned_cell, flow_from, flow_to
    cdef const Py_ssize_t[::1] move_from, move_to
    cdef const unsigned char[::1] regional
    cdef const double[::1] group_infectiousness, infectiousness, detection_per_day, isolated
    cdef const double[::1] adherence, import_shares, common_deaths_per_day
    cdef const double[:, ::1] staying, staying_slope, susceptibility, boosting, flow_per_day
    cdef const double[:, ::1] people, people_slope, deaths_per_day, ageing_per_day
    cdef const double[:, ::1] move_per_day, entry, own_region
    cdef const double[:, :, ::1] by_age, between_regions, admitted
    cdef double[::1] per_region, per_person, susceptible, import_hazard
    cdef double[:, ::1] mass, at_risk, pressure, reach, met
    cdef double[:, :, ::1] shedding, incidence, force
    cdef const double[:, ::1] importable
    cdef double entry_detected, per_head

    def __init__(self, transmission, cells, forcing, double start_day):
        course = transmission.course
        self.by_age, self.import_shares = transmission.by_age, transmission.import_shares
        self.between_regions = transmission.between_regions * forcing.layer_rates
        at_home = forcing.layer_rates.diagonal(axis1=1, axis2=2).copy()
        self.own_region = transmission.own_region * at_home
        self.regional = transmission.between_regions.any(axis=(1, 2)).view(np.uint8)
        self.group_infectiousness, self.n_dosed = transmission.group_infectiousness, transmission.n_dosed
        self.amplitude, self.peak_day = transmission.amplitude, transmission.peak_day - start_day
        self.year_days, self.loss_per_day = transmission.year_days, transmission.immunity_loss_per_day
        self.move_from, self.move_to, self.move_per_day = course.moves
        self.entry, self.entry_detected = course.entry, course.entry_detected
        self.infectiousness, self.isolated = course.infectiousness, course.isolated
        self.detection_per_day = course.detection_per_day
        self.admitted = forcing.admitted
        self.adherence, self.imports_per_day = forcing.adherence, forcing.imports_per_day
        self.band, self.group, self.importable = cells.band, cells.group, cells.importable
        self.per_head = transmission.imports_per_head / transmission.first_size
        self.boosted_cell, self.returned_cell = cells.boosted_cell, cells.returned_cell
        self.staying, self.staying_slope = cells.staying, cells.staying_slope
        self.susceptibility, self.boosting = cells.susceptibility, cells.boosting
        self.flow_from, self.flow_to, self.flow_per_day = cells.flow_from, cells.flow_to, cells.flow_per_day
        self.people, self.people_slope = cells.people, cells.people_slope
        self.deaths_per_day, self.ageing_per_day = cells.deaths_per_day, cells.ageing_per_day
        self.common_deaths_per_day = cells.common_deaths_per_day

        strata = cells.people.shape
        self.n_bands, self.n_regions = strata
        self.n_cells, self.n_groups = self.band.shape[0], self.group_infectiousness.shape[0]
        self.n_stages = self.infectiousness.shape[0]
        self.per_region, self.per_person, self.susceptible, self.import_hazard = np.zeros((4, strata[1]))
        self.mass = np.zeros((self.n_cells, self.n_regions))
        self.at_risk, self.pressure, self.reach, self.met = np.zeros((4, *strata))
        self.shedding, self.incidence = np.zeros((2, self.n_groups, *strata))
        self.force = np.zeros((self.n_dosed, *strata))

    def __call__(self, double day, const double[::1] state):
        result = np.zeros(state.shape[0])
        cdef double[::1] slope = result
        cdef Py_ssize_t cells = self.n_cells * self.n_regions
        cdef Py_ssize_t sums = 2 * cells + self.n_stages * self.n_groups * self.n_bands * self.n_regions
        with nogil:
            self.count(day, &state[0], &state[cells])
            self.transmit(day, &state[2 * cells])
            self.expose(&state[0], &state[cells], &slope[0], &slope[cells])
            if self.loss_per_day:
                self.lose_immunity(day, &state[cells], &state[2 * cells], &slope[cells])
            self.progress(&state[2 * cells], &slope[2 * cells])
            self.accumulate(day, &state[2 * cells], &slope[sums])
        return result

    cdef void count(self, double day, const double* escaped, const double* arrived) noexcept nogil:
        """The people in each cell and stratum, and the hazard at which imports take the susceptible."""
        cdef Py_ssize_t cell, band, r, n = self.n_regions
        cdef double mass, everyone = 0, susceptible = 0, wanted, pool
        self.at_risk[:, :] = 0
        self.susceptible[:] = 0
        for cell in range(self.n_cells):
            band = self.band[cell]
            for r in range(n):
                mass = self.staying[cell, r] + day * self.staying_slope[cell, r]
                mass = mass * escaped[cell * n + r] + arrived[cell * n + r]
                self.mass[cell, r] = mass
                self.at_risk[band, r] += mass
                self.susceptible[r] += mass * self.importable[cell, r]
        for r in range(n):
            mass = 0
            for band in range(self.n_bands):
                mass += self.people[band, r] + day * self.people_slope[band, r]
            self.per_region[r] = 1 / mass if mass > 1e-100 else 0
            everyone += mass
            susceptible += self.susceptible[r]
        self.per_person[:] = 1 / everyone if everyone > 1e-100 else 0
        for r in range(n):
            wanted, pool = self.imports_per_day * (everyone * self.per_head or 1), susceptible
            if self.import_shares.shape[0]:
                wanted, pool = wanted * self.import_shares[r], self.susceptible[r]
            self.import_hazard[r] = wanted / max(pool, wanted / MAX_IMPORT_HAZARD_PER_DAY) if wanted else 0

    cdef void transmit(self, double day, const double* cases) noexcept nogil:
        """The force of infection on people with and without a dose."""
        cdef Py_ssize_t layer, stage, group, dosed, a, b, r, s, n = self.n_regions
        cdef Py_ssize_t block = self.n_groups * self.n_bands * n
        cdef double season = 1 + self.amplitude * cos(2 * M_PI * (day - self.peak_day) / self.year_days)
        cdef double weight
        self.shedding[:, :, :] = 0
        self.force[:, :, :] = 0
        for stage in range(self.n_stages):
            if self.infectiousness[stage]:
                add_scaled(&self.shedding[0, 0, 0], cases + stage * block, self.infectiousness[stage], block)
        for layer in range(self.by_age.shape[0]):
            self.pressure[:, :] = 0
            self.met[:, :] = 0
            for group in range(self.n_groups):
                dosed = group % self.n_dosed
                for r in range(n):
                    weight = season * self.group_infectiousness[group] * self.admitted[layer, dosed, r]
                    for b in range(self.n_bands):
                        self.pressure[b, r] += weight * self.shedding[group, b, r]
            for b in range(self.n_bands):
                for r in range(n):
                    self.reach[b, r] = self.own_region[layer, r] * self.per_region[r] * self.pressure[b, r]
                if self.regional[layer]:
                    for s in range(n):
                        weight = self.pressure[b, s] * self.per_person[s]
                        add_scaled(&self.reach[b, 0], &self.between_regions[layer, s, 0], weight, n)
                for a in range(self.n_bands):
                    if self.by_age[layer, b, a]:
                        add_scaled(&self.met[a, 0], &self.reach[b, 0], self.by_age[layer, b, a], n)
            for dosed in range(self.n_dosed):
                for a in range(self.n_bands):
                    for r in range(n):
                        self.force[dosed, a, r] += self.admitted[layer, dosed, r] * self.met[a, r]

    cdef void expose(
        self, const double* escaped, const double* arrived, double* d_escaped, double* d_arrived
    ) noexcept nogil:
        cdef Py_ssize_t cell, flow, band, group, dosed, source, r, i, n = self.n_regions
        cdef double force, infection, boost, leaving
        self.incidence[:, :, :] = 0
        for cell in range(self.n_cells):
            band, group = self.band[cell], self.group[cell]
            dosed = group % self.n_dosed
            for r in range(n):
                i, force = cell * n + r, self.force[dosed, band, r]
                infection = self.susceptibility[cell, r] * force + self.importable[cell, r] * self.import_hazard[r]
                boost = self.boosting[cell, r] * force
                leaving = infection + boost + self.common_deaths_per_day[r]
                d_escaped[i] = -leaving * escaped[i]
                d_arrived[i] -= leaving * arrived[i]
                self.incidence[group, band, r] += infection * self.mass[cell, r]
                if boost:
                    d_arrived[self.boosted_cell[cell] * n + r] += boost * self.mass[cell, r]
        for flow in range(self.flow_to.shape[0]):
            cell, source = self.flow_to[flow], self.flow_from[flow]
            if source < 0:
                add_scaled(d_arrived + cell * n, &self.flow_per_day[flow, 0], 1, n)
            else:
                for r in range(n):
                    d_arrived[cell * n + r] += self.flow_per_day[flow, r] * escaped[source * n + r]

    cdef void lose_immunity(
        self, double day, const double* arrived, const double* cases, double* d_arrived
    ) noexcept nogil:
        cdef Py_ssize_t band, r, k, i, n = self.n_regions
        cdef double recovered
        for band in range(self.n_bands):
            for r in range(n):
                recovered = self.people[band, r] + day * self.people_slope[band, r] - self.at_risk[band, r]
                for k in range(self.n_stages * self.n_groups):
                    recovered -= cases[(k * self.n_bands + band) * n + r]
                i = self.returned_cell[band] * n + r
                d_arrived[i] += self.loss_per_day * max(recovered, 0.0)
                d_arrived[i] -= (self.deaths_per_day[band, r] - self.common_deaths_per_day[r]) * arrived[i]

    cdef void progress(self, const double* cases, double* d_cases) noexcept nogil:
        cdef Py_ssize_t move, stage, k, i, n = self.n_regions
        cdef Py_ssize_t strata = self.n_bands * n, block = self.n_groups * strata
        cdef const double* leaving
        cdef const double* ageing = &self.ageing_per_day[0, 0]
        cdef const double* dying = &self.deaths_per_day[0, 0]
        cdef double* out
        for k in range(self.n_stages * self.n_groups):
            leaving, out = cases + k * strata, d_cases + k * strata
            for i in range(strata):
                out[i] = -(dying[i] + ageing[i]) * leaving[i]
            for i in range(strata - n):
                out[i + n] += ageing[i] * leaving[i]
        for move in range(self.move_to.shape[0]):
            self.feed(
                d_cases + self.move_to[move] * block,
                cases + self.move_from[move] * block,
                self.move_per_day[0, move],
                self.move_per_day[1, move],
            )
        for stage in range(self.n_stages):
            out = d_cases + stage * block
            self.feed(out, &self.incidence[0, 0, 0], self.entry[0, stage], self.entry[1, stage])

    cdef void feed(self, double* out, const double* source, double rate, double if_isolating) noexcept nogil:
        cdef Py_ssize_t k, r, n = self.n_regions, rows = self.n_groups * self.n_bands
        if rate:
            add_scaled(out, source, rate, rows * n)
        if if_isolating:
            for k in range(rows):
                for r in range(n):
                    out[k * n + r] += if_isolating * self.adherence[r] * source[k * n + r]

    cdef void accumulate(self, double day, const double* cases, double* out) noexcept nogil:
        cdef Py_ssize_t cell, stage, group, band, r, i, n = self.n_regions, strata = self.n_bands * n
        cdef double* import_hazard = out + self.n_dosed * strata
        cdef double* infections = import_hazard + n
        cdef double* exposures = infections + strata
        cdef double* person_days = exposures + strata
        cdef double* totals = person_days + strata
        cdef double held
        add_scaled(out, &self.force[0, 0, 0], 1, self.n_dosed * strata)
        add_scaled(person_days, &self.at_risk[0, 0], 1, strata)
        for group in range(self.n_groups):
            add_scaled(infections, &self.incidence[group, 0, 0], 1, strata)
        for cell in range(self.n_cells):
            band, group = self.band[cell], self.group[cell] % self.n_dosed
            for r in range(n):
                held = self.force[group, band, r] + self.import_hazard[r]
                exposures[band * n + r] += held * self.mass[cell, r]
        for r in range(n):
            import_hazard[r] = self.import_hazard[r]
            totals[0] += self.import_hazard[r] * self.susceptible[r]
        for stage in range(self.n_stages):
            if self.detection_per_day[stage] or self.isolated[stage]:
                held = 0
                for i in range(self.n_groups * strata):
                    held += cases[stage * self.n_groups * strata + i]
                totals[1] += self.detection_per_day[stage] * held
                totals[2] += self.isolated[stage] * held
        for i in range(strata):
            totals[1] += self.entry_detected * infections[i]
            totals[3] += day * infections[i]
