"""The base class of users' own interventions."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from titra.abm.model import Model


class Intervention:
    """Acts on arrays of people at day boundaries, through the model's methods.

    Attributes and slots that hold numbers, text, arrays or containers of them are saved with a checkpoint.
    """

    def start(self, model: Model) -> None:
        """Called once, before day 0 is recorded: its row counts these doses, and these are first cases."""

    def step(self, model: Model) -> None:
        """Called as each day begins, while `model.day` still counts the days completed."""
