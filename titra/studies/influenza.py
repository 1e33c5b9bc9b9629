"""Influenza: vaccination against slowing the spread.

Hudečková, Ševčovič et al. (2017), section 2.7, after Brunovský and Kilianová (2015). One season in a closed,
evenly mixed population, with a perfect vaccine and perfect masks.
"""

from typing import TYPE_CHECKING

import numpy as np

from titra.compartmental.closed_forms import (
    critical_coverage,
    critical_transmission,
    final_size,
    fixed_period_outbreak,
    mask_share,
    r0_from_attack_rate,
)
from titra.studies.findings import Findings, Plot, load_table, published, reference

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

POPULATION = 5_000_000
INFECTIOUS_DAYS = 4
CONTACTS_PER_DAY = 50
ATTACK_RATE = 0.30
R0 = r0_from_attack_rate(ATTACK_RATE)


def season(coverage: float) -> "pd.DataFrame":
    """The source's daily recursion, from one case."""
    return fixed_period_outbreak(
        R0, population=POPULATION, infectious_days=INFECTIOUS_DAYS, days=730, immune_share=coverage
    )


def run() -> Findings:
    rate = R0 / (POPULATION * INFECTIOUS_DAYS)
    remaining = critical_transmission(R0)
    computed = {
        "transmission_rate_per_person_day, alpha=0.3": rate,
        "critical_coverage, alpha=0.3": critical_coverage(R0),
        "critical_rho, alpha=0.3 v=0": remaining,
        "critical_rho, alpha=0.3 v=0.10": critical_transmission(R0, immune_share=0.1),
    }
    rows = []
    for row in load_table("influenza", "expected_results").to_dict("records"):
        name = f"{row['quantity']}, {row['case']}"
        rows.append(published(name, row["published"], computed[name], absolute=row["abs_tolerance"]))
        rows.append(reference(name, row["recomputed"], computed[name], relative=5e-6))

    unchecked = season(0)
    attacked = unchecked["cases"].iloc[-1] / POPULATION
    mild, severe = (critical_coverage(r0_from_attack_rate(attack)) for attack in (0.15, 0.5))
    rows += [
        reference(name, value, result, absolute=0.5 * 10.0**-decimals)
        for name, value, decimals, result in [
            ("R0", 1.188916, 6, R0),
            ("infection probability per contact", 0.005945, 6, rate * POPULATION / CONTACTS_PER_DAY),
            ("contacts a day that stop the season", 42.0551, 4, remaining * CONTACTS_PER_DAY),
            ("share in masks that stops the season", 0.082884, 6, mask_share(remaining)),
            ("critical_coverage, alpha=0.15", 0.077031, 6, mild),
            ("critical_coverage, alpha=0.5", 0.278652, 6, severe),
            ("final size, v=0.10", 0.115169, 6, final_size(R0, immune_share=0.1)),
            ("recursion: attack rate", 0.303225, 6, attacked),
            ("recursion: peak infectious", 109_255, 0, unchecked["infectious"].max()),
            ("recursion: peak day", 178, 0, float(unchecked["infectious"].argmax())),
            ("recursion: cases, v=0.20", 20.46, 2, season(0.2)["cases"].iloc[-1]),
        ]
    ]
    name, reason = "recursion against the assumed attack rate", "R0 is derived from this attack rate."
    rows.append(published(name, ATTACK_RATE, attacked, absolute=0.005, fitted=True, reason=reason))
    plots = [
        Plot("Coverage that prevents a season", _draw_coverage),
        Plot("Efficient frontier", _draw_frontier, "Any mix on or below a curve prevents that season."),
        Plot("The season by vaccine coverage", _draw_seasons),
    ]
    return Findings(rows, plots)


def _draw_coverage(axes: "Axes") -> None:
    attacks = np.linspace(0.15, 0.5, 36)
    r0s = [r0_from_attack_rate(attack) for attack in attacks]
    axes.plot(100 * attacks, [100 * critical_coverage(r0) for r0 in r0s], label="vaccine alone")
    axes.plot(100 * attacks, [100 * mask_share(critical_transmission(r0)) for r0 in r0s], label="masks alone")
    axes.set(
        xlabel="Attack rate without intervention (%)", ylabel="Share of people needed (%)", ylim=(0, None)
    )


def _draw_frontier(axes: "Axes") -> None:
    for attack in (0.15, 0.2, 0.3, 0.4, 0.5):
        r0 = r0_from_attack_rate(attack)
        coverages = np.linspace(0, critical_coverage(r0), 30)
        remaining = [100 * critical_transmission(r0, immune_share=coverage) for coverage in coverages]
        axes.plot(100 * coverages, remaining, label=f"attack rate {attack:.0%}")
    axes.set(xlabel="Vaccinated (%)", ylabel="Transmission that remains (%)")


def _draw_seasons(axes: "Axes") -> None:
    for coverage in (0, 0.05, 0.1):
        axes.plot(season(coverage)["infectious"], label=f"{coverage:.0%} vaccinated")
    axes.set(xlabel="Day", ylabel="Infectious people")
