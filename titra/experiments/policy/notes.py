"""What a solved policy means, in plain sentences."""

import numpy as np

from titra.experiments.policy.loop import Loop
from titra.experiments.policy.solved import SocietalGap
from titra.experiments.policy.visits import describe_first_visits
from titra.optimizer.booster.policy import stratum_names
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario
from titra.scenario.strata import Strata

_LONG_ENOUGH_DAYS = int(10 * DAYS_PER_YEAR)


def answer_notes(scenario: Scenario, policy: Policy, strata: Strata, median_is_boosted: bool) -> list[str]:
    notes = []
    if not policy.acts:
        notes.append("The best policy is no booster at all: at this hazard a dose costs more than it saves.")
    elif policy.information == "record":
        notes += _record_notes(policy, strata)
    elif not median_is_boosted:
        notes.append(
            "The median person never needs a booster. Only people with a lower titre than theirs get one."
        )
    dosing = any(effect.gives_doses for effect in scenario.effects)
    if not scenario.calendar and policy.information != "record":
        notes.append(
            "The scenario has no [[calendar]], so the policy is for someone who had a dose at birth. "
            + (
                "It reaches only the people who get a dose in some other way."
                if dosing or scenario.initial.history
                else "Boosters go only to people who have had a dose, and the scenario gives none."
            )
        )
    return notes


def _record_notes(policy: Policy, strata: Strata) -> list[str]:
    names = stratum_names(strata.labels(np.arange(strata.size)))
    places: dict[str, list[int]] = {}
    for stratum in np.flatnonzero(policy.acts_by_row).tolist():
        rules = describe_first_visits(policy, stratum)
        text = "; ".join(f"with {record} on record, {action}" for record, action in rules.items())
        places.setdefault(text, []).append(stratum)
    notes = []
    for text, own in places.items():
        groups = np.unique(strata.group[own])
        is_whole = strata.has_groups and np.isin(strata.group, groups).sum() == len(own)
        listed = [strata.groups[group] for group in groups] if is_whole else [names[each] for each in own]
        where = f" ({'; '.join(listed)})" if len(policy.boundary_titres) > 1 else ""
        notes.append(f"First visits, by age{where}: {text}.")
    if not np.isfinite(policy.visits[1][:, -1, 0]).any():
        notes.append("No booster and no test pays for people who have had the whole calendar.")
    if not policy.acts_by_row.all():
        notes.append("In other regions and groups nobody is tested or vaccinated.")
    return notes


def imports_note(factor: float) -> str:
    return (
        f"Imports are too rare for a few runs to measure the hazard, so the loop ran with "
        f"{factor:,.0f} times as many and counted each case for that much less."
    )


def loop_notes(loop: Loop, scenario: Scenario) -> list[str]:
    chosen, start, rounds = loop.chosen, loop.rounds[0], len(loop.rounds) - 1
    replicates = len(chosen.observed.loss)
    met = f"{chosen.measured:.3g} (standard error {chosen.error:.2g}, from {replicates} runs)"
    after = f"{rounds} rounds" if rounds > 1 else f"{rounds} round"
    if start.measured == 0:
        return [
            f"Nobody was exposed in {replicates} runs, so the measured hazard is 0. Add [importation] or "
            "first cases, or state boosters.hazard_per_year."
        ]
    if loop.converged:
        notes = [
            f"The loop converged in {after}. The policy assumes a mean hazard of {chosen.assumed:.3g} a "
            f"year, and agents who follow it meet {met}. Without boosters they meet {start.measured:.3g}."
        ]
    else:
        notes = [
            f"The loop did not converge in {after}. The closest policy is kept. It assumes a mean hazard of "
            f"{chosen.assumed:.3g} a year, but agents who follow it meet {met}, at which a person could cut "
            f"their expected loss by {chosen.regret:.1%}."
        ]
        low, high = loop.bracket()
        if low and high:
            notes.append(
                f"Solving for {low.assumed:.3g} leaves a hazard of {low.measured:.3g}, and solving for "
                f"{high.assumed:.3g} leaves {high.measured:.3g}. Boosters suppress the hazard that justifies "
                "them, so a fixed point lies between the two or does not exist. More rounds narrow the range."
            )
    if chosen.error > 0.25 * chosen.measured:
        notes.append(
            f"The measured hazard is noisy: its standard error is {chosen.error / chosen.measured:.0%} of "
            "it. More replicates would firm it up, and may move the policy."
        )
    if scenario.days < _LONG_ENOUGH_DAYS:
        notes.append(
            f"The hazard is the mean over only {scenario.days:,} days, yet the policy takes it to last for "
            "life. Lengthen the run, or state boosters.hazard_per_year."
        )
    return notes


def size_note(simulated: int, size: int) -> str:
    return (
        f"The policy was tried on {simulated:,} people, not {size:,}, taking large outbreaks to reach the "
        "same share of both and small ones the same number. Raise max_people to simulate them all."
    )


def society_notes(gap: SocietalGap, scenario: Scenario) -> list[str]:
    opening = "Counting the infections that boosters prevent in others"
    own, shared, none = gap.table.to_dict("records")
    if gap.extra_case_loss["loss"].any():
        sure = "" if gap.saving > 2 * gap.saving_error else " That is within sampling error of no saving."
        notes = [
            f"{opening} takes boosters from {own['boosters']:.3g} to {shared['boosters']:.3g} per 1,000 "
            f"people a year, and cases from {own['cases']:.3g} to {shared['cases']:.3g}. Over the run it "
            f"saves {gap.saving:,.2f} {scenario.economics.currency} a head (standard error "
            f"{gap.saving_error:,.2f}) of a total loss of {own['loss']:,.2f}.{sure}"
        ]
    else:
        found = (
            "gave a policy with a lower total loss in the search, but not in fresh runs (more replicates "
            "might confirm it)"
            if gap.search["loss"].argmin() > 0
            else "gave no policy with a lower total loss"
        )
        notes = [f"{opening} {found}. So society's policy is the individual one."]
    if none["loss"] < shared["loss"]:
        notes.append(
            f"Within the run, giving no boosters loses less still: {none['loss']:,.2f} a head against "
            f"{shared['loss']:,.2f}. A booster is paid for at once but protects beyond the end of the run, "
            "and it cannot prevent an imported case, since the scenario fixes their number."
        )
    return notes
