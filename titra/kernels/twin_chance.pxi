# The same compartments with whole infections: a chain-binomial process in ticks of a day or less. Draws are
# keyed by seed, tick and purpose, so two strategies of one seed share them for as long as their cases do.

from libc.math cimport ceil, exp, expm1, floor, log1p, sqrt
from libc.stdint cimport uint64_t

from titra.kernels.draws cimport gamma_days, normal, subkey, uniform

cdef double NORMAL_FROM = 40  # from this mean on, a count is drawn as a normal number with its skew
cdef double LONGEST_BLOCK_DAYS = 16

cdef enum:  # the draws of a tick
    FOR_IMPORTS
    FOR_INFECTIONS
    FOR_STAGES
    FOR_LEAVING
    FOR_ADDED


cdef double binomial(uint64_t key, double trials, double chance) noexcept nogil:
    """By inversion, so that a slightly different chance mostly gives the same count."""
    if chance >= 1:
        return trials
    cdef double u = uniform(key, 0), mean = trials * chance, z, term, count = 0
    if u >= mean:
        return 0
    if trials == 1:
        return 1
    if chance > 0.5:
        return trials - binomial(~key, trials, 1 - chance)
    if mean > NORMAL_FROM:
        z = normal(key, 1)
        count = floor(mean + sqrt(mean * (1 - chance)) * z + (1 - 2 * chance) * (z * z - 1) / 6 + 0.5)
        return min(max(count, 0.0), trials)
    term, u = exp(trials * log1p(-chance)), 1 - u
    while u > term and count < trials and term > 1e-300:
        u -= term
        count += 1
        term *= (trials - count + 1) / count * chance / (1 - chance)
    return count


cdef void divide(uint64_t key, double count, const double* weights, Py_ssize_t n, double* out) noexcept nogil:
    """A multinomial draw."""
    cdef double left = total(weights, n), target
    cdef Py_ssize_t i, turn, chosen = 0
    clear(out, n)
    if count > 6:
        for i in range(n):
            if weights[i] > 0 and count:
                out[i] = binomial(subkey(key, i), count, weights[i] / max(left, weights[i]))
                count, left, chosen = count - out[i], left - weights[i], i
        out[chosen] += count
        return
    for turn in range(<Py_ssize_t> count):
        target = left * uniform(key, turn)
        for i in range(n):
            if weights[i] > 0:
                chosen, target = i, target - weights[i]
                if target < 0:
                    break
        out[chosen] += 1


