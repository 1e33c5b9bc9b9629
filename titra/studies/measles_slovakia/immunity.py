"""Who is immune, by birth cohort: 2015 under five waning scenarios, and to 2025 under six of coverage."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from titra.arrays import Floats
from titra.checks import whole
from titra.compartmental.closed_forms import critical_coverage
from titra.compartmental.projection import SusceptibilityProjection
from titra.compartmental.waning import Waning, cohort_immunity
from titra.studies.findings import Findings, Plot, Row, claim, published, reference, resting_on
from titra.studies.measles_slovakia import source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AGES = np.arange(101, dtype=np.float64)
UNSURVEYED_IMMUNE_SHARE = 0.99  # cohorts before 1968; fitted to the share susceptible in 2015
RESPONDER_SHARE = 0.93  # of cohorts 1968-1982
FAILURE = 0.05
# By scenario: where coverage starts (None: as last observed), its fall per cohort, and its floor.
COVERAGE_SCENARIOS = {
    1: (0.99, 0.0, 0.0),
    2: (0.95, 0.0, 0.0),
    3: (None, 0.02, 0.8),
    4: (0.8, 0.0, 0.0),
    5: (None, 0.1, 0.5),
    6: (0.5, 0.0, 0.0),
}
_FIRST_SCENARIO_COHORT = {1: 2015, 2: 2006}
_table = cache(source.table)
FITTED = (
    "The immune share of cohorts before 1968 is fitted, and the efficacy of dose 2 and the start of each "
    "scenario were read so as to match."
)


def population(year: int) -> Floats:
    """People at ages 0 to 100: even within each five-year group, and linear between the listed years."""
    return model(1).by_age(year)["people"].to_numpy()


def coverage(dose: int, cohorts: Floats, scenario: int | None = None) -> Floats:
    """National coverage by birth cohort. Beyond the table its nearest value holds, or else the scenario."""
    observed = _table("coverage_national").query("dose == @dose")
    shares = observed["coverage_pct"].to_numpy() / 100
    result = np.interp(cohorts, observed["birth_cohort"], shares)
    if scenario is None:
        return np.asarray(result)
    start, fall, floor = COVERAGE_SCENARIOS[whole("scenario", scenario, low=1, high=len(COVERAGE_SCENARIOS))]
    since = cohorts - _FIRST_SCENARIO_COHORT[dose]
    return np.where(since >= 0, np.maximum((start or shares[-1]) - fall * since, floor), result)


def seropositive(cohorts: Floats) -> Floats:
    """The share found positive in 2002, vaccinated or not; valid for cohorts up to 1985."""
    pooled = _table("serosurvey_2002").groupby("birth_cohort_min")[["seropositive", "tested"]].sum()
    shares = np.r_[UNSURVEYED_IMMUNE_SHARE, pooled["seropositive"] / pooled["tested"]]
    return np.asarray(shares[np.searchsorted(pooled.index, cohorts, side="right")])


def immune_in_2015(waning: Waning | None) -> Floats:
    """The immune share at ages 0 to 100."""
    cohorts = 2015.0 - AGES
    surveyed = seropositive(cohorts)
    attendance = [coverage(1, cohorts), np.where(cohorts >= 2004, 0.975, coverage(2, cohorts))]
    # Cohort 2005 has just had its second dose, a year early.
    usual, early = (
        cohort_immunity(AGES, dose_ages_years=ages, coverage=attendance, failure=FAILURE, waning=waning)
        for ages in (source.DOSE_AGES_YEARS, (1.5, 10))
    )
    if waning:
        for age in np.flatnonzero(cohorts <= 1985):
            surveyed[age] = _since_survey(surveyed[age], cohorts[age], waning)
    cases = [cohorts == 2015, cohorts == 2014, cohorts == 2005, cohorts >= 1986]
    return np.select(cases, [source.MATERNAL_SHARE, 0.45, early, usual], surveyed)


def _since_survey(positive: float, cohort: float, waning: Waning) -> float:
    """What is left in 2015 of the share that was positive in 2002."""
    if cohort <= 1967:
        return float(positive * (1 - waning.lost_share(13)))
    if cohort <= 1982:
        # The mean titre that leaves just this share of responders above the threshold in 2002.
        gmt = waning.threshold_titre * np.exp(waning.titre_log_sd * ndtri(positive / RESPONDER_SHARE))
        return float(RESPONDER_SHARE * (1 - replace(waning, titre_gmt=gmt).lost_share(13)))
    return float(positive * (1 - waning.lost_share(2004 - cohort)) / (1 - waning.lost_share(1991 - cohort)))


def model(scenario: int) -> SusceptibilityProjection:
    """The source's tables under one scenario of coverage."""
    groups = _table("population_by_age")
    starts = np.unique(groups["age_min"])
    ends = dict(zip(starts, [*starts[1:], AGES.size], strict=True))
    cohorts = np.arange(1900.0, 2051)
    doses = [
        pd.DataFrame({"dose": dose, "cohort": cohorts, "coverage": coverage(dose, cohorts, scenario)})
        for dose in (1, 2)
    ]
    # Cohorts to 1980 are as surveyed. For those to 1991 the source counts the second dose alone.
    older = cohorts[cohorts <= 1991]
    known = np.where(older <= 1980, seropositive(older), source.SECOND_DOSE_EFFICACY * coverage(2, older))
    return SusceptibilityProjection(
        population=groups.assign(
            age_from=groups["age_min"], age_below=groups["age_min"].map(ends), count=groups["persons"]
        ),
        coverage=pd.concat(doses),
        dose_ages_years=source.DOSE_AGES_YEARS,
        efficacy=[source.FIRST_DOSE_EFFICACY, source.SECOND_DOSE_EFFICACY],
        immunity=pd.DataFrame({"cohort_from": older, "cohort_below": older + 1, "immune_share": known}),
        maternal_share=source.MATERNAL_SHARE,
        convention="published",
    )


