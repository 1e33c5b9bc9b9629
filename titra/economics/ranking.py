"""Strategies ranked on paired replicates.

Two kinds of doubt are kept apart. Chance in the simulation gives the intervals, and more replicates shrink
it. Uncertain prices and health losses give the acceptability curve and the EVPI, from each strategy's mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from titra import checks
from titra.arrays import Floats
from titra.economics.appraisal import Appraisal, rediscounted
from titra.economics.decision import difference, frontier, levelled, win_shares
from titra.economics.prices import willingness_to_pay
from titra.economics.sensitivity import acceptability, evpi, tornado
from titra.economics.wording import CONFIDENCE, Lead, describe
from titra.errors import InputError
from titra.scenario.economics import Economics
from titra.scenario.prices import PRICE_KEYS

_LEVELS = ("cases", "doses", "tests", "isolation_days", "cost", "qalys_lost", "dalys")
# The key of [economics.uncertainty] that spreads the cost of each item.
_COST_INPUTS: dict[str, str] = {**PRICE_KEYS, "intervention": "intervention_cost"}  # type: ignore[dict-item]
_INPUTS = (*PRICE_KEYS.values(), "case_qaly_loss", "intervention_cost")
# A strategy may have prices of its own, but these must be common for the totals to be comparable.
_COMMON_KEYS = (
    "currency",
    "willingness_to_pay_per_qaly",
    "discount_per_year",
    "health_discount_per_year",
    "perspective",
    "count_transfers",
    "age_weighting",
    "uncertainty",
)
_TORNADO_EXTRA_DISCOUNT = 0.03
_CURVE_POINTS = 61


@dataclass(frozen=True, eq=False)
class Ranking:
    """The result of `rank`. Money is in `currency`, and discounted, like health."""

    table: pd.DataFrame = field(repr=False)
    """A row per strategy, the baseline first: levels, and paired differences from the baseline, each with its
    95% interval in `_low` and `_high`; the frontier; `probability_best`; and `rank`."""
    best: str
    """The strategy with the highest mean net benefit; in a tie, the first listed."""
    runner_up: str | None
    """The next best that does not tie with it."""
    sentences: tuple[str, ...]
    """Which strategy is best and how sure that is, in plain words."""
    currency: str
    willingness_to_pay: float
    evpi: float
    """The most that knowing the prices and health losses exactly could be worth."""
    costs: pd.DataFrame = field(repr=False)
    """Mean cost by `strategy`, `item`, `payer` and `kind`, and whether the perspective `counted` it."""
    replicates: pd.DataFrame = field(repr=False)
    """The levels of each `strategy` and `replicate`."""
    draws: pd.DataFrame = field(repr=False)
    """The probabilistic sensitivity analysis. Each input is a multiple of its base value."""
    acceptability: pd.DataFrame = field(repr=False)
    """The acceptability curves, from 0 to three times the willingness to pay."""
    tornado: pd.DataFrame = field(repr=False)
    """The inputs that move the net benefit of `best` over `runner_up`; no rows without a runner-up."""

    def __str__(self) -> str:
        return " ".join(self.sentences)


def rank(
    appraisals: Mapping[str, Sequence[Appraisal] | Appraisal], *, rng: int | np.random.Generator | None = 0
) -> Ranking:
    """Rank strategies by net benefit, given an appraisal of each of their replicates.

    The first strategy is the baseline. Replicates are paired by position, so run the i-th of every strategy
    with the same seed. `rng` seeds the probabilistic sensitivity analysis.
    """
    runs = require_comparable(appraisals)
    names = list(runs)
    first = runs[names[0]][0]
    economics, threshold = first.economics, willingness_to_pay(first.economics)
    exact = all(run.source.deterministic for strategy in runs.values() for run in strategy)
    # Each array is strategies x replicates.
    levels = {key: np.array([[getattr(run, key) for run in runs[name]] for name in names]) for key in _LEVELS}
    benefit = -threshold * levels["qalys_lost"] - levels["cost"]
    costs = _mean_costs(runs)
    by_item = _cost_by_item(costs, names)

    draws = _draws(names, by_item, levels["qalys_lost"].mean(axis=1), economics, rng)
    table = _summary(names, levels, benefit, by_item, exact)
    table["probability_best"] = acceptability(draws, threshold)["probability"]
    table["rank"] = _ranks(benefit.mean(axis=1))
    table["currency"] = economics.currency
    table = table.assign(**_interval_columns(_kinds_of_case(runs), exact))

    order = table["rank"].to_numpy().argsort(kind="stable")
    behind = [index for index in order if table["rank"][index] > 1]
    leads = [_lead(names[index], benefit[order[0]], benefit[index], exact) for index in behind]
    best, runner_up = names[order[0]], names[behind[0]] if behind else None
    information = evpi(draws, threshold)
    # With health valued at nothing, the curve still has to show where the choice would change.
    reach = 3 * threshold or 2 * float(table["icer"].fillna(0).max()) or 1.0
    return Ranking(
        table=table,
        best=best,
        runner_up=runner_up,
        sentences=describe(table, leads, runs, threshold=threshold, evpi=information, exact=exact),
        currency=economics.currency,
        willingness_to_pay=threshold,
        evpi=information,
        costs=costs,
        replicates=pd.DataFrame(
            {key: values.ravel() for key, values in levels.items()},
            index=pd.MultiIndex.from_product(
                [names, range(benefit.shape[1])], names=["strategy", "replicate"]
            ),
        ).reset_index(),
        draws=draws,
        acceptability=acceptability(draws, np.linspace(0, reach, _CURVE_POINTS)),
        tornado=_tornado(runs, best, runner_up or best, economics),
    )


def require_comparable(
    appraisals: Mapping[str, Sequence[Appraisal] | Appraisal],
) -> dict[str, list[Appraisal]]:
    """Each strategy's appraisals as a list, if they pair up and are valued alike."""
    if not isinstance(appraisals, Mapping) or not appraisals:
        raise InputError("There is nothing to rank. Give a dict from each strategy's name to its appraisals.")
    runs = {
        name: list(given) if isinstance(given, Sequence) else [given] for name, given in appraisals.items()
    }
    baseline = next(iter(runs))
    for name, strategy in runs.items():
        if not strategy or not all(isinstance(run, Appraisal) for run in strategy):
            raise InputError(f"The strategy '{name}' needs a list of appraisals. Call appraise on each run.")
        if len(strategy) != len(runs[baseline]):
            raise InputError(
                f"'{name}' has {len(strategy)} replicates and '{baseline}' has {len(runs[baseline])}. "
                "Run every strategy with the same seeds."
            )
        for key in _COMMON_KEYS:
            if any(
                getattr(run.economics, key) != getattr(runs[baseline][0].economics, key) for run in strategy
            ):
                raise InputError(
                    f"economics.{key} differs between '{baseline}' and '{name}', so they cannot be compared. "
                    "Set it once, for all strategies."
                )
    return runs


