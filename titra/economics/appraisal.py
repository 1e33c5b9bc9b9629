"""What one run of either engine cost, in money and in health."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import exprel

from titra import checks
from titra.arrays import Floats
from titra.economics.costs import counted
from titra.economics.prices import applies, health_losses, price_table, require_economics
from titra.errors import InputError
from titra.results import Results
from titra.scenario.base import DAYS_PER_YEAR
from titra.scenario.charges import at_prices
from titra.scenario.dates import year_of
from titra.scenario.economics import Economics
from titra.scenario.measures import Measure
from titra.scenario.prices import UNSPECIFIED, Item

_COUNTS: dict[Item, str] = {
    "case": "infections",
    "dose": "doses",
    "test": "tests",
    "isolation_day": "isolation_days",
}


@dataclass(frozen=True, eq=False)
class _Usage:
    """When, and at what ages, a run used one item."""

    by_day: Floats
    years: Floats
    ages_years: Floats
    counts: Floats
    """For each pair of `years` and `ages_years`."""

    def discounted(self, rate: float) -> Floats:
        """The counts, each discounted by the mean factor of its year's events, taken from their days."""
        moments = np.maximum(np.arange(self.by_day.size) - 0.5, 0) / DAYS_PER_YEAR
        year_of_day, year = moments.astype(np.intp), self.years.astype(np.intp)
        size = int(max(year_of_day[-1], year.max(initial=0))) + 1
        events = np.bincount(year_of_day, self.by_day, size)
        worth = np.bincount(year_of_day, self.by_day * np.exp(-rate * moments), size)
        midyear = np.exp(-rate * (np.arange(size) + 0.5))
        return np.asarray(self.counts * np.divide(worth, events, out=midyear, where=events > 0)[year])


@dataclass(frozen=True, eq=False)
class _Run:
    """What an appraisal keeps of a run, to price it again and to tell whether another is like it."""

    usage: dict[Item, _Usage]
    days: int
    population: int
    deterministic: bool
    breakthrough_shares: Floats | None
    """Of each count of cases; None if the results do not say."""
    cases_by_group: dict[str, float]
    charges: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Appraisal:
    """The result of `appraise`. Counts are plain totals; money and health are discounted to day 0."""

    cases: float
    doses: float
    tests: float
    isolation_days: float
    cost: float
    """The cost that the perspective counts, in `economics.currency`."""
    qalys_lost: float
    dalys: float
    costs: pd.DataFrame = field(repr=False)
    """Every `cost` by `item`, `payer` and `kind`, and whether the perspective `counted` it."""
    economics: Economics = field(repr=False)
    _run: _Run = field(repr=False)

    @property
    def breakthroughs(self) -> float:
        """Those of the `cases` who had once been immunised; NaN if the results do not say."""
        shares = self._run.breakthrough_shares
        return np.nan if shares is None else float(self._run.usage["case"].counts @ shares)

    @property
    def cases_by_group(self) -> pd.Series:
        """The `cases` of each group; empty where the scenario has no groups."""
        return pd.Series(self._run.cases_by_group, dtype=float, name="cases").rename_axis("group")

    @property
    def source(self) -> _Run:
        """Internal: what was priced."""
        return self._run

    @property
    def cost_by_payer(self) -> pd.Series:
        """What each payer bears, transfers included, whatever the perspective."""
        return self.costs.groupby("payer", sort=False)["cost"].sum()


def appraise(results: Results, economics: Economics | None = None) -> Appraisal:
    """Price one run of the agents or of the twin, by default at Slovak prices for measles.

    The first cases are not charged, since no strategy can prevent them. A case is charged its whole loss,
    even where that outlasts the run. `rank` takes a run whose counts are not integers, as the twin's are
    not, to have no chance in it. The interventions cost what the scenario that was run says.
    """
    economics = Economics() if economics is None else require_economics(economics)
    if len(runs := getattr(results, "runs", [])) == 1:
        results = runs[0]
    daily, yearly = _tables(results)
    if "replicate" in daily and daily["replicate"].nunique() > 1:
        raise InputError("These results hold several replicates. Use appraise_replicates.")
    days = checks.figures("results.daily: day", daily["day"], low=0)
    if (np.diff(days) <= 0).any():
        raise InputError("The days of results.daily repeat or fall. Appraise one run at a time.")
    usage = {item: _usage(name, days, daily, yearly) for item, name in _COUNTS.items()}
    deterministic = not pd.api.types.is_integer_dtype(daily["infections"])
    population = round(float(daily["population"].iloc[0]))
    last_day = int(days[-1])
    shares = _breakthrough_shares(results, usage["case"], last_day)
    charges = getattr(results, "_charges", None)
    run = _Run(usage, last_day, population, deterministic, shares, _cases_by_group(results), charges)
    return _priced(run, economics)