cdef class Chance(Epidemic):
    """One run. `ticks` holds what a tick does to a case in each stage, and in a last row to a new one."""

    cdef object adherences
    cdef uint64_t seed, n_added
    cdef Py_ssize_t ticks_per_day
    cdef bint any_owed
    cdef double tick_days, infectiousness_shape
    cdef double[5] held  # the people in each state
    cdef const Py_ssize_t[::1] level  # each patch's position among the tabulated adherences
    cdef const double[::1] spread_kept
    cdef const double[:, ::1] shed_days, detections, isolation_days
    cdef const double[:, :, ::1] onward
    cdef double[::1] expected, drawn, patch_imports, moving, risk
    cdef double[:, ::1] ill
    cdef double[:, :, ::1] owed

    def __init__(self, transmission, daily, uint64_t seed):
        super().__init__(transmission, daily)
        ticks, self.adherences = transmission.ticks, transmission.adherences
        self.seed, self.ticks_per_day, self.tick_days = subkey(seed, 0), ticks.per_day, 1.0 / ticks.per_day
        self.onward, self.shed_days = ticks.onward, ticks.shed_days
        self.detections, self.isolation_days = ticks.detections, ticks.isolation_days
        self.infectiousness_shape = transmission.infectiousness_shape
        self.spread_kept = transmission.ties.spread_kept
        self.expected, self.drawn = np.zeros((2, 2 * self.n_dosed * self.n_bands))
        self.patch_imports, self.moving = np.zeros(self.n), np.zeros(1 + self.n_routes * self.n_dosed)
        self.ill = np.zeros((self.n_bands, self.n))
        self.owed = np.zeros((self.n_routes * self.n_dosed, self.n_bands, self.n))

    def restrict(self, forcing):
        super().restrict(forcing)
        self.level = np.searchsorted(self.adherences, forcing.adherence)

    def add_cases(self, const double[:, :, ::1] cases, const double[:, ::1] entry):
        """Add whole cases from abroad, by kind and place, to the stages of `entry`."""
        cdef double[::1] shares = np.empty(self.n_stages), counts = np.empty(self.n_stages)
        cdef Py_ssize_t kind, band, p, stage
        cdef uint64_t key
        for kind, band, p in zip(*np.nonzero(cases)):
            self.n_added += 1
            key = subkey(subkey(self.seed, ~self.n_added), FOR_ADDED)
            for stage in range(self.n_stages):
                shares[stage] = entry[0, stage] + self.adherence[p] * entry[1, stage]
            divide(key, cases[kind, band, p], &shares[0], self.n_stages, &counts[0])
            self.weigh(~key, kind, band, p, cases[kind, band, p], False)
            for stage in range(self.n_stages):
                self.put(stage, band, p, counts[stage], counts[stage] / cases[kind, band, p])

    def solve(self, Py_ssize_t now, Py_ssize_t until, Py_ssize_t step_days):
        """Go from one whole day to another. Slow changes are made in blocks, half before and half after."""
        cdef Py_ssize_t block_days = <Py_ssize_t> max(min(step_days / 6.0, LONGEST_BLOCK_DAYS), 1.0)
        cdef Py_ssize_t end, day, tick
        cdef double[2] before, after
        cdef double middle, share
        cdef int row
        self.risk = np.empty(self.n_compartments)
        with nogil:
            self.take_stock(now)
            while now < until:
                end = min(now + block_days, until)
                middle = (now + end) / 2.0
                before[0], before[1] = self.held[0], self.held[1]
                self.drift(now, middle)
                for row in range(2):
                    before[row] -= self.held[row]
                self.accumulate_time(end - now)
                for day in range(now, end):
                    for tick in range(self.ticks_per_day):
                        self.tick(day, tick)
                    for row in range(INFECTIONS):
                        self.daily[row, self.start_day + day + 1] = self.held[row]
                self.leave(now, end - now)
                after[0], after[1] = self.held[0], self.held[1]
                self.drift(middle, end)
                for day in range(now + 1, end + 1):
                    share = (day - middle) / (end - middle)
                    for row in range(2):
                        self.daily[row, self.start_day + day] += (
                            share * (self.held[row] - after[row]) if share > 0 else -share * before[row]
                        )
                now = end

    cdef void take_stock(self, double day) noexcept nogil:
        cdef Py_ssize_t c
        self.count(day, &self.values[0])
        clear(self.held, 3)
        for c in range(self.n_compartments):
            self.held[self.status[c]] += total(&self.people[c, 0], self.n)

    cdef void drift(self, double now, double until) noexcept nogil:
        """Births, deaths, the slow moves between compartments and the sudden loss of immunity."""
        cdef Py_ssize_t c, p, flow, n = self.n
        cdef double days = until - now, dying
        cdef double* escaped = &self.values[self.escaped_at]
        cdef double* arrived = &self.values[self.arrived_at]
        cdef double* dead = &self.reach[0]
        cdef double* share
        cdef double* born = &self.import_hazard[0]
        if self.any_loss:
            self.find_losing(&self.values[self.cases_at])
            for c in range(self.n_compartments):
                for p in range(n if self.loss_per_day[c] else 0):
                    self.remove(c, p, -expm1(-self.loss_rate(c, p) * days), self.lost_to[c])
        for p in range(n):
            dying = min(self.common_deaths_per_day[p] * days, 500.0)
            dead[p], born[p] = -expm1(-dying), expm1(dying) / dying if dying else 1
        for flow in range(self.flow_to.shape[0]):
            c = self.flow_from[flow]
            share = born if c < 0 else escaped + c * n
            add_product(arrived + self.flow_to[flow] * n, &self.flow_per_day[flow, 0], share, days, n)
        for c in range(2 * self.n_compartments if total(dead, n) else 0):
            for p in range(n):
                escaped[c * n + p] *= 1 - dead[p]
        for c in range(self.n_routes - 1):
            dying = exp(-self.forgetting_per_day[c] * days)
            for p in range(self.met_at + c * self.n_places, self.met_at + (c + 1) * self.n_places):
                self.values[p] *= dying
        self.take_stock(until)

    cdef void accumulate_time(self, double days) noexcept nogil:
        cdef Py_ssize_t dosed
        for dosed in range(self.n_dosed):
            add_scaled(&self.values[self.person_days_at], &self.at_risk[dosed, 0, 0], days, self.n_places)

    cdef inline void remove(self, Py_ssize_t c, Py_ssize_t p, double share, Py_ssize_t target) noexcept nogil:
        """Move a share of a compartment's people to another, or for -1 out of all."""
        cdef double moved = share * self.people[c, p]
        self.values[self.escaped_at + c * self.n + p] *= 1 - share
        self.values[self.arrived_at + c * self.n + p] *= 1 - share
        self.change(c, p, -moved)
        if target >= 0:
            self.values[self.arrived_at + target * self.n + p] += moved
            self.change(target, p, moved)

    cdef inline void change(self, Py_ssize_t c, Py_ssize_t p, double people) noexcept nogil:
        self.people[c, p] += people
        self.held[self.status[c]] += people
        if self.status[c] != RECOVERED:
            self.exposable[self.kind[c], self.band[c], p] += people * self.susceptibility[c, p]
            self.at_risk[self.kind[c] % self.n_dosed, self.band[c], p] += people
            self.import_pool[p] += people * self.importable[c, p]

    cdef void tick(self, Py_ssize_t day, Py_ssize_t tick) noexcept nogil:
        cdef uint64_t key = subkey(subkey(self.seed, self.start_day + day), tick)
        cdef Py_ssize_t row = self.start_day + day + 1
        cdef double time = day + (tick + 0.5) * self.tick_days
        if self.held[<int> EXPOSED] + self.held[<int> INFECTIOUS] > 0 or self.any_owed:
            self.progress(subkey(key, FOR_STAGES), self.season(time), row)
            self.transmit(self.season(time), &self.values[0], &self.values[self.met_at])
            self.spread(subkey(key, FOR_INFECTIONS), time, row)
        if self.imports_per_day:
            self.bring_imports(subkey(key, FOR_IMPORTS), time, row)

    cdef void progress(self, uint64_t key, double season, Py_ssize_t row) noexcept nogil:
        """Move the cases through their stages, and sum in `shedding` what they give off meanwhile."""
        cdef Py_ssize_t band, p, stage, channel, level, at, turn = 0
        cdef double* cases = &self.values[self.cases_at]
        cdef double count, shed, hazard, spent
        self.shedding[...] = self.owed
        if self.any_owed:
            clear(&self.owed[0, 0, 0], self.n_routes * self.n_dosed * self.n_places)
            self.any_owed = False
        for p in range(self.n):
            level = self.level[p]
            for band in range(self.n_bands):
                # Cases only move to later stages, so the last go first.
                for stage in range(self.n_stages - 1 if self.ill[band, p] else -1, -1, -1):
                    at = stage * self.n_places + band * self.n + p
                    count = cases[at]
                    if count == 0:
                        continue
                    self.take(stage, band, p, count)
                    shed = self.shed_days[level, stage]
                    for channel in range(self.n_routes * self.n_dosed if shed > 1e-12 else 0):
                        # A tie that has carried the infection is spent.
                        hazard = season * self.tie_per_day[channel // self.n_dosed, p] * shed
                        spent = -expm1(-hazard) if hazard else 0
                        self.shedding[channel, band, p] += (
                            self.moving[1 + channel] * shed * (spent / hazard if hazard else 1)
                        )
                        self.moving[1 + channel] *= 1 - spent
                    turn += 1
                    self.scatter(subkey(key, turn), stage, band, p, count, row)

    cdef inline void take(self, Py_ssize_t stage, Py_ssize_t band, Py_ssize_t p, double count) noexcept nogil:
        """Take so many of a stage's cases out into `moving`, with their share of its loads."""
        cdef double* held = &self.values[self.cases_at + stage * self.n_places + band * self.n + p]
        cdef double share = count / held[0]
        cdef Py_ssize_t channel, block = self.n_stages * self.n_places
        for channel in range(1, self.moving.shape[0]):
            self.moving[channel] = share * held[channel * block]
            held[channel * block] -= self.moving[channel]
        held[0] -= count
        self.ill[band, p] -= count
        self.held[<int> EXPOSED if self.latent[stage] else <int> INFECTIOUS] -= count

    cdef inline void put(
        self, Py_ssize_t stage, Py_ssize_t band, Py_ssize_t p, double count, double share
    ) noexcept nogil:
        """Put so many cases into a stage, with a share of the loads in `moving`."""
        cdef double* held = &self.values[self.cases_at + stage * self.n_places + band * self.n + p]
        cdef Py_ssize_t channel
        for channel in range(1, self.moving.shape[0]):
            held[channel * self.n_stages * self.n_places] += share * self.moving[channel]
        held[0] += count
        self.ill[band, p] += count
        self.held[<int> EXPOSED if self.latent[stage] else <int> INFECTIOUS] += count

    cdef void scatter(
        self, uint64_t key, Py_ssize_t stage, Py_ssize_t band, Py_ssize_t p, double count, Py_ssize_t row
    ) noexcept nogil:
        """Put the cases in `moving` where a tick leaves them. Those who are put nowhere have recovered."""
        cdef Py_ssize_t target, level = self.level[p]
        cdef double left = count, going
        self.daily[<int> DETECTIONS, row] += count * self.detections[level, stage]
        self.daily[<int> ISOLATION_DAYS, row] += count * self.isolation_days[level, stage]
        for target in range(stage % self.n_stages, self.n_stages):
            if self.onward[level, stage, target] > 1e-12:
                going = binomial(subkey(key, target), left, self.onward[level, stage, target])
                if going:
                    self.put(target, band, p, going, going / count)
                    left -= going
                    if left == 0:
                        return

    cdef void leave(self, Py_ssize_t day, double days) noexcept nogil:
        """Cases die, or age into the next band."""
        cdef uint64_t key = subkey(subkey(subkey(self.seed, self.start_day + day), 0), FOR_LEAVING)
        cdef Py_ssize_t band, p, stage, at
        cdef double rate, going, ageing
        for band in range(self.n_bands - 1, -1, -1):
            for p in range(self.n):
                rate = self.deaths_per_day[band, p] + self.ageing_per_day[band, p]
                for stage in range(self.n_stages if self.ill[band, p] and rate else 0):
                    at = stage * self.n_places + band * self.n + p
                    going = binomial(subkey(key, at), self.values[self.cases_at + at], -expm1(-rate * days))
                    if going:
                        self.take(stage, band, p, going)
                        ageing = binomial(subkey(~key, at), going, self.ageing_per_day[band, p] / rate)
                        if ageing:
                            self.put(stage, band + 1, p, ageing, ageing / going)

    cdef void spread(self, uint64_t key, double time, Py_ssize_t row) noexcept nogil:
        """Draw the infections that the tick's `force` brings."""
        cdef Py_ssize_t dosed, kind, band, c, p, n = self.n, places = self.n_places
        cdef double* most = &self.reach[0]
        cdef double mean, squares, hazard, trials, count
        add_scaled(&self.values[self.force_at], &self.force[0, 0, 0], 1, self.n_dosed * places)
        for dosed in range(self.n_dosed):
            add_product(
                &self.values[self.exposures_at], &self.at_risk[dosed, 0, 0], &self.force[dosed, 0, 0],
                1, places,
            )
        clear(most, n)
        for kind in range(2 * self.n_dosed):
            for band in range(self.n_bands):
                add_product(
                    most, &self.exposable[kind, band, 0], &self.force[kind % self.n_dosed, band, 0], 1, n
                )
        for p in range(n):
            # `binomial` would make the same draw, and give nothing for any mean below this one.
            if uniform(subkey(key, p), 0) >= most[p]:
                continue
            mean = squares = 0
            for c in range(self.n_compartments):
                hazard = self.susceptibility[c, p] * self.force[self.kind[c] % self.n_dosed, self.band[c], p]
                self.risk[c] = (
                    hazard * (1 - hazard / 2 * (1 - hazard / 3)) if hazard < 0.02 else -expm1(-hazard)
                )
                mean += self.risk[c] * self.people[c, p]
                squares += self.risk[c] * self.risk[c] * self.people[c, p]
            if squares > 0:
                # So many equal trials have the mean and the variance of all the unequal ones.
                trials = ceil(mean * mean / squares - 1e-6)
                count = binomial(subkey(key, p), trials, mean / max(trials, 1.0))
                self.infect(subkey(~key, p), p, count, True, time, row)
        for c in range(self.n_compartments if self.any_boost else 0):
            for p in range(n if self.boosted_to[c] >= 0 else 0):
                hazard = self.boosting[c, p] * self.force[self.kind[c] % self.n_dosed, self.band[c], p]
                self.remove(c, p, -expm1(-hazard), self.boosted_to[c])

    cdef void bring_imports(self, uint64_t key, double time, Py_ssize_t row) noexcept nogil:
        cdef double count = binomial(key, 1e15, self.wanted_imports() * self.tick_days / 1e15), pool
        cdef const double* shares = (
            &self.import_shares[0] if self.import_shares.shape[0] else &self.import_pool[0]
        )
        cdef Py_ssize_t c, p, band, dosed
        if count == 0:
            return
        divide(~key, count, shares, self.n, &self.patch_imports[0])
        for p in range(self.n):
            pool = self.import_pool[p]
            if self.patch_imports[p] == 0 or pool < 1e-9:
                continue
            count = min(self.patch_imports[p], floor(pool + uniform(key, 2 + p)))
            for c in range(self.n_compartments):
                self.risk[c] = self.importable[c, p]
            self.values[self.imported_at + p] += count / pool
            for dosed in range(self.n_dosed):
                for band in range(self.n_bands):
                    self.values[self.exposures_at + band * self.n + p] += (
                        count / pool * self.at_risk[dosed, band, p]
                    )
            self.daily[<int> IMPORTS, row] += count
            self.infect(subkey(~key, 7 + p), p, count, False, time, row)

    cdef void infect(
        self, uint64_t key, Py_ssize_t p, double count, bint local, double time, Py_ssize_t row
    ) noexcept nogil:
        """Make so many cases in a patch, out of its compartments in proportion to their people's `risk`.

        Compartments hold expected numbers, which may be below one. So each case is of one kind and band, but
        every compartment gives up its expected share of them.
        """
        cdef Py_ssize_t c, i, kind, band, place, channel, n_rows = self.expected.shape[0]
        cdef double share
        if count == 0:
            return
        clear(&self.expected[0], n_rows)
        for c in range(self.n_compartments):
            self.expected[self.kind[c] * self.n_bands + self.band[c]] += (
                self.risk[c] * max(self.people[c, p], 0.0)
            )
        share = count / total(&self.expected[0], n_rows)
        for c in range(self.n_compartments):
            if self.risk[c]:
                self.remove(c, p, min(share * self.risk[c], 1.0), self.infected_to[c])
        divide(key, count, &self.expected[0], n_rows, &self.drawn[0])
        self.daily[<int> INFECTIONS, row] += count
        self.values[self.totals_at + 3] += time * count
        for i in range(n_rows):
            if self.drawn[i] == 0:
                continue
            kind, band = i // self.n_bands, i % self.n_bands
            place = kind // self.n_dosed * self.n_places + band * self.n + p
            self.values[self.infections_at + place] += self.drawn[i]
            key = subkey(key, 0xFFFF)
            self.weigh(key, kind, band, p, self.drawn[i], local)
            # What new cases give off within their first tick takes effect in the next.
            for channel in range(self.n_routes * self.n_dosed):
                self.owed[channel, band, p] += (
                    self.moving[1 + channel] * self.shed_days[self.level[p], self.n_stages]
                )
            self.any_owed = True
            self.scatter(~key, self.n_stages, band, p, self.drawn[i], row)

    cdef void weigh(
        self, uint64_t key, Py_ssize_t kind, Py_ssize_t band, Py_ssize_t p, double count, bint local
    ) noexcept nogil:
        """Set `moving` to the loads of so many new cases."""
        cdef Py_ssize_t route, channel, dosed = kind % self.n_dosed
        cdef double own = 1, load, inside
        if self.infectiousness_shape:
            own = gamma_days(key, 0, 1, count * self.infectiousness_shape)
        clear(&self.moving[0], self.moving.shape[0])
        for route in range(self.n_routes):
            channel, load = route * self.n_dosed + dosed, count
            if route:
                inside = self.by_route[channel, band, p] / self.force[dosed, band, p] if local else 0
                load = self.tie_load(route, band, p, count, count * inside, &self.values[0])
            load *= 1 + (own - 1) * self.spread_kept[route]
            self.moving[1 + channel] = load * self.case_weight[route, kind // self.n_dosed]
