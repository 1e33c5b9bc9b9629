"""Notes on what a scenario says that has no effect, or not the one that is usually meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from titra.scenario import effects
from titra.scenario.base import DAYS_PER_YEAR, Table
from titra.scenario.offers import zero_dose_shares
from titra.scenario.programme import Action

if TYPE_CHECKING:
    from titra.scenario.inputs import Inputs

# A user's own code can prove these two wrong, and the agents then leave them out.
NOBODY_INFECTED = "Nobody will be infected: there are no first cases in [initial], and no [importation]."
NOBODY_DOSED = "[vaccine] has no effect, since nobody is given a dose. Add a [[calendar]] or a campaign."


def scenario_notes(inputs: Inputs) -> Iterator[str]:
    yield from _on_graph(inputs)
    yield from _on_doses(inputs)
    for action in sorted(inputs.actions, key=lambda action: action.index):
        yield from (f"{action.place} {note}" for note in _on_action(inputs, action))
    yield from _on_idle_keys(inputs)


def _on_graph(inputs: Inputs) -> Iterator[str]:
    disease, network = inputs.scenario.disease, inputs.network
    if disease is None or network is None:
        return
    if disease.r0 and "graph" in inputs.lasting_layers and (closed := network.transitivity) > 0.05:
        yield (
            f"About {closed:.0%} of the graph's paths close into triangles. The rate would give r0 "
            "without them, so after the first generation the agents' cases grow by less than r0."
        )
    if network.weights is not None and (disease.transmission_per_day or len(inputs.layers) > 1):
        yield (
            f"The graph's edges have weights, with a mean of {network.weights.mean():.3g}, and each "
            "multiplies the rate along its edge. Remove the attribute `weight` to count all edges alike."
        )


def _on_doses(inputs: Inputs) -> Iterator[str]:
    scenario, history = inputs.scenario, inputs.scenario.initial.history
    if scenario.calendar and not scenario.initial.has_past:
        yield "Nobody has had a dose at the start. [initial.history] replays the calendar for them."
    if scenario.calendar and history and history.doses is None:
        yield (
            "The calendar is taken to have always held, so people of every age start vaccinated. For a "
            "programme that begins now, set initial.history.doses = []."
        )
    if len(scenario.calendar) > 1:
        infants = inputs.shares_by_age([0, 1])[:, 0] + 1e-300
        share = float(np.average(zero_dose_shares(inputs), weights=infants))
        if share and scenario.uptake.variance_shares[3] == 1:
            yield (
                f"Of the children born at the start, {share:.1%} get no routine dose, because each dose is "
                "accepted independently. If later doses go to the same children as the first, set "
                "uptake.dose_correlation = 1."
            )
        elif share:
            yield f"Of the children born at the start, {share:.1%} get no routine dose."
    ages = [dose.age_months for dose in scenario.calendar if dose.until_age_months is None]
    for action in inputs.actions:
        match action.effect:
            case effects.OfferDose(age_months=age) | effects.MoveDose(age_months=age) if age in ages:
                yield f"{action.place} falls at the age of a routine dose, and counts as a second chance."
    if len(set(ages)) < len(ages):
        yield "calendar: two doses fall at the same age. Each is a separate chance to respond."


def _on_action(inputs: Inputs, action: Action) -> Iterator[str]:
    scenario, measure = inputs.scenario, action.measure
    first_day = measure.first_day(scenario.start)
    if first_day >= scenario.days:
        yield "starts after the run has ended."
        return
    if measure.every_days and len(inputs.dated_spells[action.index]) == 1:
        yield "is never repeated, since the run ends before every_days have passed."
    match effect := action.effect:
        case effects.VaccinateOnce(coverage=0) | effects.OfferDose(coverage=0):
            yield "has no effect, since its coverage is 0."
        case effects.VaccinateOnce():
            if measure.days and measure.days > 1 and effect.doses_per_day is None:
                yield "gives every dose on its first day. To spread them over its days, set doses_per_day."
            if effect.who.age_from_years >= _oldest_years(inputs):
                yield f"has no effect, since nobody reaches the age of {effect.who.age_from_years:g}."
        case effects.OfferDose() if effect.age_months / 12 >= _oldest_years(inputs):
            yield f"has no effect, since nobody reaches the age of {effect.age_months:g} months."
        case effects.MoveDose() if effect.age_months == scenario.calendar[effect.dose - 1].age_months:
            yield "moves the dose to the age that it already has."
        case effects.FollowContacts(found_share=0) | effects.IsolateCases(adherence=0):
            yield "has no effect, since it reaches nobody."
        case effects.ThinContacts(one_end=1, both_ends=1):
            yield "has no effect, since it stops no contact."
        case effects.ExcludeUnvaccinated() if not any(offer.past for offer in inputs.offers):
            initial = scenario.initial
            immune = initial.immune_share or initial.immune_people or initial.has_past
            yield (
                "keeps out everyone without a dose, and at the start nobody has one"
                f"{', not even the immune' if immune else ''}. To record doses, give a [[calendar]] with its "
                "coverage, and [initial.history]."
            )
    detection = scenario.detection
    if detection and detection.share == 0 and (measure.after_detected or effect.needs_detection):
        yield "has no effect, since detection.share is 0."


def _oldest_years(inputs: Inputs) -> float:
    return float(inputs.pyramid[0][-1]) + inputs.scenario.days / DAYS_PER_YEAR


def _on_idle_keys(inputs: Inputs) -> Iterator[str]:
    s, edges = inputs.scenario, inputs.pyramid[0]
    imports = any(isinstance(effect, effects.ImportCases) for effect in s.effects)
    if s.disease and not (
        s.initial.first_cases or imports or inputs.imports_per_day(np.arange(s.days)).any()
    ):
        yield NOBODY_INFECTED
    dosed = inputs.offers or any(effect.gives_doses for effect in s.effects)
    if _is_set(s.vaccine) and not dosed:
        yield NOBODY_DOSED

    crude = inputs.crude_births_per_year
    has_births = crude is None or bool(crude.any())
    youngest = 0.0 if has_births else float(edges[np.flatnonzero(inputs.pyramid[1].any(axis=0))[0]])
    last_year = s.start.year + s.days / DAYS_PER_YEAR + s.start.timetuple().tm_yday / DAYS_PER_YEAR
    community, work, school = s.contacts.community, s.contacts.work, s.contacts.school
    one_region, disease = len(inputs.regions) == 1, s.disease
    idle = {
        "contacts.community.own_region_share": (
            one_region and community and community.own_region_share,
            "there is one region",
        ),
        "contacts.work.commuting": (one_region and work and work.commuting, "there is one region"),
        "contacts.school": (
            school and not any(youngest < stage.age_below for stage in school.stages),
            "nobody is of school age",
        ),
        "contacts.mixed": (s.contacts.mixed and inputs.layers == ("community",), "there are no lasting ties"),
        "[maternal]": (s.maternal and youngest > 2, "there are no births and no infants"),
        "population.mother_age_years": (
            _is_set(s.population, "mother_age_years") and not (s.maternal or s.contacts.household),
            "there are neither households nor maternal antibodies",
        ),
        "uptake.trend_to": ((s.uptake.trend_from_year or 0) >= last_year, "the trend begins after the run"),
        "uptake.dose_correlation": (
            s.uptake.dose_correlation
            and len({offer.dose for offer in inputs.offers}) == 1
            and not s.interventions,
            "there is one routine dose",
        ),
        "importation.by_year": (
            s.importation and s.importation.by_year and min(map(int, s.importation.by_year)) >= last_year,
            "its years come after the run",
        ),
        "disease.rash_after_days": (
            disease and disease.rash_after_days and disease.rash_infectiousness == 1,
            "rash_infectiousness is 1",
        ),
        "disease.rash_infectiousness": (
            disease
            and disease.infectious_shape == np.inf
            and (disease.rash_after_days or 0) >= disease.infectious_days,
            "every case recovers before the rash",
        ),
        "[detection]": (
            disease
            and s.detection
            and disease.infectious_shape == s.detection.delay_shape == np.inf
            and s.detection.delay_days >= disease.infectious_days,
            "every case recovers before the delay is over",
        ),
        "vaccine.waning_log_sd": (s.vaccine.waning_log_sd and not s.vaccine.wanes, "titres do not wane"),
        "protection.steepness_per_titre": (
            _is_set(s.protection, "steepness_per_titre")
            and s.protection.none_titre == s.protection.full_titre,
            "the threshold is sharp",
        ),
    }
    for number, dose in enumerate(s.calendar):
        last_age_years = (dose.until_age_months or dose.age_months) / 12
        missed = last_age_years < youngest and not s.initial.has_past
        idle[f"calendar[{number}]"] = (
            missed or dose.age_months / 12 >= _oldest_years(inputs),
            "nobody reaches its age",
        )
    yield from (f"{key} has no effect, since {why}." for key, (applies, why) in idle.items() if applies)


def _is_set(table: Table, *keys: str) -> bool:
    return any(table.is_changed(key) for key in keys or type(table).model_fields)
