"""Notes on what only a run can show: measures that came to nothing, and doses given twice at once."""

from collections.abc import Iterator

import numpy as np

from titra.abm.measures import Measures
from titra.kernels.engine import DoseReason
from titra.scenario.notes import NOBODY_DOSED, NOBODY_INFECTED


def run_notes(measures: Measures) -> tuple[str, ...]:
    """The scenario's notes that the run has borne out, and the run's own."""
    world = measures.world
    disproved = {NOBODY_INFECTED: world.n_cases, NOBODY_DOSED: world.any_titre}
    notes = [note for note in measures.inputs.notes if not disproved.get(note)]
    if world.day >= measures.inputs.scenario.days:
        notes += _on_measures(measures)
    if repeats := _count_repeated_doses(measures):
        notes.append(
            f"Your code gave doses to people who had another on the same day ({repeats:,} in all). "
            "Each was a separate chance to respond."
        )
    return tuple(notes)


def _on_measures(measures: Measures) -> Iterator[str]:
    for action in sorted(measures.inputs.actions, key=lambda action: action.index):
        progress = measures.progress[action.index]
        if action.measure.after_detected and not progress.spells:
            yield f"{action.place} never started, since too few cases were detected."
        if progress.queue.size:
            yield f"{action.place} ended with people still waiting. Raise doses_per_day, or lengthen it."


def _count_repeated_doses(measures: Measures) -> int:
    log = measures.world.used("doses")
    by_user = log["dose_reason"] == DoseReason.BY_USER.value
    if not by_user.any():
        return 0
    moments = log["dose_day"].astype(np.int64) << 32 | log["dose_person"]
    moments = moments[np.isin(moments, moments[by_user])]
    return int(moments.size - np.unique(moments).size)
