"""Outbreaks in eight regions joined by commuting, deterministic and random (Tables 2.11 to 2.15)."""

from functools import cache, partial
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from titra.arrays import Floats
from titra.compartmental.mixing import commuting_contacts
from titra.compartmental.outbreak import Outbreak
from titra.compartmental.sir import SIR
from titra.studies.findings import Findings, Plot, Row, claim, not_reproducible, reference, resting_on
from titra.studies.measles_slovakia import source
from titra.studies.measles_slovakia.source import REGIONS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Per: TypeAlias = Literal["resident", "daytime"]

REPLICATES = 10_000
_REGIONS = source.table("regions").set_index("region_code").loc[REGIONS]
POPULATION = _REGIONS["population"].to_numpy(float)
IMMUNE_SHARES = {
    "1": np.array([0.88, *[0.96] * 6, 0.90]),
    "2": np.array([0.88, 0.90, *[0.96] * 6]),
    "3a": np.full(8, 0.95),
    "3b": np.full(8, 0.88),
    "3c": _REGIONS["immune_after_5y_pct"].to_numpy() / 100,
    "3d": _REGIONS["immune_after_10y_pct"].to_numpy() / 100,
}
_sir = partial(
    SIR,
    transmission_probability=source.TRANSMISSION_PROBABILITY,
    infectious_days=source.INFECTIOUS_DAYS,
    immunised_at_birth=0.93,
    turnover_per_year=source.TURNOVER_PER_YEAR,
    days_per_year=source.DAYS_PER_YEAR,
)
_FITTED = "Equation 2.34 is read with residents for the printed daytime population, because that matches."
_FITTED_CHAINS = f"{_FITTED} So is the size that counts as an epidemic."
_WHY_NOT = {
    "cases": "Spill-over below the threshold agrees in order of magnitude only.",
    "days_active": "Cases from TT keep BA active for longer than the source reports.",
    "2.12": "The table gives 70% from BA; the model and Table 2.13 give 83% at the same immunity.",
    "2.15": "The sizes are a year of turnover, not outbreaks, and the spread to other regions is too wide.",
}


def contacts(per: _Per = "resident") -> Floats:
    """The source prints the daytime form, but its results follow the resident form."""
    trips = source.table("commuting").pivot(index="home_region", columns="work_region", values="persons")
    return commuting_contacts(trips.loc[REGIONS, REGIONS], _REGIONS["daily_contacts"], per=per)


def model(example: str, per: _Per = "resident") -> SIR:
    return _sir(population=POPULATION, contacts_per_day=contacts(per), immune_share=IMMUNE_SHARES[example])


def _one_case_in(region: str) -> Floats:
    return np.asarray(np.eye(len(REGIONS))[REGIONS.index(region)])


def run() -> Findings:
    @cache
    def outbreak(example: str, region: str, per: _Per) -> Outbreak:
        return model(example, per).solve(365, first_cases=_one_case_in(region))

    def claims(per: _Per) -> list[Row]:
        national_immunity = np.average(IMMUNE_SHARES["1"], weights=POPULATION)
        large = all(outbreak("1", region, per).attack_rate[[0, -1]].min() > 0.25 for region in REGIONS)
        return [
            claim(
                "example 1: BA and KE have large outbreaks from any region, despite national herd immunity",
                large and national_immunity > 1 - 1 / source.R0,
            ),
            claim(
                "example 2: started in TT, the outbreak peaks in BA first",
                np.less(*outbreak("2", "TT", per).peak_day[:2]),
            ),
            claim(
                "example 3b: over half of the susceptible are infected everywhere",
                outbreak("3b", "BA", per).attack_rate.min() > 0.5,
            ),
            *(
                claim(f"example {name}: no outbreak", model(name, per).effective_r < 1)
                for name in ("3a", "3c", "3d")
            ),
        ]

    rows = []
    for record in source.table("published_spatial").to_dict("records"):
        course, quantity = outbreak(record["example"], record["index_region"], "resident"), record["quantity"]
        values = 100 * course.attack_rate if quantity == "attack_pct" else getattr(course, quantity)
        computed = values[REGIONS.index(record["region"])]
        rows += source.compare(record, _name(record), computed, why_not=_WHY_NOT.get(quantity, ""))
    rows = resting_on(_FITTED, rows)
    # A claim that also holds with the equation as printed owes nothing to the reading.
    for row, as_printed in zip(claims("resident"), claims("daytime"), strict=True):
        rows += [row] if as_printed.status == "reproduced" else resting_on(_FITTED, [row])
    matrix, daytime = contacts(), outbreak("1", "BA", "daytime").cases[0]
    rows += [
        reference("contacts of BA with BA", 3.7569, matrix[0, 0], absolute=5e-5),
        reference("contacts of BA with TT", 0.18603, matrix[0, 1], absolute=5e-6),
        reference("contacts of TT with BA", 0.00884, matrix[1, 0], absolute=5e-6),
        reference("cases in BA, example 1, with equation 2.34 as printed", 57_730, daytime, relative=1e-3),
        *_outlook_rows(),
    ]
    return Findings(
        rows,
        [
            Plot(
                "Eight regions at 88% immunity",
                partial(_draw_regions, outbreak("3b", "BA", "resident")),
                "One case in BA.",
            )
        ],
    )


