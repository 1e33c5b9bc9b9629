"""The visual server's parts, for `titra serve`, Jupyter and SolaraViz pages of your own."""

from titra.viz.launch import require_server

require_server()

from titra.viz.server.page import Downloads, Page  # noqa: E402
from titra.viz.server.panels import (  # noqa: E402
    CurvePanel,
    NetworkPanel,
    PersonPanel,
    RegionPanel,
    TitrePanel,
    TotalsPanel,
)

__all__ = [
    "CurvePanel",
    "Downloads",
    "NetworkPanel",
    "Page",
    "PersonPanel",
    "RegionPanel",
    "TitrePanel",
    "TotalsPanel",
]
