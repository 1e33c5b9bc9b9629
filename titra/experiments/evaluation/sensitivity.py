"""How the choice moves with each key of [sensitivity], and the values at which it changes."""

from dataclasses import dataclass
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.economics.certainty import Response
from titra.economics.decision import difference
from titra.economics.ranking import price_factors, ranked_table
from titra.economics.summary import PairedRuns
from titra.experiments.evaluation.switches import SWITCH_COLUMNS
from titra.experiments.evaluation.trials import Trials
from titra.experiments.evaluation.variants import Variant, VariedKey, as_text, is_valid, variant_at
from titra.runs.identity import scenario_digest
from titra.runs.single_run import Setup

# A change of price needs no runs, so its search can go on until it has found the value.
_REPRICING_STEPS = 8
_CLOSE_ENOUGH = 1e-4


class _Point(NamedTuple):
    """Each strategy's anchored net benefit at one value."""

    value: Any
    benefits: Floats


@dataclass(frozen=True, eq=False)
class _Tried:
    """A key's runs at its own value, and then at each one listed."""

    key: VariedKey
    variants: list[Variant]
    repriced: bool
    runs: list[PairedRuns]
    points: list[_Point]


class Sensitivity:
    """The strategies at each listed value of each key. Making it makes the runs."""

    def __init__(self, given: Setup, keys: list[VariedKey], trials: Trials) -> None:
        self._given, self._trials, self._main = given, trials, trials.main.runs
        variants = {key: [trials.with_policies(each) for each in key.variants] for key in keys}
        repriced = {key: not any(map(trials.needs_runs, each)) for key, each in variants.items()}
        to_run = [each for key in keys if not repriced[key] for each in (trials.own, *variants[key])]
        trials.make(to_run, "Trying other values")
        self._tried = []
        for key in keys:
            runs = [trials.appraised(each, repriced=repriced[key]) for each in (trials.own, *variants[key])]
            values = [key.own, *(each.value for each in key.variants)]
            points = [
                _Point(value, trials.anchored_benefits(runs[0], each))
                for value, each in zip(values, runs, strict=True)
            ]
            self._tried.append(_Tried(key, variants[key], repriced[key], runs, points))
        self._chosen = self._best(self._main.benefit.mean(axis=1), 0)

    @property
    def responses(self) -> list[Response]:
        responses = []
        for tried in self._tried:
            values = [point.value for point in tried.points]
            offsets = np.array(values, float) - tried.key.own if tried.key.is_numeric else None
            responses.append(Response([runs.losses for runs in tried.runs], offsets))
        return responses

    def _best(self, benefits: Floats, favourite: int) -> int:
        """The position of the best ranked strategy. In a tie, the favourite keeps its place."""
        top = int(np.where(self._main.ranked, benefits, -np.inf).argmax())
        tied = np.flatnonzero((difference(benefits, benefits[top]) == 0) & self._main.ranked)
        return favourite if favourite in tied else int(tied[0])

    def _changes(self, point: _Point) -> bool:
        return self._best(point.benefits, self._chosen) != self._chosen

    def _name_of_best(self, point: _Point) -> str:
        return self._main.names[self._best(point.benefits, self._chosen)]

    def table(self) -> pd.DataFrame:
        """`Evaluation.sensitivity`."""
        if not self._tried:
            return pd.DataFrame(columns=["key", "value", "is_base", "best", "strategy"], dtype=object)
        parts = []
        for tried in self._tried:
            for number, (runs, point) in enumerate(zip(tried.runs, tried.points, strict=True)):
                economics = runs.economics
                factors = price_factors(economics, economics.uncertainty.draws, np.random.default_rng(0))
                table = ranked_table(runs, factors)
                labels = {
                    "key": tried.key.name,
                    "value": as_text(point.value),
                    "is_base": number == 0,
                    "best": runs.names[int(table["rank"].argmin())],
                }
                part = pd.DataFrame(labels, index=table.index).join(table)
                part["engine"] = self._trials.main.engine if tried.repriced else self._trials.engine
                part["anchored_net_benefit"] = difference(point.benefits, point.benefits[0])
                part["anchored_best"] = self._name_of_best(point)
                parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def switches(self) -> pd.DataFrame:
        """`Evaluation.switches`. Closing in on a value makes further runs."""
        rows: list[dict[str, Any]] = []
        for tried in self._tried if self._main.ranked.sum() > 1 else ():
            own, *others = tried.points
            labels = {"key": tried.key.name, "own_value": as_text(own.value)}
            if not tried.key.is_numeric:
                rows += [labels | self._at(point, "other") for point in others]
                continue
            for side, sign in (("below", -1), ("above", 1)):
                outwards = sorted(
                    (point for point in others if sign * (point.value - own.value) > 0),
                    key=lambda point: abs(point.value - own.value),
                )
                first = next((n for n, point in enumerate(outwards) if self._changes(point)), None)
                if first is not None:
                    found = self._search(tried, [own, *outwards][first], outwards[first])
                    rows.append(labels | self._at(outwards[first], side) | found)
                elif outwards:
                    rows.append(labels | self._at(outwards[-1], side))
        return pd.DataFrame(rows, columns=list(SWITCH_COLUMNS)).astype(SWITCH_COLUMNS)

    def _at(self, point: _Point, side: str) -> dict[str, Any]:
        best = self._name_of_best(point)
        rivals = np.delete(np.where(self._main.ranked, point.benefits, -np.inf), self._chosen)
        lead = float(difference(point.benefits[self._chosen], rivals.max()))
        return {"side": side, "value": as_text(point.value), "best": best, "changes_to": best, "lead": lead}

    def _search(self, tried: _Tried, inner: _Point, outer: _Point) -> dict[str, Any]:
        """Close in on the change between a value at which the choice holds and one at which it does not."""
        trials, name = self._trials, tried.key.name
        low, high = sorted((inner.value, outer.value))
        is_whole = not is_valid(self._given, name, low + min(0.5, (high - low) / 2))
        for _ in range(_REPRICING_STEPS if tried.repriced else self._given.scenario.study.search_steps):
            value = self._crossing(inner, outer)[0] if tried.repriced else (inner.value + outer.value) / 2
            value = round(value) if is_whole else float(f"{value:.12g}")
            if np.isclose(value, [inner.value, outer.value], rtol=_CLOSE_ENOUGH, atol=0).any():
                break
            if not is_valid(self._given, name, value):
                break
            variant = trials.with_policies(variant_at(self._given, name, value))
            if not tried.repriced:
                trials.make([variant], f"Finding where {name} changes the choice")
            runs = trials.appraised(variant, repriced=tried.repriced)
            point = _Point(value, trials.anchored_benefits(tried.runs[0], runs))
            inner, outer = (inner, point) if self._changes(point) else (point, outer)
        value, rival = self._crossing(inner, outer)
        if is_whole:
            value = ceil(value) if outer.value > inner.value else floor(value)
        low, high = (value, value) if tried.repriced else sorted((inner.value, outer.value))
        return {"changes_at": value, "low": low, "high": high, "changes_to": self._main.names[rival]}

    def _crossing(self, inner: _Point, outer: _Point) -> tuple[float, int]:
        """Where the first rival overtakes the choice, if net benefits are straight between two values."""
        leads, later = (point.benefits[self._chosen] - point.benefits for point in (inner, outer))
        overtakes = (later < 0) & self._main.ranked
        leads = np.maximum(leads, 0)
        shares = np.divide(leads, leads - later, out=np.full(leads.shape, np.inf), where=overtakes)
        return float(inner.value + shares.min() * (outer.value - inner.value)), int(shares.argmin())

    def one_way_notes(self) -> list[str]:
        """For each key that could be tried on a side and was not."""
        notes = []
        for key in (tried.key for tried in self._tried if tried.key.is_numeric):
            offsets = [each.value - key.own for each in key.variants]
            for sign, tried, other in ((-1, "above", "lower"), (1, "below", "higher")):
                steps = (1e-6 * (abs(key.own) or 1), 1)
                has_room = any(is_valid(self._given, key.name, key.own + sign * step) for step in steps)
                if has_room and any(offsets) and max(sign * offset for offset in offsets) <= 0:
                    notes.append(
                        f"{key.name} was tried only {tried} its value of {as_text(key.own)}, so the verdict "
                        f"does not count that it may be {other}. Add a {other} value to [sensitivity]."
                    )
        return notes

    def notes(self) -> list[str]:
        trials, notes = self._trials, []
        if run := [tried.key.name for tried in self._tried if not tried.repriced]:
            notes.append(_method(run, trials))
            if trials.engine != trials.main.engine:
                notes += [f"In the runs of [sensitivity]: {note}" for note in trials.notes]
        if repriced := [tried.key.name for tried in self._tried if tried.repriced]:
            notes.append(
                f"The values of {', '.join(repriced)} needed no new runs: the main ones were priced again."
            )
        for tried in self._tried:
            for variant in tried.variants:
                for name, setup in variant.setups.items():
                    if tried.key.strategy in (None, name):
                        notes += _notes_on(
                            name, tried.key.name, variant.value, setup, trials.main.setups[name]
                        )
        return list(dict.fromkeys(notes))


def _method(keys: list[str], trials: Trials) -> str:
    runs = "the first replicate" if trials.replicates == 1 else f"the first {trials.replicates:,} replicates"
    return (
        f"Each value of {', '.join(keys)} was tried on the {trials.engine}, on {runs} of each strategy. The "
        f"change from the scenario's own value, on those same runs, was applied to the main result of the "
        f"{trials.main.engine}."
    )


def _notes_on(strategy: str, key: str, value: Any, varied: Setup, base: Setup) -> list[str]:
    notes = []
    if varied.policy is not None and varied.policy is base.policy:
        notes.append(f"{strategy}: its policy was kept, not solved again, while {key} varied.")
    if scenario_digest(varied.scenario) == scenario_digest(base.scenario):
        notes.append(
            f"{strategy}: {key} = {as_text(value)} changes nothing, because this strategy has that value "
            "already or sets its own."
        )
    return notes