def appraise_replicates(runs: Results, economics: Economics | None = None) -> list[Appraisal]:
    """Price each of several runs: replicates, a list of results, or tables with a `replicate` column."""
    if isinstance(each := getattr(runs, "runs", runs), list | tuple):
        return [appraise(run, economics) for run in each]
    daily, yearly = _tables(runs)
    if "replicate" not in daily:
        return [appraise(runs, economics)]
    if "replicate" not in yearly:
        raise InputError("results.yearly has no replicate column, unlike results.daily. Add it.")
    blank = pd.DataFrame()
    return [
        appraise(Results(days, yearly[yearly["replicate"] == number], blank, blank), economics)
        for number, days in daily.groupby("replicate")
    ]


def rediscounted(appraisal: Appraisal, discount_per_year: float) -> Appraisal:
    """The same run at another discount rate. A separate rate for health keeps its value."""
    if discount_per_year == appraisal.economics.discount_per_year:
        return appraisal
    economics = appraisal.economics.model_copy(update={"discount_per_year": discount_per_year})
    return _priced(appraisal.source, economics)


def repriced(appraisal: Appraisal, economics: Economics, measures: Sequence[Measure]) -> Appraisal:
    """The same run at other prices, those of its interventions included."""
    run = appraisal.source
    if run.charges is not None:
        run = replace(run, charges=at_prices(run.charges, measures))
    return _priced(run, economics)


