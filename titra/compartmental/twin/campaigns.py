"""Dated campaigns: who accepts when one starts, and who is served each day."""

from dataclasses import dataclass

import numpy as np

from titra.arrays import Floats
from titra.compartmental.twin.people import People
from titra.compartmental.twin.tables import Indices
from titra.errors import InputError
from titra.kernels.twin import tally
from titra.scenario.effects import VaccinateOnce

_WORK_PER_CAMPAIGN = 2e7
_BITS = {1 << bit for bit in range(61)}
_JUST_DOSED = 1 << 61


@dataclass
class _Queue:
    campaign: VaccinateOnce
    bit: int
    end_day: int
    next_day: int
    batch_days: int = 0


class Campaigns:
    """The queues of the campaigns under way. One that lasts very long is served some days at a time."""

    def __init__(self, people: People, longest_batch_days: int) -> None:
        self.people, self.longest_batch_days = people, longest_batch_days
        self.starts: dict[int, list[tuple[VaccinateOnce, Floats, int]]] = {}
        for action in people.inputs.dated_actions:
            if isinstance(campaign := action.effect, VaccinateOnce):
                coverage = np.where(action.strata, campaign.coverage, 0.0)
                for begin, end in people.inputs.dated_spells[action.index]:
                    self.starts.setdefault(begin, []).append((campaign, coverage, end))
        self.queues: list[_Queue] = []

    @property
    def next_day(self) -> float:
        return min((queue.next_day for queue in self.queues), default=np.inf)

    def act(self, day: int) -> list[tuple[Floats, Floats]]:
        """Start and serve campaigns. Returns each batch's doses by cohort and stratum, and by day."""
        batches = []
        for queue in list(self.queues):
            if queue.next_day == day:
                batches.append(self._serve(queue, day))
        for campaign, coverage, end in self.starts.get(day, ()):
            batches.append(self._serve(self._enrol(campaign, coverage, day, end), day))
        self.people.subcohorts.queues &= ~_JUST_DOSED
        return batches

    def _enrol(self, campaign: VaccinateOnce, coverage: Floats, day: int, end: int) -> _Queue:
        free = _BITS - {queue.bit for queue in self.queues}
        if not free:
            raise InputError(
                f"interventions: over {len(_BITS)} campaigns run at once on day {day}. Merge some."
            )
        subcohorts, ages = self.people.subcohorts, self.people.cohorts.ages_years(day)
        eligible = campaign.who.includes(ages[subcohorts.cohort], subcohorts.doses)
        accepting = subcohorts.split(np.flatnonzero(eligible), coverage)
        accepting.queues |= min(free)
        subcohorts.extend(accepting)
        self.queues.append(_Queue(campaign, min(free), end, day))
        return self.queues[-1]

    def _serve(self, queue: _Queue, day: int) -> tuple[Floats, Floats]:
        subcohorts, cohorts = self.people.subcohorts, self.people.cohorts
        subcohorts.queues[~queue.campaign.who.lacks_doses(subcohorts.doses)] &= ~queue.bit
        # Two campaigns that reach someone at the same moment give them one dose.
        subcohorts.queues[subcohorts.queues & _JUST_DOSED > 0] &= ~queue.bit
        rows = np.flatnonzero(subcohorts.queues & queue.bit)
        waiting = (subcohorts.share[rows] * cohorts.alive[subcohorts.cohort[rows]]).sum(axis=1)
        supply = queue.campaign.doses_per_day or max(waiting.sum(), 1)
        if not queue.batch_days:
            duration = min(waiting.sum() / supply, queue.end_day - day)
            batches = np.clip(_WORK_PER_CAMPAIGN / (subcohorts.share.size + 2e4), 60, 500)
            queue.batch_days = int(np.clip(np.ceil(duration / batches), 1, self.longest_batch_days))
        days = min(queue.batch_days, queue.end_day - day)
        rank = self._rank(queue.campaign, rows, day)
        by_rank = np.bincount(rank, waiting)
        served = np.clip(supply * days - (np.cumsum(by_rank) - by_rank), 0, by_rank)
        finished = waiting.sum() <= supply * days
        share = np.ones(rank.size) if finished else (served / np.maximum(by_rank, 1e-300))[rank]
        taking = subcohorts.split(rows[share > 0], share[share > 0, None])
        doses = tally(taking.cohort, cohorts.size, taking.share, cohorts.alive, taking.cohort)
        taking.queues = taking.queues & ~queue.bit | _JUST_DOSED
        queue.next_day = day + days
        if finished or queue.next_day >= queue.end_day:
            subcohorts.queues &= ~queue.bit
            self.queues.remove(queue)
        given = self.people.doses.give(cohorts, taking, np.full(taking.size, float(day)), day, rounded=False)
        subcohorts.extend(*given)
        return doses, np.diff(np.minimum(supply * np.arange(days + 1.0), doses.sum()))

    def _rank(self, campaign: VaccinateOnce, rows: Indices, day: int) -> Indices:
        """Each subcohort's place in the queue. Equals share a place, and are served alike."""
        subcohorts = self.people.subcohorts
        born = self.people.cohorts.birth_day[subcohorts.cohort[rows]]
        keys = {
            "youngest": -born,
            "oldest": born,
            "fewest_doses": subcohorts.doses[rows],
            "lowest_titre": subcohorts.log_titre(self.people.immunity, day)[rows].round(6),
        }
        return np.asarray(np.unique(keys.get(campaign.priority, 0 * born), return_inverse=True)[1])
