"""Why free choice does not eliminate measles.

Žatko (2015), on the game of Bauch and Earn (2004): parents weigh the vaccine against the chance of infection,
and settle below the coverage that would eliminate it. Nothing is fitted.

The source's errors:

- It puts a death rate per year and a recovery rate per day into one equation. In effect people live 76 days,
  and the prevalence is 326 times too high. Rows marked `as_published` repeat this.
- Its Euler steps make the susceptible share negative in the run with a large start.
- Its reconstruction for the United Kingdom starts from an effective R of 8, which no endemic state allows.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from titra.abm.choice import play_rounds
from titra.compartmental.endemic import EndemicSIR
from titra.optimizer.game import VaccinationGame, lifetime_risk, nash_coverage
from titra.scenario.base import DAYS_PER_YEAR
from titra.studies.findings import (
    Findings,
    Plot,
    Row,
    claim,
    load_table,
    not_reproducible,
    published,
    reference,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_table = partial(load_table, "vaccination-game")
_LIFETIME_DAYS = {"as_published": 76, "per_day": 76 * 365}
_STATES = {"S": "susceptible", "I": "infectious", "R": "immune"}


def run() -> Findings:
    """The thesis's figures and claims, reference values from its equations, and parents who imitate."""
    plots = [
        Plot(
            "Coverage under free choice", _draw_equilibria, "Dotted: the coverage that eliminates infection."
        ),
        Plot("Parents who imitate", _draw_imitation, "10,000 agents. Dotted: the Nash coverage."),
    ]
    return Findings([*_published(), *_equilibria(), *_trajectories(), *_claims(), *_agents()], plots)


def _epidemic(units: str, r0: float = 16) -> EndemicSIR:
    return EndemicSIR(r0=r0, infectious_days=9, life_expectancy_years=_LIFETIME_DAYS[units] / DAYS_PER_YEAR)


def _published() -> Iterator[Row]:
    for row in _table("published_results").to_dict("records"):
        inputs = dict(pair.split("=") for pair in row["inputs"].split(";"))
        r0 = float(inputs["R0"])
        if row["quantity"] == "p_crit":
            value = VaccinationGame(r0=r0, relative_risk=0).critical_coverage
        elif row["quantity"] == "r":
            value = lifetime_risk(r0=r0, coverage=float(inputs["p"]))
        else:
            day, coverage, susceptible, infectious = (float(inputs[key]) for key in ("t", "p", "S0", "I0"))
            path = _epidemic(inputs["units"], r0).solve(
                [day], coverage=coverage, susceptible_share=susceptible, infectious_share=infectious
            )
            value = path[_STATES[row["quantity"]]][0]
        label = f"{row['case']}: {row['quantity']} ({row['inputs'].replace(';', ', ')})"
        yield published(label, row["expected"], value, absolute=row["tolerance"])
    yield not_reproducible(
        "Susceptibles in the United Kingdom, 1981 to 2013",
        reason="The thesis prints neither its data nor its result.",
    )


def _equilibria() -> Iterator[Row]:
    for row in _table("equilibria").to_dict("records"):
        game = VaccinationGame(r0=row["R0"], relative_risk=row["r"])
        values = {
            "nash_coverage": game.nash_coverage,
            "p_crit": game.critical_coverage,
            "group_optimum": game.group_optimum,
            "cost_at_nash": game.mean_loss(game.nash_coverage),
            "cost_at_optimum": game.mean_loss(game.group_optimum),
            "price_of_anarchy": game.price_of_anarchy,
        }
        for units in _LIFETIME_DAYS:
            values[f"I_at_nash_{units}"] = _epidemic(units, game.r0).equilibrium(game.nash_coverage)[
                "infectious"
            ]
        for name, value in values.items():
            label = f"{name} (R0={game.r0:g}, r={game.relative_risk:g})"
            yield reference(label, row[name], value, relative=1e-8, absolute=0 if row[name] else 1e-8)


