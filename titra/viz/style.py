"""The look of every figure: one colour-blind-safe palette, and figures made without pyplot's state."""

import base64
import io
from collections.abc import Sequence
from html import escape

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from titra.checks import instance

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
SHADES = LinearSegmentedColormap.from_list("shades", ["#EDF5FB", PALETTE[5], PALETTE[0], "#082F49"])
_LABEL_CHARACTERS = 40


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


def given_or_new(ax: Axes | None) -> Axes:
    return new_figure()[1][0] if ax is None else instance("ax", ax, Axes, "Pass one matplotlib Axes.")


def plain_label(name: object, *, limit: int = _LABEL_CHARACTERS) -> str:
    """A user's name as one short line. Matplotlib reads $...$ as a formula and drops a label led by _."""
    text = "".join(sign if sign.isprintable() else " " for sign in str(name))
    text = (text if len(text) <= limit else f"{text[: limit - 1]}…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def short_number(value: float, _position: object = None) -> str:
    """A tick label: 2,500 or 1.5 m."""
    for size, suffix in ((1e12, " tn"), (1e9, " bn"), (1e6, " m")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value + 0.0:,.6g}"


def say_instead(axes: Axes, sentence: str) -> Axes:
    """Fill an Axes that has nothing to show with the reason."""
    axes.text(0.5, 0.5, sentence, ha="center", va="center", color=MUTED, transform=axes.transAxes)
    axes.set_axis_off()
    return axes


def legend_above(
    axes: Axes, handles: Sequence[Artist] | None = None, *, columns: int = 3, left: float = 0
) -> None:
    """A legend over the Axes, where it can hide no data."""
    axes.legend(
        handles=axes.get_legend_handles_labels()[0] if handles is None else handles,
        loc="lower left",
        bbox_to_anchor=(left, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.1,
        handlelength=1.5,
        handletextpad=0.5,
    )
