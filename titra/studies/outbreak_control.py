"""What vaccination and quarantine cost in an outbreak.

Halchinsky and Pushko (2017 or later) describe single flows and leave out several parameters, so the model is
a reconstruction. Its transmission rate is fitted to the run without control. The fate of the isolated and the
supply rule were read so as to match the other two runs.

The source's errors:

- It sends the isolated back to the susceptible, but its table needs them to recover.
- Its supply rule is circular as printed, and lacks the size of the population.
- Its dose price of 50 is only the market's starting price; its table implies 99.83.
- Its constant controls are far from optimal, and its constant quarantine is not cheaper than its feedback.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, stats

from titra.compartmental.network import NetworkSIR
from titra.optimizer.outbreak import OutbreakOutcome, OutbreakProblem
from titra.optimizer.outbreak_search import optimise_controls
from titra.studies.findings import Findings, Plot, Row, claim, load_table, published, reference, resting_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_table = partial(load_table, "outbreak-control")
_DOSE_SHARE, _TEST_SHARE = 3.3228e-5, 0.0323
# From the cheapest to the dearest, as the source ranks them.
_SCENARIOS = {
    "both": ("supply", _TEST_SHARE),
    "vaccination": ("supply", 0.0),
    "quarantine": (0.0, _TEST_SHARE),
    "none": (0.0, 0.0),
}
_FITTED = {
    "fitted": "The transmission rate is fitted to this value.",
    "follows_from_fit": "This follows from the fitted number of infections.",
    "reading_chosen": "The reading of the supply rule, its efficacy and its price were chosen to match.",
    "predicted": "The rate is fitted to another run, and the isolated recover because that matches.",
}
_RECONSTRUCTED = "The model has a fitted transmission rate, and readings that were chosen to match."
_FINAL = {
    "final_S": "susceptible",
    "final_I": "infectious",
    "final_V": "protected",
    "final_price": "price",
}
_TOTALS = {"isolated": "isolations", "peak_I": "peak_infectious"}


def run() -> Findings:
    """The paper's table and claims, reference values from the equations, and outbreaks on graphs."""
    plots = [
        Plot("The four scenarios", _draw_scenarios),
        Plot(
            "Cost under a constant control",
            _draw_costs,
            "Dots mark the constants that the paper calls optimal.",
        ),
    ]
    return Findings(
        [*_published(), *_computed(), *resting_on(_RECONSTRUCTED, _claims()), *_networks()], plots
    )


@cache
def _outcome(vaccination: Any, quarantine: Any, days: int = 1000) -> OutbreakOutcome:
    return OutbreakProblem(days=days).simulate(vaccination=vaccination, quarantine=quarantine)


@cache
def _best_vaccination() -> OutbreakOutcome:
    return optimise_controls(OutbreakProblem(), quarantine=0)


def _cost(vaccination: Any, quarantine: Any) -> float:
    return _outcome(vaccination, quarantine).totals["cost_total"]


def _value(outcome: OutbreakOutcome, quantity: str) -> float:
    if quantity in _FINAL:
        return float(outcome.daily[_FINAL[quantity]].iloc[-1])
    if quantity == "best_p1":
        return float(np.asarray(outcome.vaccination))
    return outcome.totals[_TOTALS.get(quantity, quantity)]


def _published() -> Iterator[Row]:
    for row in _table("published_results").to_dict("records"):
        yield published(
            f"Scenario {row['scenario']}: {row['quantity']} ({row['unit']})",
            row["published"],
            _value(_outcome(*_SCENARIOS[row["scenario"]]), row["quantity"]),
            relative=row["relative_tolerance"],
            fitted=row["status"] in _FITTED,
            reason=_FITTED.get(row["status"], ""),
        )

    def excess(rate: float) -> float:
        return OutbreakProblem(transmission_per_day=rate).simulate().totals["infections"] - 217_275

    fitted = optimize.brentq(excess, 0.1, 0.3, xtol=1e-7)
    yield reference(
        "Transmission rate per day that gives 217,275 infections", 0.185301, fitted, absolute=1e-5
    )


