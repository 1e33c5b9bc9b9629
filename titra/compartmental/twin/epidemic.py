"""The fast equations of one slow step, solved by SciPy.

The state vector holds, in order: for each cell, the chance of having escaped infection since the step began;
for each cell, the uninfected who arrived since then; the cases by stage, group, band and region; and
integrals since the step began.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.integrate import DOP853, LSODA, RK45

from titra.arrays import Floats
from titra.compartmental.twin.cells import Cells, Exposure
from titra.compartmental.twin.lives import Indices
from titra.compartmental.twin.transmission import Transmission
from titra.errors import InputError
from titra.kernels.twin import Equations

OBSERVED = ("susceptible", "protected", "exposed", "infectious")
COUNTED = ("infections", "imports", "detections", "isolation_days")
_SMALL_SYSTEM = 600
_LARGEST_STIFF_SYSTEM = 2000
_STIFF_STEPS_PER_DAY = 30
_MOST_STEPS_PER_DAY = 20_000
_BATCH_VALUES = 100_000
_NEGLIGIBLE_CASES = 1e-250


class Epidemic:
    """The cases, which carry over from step to step, and the solver that moves them."""

    def __init__(self, transmission: Transmission) -> None:
        self.transmission = transmission
        groups, stages = transmission.group_infectiousness.size, transmission.course.latent.size
        self.strata = (transmission.age_from.size, transmission.n_regions)
        self.cases = np.zeros((stages, groups, *self.strata))
        self._step_days = 0.1
        self._stiff = False

    def start(self, cells: Cells) -> None:
        """Lay out the state for a slow step."""
        self.cells = cells
        n_cells, n_strata = cells.staying.size, cells.people.size
        sizes = [n_cells, n_cells, self.cases.size, self.transmission.n_dosed * n_strata, self.strata[1]]
        edges = np.cumsum([0, *sizes, n_strata, n_strata, n_strata, 4])
        parts = [slice(*ends) for ends in pairwise(edges)]
        self._escaped, self._arrived, self._cases, self._force, self._imported = parts[:5]
        self._infections, self._exposures, self._person_days, self._totals = parts[5:]
        self.state = np.zeros(edges[-1])
        self.state[self._escaped], self.state[self._cases] = 1, self.cases.ravel()

        # Rows of OBSERVED and COUNTED, then the slopes in time of the first two.
        self._observer = np.zeros((10, self.state.size))
        for row, members in enumerate((~cells.protected[:, None], cells.protected[:, None])):
            self._observer[row, self._escaped] = (members * cells.staying).ravel()
            self._observer[row, self._arrived] = np.repeat(members, self.strata[1])
            self._observer[8 + row, self._escaped] = (members * cells.staying_slope).ravel()
        latent = np.repeat(self.transmission.course.latent, self.cases[0].size)
        self._observer[2:4, self._cases] = latent, ~latent
        self._observer[4, self._infections] = 1
        self._observer[5:8, self._totals] = np.eye(3, 4)

    def observe(self, days: Indices, states: Floats) -> Floats:
        """OBSERVED, and COUNTED since the step began, as rows. `states` has a column for each day."""
        values = self._observer @ states
        values[:2] += values[8:] * (days - self.cells.start)
        return np.asarray(np.maximum(values[:8], 0))

    def at_risk(self, days: Indices, states: Floats) -> Floats:
        """The people by day, cell and region. `states` has a column for each day."""
        cells = self.cells
        staying = cells.staying + (days - cells.start)[:, None, None] * cells.staying_slope
        escaped, arrived = (states[part].T.reshape(staying.shape) for part in (self._escaped, self._arrived))
        return np.asarray(np.maximum(staying * escaped + arrived, 0))

    def run(self) -> Iterator[tuple[Indices, Floats]]:
        """Solve to the end of the step, yielding batches of whole days and the states on them."""
        start, end, switches = int(self.cells.start), int(self.cells.end), self.transmission.switch_days
        batch: list[Floats] = []
        first = start + 1
        for begin, until in pairwise([start, *switches[(switches > start) & (switches < end)], end]):
            for last, states in self._run_between(begin, until):
                batch.append(states)
                if last == end or (last - first) * self.state.size > _BATCH_VALUES:
                    yield np.arange(first, last + 1), np.concatenate(batch, axis=1)
                    batch, first = [], last + 1
        self.cases = self.state[self._cases].reshape(self.cases.shape).copy()

    def _run_between(self, begin: int, until: int) -> Iterator[tuple[int, Floats]]:
        origin, forcing = int(self.cells.start), self.transmission.forcing(begin)
        equations = Equations(self.transmission, self.cells, forcing, origin)
        small = self.state.size <= _SMALL_SYSTEM
        tolerance = 1e-8 if small else 1e-5
        # The integrals feed nothing back, and are as accurate as what they sum.
        floor = np.full(self.state.size, 1e100)
        floor[self._escaped] = 1e-4 * tolerance
        floor[self._arrived] = 1e-6 * tolerance * max(self.cells.people.mean(), 1e-100)
        mean_of = np.full(self.cases[..., 0].size, 1 / self.cases[..., 0].size)

        def follow_cases(state: Floats) -> Floats:
            # Errors are held below each region's own cases, however few: no trough can turn negative.
            cases = mean_of @ np.abs(state[self._cases]).reshape(-1, self.strata[1])
            scale = cases + 1e-9 * cases.max() + 1e-3 * forcing.imports_per_day / self.cases.size
            floor[self._cases].reshape(-1, self.strata[1])[:] = 0.1 * tolerance * scale + _NEGLIGIBLE_CASES
            return floor

        now, end, reported, steps = float(begin - origin), until - origin, begin, 0
        solver: DOP853 | LSODA | RK45 | None = None
        while now < end:
            if solver is None:
                # LSODA cannot change its tolerances on the way, so it is started anew every few days.
                solver = (LSODA if self._stiff else DOP853 if small else RK45)(
                    equations,
                    now,
                    self.state,
                    min(now + 5, end) if self._stiff else end,
                    rtol=tolerance,
                    atol=follow_cases(self.state),
                    first_step=None if self._stiff else min(self._step_days, end - now),
                )
            # The solver rejects a trial step that overflows, so NumPy need not warn of it.
            with np.errstate(all="ignore"):
                solver.step()
            steps += 1
            if solver.status == "failed" or steps > _MOST_STEPS_PER_DAY * (1 + solver.t - begin + origin):
                raise InputError(
                    f"The twin cannot follow this scenario past day {origin + now:.0f}, because a rate is "
                    "too high. Lower disease.r0, or lengthen the shortest period."
                )
            now, self.state = solver.t, np.array(solver.y)
            if (due := origin + int(now + 1e-9)) > reported:
                days, reported = np.arange(reported + 1, due + 1), due
                yield due, solver.dense_output()(np.minimum(days - origin, now))
            slow = steps > _STIFF_STEPS_PER_DAY * (10 + now - begin + origin)
            if solver.status == "finished":
                solver = None
            elif slow and not self._stiff and self.state.size <= _LARGEST_STIFF_SYSTEM:
                self._stiff, solver = True, None
            elif not self._stiff:
                self._step_days = solver.step_size or self._step_days
                solver.atol = follow_cases(self.state)  # type: ignore[union-attr]
        cases = self.state[self._cases]
        cases[cases < _NEGLIGIBLE_CASES] = 0

    def integrals(self) -> tuple[Floats, Floats, Floats]:
        """Infections, exposures and person-days at risk in the step, by band and region."""
        infections, exposures, person_days = (
            np.maximum(self.state[part].reshape(self.strata), 0)
            for part in (self._infections, self._exposures, self._person_days)
        )
        return infections, exposures, person_days

    def exposure(self) -> Exposure:
        cells, state = self.cells, np.maximum(self.state, 0)
        infections = state[self._infections].sum()
        elapsed = state[self._totals][3] / infections if infections > 0 else 0
        return Exposure(
            state[self._force].reshape(-1, *self.strata),
            state[self._imported],
            self.at_risk(np.array([cells.end]), self.state[:, None])[0],
            min(cells.start + elapsed, cells.end),
        )
