"""The scenario's [[interventions]], carried out at day boundaries."""

import math
import zlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from titra.abm.people import lowest
from titra.abm.settings import lasting_layers, offer_settings
from titra.abm.world import People, World
from titra.kernels.engine import DoseReason, Layer, Purpose, State
from titra.results import LAYERS
from titra.scenario import measures as kinds
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.inputs import Inputs
from titra.scenario.offers import amend_offers


@dataclass
class Progress:
    """How far one measure has got: its spells [from, until) so far, and who still waits for a dose."""

    spells: list[tuple[float, float]] = field(default_factory=list)
    queue: People = field(default_factory=lambda: np.empty(0, np.int32))

    def in_force(self, day: int) -> bool:
        return bool(self.spells) and day < self.spells[-1][1]


class Measures:
    """Starts and ends the measures, and keeps the kernels' restrictions and offers in step with them."""

    def __init__(self, world: World, inputs: Inputs) -> None:
        self.world, self.inputs = world, inputs
        self.measures = inputs.scenario.interventions
        self.progress = [Progress() for _ in self.measures]
        self.user_scale = np.ones_like(world["contact_scale"])
        self.regions = inputs.measure_regions
        self.update_offers()

    def act(self) -> float:
        """Do what is due as today begins. Returns the next day on which anything may be due."""
        day, wake, changed = self.world.day, math.inf, False
        for index, (measure, progress) in enumerate(zip(self.measures, self.progress, strict=True)):
            if (spell := self._next_spell(index))[0] <= day:
                progress.spells.append(spell)
                self._start(index)
            changed |= bool(progress.spells) and day in progress.spells[-1]
            wake = min(wake, max(self._next_spell(index)[0], day + 1))
            if not progress.in_force(day):
                wake = day + 1 if measure.after_detected else wake
                continue
            wake = min(wake, progress.spells[-1][1])
            if isinstance(measure, kinds.Campaign) and progress.queue.size:
                self._serve(measure, progress)
                wake = day + 1
            elif isinstance(measure, kinds.ContactMeasure):
                self._follow_contacts(index, measure)
                wake = day + 1
        if changed:
            self.update_restrictions()
        return wake

    def update_offers(self) -> None:
        spells = {index: progress.spells for index, progress in enumerate(self.progress)}
        self.world.assign(offer_settings(amend_offers(self.inputs, spells), self.world.n_regions))

    def update_restrictions(self) -> None:
        scale = self.user_scale.copy()
        excluded, adherence = np.zeros(scale.shape, np.uint8), np.zeros(self.world.n_regions)
        for measure, progress, regions in zip(self.measures, self.progress, self.regions, strict=True):
            if not progress.in_force(self.world.day):
                continue
            cells = np.ix_(np.array(self._layers(measure)), regions)
            if isinstance(measure, kinds.SchoolClosure):
                scale[cells] = 0
            elif isinstance(measure, kinds.ContactReduction | kinds.Masks):
                scale[cells] *= measure.remaining
            elif isinstance(measure, kinds.Exclusion):
                excluded[cells] = True
            elif isinstance(measure, kinds.Isolation):
                adherence[regions] = np.maximum(adherence[regions], measure.adherence)
        restricted = bool((scale < 1).any() or excluded.any())
        self.world.assign(
            {
                "contact_scale": scale,
                "excluded": excluded,
                "isolation_adherence": adherence,
                "restricted": restricted,
            }
        )

    def _layers(self, measure: kinds.Measure) -> list[int]:
        return [LAYERS.index(name) for name in kinds.layers_of(measure, self.inputs.layers)]

    def _next_spell(self, index: int) -> tuple[float, float]:
        """The days [from, until) of a measure's next spell, or infinity while none is in sight."""
        measure, spells, day = self.measures[index], self.progress[index].spells, self.world.day
        if measure.after_detected is None:
            return kinds.dated_spell(measure, self.inputs.scenario.start, len(spells))
        since = max(spells[-1][1] if spells else 0, day - (measure.within_days or day))
        if since < day and self._detected(index, since, day).size >= measure.after_detected:
            return day, day + (measure.days or math.inf)
        return math.inf, math.inf

    def _detected(self, index: int, after_day: float, until_day: float) -> People:
        """Cases of a measure's regions detected after one day boundary and up to another."""
        days = self.world["detection_day"][: self.world.n_detections]
        # First cases can be detected at the very start.
        first, last = np.searchsorted(days, [after_day if after_day else -1, until_day], side="right")
        people: People = self.world["detection_person"][first:last]
        return people if self.measures[index].regions is None else people[self._live_in(index, people)]

    def _live_in(self, index: int, people: People) -> NDArray[np.bool_]:
        return np.asarray(self.regions[index][self.world["region"][people]])

    def _draws(self, index: int, people: People, draw: int) -> NDArray[np.float64]:
        """Keyed by the measure and its round, so that each round asks people afresh."""
        kind = zlib.crc32(self.measures[index].kind.encode()) & 0xFFFF
        number = kind << 48 | kinds.rank_in_kind(self.measures, index) << 40
        number |= len(self.progress[index].spells) << 8 | draw
        return self.world.draws(people, Purpose.FOR_MEASURE, number)

    def _start(self, index: int) -> None:
        measure, progress, world = self.measures[index], self.progress[index], self.world
        if isinstance(measure, kinds.ExtraDose | kinds.MovedDose):
            self.update_offers()
        elif isinstance(measure, kinds.Campaign):
            progress.queue = self._campaign_queue(index, measure)
        elif isinstance(measure, kinds.Introduction):
            people = np.flatnonzero(world["state"][: world.n_people] == State.SUSCEPTIBLE).astype(np.int32)
            people = people[self._live_in(index, people)]
            world.infect(lowest(people, self._draws(index, people, 0), measure.cases), Layer.ABROAD)

    def _campaign_queue(self, index: int, campaign: kinds.Campaign) -> People:
        world, people = self.world, self.world.alive()
        ages = (world.day - world["birth_day"][people]) / DAYS_PER_YEAR
        eligible = (
            self._live_in(index, people)
            & (ages >= campaign.age_from)
            & (ages < (campaign.age_below or np.inf))
        )
        people = people[eligible & (self._draws(index, people, 0) < campaign.coverage)]
        rank: NDArray[np.number] = np.zeros(people.size)
        if campaign.priority in ("youngest", "oldest"):
            rank = world["birth_day"][people] * (1 if campaign.priority == "oldest" else -1)
        elif campaign.priority == "fewest_doses":
            rank = world["doses"][people]
        elif campaign.priority == "lowest_titre":
            rank = world.titres(people)
        elif campaign.priority == "most_contacts":
            rank = rank - sum(
                world.count_ties(people, LAYERS.index(name)) for name in lasting_layers(self.inputs)
            )
        return np.asarray(
            people[np.lexsort((self._draws(index, people, 1), rank))] if campaign.doses_per_day else people
        )

    def _serve(self, campaign: kinds.Campaign, progress: Progress) -> None:
        world, supply = self.world, campaign.doses_per_day or progress.queue.size
        while supply and progress.queue.size:
            people, progress.queue = progress.queue[:supply], progress.queue[supply:]
            still_due = world["doses"][people] < (campaign.doses_below or np.inf)
            people = people[still_due & (world["state"][people] != State.DEAD)]
            world.vaccinate(people, DoseReason.CAMPAIGN)
            supply -= people.size

    def _follow_contacts(self, index: int, measure: kinds.ContactMeasure) -> None:
        world, until_day = self.world, self.world.day - measure.delay_days
        if until_day < 1 or not (cases := self._detected(index, until_day - 1, until_day)).size:
            return
        people = np.unique(np.concatenate([world.ties(cases, layer)[1] for layer in self._layers(measure)]))
        people = people[self._draws(index, people, 0) < measure.found_share]
        if measure.unvaccinated_only:
            people = people[world["doses"][people] == 0]
        if isinstance(measure, kinds.Tracing):
            world.confine(people, np.full(people.size, float(world.day + measure.quarantine_days)))
            return
        doses = world.used("doses")
        recent = slice(np.searchsorted(doses["dose_day"], world.day - DAYS_PER_YEAR), None)
        served = doses["dose_person"][recent][doses["dose_reason"][recent] == DoseReason.RING]
        world.vaccinate(np.setdiff1d(people, served), DoseReason.RING)