def _tables(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    if not (hasattr(results, "daily") and hasattr(results, "yearly")):
        raise InputError(
            f"A {type(results).__name__} cannot be appraised. Pass what model.run or solve returns."
        )
    daily = getattr(results, "every_day", results.daily)
    return checks.columns("results.daily", daily, ("day", "population", *_COUNTS.values())), results.yearly


def _usage(name: str, days: Floats, daily: pd.DataFrame, yearly: pd.DataFrame) -> _Usage:
    # An equation solver may leave a count a rounding error below zero.
    recorded = checks.figures(f"results.daily: {name}", daily[name], low=-1e-3).clip(min=0)
    # Where only rows several days apart are known, a row's count is spread evenly over its days.
    by_day = np.diff(np.interp(np.arange(days[-1] + 1), days, recorded.cumsum(), left=0), prepend=0)
    if name not in ("infections", "doses") or (yearly.empty and not recorded.any()):
        by_year = np.bincount(
            (np.maximum(np.arange(by_day.size) - 0.5, 0) / DAYS_PER_YEAR).astype(np.intp), by_day
        )
        return _Usage(
            by_day, np.arange(by_year.size, dtype=np.float64), np.zeros(by_year.size), by_year.astype(float)
        )
    table = checks.columns("results.yearly", yearly, ("year", "age_years", name))
    totals = table.groupby(["year", "age_years"])[name].sum().reset_index()
    counts = checks.figures(f"results.yearly: {name}", totals[name], low=-1e-3).clip(min=0)
    if not np.isclose(counts.sum(), recorded.sum(), rtol=1e-3, atol=1e-3):
        raise InputError(
            f"results.daily has {recorded.sum():,.6g} {name} but results.yearly has {counts.sum():,.6g}. "
            "Pass the tables of one run, whole."
        )
    years, ages = (
        checks.figures(f"results.yearly: {key}", totals[key], low=0) for key in ("year", "age_years")
    )
    return _Usage(by_day, years, ages, counts)


def _breakthrough_shares(results: Results, cases: _Usage, last_day: int) -> Floats | None:
    if not cases.counts.any():
        return np.zeros(cases.counts.size)
    table, log = pd.DataFrame(results.yearly), getattr(results, "cases", None)
    if "breakthroughs" not in table:  # as in the results of release 1.0.0
        if not isinstance(log, pd.DataFrame) or "waned" not in log:
            return None
        log = log[log["waned"] & (log["layer"] != "initial")]
        table = pd.DataFrame(
            {"year": year_of(log["day"], last_day), "age_years": log["age_years"] // 1, "breakthroughs": 1}
        )
    totals = table.astype({"year": float, "age_years": float}).groupby(["year", "age_years"])["breakthroughs"]
    cells = pd.MultiIndex.from_arrays([cases.years, cases.ages_years])
    counts = checks.figures(
        "results.yearly: breakthroughs", totals.sum().reindex(cells, fill_value=0), low=-1e-3
    )
    if (counts > cases.counts * 1.001 + 1e-3).any():
        raise InputError("results.yearly has more breakthroughs than infections, of which they are a part.")
    return np.divide(counts, cases.counts, out=np.zeros(counts.size), where=cases.counts > 0).clip(0, 1)


def _cases_by_group(results: Results) -> dict[str, float]:
    yearly = pd.DataFrame(results.yearly)
    if "group" not in yearly or "infections" not in yearly:
        return {}
    totals = yearly.groupby("group", observed=False)["infections"].sum()
    return {str(group): float(count) for group, count in totals.items()}


def _case_weights(run: _Run, economics: Economics, key: str) -> Floats | float:
    """What each count of cases is worth in full cases, given the factor at `key` for breakthroughs."""
    factor: float = getattr(economics, key)
    if factor == 1:
        return 1.0
    if run.breakthrough_shares is None:
        raise InputError(
            f"economics.{key} cannot apply, since results.yearly has no breakthroughs column. "
            "Run the scenario again, or remove the key."
        )
    return 1 + (factor - 1) * run.breakthrough_shares


def _charged(charges: pd.DataFrame | None, rate: float) -> float:
    """The interventions' own cost, each moment of it discounted."""
    if charges is None:
        return 0.0
    begin, end = charges[["from_day", "until_day"]].to_numpy().T / DAYS_PER_YEAR
    worth = np.exp(-rate * begin) * exprel(-rate * (end - begin))
    return float((charges["cost_per_year"] * charges["years"]).to_numpy() @ worth)


def _priced(run: _Run, economics: Economics) -> Appraisal:
    usage, rate = run.usage, economics.discount_per_year
    rows: list[tuple[str, str, str, float]] = []
    for item, used in usage.items():
        if used.counts.any():  # an item that was never used needs no price
            parts = price_table(economics, item)
            counts = used.discounted(rate)
            if item == "case":
                counts = counts * _case_weights(run, economics, "breakthrough_cost_factor")
            spent = counts @ applies(parts, used.ages_years) * parts["cost"].to_numpy()
            rows += [(item, *part) for part in zip(parts["payer"], parts["kind"], spent, strict=True)]
    if charged := _charged(run.charges, rate):
        rows.append(("intervention", UNSPECIFIED, "direct", charged))
    costs = pd.DataFrame(rows, columns=["item", "payer", "kind", "cost"]).astype({"cost": float})
    costs = costs.groupby(["item", "payer", "kind"], sort=False)[["cost"]].sum().reset_index()
    costs["counted"] = counted(costs, economics.perspective, economics.count_transfers).astype(bool)

    health_rate = rate if economics.health_discount_per_year is None else economics.health_discount_per_year
    cases = usage["case"].discounted(health_rate) * _case_weights(
        run, economics, "breakthrough_health_factor"
    )
    qalys, dalys = health_losses(economics, usage["case"].ages_years, health_rate)
    totals = {item: float(used.counts.sum()) for item, used in usage.items()}
    return Appraisal(
        cases=totals["case"],
        doses=totals["dose"],
        tests=totals["test"],
        isolation_days=totals["isolation_day"],
        cost=float(costs["cost"][costs["counted"]].sum()),
        qalys_lost=float(cases @ qalys),
        dalys=float(cases @ dalys),
        costs=costs,
        economics=economics,
        _run=run,
    )
