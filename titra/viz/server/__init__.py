"""The visual server's parts, for `titra serve`, Jupyter and SolaraViz pages of your own."""

from titra.viz.launch import require_server

require_server()

from titra.viz.server.model import LiveModel  # noqa: E402
from titra.viz.server.page import Actions, Downloads, Page, model_params  # noqa: E402
from titra.viz.server.panels import (  # noqa: E402
    CurvePanel,
    NetworkPanel,
    PersonPanel,
    RegionPanel,
    TitrePanel,
    TotalsPanel,
)

__all__ = [
    "Actions",
    "CurvePanel",
    "Downloads",
    "LiveModel",
    "NetworkPanel",
    "Page",
    "PersonPanel",
    "RegionPanel",
    "TitrePanel",
    "TotalsPanel",
    "model_params",
]
