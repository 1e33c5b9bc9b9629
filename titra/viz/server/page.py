"""The page: Mesa's SolaraViz, under a bar of the controls that Mesa has no place for."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from titra.abm.model import Model
from titra.errors import InputError
from titra.scenario.merging import builtin_names
from titra.scenario.schema import Scenario
from titra.viz.server.downloads import results_archive, scenario_file
from titra.viz.server.model import DEFAULT_SCENARIO, STEP_LENGTHS, LiveModel
from titra.viz.server.panels import PANELS, choice_buttons, component
from titra.viz.server.watch import watch

_SIZES = (200, 1_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
_CSS = files("titra.viz.server").joinpath("page.css").read_text(encoding="utf-8")
_BUTTON = {"small": True, "style": "text-transform: none; letter-spacing: 0"}
_ROW = "display: flex; flex-wrap: wrap; align-items: center; gap: 6px 12px"
_LONG_RUN_DAYS = 1100


def model_params(model: LiveModel) -> dict[str, Any]:
    """Mesa's `model_params` for this model: a control for each option that can apply, at its value now."""
    own, values = model.own_values, model.own_values | model.changes
    params: dict[str, Any] = {"config": model.base, "strategy": model.strategy, "strict": False}
    params["step_length"] = model.step_length

    def slider(name: str, label: str, top: float, step: float) -> None:
        if name in own:
            limits = {"min": 0, "max": max(top, values[name]), "step": step}
            params[name] = {"type": "SliderFloat", "label": label, "value": values[name], **limits}

    if "people" in own:
        sizes = sorted({*_SIZES, own["people"], values["people"]})
        choices = [{"text": f"{size:,}", "value": size} for size in sizes]
        params["people"] = {"type": "Select", "label": "People", "value": values["people"], "values": choices}
    slider("r0", "R0", max(5, round(1.5 * own.get("r0", 0))), 0.1)
    slider("coverage_per_cent", "Coverage (%)", 100, 1)
    slider("waning_per_year", "Waning per year", max(0.25, 2 * own["waning_per_year"]), 0.001)
    # Not a text field: Solara's drops what is being typed whenever the sidebar redraws.
    seed = model.chosen_seed
    params["seed"] = {
        "type": "SliderInt",
        "label": "Seed",
        "value": seed,
        "min": 0,
        "max": max(100, seed),
        "step": 1,
    }
    return params


@component
def Page(scenario: Scenario | str | Path = DEFAULT_SCENARIO, *, seed: int = 1) -> Any:
    """The whole page of `titra serve`. Each visitor, or each time that it is shown, has its own model."""
    given = solara.use_memo(lambda: _opening(scenario, seed), [])
    (source, start), set_chosen = solara.use_state((given.base.name, given))
    busy, message, attempt = _use_attempts()

    def switch(now: LiveModel, name: str, strategy: str | None) -> None:
        kept: dict[str, Any] = {"seed": now.chosen_seed, "step_length": now.step_length, **now.changes}
        try:
            if name == source:
                other = LiveModel(config=now.base, strategy=strategy, strict=False, **kept)
            else:
                other = _opening(given.base if name == given.base.name else name, now.chosen_seed)
        except InputError:
            set_chosen((source, LiveModel(config=now.base, strategy=now.strategy, **kept)))
            raise
        set_chosen((name, other))

    with solara.Div(classes=["titra-page"]) as page:
        solara.Style(_CSS)
        solara.Title("Titra")
        # Mesa's sidebar reads model_params once, so it has to leave the page and come back.
        if busy:
            solara.AppBarTitle("Titra")
            solara.Text("Building the model. A booster policy can take a minute to solve.")
            solara.ProgressLinear(True)
        else:
            names = list(dict.fromkeys([given.base.name, *builtin_names()]))
            _Visit(start, source, names, lambda *choice: attempt(partial(switch, *choice)), message)
    return page


def _opening(scenario: Scenario | str | Path, seed: int) -> LiveModel:
    model = LiveModel(config=scenario, seed=seed)
    model.step_length = "month" if model.config.days > _LONG_RUN_DAYS else "day"
    return model


