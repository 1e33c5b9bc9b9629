"""The report of `titra run`: one HTML page that needs no network and no script."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from titra.errors import InputError

if TYPE_CHECKING:
    from titra.experiments.evaluation import Evaluation


def render_report(evaluation: Evaluation) -> str:
    """The text of report.html for what `titra.run` returns. Write it as UTF-8."""
    from titra.experiments.evaluation import Evaluation
    from titra.viz.report.page import render

    if not isinstance(evaluation, Evaluation):
        raise InputError(f"A report needs what titra.run returns, not a {type(evaluation).__name__}.")
    with warnings.catch_warnings():
        # A name in a script that the figures' font lacks is still right in the text and the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        return render(evaluation)