def _interval(values: Floats, exact: bool) -> tuple[Floats, Floats, Floats]:
    """The mean over the last axis and its Student interval; NaN where one random run can give none."""
    size = values.shape[-1]
    mean = difference(values.mean(axis=-1), 0, scale=np.abs(values).max(axis=-1))
    if size == 1:
        margin = np.full_like(mean, 0 if exact else np.nan)
    else:
        margin = stats.t.ppf((1 + CONFIDENCE) / 2, size - 1) * values.std(axis=-1, ddof=1) / np.sqrt(size)
    return mean, mean - margin, mean + margin


def _interval_columns(quantities: dict[str, Floats], exact: bool, lowest: float = 0) -> dict[str, Floats]:
    columns = {}
    for key, values in quantities.items():
        mean, low, high = _interval(values, exact)
        columns |= {key: mean, f"{key}_low": np.maximum(low, lowest), f"{key}_high": high}
    return columns


def _kinds_of_case(runs: dict[str, list[Appraisal]]) -> dict[str, Floats]:
    """Breakthroughs, and the cases of each group, by strategy and replicate."""
    by_group = [[run.source.cases_by_group for run in strategy] for strategy in runs.values()]
    kinds = {"breakthroughs": [[run.breakthroughs for run in strategy] for strategy in runs.values()]}
    for group in dict.fromkeys(group for strategy in by_group for run in strategy for group in run):
        kinds[f"cases_in_{group}"] = [[run.get(group, 0.0) for run in strategy] for strategy in by_group]
    return {key: np.array(values) for key, values in kinds.items()}


def _summary(
    names: list[str], levels: dict[str, Floats], benefit: Floats, by_item: pd.DataFrame, exact: bool
) -> pd.DataFrame:
    differences = {
        "cases_averted": difference(levels["cases"][0], levels["cases"]),
        "extra_cost": difference(levels["cost"], levels["cost"][0]),
        "qalys_gained": difference(levels["qalys_lost"][0], levels["qalys_lost"]),
        "net_benefit": difference(benefit, benefit[0]),
    }
    table = pd.DataFrame({"strategy": names, "replicates": benefit.shape[1]}).assign(
        **_interval_columns(levels, exact), **_interval_columns(differences, exact, lowest=-np.inf)
    )
    illness, programme = by_item["case"].to_numpy(), by_item.drop(columns="case").sum(axis=1).to_numpy()
    spent = difference(programme, programme[0])
    table["benefit_cost_ratio"] = difference(illness[0], illness) / np.where(spent > 0, spent, np.nan)
    return frontier(table.assign(effect=-table["qalys_lost"])).drop(columns="effect")