@component
def _Visit(start: LiveModel, source: str, names: list[str], switch: Callable[..., None], message: str) -> Any:
    """One strategy of one scenario, through any number of resets."""
    model, length = solara.use_reactive(start), solara.use_reactive(start.step_length)
    params, now = solara.use_memo(lambda: model_params(start), []), model.value
    solara.use_effect(lambda: setattr(now, "step_length", length.value), [now, length.value])
    # Mesa's Play would otherwise run on in its thread after the page has gone.
    solara.use_effect(lambda: lambda: setattr(model.value, "running", False), [])

    with solara.Div() as visit:
        with solara.Div(style=_ROW):
            select = partial(solara.Select, dense=True, style="max-width: 190px", classes=["titra-select"])
            select("Scenario", names, source, lambda name: switch(model.value, name, None))
            if strategies := list(now.base.strategies):
                select("Strategy", strategies, now.strategy, lambda name: switch(model.value, source, name))
            solara.Text("One step is a", style="font-size: 14px")
            choice_buttons(length, STEP_LENGTHS)
            Downloads(now)
        with solara.Div(style=_ROW):
            _Actions(model)
            _Status(now)
        with solara.Div():
            if message:
                solara.Error(message, dense=True)
            if now.problem:
                solara.Warning(f"{now.problem} The scenario's own values are in use.", dense=True)
        SolaraViz(model, components=[(panel, 0) for panel in PANELS], model_params=params, name="Titra")
    return visit


def _use_attempts() -> tuple[bool, str, Callable[[Callable[[], None]], None]]:
    """Slow work in the background: whether it is busy, its complaint, and a function that starts it."""
    (work,), set_work = solara.use_state((None,))

    def run() -> tuple[object, str]:
        try:
            if work is not None:
                work()
        except InputError as error:
            return work, str(error)
        return work, ""

    task = solara.use_thread(run, dependencies=[work], intrusive_cancel=False)
    if task.error is not None:
        raise task.error
    done, message = task.value or (None, "")
    return done is not work, message if done is work else "", lambda work: set_work((work,))


@component
def _Status(model: LiveModel) -> Any:
    update_counter.get()
    with watch(model).lock:
        day, counts, values = model.day, model.counts, model.own_values | model.changes
    facts = [f"{model.date.day} {model.date:%b %Y}", f"day {day:,}", f"{sum(counts.values()):,} people"]
    facts += [f"{counts['exposed'] + counts['infectious']:,} infected"]
    facts += [f"R0 {values['r0']:g}"] if "r0" in values else []
    facts += [f"seed {model.chosen_seed}", *["the end"] * (not model.running)]
    return solara.Text(" · ".join(facts), classes=["titra-status"])


@component
def _Actions(model: "solara.Reactive[LiveModel]") -> Any:
    """Buttons that import a case and start a campaign. `model` is the reactive value that SolaraViz has."""
    busy, message, attempt = _use_attempts()
    asking, set_asking = solara.use_state(False)
    age_from, age_below, coverage = (solara.use_reactive(value) for value in (1, 30, 80))
    unvaccinated = solara.use_reactive(False)

    def add(intervention: dict[str, Any]) -> None:
        set_asking(False)
        attempt(lambda: model.set(model.value.with_intervention(intervention)))

    def start_campaign() -> None:
        campaign = {"kind": "campaign", "age_from": age_from.value, "age_below": age_below.value}
        add(
            campaign | {"coverage": coverage.value / 100} | ({"doses_below": 1} if unvaccinated.value else {})
        )

    with solara.Div(style=_ROW) as bar:
        no_disease = model.value.config.disease is None
        button = partial(solara.Button, color="primary", outlined=True, **_BUTTON)
        button("Import a case", lambda: add({"kind": "import"}), disabled=busy or no_disease)
        button("Start a campaign", lambda: set_asking(True), disabled=busy)
        if message:
            solara.Error(message, dense=True)
        with (
            solara.v.Dialog(v_model=asking, on_v_model=set_asking, max_width=420),
            solara.Card("A campaign today", "One dose for each who accepts", margin=0),
        ):
            solara.InputInt("From age (years)", age_from, continuous_update=True)
            solara.InputInt("Below age (years)", age_below, continuous_update=True)
            solara.SliderInt("Accept (%)", coverage, min=0, max=100, thumb_label="always")
            solara.Checkbox(label="Only the unvaccinated", value=unvaccinated)
            with solara.CardActions():
                solara.Button("Vaccinate", start_campaign, color="primary")
                solara.Button("Cancel", lambda: set_asking(False), text=True)
    return bar


@component
def Downloads(model: Model) -> Any:
    """Buttons that download the scenario on show and its results so far."""
    update_counter.get()
    with solara.Div(style=_ROW, classes=["titra-downloads"]) as bar:
        for label, name, make in (
            ("Scenario", "scenario.toml", scenario_file),
            ("Results", "results.zip", results_archive),
        ):
            with solara.FileDownload(partial(make, model), name):
                solara.Button(label, icon_name="mdi-download", text=True, **_BUTTON)
    return bar
