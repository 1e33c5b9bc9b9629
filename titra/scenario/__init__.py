"""The validated, immutable description of a study, and the built-in scenarios."""

from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario

__all__ = ["Policy", "Scenario"]
