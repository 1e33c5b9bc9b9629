"""Outbreaks in one evenly mixed population (Tables 2.7 to 2.9)."""

from typing import TYPE_CHECKING

from titra.compartmental.outbreak import Outbreak
from titra.compartmental.sir import SIR
from titra.studies.findings import Findings, Plot, claim, reference, resting_on
from titra.studies.measles_slovakia import source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POPULATION = 5_450_000
_NEAR_THRESHOLD = "So near the threshold, the size depends on a horizon and on inputs that are not printed."
_SEVERAL_YEARS = "The published size needs several years, or a horizon that is not printed."
_FITTED = "The horizon of two years and the share immunised at birth were chosen to match."
_MISCOUNT = "Not cases: the source counts person-days of illness before the cut."


def outbreak(
    susceptible_percent: float,
    *,
    days: int = 730,
    population: float = POPULATION,
    contact_factor: float = 1.0,
    cut: float = 0.0,
    cut_day: int = 0,
) -> Outbreak:
    """One imported case. The source states 365 days, but its sizes are those of the whole first wave."""
    model = SIR(
        population=population,
        contacts_per_day=contact_factor * source.R0 / source.INFECTIOUS_DAYS,
        infectious_days=source.INFECTIOUS_DAYS,
        immune_share=1 - susceptible_percent / 100,
        immunised_at_birth=0.5 * source.FIRST_DOSE_EFFICACY,
        turnover_per_year=source.TURNOVER_PER_YEAR,
        days_per_year=source.DAYS_PER_YEAR,
    )
    return model.solve(days, first_cases=1, contact_factors={cut_day: 1 - cut})


def source_count(course: Outbreak, cut_day: int) -> float:
    """What Table 2.9 reports: person-days before the cut, which overcount fivefold, plus recoveries after."""
    before, overall = course["person_days_infectious"][[cut_day, -1]]
    return float(before + (overall - before) / source.INFECTIOUS_DAYS)


def run() -> Findings:
    rows = []
    half_stops, quarter_stops_low = [], []
    for record in source.table("published_sir").to_dict("records"):
        percent, cut, cut_day = record["susceptible_pct"], record["cut"], record["cut_day"]
        divisor, factor = record["population_divisor"], record["contact_factor"]
        course = outbreak(
            percent,
            days=record["days"],
            population=POPULATION / divisor,
            contact_factor=factor,
            cut=cut,
            cut_day=cut_day,
        )
        name = f"{record['quantity']}, scenario {record['scenario']}, {record['year']}"
        if cut:
            name += f", contacts cut by {cut:.0%} on day {cut_day}"
            rows += source.compare(
                record, name, source_count(course, cut_day), why_not=_SEVERAL_YEARS, note=_MISCOUNT
            )
            stopped = bool(course["infectious"][-1] < min(course["infectious"][-2], 1))
            if cut == 0.5:
                half_stops.append(stopped)
            else:
                quarter_stops_low.append(stopped == (percent < 7))
        else:
            name += f", population / {divisor}, contacts × {factor:g}"
            rows += source.compare(record, name, float(course.cases), why_not=_NEAR_THRESHOLD)
    rows += [
        claim("a 50% cut in contacts stops every outbreak", all(half_stops)),
        claim("a 25% cut stops only outbreaks with under 7% susceptible", all(quarter_stops_low)),
    ]
    rows += [
        reference(name, value, float(course.cases), absolute=allowed)
        for name, value, allowed, course in [
            ("cases at 4.3% susceptible (the source prints 1)", 3.78, 0.005, outbreak(4.3, days=365)),
            ("cases at 5.75% susceptible", 103, 0.5, outbreak(5.75, days=365)),
            ("cases at 6.22% susceptible in one year", 9_800, 50, outbreak(6.22, days=365)),
            (
                "true cases at 8.83%, cut by 50% on day 20",
                43.4,
                0.05,
                outbreak(8.83, days=365, cut=0.5, cut_day=20),
            ),
        ]
    ]
    return Findings(
        resting_on(_FITTED, rows),
        [Plot("Cutting contacts on day 20", _draw_cuts, "Scenario 6 in 2025: 8.83% susceptible.")],
    )


def _draw_cuts(axes: "Axes") -> None:
    for cut in (0, 0.25, 0.5):
        course = outbreak(8.83, days=365, cut=cut, cut_day=20)
        axes.plot(course.times, course["infectious"], label=f"cut by {cut:.0%}" if cut else "no cut")
    axes.set(xlabel="Day", ylabel="Infectious people", yscale="log", ylim=(0.1, 1e5))
