"""The panels. Each takes any `titra.Model`, draws from its arrays, and redraws when Mesa steps it."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from threading import Event, Lock
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import solara
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from mesa.visualization.utils import update_counter

from titra.abm.model import Model
from titra.compartmental.twin.results import TwinResults
from titra.compartmental.twin.solver import solve_twin
from titra.economics.appraisal import Appraisal, appraise
from titra.economics.wording import figure
from titra.errors import InputError
from titra.scenario.policy import Policy
from titra.scenario.schema import Scenario
from titra.viz.curves import plot_curves
from titra.viz.immunity import plot_titres
from titra.viz.person import Life
from titra.viz.regions import plot_age_bands, plot_regions
from titra.viz.server.watch import Snapshot, watch
from titra.viz.style import PALETTE, plain_label, short_number, style_axes

_CURVES = {"Cases": "infections", "Infectious": "infectious", "Susceptible": "susceptible"}
_ITEMS = {"case": "Cases", "dose": "Doses", "test": "Tests", "isolation_day": "Isolation"}
_HORIZONS_DAYS = (30, 60, 120, 200, 365, 730, 1095, 1826, 3652, 5479, 7305, 10958, 18262)
_FIGURE_INCHES = (5.5, 3.55)
_MARGINS = {"left": 0.15, "right": 0.97, "bottom": 0.13, "top": 0.92}
_DPI = 120
_SMALL_BUTTON = "text-transform: none; letter-spacing: 0; padding: 0 8px"

_Render = TypeVar("_Render", bound=Callable[..., Any])
component: Callable[[_Render], _Render] = solara.component  # the same, with a type

# Solara keeps a value of this for each visitor.
_chosen_person = solara.reactive(None)
_drawing = Lock()  # matplotlib is not thread-safe
_solving = Lock()


@contextmanager
def _looking_at(model: Model) -> Iterator[Snapshot]:
    update, watched = update_counter.get(), watch(model)
    with watched.lock:
        yield watched.snapshot(model, update)


class _Canvas:
    """A figure that is drawn again and again. Making its axes and ticks is much of the work, so they stay."""

    def __init__(self) -> None:
        self.figure = Figure(figsize=_FIGURE_INCHES)

    def png(self, draw: Callable[[Axes], object], **margins: float) -> bytes:
        with _drawing:
            if len(self.figure.axes) == 1 and self.figure.axes[0].axison:
                (axes,) = self.figure.axes
                for artist in (*axes.lines, *axes.collections, *axes.patches, *axes.texts):
                    artist.remove()
                axes.containers.clear()
                if (legend := axes.get_legend()) is not None:
                    legend.remove()
                axes.relim()
            else:
                self.figure.clear()
                self.figure.subplots_adjust(**_MARGINS | margins)
                axes = style_axes(self.figure.subplots())
            draw(axes)
            buffer = io.BytesIO()
            self.figure.savefig(buffer, format="png", dpi=_DPI, pil_kwargs={"compress_level": 1})
        return buffer.getvalue()


def _use_canvas(*subject: object) -> Callable[..., bytes]:
    """A function from a drawing to a PNG. The axes start afresh whenever the subject changes."""
    canvas: _Canvas = solara.use_memo(_Canvas, list(subject))
    return canvas.png


def _frame(name: str, title: str, controls: Sequence[Any], image: bytes | None, caption: str) -> Any:
    heading = solara.Text(title, style="font-weight: 600; font-size: 15px; flex: 1; white-space: nowrap")
    bar = "display: flex; align-items: center; gap: 6px; height: 34px"
    parts = [solara.Div([heading, *controls], style=bar)]
    if image is not None:
        parts.append(solara.Image(image, width="100%"))
    parts.append(solara.Text(caption, classes=["titra-caption"], style="line-height: 1.25; display: block"))
    return solara.Div(parts, classes=["titra-panel", f"titra-{name}"], style="max-width: 760px")


def choice_buttons(chosen: Any, values: Sequence[str]) -> Any:
    """A row of small buttons that sets a reactive value."""
    buttons = [
        solara.Button(value, value=value, text=True, small=True, style=_SMALL_BUTTON) for value in values
    ]
    return solara.ToggleButtonsSingle(chosen, children=buttons, dense=True)


def _horizon(model: Model) -> int:
    """The end of the time axis. It moves in jumps, a little ahead of the agents."""
    ahead = next((days for days in _HORIZONS_DAYS if days > 1.1 * model.day), model.config.days)
    return max(min(ahead, model.config.days), model.day, 1)


@lru_cache(maxsize=8)
def _twin(scenario: Scenario, policy: Policy | None) -> TwinResults:
    return solve_twin(scenario, policy=policy)


def _use_twin(model: Model) -> tuple[TwinResults | None, str]:
    """The twin, solved in the background, and a caption on it."""

    def solve(cancelled: Event) -> tuple[Model, TwinResults | str] | None:
        with _solving:
            if cancelled.is_set():
                return None
            try:
                if "graph" in model.layers and model.config.contacts.graph is None:
                    graph = model._simulation.inputs.network
                    return model, solve_twin(model.config, graph=graph, policy=model.policy)
                return model, _twin(model.config, model.policy)
            except InputError as error:
                return model, str(error)

    task = solara.use_thread(solve, dependencies=[model], intrusive_cancel=False)
    if task.error is not None:
        raise task.error
    if task.value is None or task.value[0] is not model:
        return None, "Solving the twin…"
    twin = task.value[1]
    if isinstance(twin, str):
        return None, f"There is no twin. {twin}"
    left_out = ["chance", *twin.unrepresented, *["your own interventions"] * bool(model.interventions)]
    return twin, f"The twin leaves out: {', '.join(left_out)}."


@component
def CurvePanel(model: Model) -> Any:
    """The agents' epidemic curve, with the twin's laid over it."""
    shown = solara.use_reactive("Cases")
    twin, caption = _use_twin(model)
    png = _use_canvas(model, shown.value)
    with _looking_at(model) as now:
        until_day, column = _horizon(model), _CURVES[shown.value]
    image = png(lambda axes: plot_curves(now.results, column, twin=twin, until_day=until_day, ax=axes))
    return _frame("curve", "Epidemic curve", [choice_buttons(shown, list(_CURVES))], image, caption)


@component
def NetworkPanel(model: Model) -> Any:
    """The contact graph, or a neighbourhood of it, with the chains of transmission."""
    colour, centre = solara.use_reactive("State"), solara.use_reactive("Cases")
    png = _use_canvas(model, colour.value)
    with _looking_at(model) as now:
        view = watch(model).neighbourhood
        view.update(
            model, now.people, now.results.cases, _person(model, now) if centre.value == "Person" else None
        )
        image = png(
            lambda axes: view.draw(axes, "state" if colour.value == "State" else "titre"),
            left=0.01,
            bottom=0.07,
            top=0.885,
        )
    controls = [choice_buttons(centre, ["Cases", "Person"]), choice_buttons(colour, ["State", "Titre"])]
    caption = "Contacts in the community are drawn afresh each time, so they have no tie."
    return _frame("network", "Contacts", controls, image, caption if "community" in model.layers else "")


@component
def TitrePanel(model: Model) -> Any:
    """Titre against age, with the protective band and the booster boundary."""
    png = _use_canvas(model)
    with _looking_at(model) as now:
        people = now.people
    image = png(lambda axes: plot_titres(people, model.config, policy=model.policy, ax=axes), top=0.885)
    if model.policy is None:
        caption = "This strategy has no boosters, so there is no boundary."
    elif model.policy.acts:
        caption = "The boundary is that of a median responder. Each person has their own."
    else:
        caption = "At this risk and these prices the best policy boosts nobody."
    return _frame("titres", "Titre by age", [], image, caption)


@component
def RegionPanel(model: Model) -> Any:
    """Regions by susceptibility or incidence, as on a map where they have coordinates."""
    shown, places = solara.use_reactive("Susceptible"), model.config.population.coordinates
    png = _use_canvas(model, shown.value)
    with _looking_at(model) as now:
        results = now.results
    if len(model.regions) == 1:
        image = png(lambda axes: plot_age_bands(results, axes), top=0.97)
        return _frame("regions", "Susceptible by age", [], image, "This scenario has only one region.")
    image = png(
        lambda axes: plot_regions(
            results,
            view="susceptible" if shown.value == "Susceptible" else "incidence",
            coordinates=places,
            ax=axes,
        ),
        left=0.13 if places else 0.22,
        right=0.95,
    )
    caption = "A circle's area follows the region's population." if places else ""
    return _frame("regions", "Regions", [choice_buttons(shown, ["Susceptible", "Incidence"])], image, caption)


@component
def TotalsPanel(model: Model) -> Any:
    """Cases, doses and cost so far."""
    shown = solara.use_reactive("Cases")
    png = _use_canvas(model, shown.value)
    with _looking_at(model) as now:
        results, until_day = now.results, _horizon(model)
    economics, spent, priced = model.config.economics, None, ""
    try:
        spent = appraise(results, economics)
        priced = f"Cost: {figure(spent.cost)} {economics.currency}, discounted to day 0."
    except InputError as error:
        priced = str(error)

    def draw(axes: Axes) -> None:
        if shown.value != "Cost":
            column = "doses" if shown.value == "Doses" else "infections"
            plot_curves(results, column, cumulative=True, until_day=until_day, ax=axes)
        elif spent is not None:
            _draw_costs(axes, spent)

    cases, doses, boosters = results.daily[["infections", "doses", "boosters"]].sum()
    caption = f"Cases: {cases:,}. Doses: {doses:,}{f' ({boosters:,} boosters)' * bool(boosters)}. {priced}"
    controls = [choice_buttons(shown, ["Cases", "Doses", "Cost"])]
    return _frame("totals", "Running totals", controls, png(draw), caption)


def _draw_costs(axes: Axes, spent: Appraisal) -> None:
    costs = (
        spent.costs[spent.costs["counted"]].groupby("item")["cost"].sum().reindex(list(_ITEMS), fill_value=0)
    )
    bars = axes.barh(range(len(costs)), costs.to_numpy(), height=0.6, color=PALETTE[0])
    axes.set_yticks(range(len(costs)), list(_ITEMS.values()))
    axes.bar_label(bars, [figure(cost) for cost in costs], padding=3, fontsize="small")
    axes.set(
        xlabel=f"Cost so far ({plain_label(spent.economics.currency)})", xlim=(0, 1.25 * costs.max() or 1)
    )
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    axes.set_ylim(len(costs) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")


def _person(model: Model, now: Snapshot) -> int | None:
    """The chosen person while they live. Otherwise a young adult, with a dose if there is one."""
    people, watched = now.people, watch(model)
    if _chosen_person.value in people.index:
        return int(_chosen_person.value)
    if watched.default_person not in people.index and len(people):
        distance = (people["age_years"] - 20).abs() + 200 * (people["doses"] == 0)
        watched.default_person = int(people.index[int(distance.argmin())])
    return watched.default_person if len(people) else None


@component
def PersonPanel(model: Model) -> Any:
    """One chosen person: their titre over life, their doses and their next booster."""
    wanted, image, caption = _chosen_person.value, None, "Nobody is alive."
    png = _use_canvas(model)
    with _looking_at(model) as now:
        if (person := _person(model, now)) is not None:
            life = Life(model, now.results, person, watch(model).readings(model, person))
            image, caption = png(life.draw, top=0.885), life.describe()
            if wanted not in (None, person):
                caption = f"Person {wanted} is not alive; this is person {person}. {caption}"

    def picker(label: str, candidates: pd.Index) -> Any:
        def pick() -> None:
            _chosen_person.set(int(np.random.default_rng().choice(candidates)))

        return solara.Button(
            label, pick, outlined=True, small=True, disabled=candidates.empty, style=_SMALL_BUTTON
        )

    number = solara.InputInt("", person, _chosen_person.set, optional=True, style="max-width: 90px")
    cases = pd.Index(now.results.cases["person"].tail(1))
    controls = [number, picker("Anyone", now.people.index), picker("Latest case", cases)]
    return _frame("person", "One person", controls, image, caption)


PANELS = (CurvePanel, NetworkPanel, TitrePanel, PersonPanel, RegionPanel, TotalsPanel)
