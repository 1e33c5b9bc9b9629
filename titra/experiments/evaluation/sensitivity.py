"""The strategies again, at each value of [sensitivity]."""

import json
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from titra.economics.appraisal import Appraisal
from titra.economics.ranking import rank
from titra.errors import InputError
from titra.runs.identity import scenario_digest
from titra.runs.runner import Workers
from titra.runs.single_run import Setup, require_room
from titra.runs.variation import sensitivity_values, value_at
from titra.scenario.schema import Scenario

_FEWEST_REPLICATES = 4


@dataclass(frozen=True)
class Variant:
    """The strategies at one value of one key."""

    key: str
    value: str
    setups: dict[str, Setup]


def varied_replicates(n: int) -> int:
    """How many of `n` replicates try each value."""
    return min(n, max(n // 3, _FEWEST_REPLICATES))


def variants_of(given: Setup, executor: Workers) -> list[Variant]:
    variants = []
    for key, value in sensitivity_values(given.scenario):
        try:
            setups = replace(given, scenario=given.scenario.replace({key: value})).strategies()
            for setup in setups.values():
                require_room(setup, 1, executor)
        except InputError as error:
            raise InputError(f"sensitivity: {key} = {_as_text(value)}: {error}") from None
        variants.append(Variant(key, _as_text(value), setups))
    return variants


def sensitivity_table(
    scenario: Scenario,
    base: dict[str, list[Appraisal]],
    variants: list[Variant],
    varied: list[dict[str, list[Appraisal]]],
) -> pd.DataFrame:
    """The table of `Evaluation.sensitivity`. `varied` holds the appraisals of each variant."""
    if not variants:
        return pd.DataFrame(columns=["key", "value", "is_base", "best", "strategy"], dtype=object)
    rankings, at_base = [], rank(base)
    for key in dict.fromkeys(variant.key for variant in variants):
        rankings.append((key, _own_value(scenario, key), True, at_base))
        for variant, appraisals in zip(variants, varied, strict=True):
            if variant.key == key:
                rankings.append((key, variant.value, False, rank(appraisals)))
    parts = []
    for key, value, is_base, ranking in rankings:
        labelled = {"key": key, "value": value, "is_base": is_base, "best": ranking.best}
        parts.append(pd.DataFrame(labelled, index=ranking.table.index).join(ranking.table))
    return pd.concat(parts, ignore_index=True)


def _own_value(scenario: Scenario, key: str) -> str:
    """The value in force, defaults included; that of the first strategy to have one if the base has not."""
    for each in (scenario, *map(scenario.strategy, scenario.strategies)):
        if (value := value_at(each, key)) is not None:
            return _as_text(value)
    return "not set"


def holding_policy(varied: Setup, base: Setup) -> Setup:
    """A policy is adopted before the true value is known, so it stays unless its own terms are varied."""
    same_terms = (
        varied.scenario.boosters == base.scenario.boosters
        and [dose.age_months for dose in varied.scenario.calendar]
        == [dose.age_months for dose in base.scenario.calendar]
        and varied.inputs.regions == base.inputs.regions
    )
    return replace(varied, policy=base.policy) if same_terms else varied


def sensitivity_notes(setups: dict[str, Setup], variants: list[Variant], n_varied: int) -> tuple[str, ...]:
    if not variants:
        return ()
    runs = "the first replicate" if n_varied == 1 else f"the first {n_varied} replicates"
    notes = [f"Each value of [sensitivity] was tried on the agents, on {runs} of each strategy."]
    for variant in variants:
        for name, setup in variant.setups.items():
            if setup.policy is not None and setup.policy is setups[name].policy:
                notes.append(f"{name}: its policy was kept, not solved again, while {variant.key} varied.")
            if scenario_digest(setup.scenario) == scenario_digest(setups[name].scenario):
                notes.append(
                    f"{name}: {variant.key} = {variant.value} changes nothing, because this "
                    "strategy has that value already or sets its own."
                )
    return tuple(dict.fromkeys(notes))


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value, default=str) if isinstance(value, bool | dict) else str(value)
