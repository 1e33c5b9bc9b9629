"""Pictures of a booster policy and of the loop that found it."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from titra.arrays import Floats
from titra.experiments.policy.solved import SocietalGap, SolvedPolicy, choose_stratum
from titra.optimizer.booster.course import Course, nominal_visits
from titra.optimizer.booster.policy import stratum_names
from titra.scenario.boosters import Boosters
from titra.scenario.policy import Policy, require_policy
from titra.scenario.schema import Scenario, require_scenario
from titra.viz.style import MUTED, PALETTE, given_or_new, new_figure, plain_label

_BLUE, _RED, _GREEN, _ORANGE = PALETTE[:4]
_NAMED_REGIONS = 8
_BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.15),
    "frameon": False,
    "fontsize": 8,
}


def plot_boost_region(
    policy: Policy,
    scenario: Scenario,
    *,
    region: str | None = None,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Where the policy boosts, over age and titre, with the path of the median person.

    Where people differ, it adds someone whose response is one standard deviation lower. `region` and `group`
    name one of the scenario's; by default the first in which the policy does anything.
    """
    require_policy(policy)
    place, name = _stratum(policy, require_scenario(scenario), region, group)
    course, vaccine = Course.of(scenario), scenario.vaccine
    span = course.dose_ages_years[-1], (scenario.boosters or Boosters()).until_age_years
    people = [("Median person", 1.0, _BLUE)]
    if spread := vaccine.titre_log_sd:
        people.append(("Weak responder (16th percentile)", float(np.exp(-spread)), _GREEN))
    paths = [_path(policy, course, span, factor, place) for _, factor, _ in people]
    titres = np.concatenate([titre for _, titre, _ in paths])
    boundary = policy.boundary(vaccine.titre_gmt[-1], vaccine.curves[-1].rate_per_year, place)
    none, full = scenario.protection.band_titres
    band = max(none, full / 25), full
    low = max(min(titres.min(), band[0]), band[0] / 20) / 1.5
    high = max(titres.max(), band[1], boundary[np.isfinite(boundary)].max(initial=0)) * 1.3

    ax = given_or_new(ax)
    _shade(ax, policy, np.clip(boundary, low, high), boundary > 0, low)
    for level in band:
        ax.axhline(level, color=MUTED, linewidth=0.8, linestyle=":")
    ax.plot([], [], color=MUTED, linewidth=0.8, linestyle=":", label="No and full protection")
    for (label, _, colour), (ages, titre, boosters) in zip(people, paths, strict=True):
        ax.plot(ages, np.maximum(titre, 1e-300), color=colour, linewidth=1.5, label=label)
        ax.plot(boosters[:, 0], np.maximum(boosters[:, 1], low), "o", color=colour, markersize=4)
    title = "When to boost" if policy.acts else "No booster is worth its price"
    ax.set_title(f"{title} in {plain_label(name)}" if len(policy.boundary_titres) > 1 else title)
    ax.set(xlabel="Age (years)", ylabel="Titre (mIU/ml)", yscale="log", ylim=(low, high))
    ax.set_xlim(*span)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    _legend_below(ax)
    return ax


def _draw_convergence(ax: Axes, policy: SolvedPolicy) -> Axes:
    """The hazard that each round of the loop assumed, and what the agents then met."""
    rounds = policy.iterations
    ax.plot(rounds["round"], rounds["assumed_per_year"], "s--", color=_RED, label="Assumed by the policy")
    ax.errorbar(
        rounds["round"],
        rounds["measured_per_year"],
        2 * rounds["standard_error"],
        fmt="o-",
        color=_BLUE,
        capsize=3,
        label="Met by the agents, ± 2 SE",
    )
    _scale_rates(ax, rounds[["assumed_per_year", "measured_per_year"]].to_numpy())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Round (0 has no boosters)", ylabel="Mean hazard per year")
    ax.set_title("The loop converged" if policy.converged else "The loop did not converge")
    _legend_below(ax)
    return ax


def _draw_hazard(ax: Axes, policy: SolvedPolicy) -> Axes:
    """The hazard that the policy was solved for, by age, with a line for each region."""
    regions = policy.hazard.groupby(
        np.array(stratum_names(policy.hazard.filter(["region", "group"]).to_dict("list"))), sort=False
    )
    end = max(policy.ages_years.max(initial=0), policy.hazard["age_from"].max() + 10)
    named = 1 < len(regions) <= _NAMED_REGIONS
    lines = [
        ax.stairs(
            rows["hazard_per_year"],
            [*rows["age_from"], end],
            baseline=None,
            color=PALETTE[number] if named else _BLUE,
            linewidth=1.3,
        )
        for number, (_, rows) in enumerate(regions)
    ]
    if named:
        ax.legend(lines, [plain_label(name, limit=14) for name, _ in regions], ncols=4, **_BELOW)
    ax.set_ylim(bottom=0)
    ax.set(xlabel="Age (years)", ylabel="Hazard per year", title="The hazard solved for")
    return ax