def projected_immune(year: int, scenario: int) -> Floats:
    """The immune share at ages 0 to 100, without waning or outbreaks."""
    return 1 - model(scenario).by_age(year)["susceptible_share"].to_numpy()


def susceptible_percent(year: int, immune: Floats) -> float:
    return float(100 * (1 - np.average(immune, weights=population(year))))


def projection(year: int, scenario: int) -> float:
    """The susceptible share of Slovakia, in percent."""
    return 100 * float(model(scenario).by_year(year)["susceptible_share"].iloc[0])


def _cohort_susceptible_percent(ages: Floats, scenario: int) -> Floats:
    waning = source.waning_scenario(scenario)
    doses = source.DOSE_AGES_YEARS
    return 100 * (
        1 - cohort_immunity(ages, dose_ages_years=doses, coverage=[0.99] * 2, failure=FAILURE, waning=waning)
    )


def run() -> Findings:
    plots = [
        Plot("One cohort with 99% coverage", _draw_cohort),
        Plot("Susceptibility by age in 2015", _draw_2015),
        Plot(
            "Susceptible share to 2025",
            _draw_projection,
            f"Dots are the published values. Scenario 4 ends at {projection(2025, 4):.2f}%, against a "
            f"threshold of {100 / source.R0:.2f}%.",
        ),
    ]
    return Findings([*_waning_rows(), *_projection_rows()], plots)


