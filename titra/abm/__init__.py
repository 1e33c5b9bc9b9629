"""The agent model: people, their contact layers and interventions, as a Mesa model."""

from typing import TYPE_CHECKING

from titra.lazy import lazy_names

if TYPE_CHECKING:
    from titra.abm.choice import ParentalChoice, play_rounds
    from titra.abm.intervention import Intervention
    from titra.abm.model import Model
    from titra.abm.outputs import AgentResults
    from titra.abm.person import Column, Person

__all__ = ["AgentResults", "Column", "Intervention", "Model", "ParentalChoice", "Person", "play_rounds"]

# The engine alone does not need Mesa, which is slow to import.
__getattr__, __dir__ = lazy_names(__name__)
