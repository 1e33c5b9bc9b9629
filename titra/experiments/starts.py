"""Whether runs that are compared began alike. It is measured on day 0, so no key can slip through."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from titra.results import STATES, Results

Start: TypeAlias = tuple[float, ...]
"""The people in each state on day 0."""

_PERSONAL = {
    "age_years": "ages",
    "region": "regions",
    "doses": "past doses",
    "titre": "titres",
    "state": "states",
}
# The twin's cohorts depend on the calendar and the length of the run, which moves its day 0 a little.
_NEGLIGIBLE_SHARE = 1e-4


def start_of(results: Results) -> Start:
    return tuple(float(results.daily[state].iloc[0]) for state in STATES)


def state_difference(own: Sequence[Start], baseline: Sequence[Start]) -> str | None:
    """In words, how paired runs differ in their counts of day 0. None if they do not."""
    counts, others = np.array(own), np.array(baseline)
    gaps = np.abs(counts - others)
    whole_people = not (counts % 1).any() and not (others % 1).any()
    if gaps.max() <= (0 if whole_people else _NEGLIGIBLE_SHARE * others.sum(axis=1).max()):
        return None
    sizes = counts.sum(axis=1).mean(), others.sum(axis=1).mean()
    if round(sizes[0]) != round(sizes[1]):
        return f"{sizes[0]:,.0f} people against {sizes[1]:,.0f}"
    state = int(gaps.sum(axis=0).round(3).argmax())
    run = int(gaps[:, state].argmax())
    in_one_run = " in one run" if len(counts) > 1 else ""
    return f"{counts[run, state]:,.0f} {STATES[state]} against {others[run, state]:,.0f}{in_one_run}"


def personal_difference(own: pd.DataFrame, baseline: pd.DataFrame) -> str | None:
    """The same for two samples of people, whose titres or doses can differ where their states do not."""
    people, others = (sample[sample["day"] == 0] for sample in (own, baseline))
    if len(people) != len(others):
        return "other people"
    differing = [word for column, word in _PERSONAL.items() if not _same(people[column], others[column])]
    return f"other {' and '.join(differing)}" if differing else None


def unequal_start(differences: Mapping[str, str], baseline: str) -> str:
    """What a verdict must add, given how each strategy that does so differs from the baseline."""
    listed = "; ".join(f"'{name}' starts with {difference}" for name, difference in differences.items())
    return (
        f"This is not a comparison of choices alone, because strategies already differ from '{baseline}' on "
        f"day 0: {listed}. That is a different past, whose doses and cases are not priced."
    )


def _same(values: "pd.Series[float]", others: "pd.Series[float]") -> bool:
    if values.dtype.kind == "f":
        return np.allclose(values, others, rtol=1e-6, equal_nan=True)
    return values.tolist() == others.tolist()
