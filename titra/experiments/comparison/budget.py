"""How many runs a comparison may make, and when it looks at them."""

from dataclasses import dataclass

from titra.economics.wording import CONFIDENCE
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.inputs import Inputs

FIRST_RUNS = 20
# Work is counted in years of one person's life. This much is a minute or two on one core.
_WORK = 4e8
_WORK_PER_RUN = 20_000
_WORK_PER_YEAR = 100_000
_ERROR_SHARE_OF_LAST_LOOK = 0.8


def affordable_runs(inputs: Inputs) -> int:
    """The default budget. It follows the scenario's size and never the clock, so a seed has one answer."""
    years = inputs.scenario.days / DAYS_PER_YEAR
    work = inputs.size * (years + 1) + _WORK_PER_YEAR * years + _WORK_PER_RUN
    runs = FIRST_RUNS
    while 2 * runs * work <= _WORK:
        runs *= 2
    return runs


@dataclass(frozen=True)
class Budget:
    """The runs of the mixed agents double from `first` until nothing is open or `most` is reached."""

    first: int
    most: int

    @property
    def looks(self) -> list[int]:
        counts = [self.first]
        while counts[-1] < self.most:
            counts.append(min(2 * counts[-1], self.most))
        return counts

    def confidence(self, runs: int) -> float:
        """That of one look. The looks share one chance of error, so it holds wherever they stop.

        Most of it is kept for the last, after which nothing can narrow an interval.
        """
        if not (earlier := len(self.looks) - 1):
            return CONFIDENCE
        share = _ERROR_SHARE_OF_LAST_LOOK if runs >= self.most else (1 - _ERROR_SHARE_OF_LAST_LOOK) / earlier
        return 1 - share * (1 - CONFIDENCE)
