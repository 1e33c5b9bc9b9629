"""Drives SciPy's solvers across switch times, with chosen entries held as logarithms."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DOP853, LSODA

from titra.arrays import Floats
from titra.errors import InputError

_LOG_LINEAR = -300.0  # so few infected affect nobody, and their equations are linear
_LOG_FLOOR = -650.0  # keeps exp() clear of underflow
_LOG_CEILING = 230.0  # keeps a wild trial step clear of overflow
_FASTEST_LOG_GROWTH = 1e6
_EXPLICIT_STEPS = 1_500  # a run that needs more is probably stiff
_LARGEST_IMPLICIT_SYSTEM = 1_500  # its Jacobian is dense
_MAX_STEPS = 300_000


def integrate(
    derivative: Callable[[float, Floats], Floats],
    start: Floats,
    times: Floats,
    *,
    logarithmic: NDArray[np.bool_],
    switch_times: list[float],
    tolerance: float,
) -> Floats:
    """The solution at `times`, shape (len(times), len(start)).

    A `logarithmic` entry is held as its logarithm from the moment it is positive.
    """
    scale = float(np.abs(start).max()) or 1.0
    logged = np.zeros(start.size, dtype=bool)
    cells: slice | NDArray[np.intp] = slice(0, 0)
    state = start.copy()
    origin = last_moment = 0.0

    def slope(elapsed: float, point: Floats) -> Floats:
        values = point.copy()
        logs = point[cells]
        if logs.size:
            # Lifting all the infected by one factor leaves their relative growth as it is.
            lift = max(0.0, _LOG_LINEAR - logs.max())
            values[cells] = np.exp(np.clip(logs + lift, _LOG_FLOOR, _LOG_CEILING))
        result = derivative(min(origin + elapsed, last_moment), values)
        result[cells] /= values[cells]
        return result

    def hold_as_logarithms(wanted: NDArray[np.bool_]) -> None:
        nonlocal logged, cells
        state[wanted & ~logged] = np.log(state[wanted & ~logged])
        state[logged & ~wanted] = np.exp(state[logged & ~wanted])
        logged, cells = wanted, np.flatnonzero(wanted)
        if cells.size and cells[-1] - cells[0] + 1 == cells.size:
            cells = slice(cells[0], cells[-1] + 1)

    report = np.empty((times.size, start.size))
    report[0] = start
    reported, steps = 1, 0
    inner = (moment for moment in switch_times if times[0] < moment < times[-1])
    # The solver rejects a trial step that overflows, so NumPy need not warn of it.
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        for origin, end in pairwise(sorted({float(times[0]), *inner, float(times[-1])})):
            last_moment = float(np.nextafter(end, -np.inf))
            hold_as_logarithms(logged | (logarithmic & (state > 0)))
            # An import into a deep trough is a jump in the logarithm: take that step in people.
            hold_as_logarithms(logged & (slope(0.0, state) < _FASTEST_LOG_GROWTH))
            while origin < end:
                may_be_stiff = start.size <= _LARGEST_IMPLICIT_SYSTEM
                solver = (LSODA if may_be_stiff and steps >= _EXPLICIT_STEPS else DOP853)(
                    slope,
                    0.0,
                    state,
                    end - origin,
                    rtol=tolerance,
                    atol=np.where(logged, tolerance, 1e-6 * tolerance * scale),
                )
                waiting = np.flatnonzero(logarithmic & ~logged)
                while True:
                    solver.step()
                    steps += 1
                    now = end if solver.status == "finished" else origin + solver.t
                    if solver.status == "failed" or steps > _MAX_STEPS or not np.isfinite(solver.y).all():
                        raise InputError(
                            f"The equations cannot be followed past time {now:g}: a rate is not finite, "
                            "jumps or empties an infected compartment. Check the rates and switch_times."
                        )
                    due = int(np.searchsorted(times, now, side="right"))
                    if due > reported:
                        block = solver.dense_output()(times[reported:due] - origin).T
                        block[:, cells] = np.exp(block[:, cells])
                        report[reported:due], reported = block, due
                    turned_stiff = may_be_stiff and steps == _EXPLICIT_STEPS
                    if now >= end or turned_stiff or np.any(solver.y[waiting] > 0):
                        break
                origin, state = now, np.array(solver.y)
                hold_as_logarithms(logged | (logarithmic & (state > 0)))
    return report
