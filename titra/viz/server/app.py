"""The module that Solara's server runs for `titra serve`."""

from typing import Any

import solara

from titra.viz import launch
from titra.viz.server import page


@solara.component
def Page() -> Any:
    return page.Page(**launch.served)
