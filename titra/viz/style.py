"""The look of every figure: one colour-blind-safe palette, and figures made without pyplot's state."""

import base64
import io
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito (2008), with yellow last because it is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
STATE_COLOURS = {
    "susceptible": "#56B4E9",
    "protected": "#009E73",
    "exposed": "#E69F00",
    "infectious": "#D55E00",
    "recovered": "#CC79A7",
}
MUTED = "#6B7280"
COLOUR_MAP = "cividis"


def style_axes(axes: Axes) -> Axes:
    """Give an Axes the palette, a light grid and an open frame."""
    axes.set_prop_cycle(color=PALETTE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E5E7EB", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def new_figure(
    rows: int = 1, columns: int = 1, *, width_inches: float = 6.4, height_inches: float = 4.0
) -> tuple[Figure, list[Axes]]:
    """A figure of that overall size and its styled Axes, row by row. It needs no display and no closing."""
    figure = Figure(figsize=(width_inches, height_inches), layout="constrained")
    return figure, [style_axes(axes) for axes in figure.subplots(rows, columns, squeeze=False).flat]


def figure_html(figure: Figure, *, alt: str, dpi: int = 130) -> str:
    """An `<img>` element that holds the figure itself, so that its page works offline."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode("ascii")
    return f'<img alt="{escape(alt)}" style="max-width:100%" src="data:image/png;base64,{data}">'
