"""The report's figures, each with its caption."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from titra.experiments.evaluation.result import Evaluation
from titra.viz.comparison import plot_comparison, plot_twin_gaps
from titra.viz.curves import plot_curves
from titra.viz.economics import plot_acceptability, plot_plane, plot_tornado
from titra.viz.immunity import immunity_gaps, plot_immunity_gaps, plot_titres
from titra.viz.policy import plot_boost_region
from titra.viz.regions import plot_regions
from titra.viz.sensitivity import challenger, plot_sensitivity, sensitivity_rows
from titra.viz.style import figure_html, new_figure

_MOST_CURVES = 4
_MOST_POLICIES = 2
_SHORT_TITLE = 25  # characters; a legend of longer ones would hide the plot
_HALF_INCHES, _WIDE_INCHES = 5.0, 10.0


@dataclass(frozen=True)
class Picture:
    image: str
    """An `<img>` element."""
    title: str
    caption: str
    wide: bool


def _picture(
    draw: Callable[..., Axes], title: str, caption: str, *, wide: bool = False, height_inches: float = 3.6
) -> Picture:
    figure, (axes,) = new_figure(
        width_inches=_WIDE_INCHES if wide else _HALF_INCHES, height_inches=height_inches
    )
    draw(ax=axes)
    # A very long name would leave the axes no room. The tables have it in full.
    legend = axes.get_legend()
    for text in (axes.xaxis.label, *(legend.get_texts() if legend else ())):
        lines, limit = text.get_text().split("\n")[:2], 70 if text is axes.xaxis.label else 40
        text.set_text("\n".join(line if len(line) <= limit else f"{line[: limit - 1]}…" for line in lines))
    return Picture(figure_html(figure, alt=title, dpi=150), title, caption, wide)


def _leading(evaluation: Evaluation, most: int) -> list[str]:
    """The baseline, then the others from the best down."""
    table = evaluation.ranking.table
    return [table["strategy"].iloc[0], *table.iloc[1:].sort_values("rank", kind="stable")["strategy"]][:most]


def value_pictures(evaluation: Evaluation) -> list[Picture]:
    ranking, n_strategies = evaluation.ranking, len(evaluation.strategies)
    if challenger(evaluation) is None:
        return []
    crowded = n_strategies > _MOST_CURVES or max(map(len, ranking.titles.values())) > _SHORT_TITLE

    def with_room(plot: Callable[..., Axes], *, ax: Axes) -> Axes:
        plot(ranking, ax=ax)
        if crowded:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + n_strategies // 18, fontsize="small")
        return ax

    pictures = [
        _picture(
            partial(with_room, plot_plane),
            "The cost-effectiveness plane",
            "A strategy below the dashed line is better value than the baseline. Bars show chance in the "
            "runs, and clouds uncertain prices.",
            wide=crowded,
            height_inches=4.2 if crowded else 3.6,
        ),
        _picture(
            partial(with_room, plot_acceptability),
            "Acceptability curves",
            "How often each strategy is best when prices and health losses are drawn from their ranges. "
            "A line is thick where its strategy is the one to choose. Chance in the runs is left out.",
            wide=crowded,
            height_inches=4.2 if crowded else 3.6,
        ),
    ]
    if len(ranking.tornado):
        pictures.append(
            _picture(
                partial(plot_tornado, ranking),
                "The prices that matter",
                "Each input alone at its low and its high value. A bar that crosses 0 changes the choice.",
                wide=True,
                height_inches=1.2 + 0.42 * len(ranking.tornado),
            )
        )
    return pictures


def sensitivity_pictures(evaluation: Evaluation) -> list[Picture]:
    if evaluation.sensitivity.empty:
        return []
    caption = "An open dot is the scenario's own value. Bars are 95% intervals."
    if challenger(evaluation) is not None:
        caption += " To the left of 0 the baseline is better."
    height = min(0.9 + 0.3 * len(sensitivity_rows(evaluation)), 12)
    draw = partial(plot_sensitivity, evaluation)
    return [_picture(draw, "One assumption at a time", caption, wide=True, height_inches=height)]


def course_pictures(evaluation: Evaluation) -> list[Picture]:
    strategies, titles = evaluation.strategies, evaluation.ranking.titles
    draw = partial(
        plot_curves,
        {titles[name]: strategy.replicates for name, strategy in strategies.items()},
        twin={titles[name]: strategy.twin for name, strategy in strategies.items()},
        only=[titles[name] for name in _leading(evaluation, _MOST_CURVES)],
    )
    pictures = []
    if any(strategy.scenario.disease is not None for strategy in strategies.values()):
        pictures += [
            _picture(partial(draw, "infections"), "New cases", "Imported cases are included."),
            _picture(partial(draw, "infections", cumulative=True), "All cases so far", ""),
        ]
    caption = "Their titre is at or below the middle of the protective band."
    pictures.append(_picture(partial(draw, "susceptible"), "People who are susceptible", caption))
    if evaluation.ranking.table["doses"].any():
        pictures.append(
            _picture(partial(draw, "doses"), "Doses given", "Boosters and campaigns are included.")
        )
    return pictures


def gap_pictures(evaluation: Evaluation) -> list[Picture]:
    names, titles = _leading(evaluation, 2), evaluation.ranking.titles
    moments = [
        (names[0], 0, "at the start"),
        *((name, None, f"at the end, under ‘{titles[name]}’") for name in names),
    ]
    tables = [immunity_gaps(evaluation.strategies[name].replicates, day) for name, day, _ in moments]
    # Infants are mostly too young for a dose, and would take up the whole scale.
    top = max(np.nanmax(table.drop(columns="0", errors="ignore").to_numpy(), initial=1) for table in tables)
    n_rows = max(len(table) for table in tables)
    pictures = [
        _picture(
            partial(
                plot_immunity_gaps, evaluation.strategies[name].replicates, day=day, highest_per_cent=top
            ),
            f"Per cent susceptible {when}",
            "",
            wide=True,
            height_inches=max(0.7 + 0.21 * n_rows, 1.4),
        )
        for name, day, when in moments
    ]
    for name in names if evaluation.engine == "agents" else ():
        strategy = evaluation.strategies[name]
        people = strategy.people[strategy.people["day"] == strategy.scenario.days]
        pictures.append(
            _picture(
                partial(plot_titres, people, strategy.scenario, policy=strategy.policy),
                f"Titres at the end, under ‘{titles[name]}’",
                "A sample of one run. Below the band every exposure infects; above it protection is best.",
            )
        )
    baseline = evaluation.strategies[names[0]]
    if len(names) == 1 and n_rows > 1 and evaluation.ranking.table["cases"].any():
        places = baseline.scenario.population.coordinates
        draw = partial(plot_regions, baseline.replicates, view="incidence", coordinates=places)
        pictures.append(_picture(draw, "Cases by region", "The mean of the runs."))
    return pictures


def check_pictures(evaluation: Evaluation) -> list[Picture]:
    if (check := evaluation.check) is None:
        return []
    height = float(np.clip(1.2 + 0.16 * len(check.table), 3.6, 9))
    view = "infections" if evaluation.ranking.table["cases"].iloc[0] else "protected"
    return [
        _picture(
            partial(plot_twin_gaps, check),
            "Every quantity checked",
            "An arrowhead is a gap beyond the scale.",
            height_inches=height,
        ),
        _picture(
            partial(plot_comparison, check, view=view),
            "The twin and the agents",
            "Means, in bands that hold the middle 90% of runs.",
            height_inches=height,
        ),
    ]


def policy_pictures(evaluation: Evaluation) -> dict[str, Picture]:
    """For the best few of the strategies that have a policy."""
    pictures: dict[str, Picture] = {}
    for name in evaluation.ranking.table.sort_values("rank", kind="stable")["strategy"]:
        strategy = evaluation.strategies[name]
        if strategy.policy is not None and len(pictures) < _MOST_POLICIES:
            pictures[name] = _picture(
                partial(plot_boost_region, policy=strategy.policy, scenario=strategy.scenario),
                f"The policy of ‘{evaluation.ranking.titles[name]}’",
                "A booster is due when a person's titre falls into the shaded region. The region is the "
                "median person's; everyone else has their own.",
                wide=True,
                height_inches=3.9,
            )
    return pictures