def _ranks(benefit: Floats) -> list[int]:
    """1 for the highest; strategies that tie share a rank."""
    level = levelled(benefit)
    return [1 + int((level > value).sum()) for value in level]


def _lead(rival: str, best: Floats, other: Floats, exact: bool) -> Lead:
    mean, low, high = _interval(difference(best, other), exact)
    wins = int((win_shares(np.column_stack([best, other]))[:, 0] == 1).sum())
    return Lead(rival, float(mean), float(low), float(high), wins)


def _mean_costs(runs: dict[str, list[Appraisal]]) -> pd.DataFrame:
    parts = pd.concat(run.costs.assign(strategy=name) for name, strategy in runs.items() for run in strategy)
    totals = parts.groupby(["strategy", "item", "payer", "kind", "counted"], sort=False)[["cost"]].sum()
    return (totals / len(next(iter(runs.values())))).reset_index()


def _cost_by_item(costs: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    totals = costs[costs["counted"]].groupby(["strategy", "item"])["cost"].sum()
    rows = [[totals.get((name, item), 0.0) for item in _COST_INPUTS] for name in names]
    return pd.DataFrame(rows, index=names, columns=list(_COST_INPUTS))


def _gamma_shape(economics: Economics, key: str) -> float | None:
    """The shape of an input's gamma distribution, or None if the input is as good as known."""
    spread: float = getattr(economics.uncertainty, key)
    return spread**-2 if spread > 1e-9 else None


def _draws(
    names: list[str],
    by_item: pd.DataFrame,
    qalys_lost: Floats,
    economics: Economics,
    rng: int | np.random.Generator | None,
) -> pd.DataFrame:
    generator, size = checks.generator(rng), economics.uncertainty.draws
    # One draw in each of `size` equally likely slices: a Latin hypercube, whose curves settle sooner.
    quantiles = stats.qmc.LatinHypercube(len(_INPUTS), seed=generator).random(size)
    factors = pd.DataFrame(1.0, index=range(size), columns=list(_INPUTS))
    for column, key in enumerate(_INPUTS):
        if shape := _gamma_shape(economics, key):
            drawn = stats.gamma.ppf(quantiles[:, column], shape)
            # Scaled to a mean of exactly 1, so that the best strategy is the same here as in the table.
            factors[key] = drawn / drawn.mean()
    table = pd.DataFrame(
        {
            "draw": np.repeat(np.arange(size), len(names)),
            "strategy": np.tile(np.array(names, dtype=object), size),
            "cost": (factors[list(_COST_INPUTS.values())].to_numpy() @ by_item.to_numpy().T).ravel(),
            "effect": -np.outer(factors["case_qaly_loss"], qalys_lost).ravel(),
        }
    )
    return table.join(factors, on="draw")


def _tornado(runs: dict[str, list[Appraisal]], best: str, rival: str, economics: Economics) -> pd.DataFrame:
    inputs = {}
    for key in _INPUTS:
        if shape := _gamma_shape(economics, key):
            low, high = map(float, stats.gamma.interval(CONFIDENCE, shape, scale=1 / shape))
            inputs[key] = (min(low, 1.0), 1.0, max(high, 1.0))
    rate = economics.discount_per_year
    rates = (0.0, rate, min(rate + _TORNADO_EXTRA_DISCOUNT, 1.0))
    names = list(dict.fromkeys([best, rival]))
    means = {}
    for other in rates:
        again = {name: [rediscounted(run, other) for run in runs[name]] for name in names}
        qalys_lost = np.array([np.mean([run.qalys_lost for run in again[name]]) for name in names])
        means[other] = _cost_by_item(_mean_costs(again), names).to_numpy(), qalys_lost

    def model(values: dict[str, float]) -> pd.DataFrame:
        by_item, qalys_lost = means[values["discount_per_year"]]
        cost = by_item @ [values.get(key, 1.0) for key in _COST_INPUTS.values()]
        effect = -qalys_lost * values.get("case_qaly_loss", 1.0)
        return pd.DataFrame({"strategy": names, "cost": cost, "effect": effect})

    inputs["discount_per_year"] = rates
    table = tornado(
        model, inputs, strategy=best, against=rival, willingness_to_pay=willingness_to_pay(economics)
    )
    return table[table["swing"] > 0]