def _trajectories() -> Iterator[Row]:
    for _, rows in _table("trajectories").groupby(["units", "R0", "p", "S0", "I0"], sort=False):
        first = rows.iloc[0]
        path = _epidemic(first["units"], first["R0"]).solve(
            rows["t"], coverage=first["p"], susceptible_share=first["S0"], infectious_share=first["I0"]
        )
        for letter in "SI":
            for day, expected, value in zip(rows["t"], rows[letter], path[_STATES[letter]], strict=True):
                label = f"{letter} at t={day} ({first['units']}, p={first['p']}, S0={first['S0']})"
                yield reference(label, expected, value, relative=1e-4)
    measles = _epidemic("per_day")
    for coverage, years in ((0, 2.22), (0.9, 11.10)):
        period = measles.oscillation_years(coverage) * DAYS_PER_YEAR / 365
        yield reference(f"Years between waves at p={coverage}", years, period, absolute=0.005)
    rebuilt = EndemicSIR(r0=16).reconstruct(
        cases=[493.42] * 30, coverage=0.9, population=1e6, susceptible_share=0.0625
    )
    yield reference("S rebuilt from 30 endemic years", 0.0625, rebuilt["susceptible"].iloc[-1], absolute=1e-5)


def _claims() -> Iterator[Row]:
    r0s, risks = np.array([2, 10, 16, 20]), np.linspace(0.01, 1.2, 120)
    coverage = np.array([[nash_coverage(r0=r0, relative_risk=risk) for risk in risks] for r0 in r0s])
    critical = 1 - 1 / r0s[:, np.newaxis]
    yield claim("Nash coverage falls with the relative risk", (np.diff(coverage, axis=1) <= 0).all())
    yield claim("Nash coverage rises with R0", (np.diff(coverage, axis=0) >= 0).all())
    yield claim("Nash coverage is 0 from r = 1 - 1/R0 on", (coverage[risks > critical + 1e-9] == 0).all())
    yield claim("Free choice never eliminates the infection", (coverage < critical).all())

    solve = partial(_epidemic("as_published").solve, np.arange(0, 400, 0.1))
    falling = solve(coverage=0.98, susceptible_share=0.05, infectious_share=1e-4)["infectious"]
    yield claim("Above the critical coverage, prevalence only falls", falling.is_monotonic_decreasing)
    endemic = solve(coverage=0.9, susceptible_share=0.05, infectious_share=1e-4)
    first = endemic["susceptible"].argmax() < endemic["infectious"].argmax()
    yield claim("Below it, the susceptibles build up before the first wave", first)
    yield reference("Peak of that wave", 0.00757, endemic["infectious"].max(), absolute=5e-6)
    large = solve(coverage=0.9, susceptible_share=0.9, infectious_share=0.002)
    yield reference("Peak of the wave after a large start", 0.640, large["infectious"].max(), absolute=5e-4)


def _agents() -> Iterator[Row]:
    play = partial(play_rounds, 10_000, rounds=400, rng=1)
    for label, expected, tolerance, history in (
        ("R0=16, r=0.375", 0.9, 0.005, play(r0=16, relative_risk=0.375)),
        ("R0=4, r=0.3", 0.64286, 0.005, play(r0=4, relative_risk=0.3)),
        ("R0=2, r=0.7", 0, 0.005, play(r0=2, relative_risk=0.7)),
        (
            "R0=4, r=0.3, Fermi rule",
            0.52330,
            0.005,
            play(r0=4, relative_risk=0.3, rule="fermi", selection=10),
        ),
        ("R0=4, r=0.3, outbreaks", 0.70277, 0.01, play(r0=4, relative_risk=0.3, exposure="outbreak")),
    ):
        settled = history["coverage"].iloc[201:].mean()
        yield reference(f"Coverage among agents who imitate ({label})", expected, settled, absolute=tolerance)


def _draw_equilibria(axes: "Axes") -> None:
    risks = np.linspace(0, 1, 401)
    for r0 in (2, 10, 20):
        (line,) = axes.plot(
            risks, [nash_coverage(r0=r0, relative_risk=risk) for risk in risks], label=f"R0 = {r0}"
        )
        axes.axhline(1 - 1 / r0, color=line.get_color(), linestyle=":")
    axes.set(xlabel="Perceived harm of the vaccine / harm of infection", ylabel="Coverage (share of births)")


def _draw_imitation(axes: "Axes") -> None:
    for r0, risk in ((16, 0.375), (4, 0.3), (2, 0.7)):
        history = play_rounds(10_000, r0=r0, relative_risk=risk, rounds=60, rng=1)
        (line,) = axes.plot(history["round"], history["coverage"], label=f"R0 = {r0}, relative risk {risk}")
        axes.axhline(nash_coverage(r0=r0, relative_risk=risk), color=line.get_color(), linestyle=":")
    axes.set(xlabel="Round", ylabel="Coverage (share of agents)")