def _outlook_rows() -> list[Row]:
    """Equation 2.37 for BA: of 70 equal cohorts, one enters and one leaves each year."""
    today, fall = _REGIONS[["immune_2014_pct", "coverage_drop_pp_per_year"]].to_numpy()[0]
    outlook = today + np.cumsum(88 - fall * np.arange(1, 11) - today) / 70
    rows = []
    for years, value in {5: 96.99, 10: 94.48}.items():
        name, computed = f"Table 2.14: immune in BA after {years} years (%)", outlook[years - 1]
        printed = _REGIONS[f"immune_after_{years}y_pct"].iloc[0]
        rows.append(
            not_reproducible(
                name, printed, computed, reason="The starting coverage is not printed; 88% is assumed."
            )
        )
        rows.append(reference(name, value, computed, absolute=0.005))
    return rows


def run_chains(rng: int | np.random.Generator) -> Findings:
    generator = np.random.default_rng(rng)

    @cache
    def chains(example: str, region: str) -> Floats:
        return model(example).chain_binomial(
            365, first_cases=_one_case_in(region), replicates=REPLICATES, rng=generator
        )

    rows = []
    for record in source.table("published_stochastic").to_dict("records"):
        cases = chains(record["example"], record["index_region"])[:, REGIONS.index(record["region"])]
        epidemics = cases[cases >= record["min_cases"]]
        if record["quantity"] == "probability_pct":
            computed = 100 * epidemics.size / REPLICATES
            pooled = max((computed + record["reference"]) / 200, 1 / REPLICATES)
            error = 100 * np.sqrt(pooled * (1 - pooled) / REPLICATES)
        else:
            computed = epidemics.mean() if epidemics.size else np.nan
            # A few rare, huge outbreaks can dominate a mean, which then has no usable standard error.
            settled = epidemics.size >= 100 and epidemics.std() < 2 * epidemics.mean()
            # Outbreaks that only just count are rare enough for a sample to hold none, so one is added.
            spread = np.append(epidemics, record["min_cases"]).std()
            error = spread / np.sqrt(epidemics.size) if settled else np.inf
        name = f"{_name(record)}, runs with {record['min_cases']} or more"
        why_not = _WHY_NOT.get(record["source_table"], "")
        # The reference is a sample of the same size: allow five standard errors of the difference.
        rows += source.compare(record, name, computed, why_not=why_not, sampling_error=5 * np.sqrt(2) * error)
    nation = _sir(population=POPULATION.sum(), contacts_per_day=source.CONTACTS_PER_DAY, immune_share=0.95)
    cases = nation.chain_binomial(365, first_cases=1, replicates=2 * REPLICATES, rng=generator)
    name = "national probability of 250 cases at 95% immunity (%)"
    rows.append(
        not_reproducible(name, 0.6, 100 * np.mean(cases >= 250), reason="The equations make this far rarer.")
    )
    plot = Plot(
        "Size of 10,000 random outbreaks",
        partial(_draw_sizes, chains("3b", "BA"), chains("3d", "BA")),
        "One case in BA.",
    )
    return Findings(resting_on(_FITTED_CHAINS, rows), [plot])


def _name(record: source.Record) -> str:
    return "{quantity} in {region}, example {example} from {index_region}".format_map(record)


def _draw_regions(course: Outbreak, axes: "Axes") -> None:
    axes.plot(course.times, course["infectious"], label=REGIONS)
    axes.set(xlabel="Day", ylabel="Infectious people", xlim=(0, 180))


def _draw_sizes(low_immunity: Floats, outlook: Floats, axes: "Axes") -> None:
    for cases, label in ((low_immunity, "88% immune everywhere"), (outlook, "immunity after 10 years")):
        axes.ecdf(1 + cases.sum(axis=1), complementary=True, label=label)
    axes.set(xlabel="Cases in Slovakia", ylabel="Share of outbreaks that are larger", xscale="log")
