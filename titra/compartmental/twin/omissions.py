"""What a scenario asks for that a mean field cannot represent."""

from dataclasses import dataclass

from titra.scenario.inputs import Inputs
from titra.scenario.measures import Campaign, Ring, Tracing


class UnrepresentedWarning(UserWarning):
    """The twin left out a measure that the scenario applies to people."""


@dataclass(frozen=True)
class Omission:
    """A feature's short name, a sentence on what the twin does instead, and its place in `interventions`."""

    name: str
    note: str
    measure: int | None = None


def omissions(inputs: Inputs) -> list[Omission]:
    scenario, found = inputs.scenario, []
    lasting = [] if scenario.contacts.mixed else [name for name in inputs.layers if name != "community"]
    if lasting:
        note = f"The twin has no lasting ties: it redraws every contact ({', '.join(lasting)})."
        found.append(Omission("lasting ties", note))
    uptake = scenario.uptake
    if not scenario.contacts.mixed and (uptake.household_correlation or uptake.neighbourhood_correlation):
        note = "The twin spreads those who refuse a dose evenly over households and neighbourhoods."
        found.append(Omission("clustered refusal", note))
    if scenario.initial.infectious_people or scenario.initial.immune_people:
        note = "The twin keeps the number of people named in [initial], but not who they are."
        found.append(Omission("named people", note))
    for index, measure in enumerate(scenario.interventions):
        place = f"interventions[{index}] ({measure.kind})"
        if isinstance(measure, Tracing | Ring):
            name = "contact tracing" if isinstance(measure, Tracing) else "ring vaccination"
            found.append(Omission(name, f"The twin leaves out {place}, which follows lasting ties.", index))
        elif measure.after_detected:
            note = f"The twin leaves out {place}, whose start depends on the chance count of detected cases."
            found.append(Omission("triggered measures", note, index))
        elif isinstance(measure, Campaign) and measure.priority == "most_contacts":
            note = f"The twin serves {place} in random order, since nobody in it has ties to count."
            found.append(Omission("priority by contacts", note, index))
    return found
