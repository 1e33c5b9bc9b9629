"""The files that a visitor can take away."""

import io
import zipfile

from titra.abm.model import Model
from titra.io.store_text import write_csv
from titra.viz.server.watch import watch


def scenario_file(model: Model) -> str:
    """The scenario on show, with the sliders and the buttons in it."""
    with watch(model).lock:
        seed = model.results.seed
    policy = "" if model.policy is None else ", policy=titra.solve_policy(scenario)"
    return f"# titra.Model(scenario, rng={seed}{policy}) repeats the run.\n{model.config.to_toml()}"


def results_archive(model: Model) -> bytes:
    """A zip file of the tables so far and their scenario."""
    with watch(model).lock:
        results = model.results
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("scenario.toml", scenario_file(model))
        for name in ("daily", "yearly", "census", "cases", "doses"):
            with archive.open(f"{name}.csv", "w", force_zip64=True) as file:
                write_csv(getattr(results, name), file)
    return buffer.getvalue()
