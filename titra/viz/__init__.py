"""Figures and the report. Each figure takes results and an optional `ax`, and returns the Axes.

The visual server is in `titra.viz.server`, which alone needs Solara. Names are imported on first use.
"""

from typing import TYPE_CHECKING

from titra.lazy import lazy_names

if TYPE_CHECKING:
    from titra.viz.comparison import plot_comparison, plot_twin_gaps
    from titra.viz.curves import plot_curves
    from titra.viz.economics import plot_acceptability, plot_plane, plot_tornado
    from titra.viz.immunity import plot_immunity_gaps, plot_titres
    from titra.viz.network import plot_network
    from titra.viz.person import plot_person
    from titra.viz.policy import plot_boost_region
    from titra.viz.regions import plot_regions
    from titra.viz.report.page import render_report
    from titra.viz.sensitivity import plot_sensitivity

__all__ = [
    "plot_acceptability",
    "plot_boost_region",
    "plot_comparison",
    "plot_curves",
    "plot_immunity_gaps",
    "plot_network",
    "plot_person",
    "plot_plane",
    "plot_regions",
    "plot_sensitivity",
    "plot_titres",
    "plot_tornado",
    "plot_twin_gaps",
    "render_report",
]

__getattr__, __dir__ = lazy_names(__name__)