def _waning_rows() -> list[Row]:
    immune = {scenario: immune_in_2015(source.waning_scenario(scenario)) for scenario in range(1, 6)}
    rows = []
    for record in source.table("published_waning").to_dict("records"):
        scenario = record["waning_scenario"]
        name = f"{record['quantity']}, waning scenario {scenario}"
        if record["quantity"] == "susceptible_2015_pct":
            fit = "The immune share of cohorts before 1968 is fitted to this value."
            rows += source.compare(record, name, susceptible_percent(2015, immune[scenario]), fitted_by=fit)
        else:
            rows += source.compare(record, name, _cohort_susceptible_percent(np.array([70.0]), scenario)[0])
    for scenario, value in {2: 9.19, 4: 6.86, 5: 5.62}.items():
        computed = susceptible_percent(2015, immune[scenario])
        rows.append(
            reference(f"susceptible_2015_pct, waning scenario {scenario}", value, computed, absolute=0.005)
        )
    for scenario, values in {2: (0.282, 2.181, 30.232), 4: (0.200, 1.010, 11.287)}.items():
        waning = source.waning_scenario(scenario)
        for years, value in zip((0, 10, 30), values, strict=True):
            name = f"responders unprotected after {years} years (%), waning scenario {scenario}"
            rows.append(
                reference(name, value, float(100 * waning.lost_share(years)) if waning else 0, absolute=5e-4)
            )
    exposed = all(
        set(np.argsort(immune[scenario])[:2]) == {0, 1} and 30 <= 2 + immune[scenario][2:].argmin() <= 45
        for scenario in range(2, 6)
    )
    statement = "with waning, children under 2 and then adults of 30 to 45 are the most exposed"
    return [
        *rows,
        *resting_on("The immune share of cohorts before 1968 is fitted.", [claim(statement, exposed)]),
    ]


def _projection_rows() -> list[Row]:
    threshold = 100 * (1 - critical_coverage(source.R0))
    rows = []
    outbreak_years: dict[int, list[int]] = {scenario: [] for scenario in COVERAGE_SCENARIOS}
    for record in source.table("published_susceptibility").to_dict("records"):
        scenario, year = record["scenario"], record["year"]
        computed = projection(year, scenario)
        rows += source.compare(record, f"susceptible (%), scenario {scenario}, {year}", computed)
        if computed > threshold:
            outbreak_years[scenario].append(year)
    crossings = [
        f"Scenario {scenario} has {projection(year, scenario):.2f}% susceptible in {year}, above the "
        f"threshold of {threshold:.2f}%."
        for scenario in range(1, 5)
        for year in outbreak_years[scenario]
    ]
    rows += [
        claim("scenarios 1 to 4 allow no outbreak", not crossings, reason=" ".join(crossings)),
        claim("scenario 5 allows outbreaks from 2022", outbreak_years[5] == [2022, 2023, 2025]),
        claim("scenario 6 allows outbreaks from 2019", outbreak_years[6] == [2019, 2020, 2022, 2023, 2025]),
    ]
    herd = published("herd threshold", 0.9412, critical_coverage(source.R0), absolute=5e-5)
    return [herd, *resting_on(FITTED, rows)]


def _draw_cohort(axes: "Axes") -> None:
    ages = np.linspace(1.5, 70, 400)
    for scenario in range(1, 6):
        axes.plot(ages, _cohort_susceptible_percent(ages, scenario), label=f"waning scenario {scenario}")
    axes.set(xlabel="Age (years)", ylabel="Susceptible (%)")


def _draw_2015(axes: "Axes") -> None:
    for scenario in range(1, 6):
        axes.plot(
            AGES,
            100 * (1 - immune_in_2015(source.waning_scenario(scenario))),
            label=f"waning scenario {scenario}",
        )
    axes.set(xlabel="Age (years)", ylabel="Susceptible (%)")


def _draw_projection(axes: "Axes") -> None:
    years = range(2017, 2026)
    for scenario in COVERAGE_SCENARIOS:
        shares = model(scenario).by_year(years)["susceptible_share"]
        (line,) = axes.plot(years, 100 * shares, label=f"scenario {scenario}")
        printed = _table("published_susceptibility").query("scenario == @scenario")
        axes.plot(printed["year"], printed["published"], "o", color=line.get_color(), markersize=4)
    axes.axhline(100 / source.R0, color="grey", linestyle="--", label="outbreak threshold")
    axes.set(xlabel="Year", ylabel="Susceptible (%)")