def _computed() -> Iterator[Row]:
    for row in _table("computed_cases").to_dict("records"):
        if row["case"] == "optimum_p1":
            outcome = _best_vaccination()
        else:
            inputs = dict(pair.split("=") for pair in row["inputs"].split(";"))
            controls = [inputs[name] for name in ("vaccination", "quarantine")]
            parsed = [control if control.isalpha() else float(control) for control in controls]
            outcome = _outcome(*parsed, *([int(inputs["days"])] if "days" in inputs else []))
        label = f"{row['case']}: {row['quantity']} ({row['inputs'].replace(';', ', ')})"
        yield reference(label, row["expected"], _value(outcome, row["quantity"]), relative=row["tolerance"])
    best = optimise_controls(OutbreakProblem(), vaccination=0)
    yield reference("Best constant quarantine, per day", 1, float(np.asarray(best.quarantine)), absolute=1e-6)


def _claims() -> Iterator[Row]:
    costs = [_cost(*controls) for controls in _SCENARIOS.values()]
    yield claim(
        f"Total cost ranks {' < '.join(_SCENARIOS)}", all(low < high for low, high in pairwise(costs))
    )
    yield claim(
        "The supply rule is cheaper than constant vaccination", _cost("supply", 0) < _cost(_DOSE_SHARE, 0)
    )
    constant, feedback = _cost(0, _TEST_SHARE), _cost(0, "feedback")
    yield claim(
        "Constant quarantine is cheaper than feedback",
        constant < feedback,
        reason=f"It costs {constant / 1e6:.1f} million, and feedback {feedback / 1e6:.2f} million.",
    )
    own, least = _cost(_DOSE_SHARE, 0), _best_vaccination().totals["cost_total"]
    yield claim(
        f"Vaccinating {_DOSE_SHARE} of the susceptible a day is optimal",
        own < 1.01 * least,
        reason=f"It costs {own / 1e6:.1f} million, and the best constant {least / 1e6:.1f} million.",
    )
    yield claim(
        f"Testing {_TEST_SHARE} of the infectious a day is optimal",
        constant < 1.01 * _cost(0, 1),
        reason=f"It costs {constant / 1e6:.1f} million, and testing all {_cost(0, 1) / 1e6:.2f} million.",
    )


def _networks() -> Iterator[Row]:
    degrees: dict[str, Any] = {
        "poisson_10": stats.poisson.pmf(np.arange(80), 10),
        "regular_10": {10: 1.0},
        "two_point_5_30": {5: 0.8, 30: 0.2},
    }
    for row in _table("network_cases").to_dict("records"):
        model = NetworkSIR(
            degrees[row["degree_distribution"]],
            transmission_per_day=row["tau_per_day"],
            infectious_days=14,
            isolation_per_day=row["isolation_rate_per_day"],
            immune_share=row["immune_share"],
        )
        values = {
            "transmissibility": model.transmissibility,
            "R0": model.r0,
            "critical_coverage": model.critical_coverage,
            "final_size": model.final_size(),
        }
        case = "{degree_distribution}, isolation {isolation_rate_per_day}, immune {immune_share}".format_map(
            row
        )
        for name, value in values.items():
            yield reference(f"Graph ({case}): {name}", row[name], value, absolute=1e-5)


def _draw_scenarios(axes: "Axes") -> None:
    for name, controls in _SCENARIOS.items():
        daily = _outcome(*controls).daily
        axes.plot(daily["day"], daily["infectious"], label=name.capitalize())
    axes.set(xlabel="Time (days)", ylabel="Infectious and not isolated (people)")


def _draw_costs(axes: "Axes") -> None:
    shares = np.geomspace(1e-5, 1, 16)
    for label, own, (doses, tests) in (
        ("Vaccination of the susceptible", _DOSE_SHARE, (1, 0)),
        ("Testing of the infectious", _TEST_SHARE, (0, 1)),
    ):
        (line,) = axes.loglog(shares, [_cost(doses * share, tests * share) for share in shares], label=label)
        axes.plot(own, _cost(doses * own, tests * own), "o", color=line.get_color())
    axes.set(xlabel="Control (share per day)", ylabel="Total cost (the source's units)")
