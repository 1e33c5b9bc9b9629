"""The cheapest controls of an outbreak."""

from collections.abc import Mapping
from itertools import product
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, minimize

from titra.arrays import Floats
from titra.checks import choice, numbers, whole
from titra.errors import InputError
from titra.optimizer.outbreak import (
    OutbreakOutcome,
    OutbreakProblem,
    Quarantine,
    Vaccination,
    require_problem,
)

_CONTROLS = ("vaccination", "quarantine")
_OBJECTIVES = ("cost_total", "cost_government", "cost_public")
# Useful shares span four powers of ten, so the search runs on a scale that is logarithmic over that range.
_STRETCH = np.log(1e4)
_SCAN_POINTS = 7
_MOST_PERIODS = 20
# Costs within this share of each other differ by the solver's error, so the lesser control wins.
_EQUAL_COST = 1e-7
# The step of the differences stays well above the error of the equation solver.
_OPTIONS: Any = {"eps": 1e-5, "ftol": 1e-7, "maxiter": 100}


def optimise_controls(
    problem: OutbreakProblem,
    *,
    search: Mapping[str, tuple[float, float]] | None = None,
    vaccination: Vaccination | None = None,
    quarantine: Quarantine | None = None,
    periods: int = 1,
    objective: Literal["cost_total", "cost_government", "cost_public"] = "cost_total",
) -> OutbreakOutcome:
    """The outcome under the controls that cost least.

    A control that is given stays fixed. Any other is searched, as a share per day from 0 to 1, or within the
    (low, high) that `search` gives under its name. With several `periods` it takes a value in each.

    A coarse scan picks the start for SciPy's L-BFGS-B, and the best constants start the search by period. The
    cost need not be convex, so the result is the best found, not a proven minimum.
    """
    require_problem(problem)
    choice("objective", objective, _OBJECTIVES)
    periods = whole("periods", periods, low=1, high=_MOST_PERIODS)
    given = dict(zip(_CONTROLS, (vaccination, quarantine), strict=True))
    fixed: dict[str, Any] = {name: control for name, control in given.items() if control is not None}
    ranges = {name: np.array([0.0, 1.0]) for name in _CONTROLS if name not in fixed}
    if not isinstance(search, Mapping | None):
        raise InputError("search must map a control to its range, as in {'vaccination': (0, 0.05)}.")
    for name, bounds in (search or {}).items():
        choice("search", name, _CONTROLS)
        if name in fixed:
            raise InputError(f"{name} is both fixed and searched. Remove one of the two.")
        ranges[name] = numbers(f"search['{name}']", bounds, high=1, shape=(2,))
        if ranges[name][0] > ranges[name][1]:
            raise InputError(f"search['{name}'] runs backwards. Give (low, high).")
    if not ranges:
        raise InputError("Both controls are fixed, so there is nothing to search. Leave one out.")

    def outcome(point: Floats) -> OutbreakOutcome:
        controls = dict(fixed)
        for (name, (low, high)), place in zip(ranges.items(), point.reshape(len(ranges), -1), strict=True):
            shares = np.clip(low + (high - low) * np.expm1(_STRETCH * place) / np.expm1(_STRETCH), low, high)
            controls[name] = shares.item() if shares.size == 1 else tuple(shares.tolist())
        return problem.simulate(vaccination=controls["vaccination"], quarantine=controls["quarantine"])

    def cost(point: Floats, scale: float = 1) -> float:
        return outcome(point).totals[objective] / scale

    def descend(start: Floats) -> Floats:
        before = cost(start)
        scale = abs(before) or 1.0
        bounds = Bounds(np.zeros(start.size), np.ones(start.size))
        found = minimize(cost, start, (scale,), method="L-BFGS-B", bounds=bounds, options=_OPTIONS)
        return np.asarray(found.x) if found.fun < before / scale - _EQUAL_COST else start

    scan = np.array(list(product(np.linspace(0, 1, _SCAN_POINTS), repeat=len(ranges))))
    costs = np.array([cost(point) for point in scan])
    best = descend(scan[np.argmax(costs <= costs.min() + _EQUAL_COST * abs(costs.min()))])
    return outcome(descend(np.repeat(best, periods)) if periods > 1 else best)
