"""What one tick of a run with chance does to a case, worked out exactly from its stages."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from titra.arrays import Floats
from titra.compartmental.twin.course import Course

_MOST_PER_DAY = 64
# Cases per case that fall within the tick of their own infection, and so come up to a tick late. This
# keeps the error of the growth rate near 1%.
_MOST_DELAYED = 0.06
_MOST_GROWTH = 0.25  # in the log of the number of cases


@dataclass(frozen=True)
class Ticks:
    """Tables by adherence to isolation and by stage. A last row is for a case infected within the tick.

    Attributes:
        onward: The chance of ending the tick in each stage, given that it is not an earlier one.
        shed_days, detections, isolation_days: Their means over the tick.
    """

    per_day: int
    onward: Floats
    shed_days: Floats
    detections: Floats
    isolation_days: Floats


def derive_ticks(course: Course, adherences: Floats, r0: float) -> Ticks:
    """The longest ticks, of a day or less, that suit an epidemic with this reproduction number."""
    days = course.days_in_stages(0)
    generation_days = (
        np.linalg.solve(-course.generator[0].T, days) @ course.infectiousness / course.shed_days(0)
    )
    per_day = int(np.clip(np.ceil(np.log(max(r0, 1)) / generation_days / _MOST_GROWTH), 1, _MOST_PER_DAY))
    while per_day < _MOST_PER_DAY:
        delayed = (
            r0 * _over_a_tick(course, 0, 1 / per_day)[1][-1] @ course.infectiousness / course.shed_days(0)
        )
        if delayed < _MOST_DELAYED:
            break
        per_day += 1 + per_day // 3
    ends, spent = map(
        np.array, zip(*(_over_a_tick(course, each, 1 / per_day) for each in adherences), strict=True)
    )
    not_earlier = np.maximum(1 - np.cumsum(ends, axis=2) + ends, 1e-300)
    detections = spent @ course.detection_per_day
    detections[:, -1] += course.entry_detected
    return Ticks(
        per_day,
        np.clip(ends / not_earlier, 0, 1),
        spent @ course.infectiousness,
        detections,
        spent @ course.isolated,
    )


def _over_a_tick(course: Course, adherence: float, days: float) -> tuple[Floats, Floats]:
    """From each stage, the chance of ending in each, and the mean time spent in each."""
    rates, entry = (
        course.generator[0] + adherence * course.generator[1],
        course.entry[0] + adherence * course.entry[1],
    )
    same, ends = np.eye(len(rates)), expm(rates * days)
    spent = np.linalg.solve(rates, ends - same)
    spent_since_entry = entry @ np.linalg.solve(rates, spent / days - same)
    return np.maximum(np.vstack([ends, entry @ spent / days]), 0), np.maximum(
        np.vstack([spent, spent_since_entry]), 0
    )