def _draw_societal_search(ax: Axes, gap: SocietalGap, currency: str) -> Axes:
    """The total loss of each policy tried for society, against the boosters that it gives."""
    tried = gap.search
    ax.plot(tried["boosters"], tried["loss"], "o-", color=_BLUE, label="Harm to others counted more and more")
    ax.plot(tried["boosters"].iloc[0], tried["loss"].iloc[0], "s", color=_RED, label="Individual policy")
    ax.set(
        xlabel="Boosters per 1,000 people a year",
        ylabel=f"Total loss per head ({plain_label(currency)})",
        title="Society's search",
    )
    _legend_below(ax)
    return ax


def policy_figure(
    policy: SolvedPolicy, scenario: Scenario, *, region: str | None = None, group: str | None = None
) -> Figure:
    """The boost region, with the loop, its hazard and society's search where there were any."""
    looped = not policy.iterations.empty
    panels = 1 + 2 * looped + (policy.society is not None)
    rows, columns = (2, 2) if panels == 4 else (1, panels)
    width = 7.0 if panels == 1 else 5.2 * columns
    figure, axes = new_figure(rows, columns, width_inches=width, height_inches=4.6 * rows)
    plot_boost_region(policy, scenario, region=region, group=group, ax=axes[0])
    if looped:
        _draw_hazard(axes[1], policy)
        _draw_convergence(axes[2], policy)
    if policy.society is not None:
        _draw_societal_search(axes[-1], policy.society, scenario.economics.currency)
    return figure


def _stratum(policy: Policy, scenario: Scenario, region: str | None, group: str | None) -> tuple[int, str]:
    """A row of the policy, and its name."""
    if isinstance(policy, SolvedPolicy):  # its regions may have come from a graph
        labels = {"region": policy.regions} | ({"group": policy.groups} if policy.groups else {})
    else:
        strata = scenario.inputs.strata
        policy = policy.for_strata(strata)
        labels = {key: tuple(names) for key, names in strata.labels(np.arange(strata.size)).items()}
    place = choose_stratum(policy, labels, region, group)
    return place * (len(policy.boundary_titres) > 1), stratum_names(labels)[place]


def _path(
    policy: Policy, course: Course, span: tuple[float, float], factor: float, stratum: int
) -> tuple[Floats, Floats, Floats]:
    """Ages and titres along a person's nominal path, and the rows of their boosters."""
    boosters = [visit for visit in nominal_visits(policy, course, stratum, factor=factor) if visit.dosed]
    corners = [span[0], *(visit.age_years for visit in boosters), span[1]]
    states = [course.after_calendar(factor), *(visit.after for visit in boosters)]
    ages = [np.linspace(start, end, int(10 * max(end - start, 0)) + 2) for start, end in pairwise(corners)]
    titres = [course.titres(state, each) for state, each in zip(states, ages, strict=True)]
    marks = np.array([(visit.age_years, visit.titre) for visit in boosters]).reshape(-1, 2)
    return np.concatenate(ages), np.concatenate(titres), marks


def _shade(ax: Axes, policy: Policy, tops: Floats, acts: NDArray[np.bool_], low: float) -> None:
    ages = policy.ages_years
    if not acts.any():
        return
    if policy.information == "titre" and ages.size > 1:
        whom = "Boost" if policy.boundary_titres[0, ..., 0].size == 1 else "Boost the median person"
        ax.fill_between(ages, low, tops, step="mid", color=_ORANGE, alpha=0.35, linewidth=0, label=whom)
    else:
        label = {"titre": "Boost", "test": "Test, and boost if this low", "age": "Boost everyone"}
        ax.vlines(
            ages[acts], low, tops[acts], _ORANGE, linewidth=6, alpha=0.6, label=label[policy.information]
        )


def _scale_rates(ax: Axes, rates: Floats) -> None:
    rates = rates[np.isfinite(rates)]
    if rates.min() > 0 and rates.max() > 20 * rates.min():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)


def _legend_below(ax: Axes) -> None:
    ax.legend(ncols=2, **_BELOW)
