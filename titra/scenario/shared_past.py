"""A strategy is a choice about the future, so the doses of its past are those of the baseline."""

from collections.abc import Sequence
from itertools import count
from typing import Any, Protocol

from titra.scenario.initial import Initial
from titra.scenario.merging import plain
from titra.scenario.vaccination import Dose, Vaccine


class Vaccination(Protocol):
    """The tables of a scenario that decide its past doses."""

    @property
    def initial(self) -> Initial: ...

    @property
    def calendar(self) -> tuple[Dose, ...]: ...

    @property
    def vaccine(self) -> Vaccine: ...


def baseline_doses(strategy: Vaccination, baseline: Vaccination) -> list[dict[str, Any]] | None:
    """The `initial.history.doses` that keep a strategy's own calendar and vaccine failure out of the past.

    None if they do not reach it, or if the strategy states a past of its own.
    """
    history = baseline.initial.history
    if history is None or strategy.initial.history != history:
        return None
    other_failure = strategy.vaccine.failure != baseline.vaccine.failure
    if history.doses is not None:
        doses: list[dict[str, Any]] = plain(history.doses)
        if not other_failure:
            return None
    elif other_failure or strategy.calendar != baseline.calendar:
        numbers = _numbers_in(strategy.calendar, baseline.calendar)
        doses = [plain(dose) | {"dose": n} for dose, n in zip(baseline.calendar, numbers, strict=True)]
    else:
        return None
    return [{"failure": baseline.vaccine.failure} | dose for dose in doses] if other_failure else doses


def _numbers_in(calendar: Sequence[Dose], earlier: Sequence[Dose]) -> list[int]:
    """The entry of `calendar` that each earlier dose stands for, so that nobody misses or repeats one.

    That is the entry of the same age. Failing that the dose has been moved, and it is the nearest entry left.
    A dose that has been dropped gets a number past the end.
    """
    if len(calendar) == len(earlier):
        return list(range(1, len(earlier) + 1))
    gaps = [
        (abs(new.age_months - old.age_months), place, number)
        for place, old in enumerate(earlier)
        for number, new in enumerate(calendar, start=1)
    ]
    numbers: dict[int, int] = {}
    for _, place, number in sorted(gaps):
        if place not in numbers and number not in numbers.values():
            numbers[place] = number
    spare = count(len(calendar) + 1)
    return [numbers[place] if place in numbers else next(spare) for place in range(len(earlier))]
