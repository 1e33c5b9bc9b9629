"""Uncertainty in the inputs: probabilistic analysis, acceptability, the value of information, the tornado.

A table of draws has the columns `draw`, `strategy`, `cost` and `effect`, and may have one for each input.
With a `replicate` column, the runs of a draw are averaged first: chance is not something that research could
resolve.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra import checks
from titra.arrays import Floats
from titra.economics.decision import difference, levelled, strategy_table, win_shares
from titra.economics.regression import conditional_mean
from titra.errors import InputError, suggest

_COLUMNS = ("draw", "strategy", "cost", "effect")
_MOST_DRAWS = 1_000_000


def draw_outcomes(
    model: Callable[[dict[str, Any]], pd.DataFrame],
    inputs: Mapping[str, Any] | pd.DataFrame,
    *,
    draws: int | None = None,
    rng: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Run a probabilistic sensitivity analysis, and return its table of draws.

    `model` takes one draw of all inputs as a dict, and returns `strategy`, `cost` and `effect` for every
    strategy, so that the strategies share each draw. `inputs` maps names to frozen SciPy distributions, from
    which `draws` (1,000 by default) are taken, or is a table that holds one draw in each row.
    """
    _check_model(model, {} if isinstance(inputs, pd.DataFrame) else inputs)
    if isinstance(inputs, pd.DataFrame):
        if draws is not None or rng is not None:
            raise InputError("draws and rng cannot apply to a table of inputs, whose rows are the draws.")
        values = {str(name): list(column) for name, column in checks.columns("inputs", inputs, ()).items()}
    else:
        size = checks.whole("draws", 1000 if draws is None else draws, low=1, high=_MOST_DRAWS)
        generator = checks.generator(rng)
        values = {}
        for name, distribution in inputs.items():
            if not hasattr(distribution, "rvs"):
                raise InputError(
                    f"The input '{name}' is no distribution. Give one such as scipy.stats.gamma(4)."
                )
            values[name] = list(distribution.rvs(size=size, random_state=generator))
    if not values:
        raise InputError("There are no inputs. Give at least one that is uncertain.")
    if clash := set(values) & {*_COLUMNS, "replicate"}:
        raise InputError(f"An input is named '{clash.pop()}', like a column of the result. Rename it.")
    rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
    outcomes = [_model_table(model(dict(row))) for row in rows]
    table = pd.concat(outcomes, ignore_index=True)
    table["draw"] = np.repeat(np.arange(len(rows)), [len(outcome) for outcome in outcomes])
    table = checks.columns("The model's result", table, _COLUMNS)
    order = [*_COLUMNS, *(column for column in table if column not in _COLUMNS and column not in values)]
    return table[order].join(pd.DataFrame(rows), on="draw")


def acceptability(draws: pd.DataFrame, willingness_to_pay: ArrayLike) -> pd.DataFrame:
    """The acceptability curves: `willingness_to_pay`, `strategy`, `probability` and `best`.

    `probability` is the share of draws in which the strategy has the highest net benefit, with ties split.
    `best` marks the highest mean net benefit, the acceptability frontier. That is the strategy to choose, and
    it need not be the one that wins most often.
    """
    cost, effect = _by_draw(draws)
    costs, effects = cost.to_numpy(), effect.to_numpy()
    thresholds = checks.figures("willingness_to_pay", willingness_to_pay, low=0).ravel()
    benefits = (_benefit(costs, effects, threshold) for threshold in thresholds)
    shares = np.array(
        [
            (win_shares(benefit, scale).mean(axis=0), win_shares(benefit.mean(axis=0), scale.mean(axis=0)))
            for benefit, scale in benefits
        ]
    )
    shares = shares.reshape(len(thresholds), 2, cost.shape[1])
    return pd.DataFrame(
        {
            "willingness_to_pay": np.repeat(thresholds, cost.shape[1]),
            "strategy": np.tile(cost.columns, len(thresholds)),
            "probability": shares[:, 0].ravel(),
            "best": shares[:, 1].ravel() > 0,
        }
    )


def evpi(draws: pd.DataFrame, willingness_to_pay: float, *, of: str | Iterable[str] | None = None) -> float:
    """The expected value of perfect information: the most that ending the uncertainty could be worth.

    `of` names the column of one input, or lists several, for the partial EVPI of knowing them together. The
    mean net benefit given those inputs is exact when they take few values, and otherwise a regression on
    cubic splines and their products (after Strong et al. 2014).
    """
    cost, effect = _by_draw(draws)
    threshold = checks.number("willingness_to_pay", willingness_to_pay)
    benefit, scale = _benefit(cost.to_numpy(), effect.to_numpy(), threshold)
    chosen = [benefit.mean(axis=0).argmax()]
    gain = difference(benefit, benefit[:, chosen], scale=np.maximum(scale, scale[:, chosen]))
    if of is not None:
        listed = of if np.iterable(of) and not isinstance(of, str) else [of]
        names = list(dict.fromkeys(map(str, listed)))
        if not names:
            raise InputError("of names no input. Give one or more, or leave it out for the whole EVPI.")
        known = [_input_by_draw(pd.DataFrame(draws), name)[cost.index].to_numpy() for name in names]
        gain = difference(conditional_mean(gain, known), 0, scale=np.abs(gain).max(axis=0))
    return float(gain.max(axis=1).mean())


def tornado(
    model: Callable[[dict[str, float]], pd.DataFrame],
    inputs: Mapping[str, tuple[float, float, float]],
    *,
    strategy: str,
    against: str,
    willingness_to_pay: float,
) -> pd.DataFrame:
    """How far each input alone moves the net benefit of `strategy` over `against`, widest swing first.

    `inputs` maps names to (low, base, high), and `model` is as in `draw_outcomes`. The columns are `input`,
    its `low` and `high` value, the incremental net benefit `at_low`, `at_base` and `at_high`, and the
    `swing`.
    """
    _check_model(model, inputs)
    threshold = checks.number("willingness_to_pay", willingness_to_pay)
    ranges = {name: checks.figures(f"The input '{name}'", values) for name, values in inputs.items()}
    for name, values in ranges.items():
        if values.shape != (3,) or (np.diff(values) < 0).any():
            raise InputError(
                f"The input '{name}' is {inputs[name]}. Give (low, base, high), in rising order."
            )
    base = {name: float(values[1]) for name, values in ranges.items()}

    scales = []

    def gain(changed: dict[str, float]) -> float:
        table = strategy_table("The model's result", model(base | changed)).set_index("strategy")
        for name in (strategy, against):
            if not isinstance(name, Hashable) or name not in table.index:
                raise InputError(
                    f"There is no strategy '{name}'. {suggest(str(name), map(str, table.index))}"
                )
        cost, effect = table.loc[[strategy, against], ["cost", "effect"]].to_numpy(np.float64).T
        benefit, scale = _benefit(cost, effect, threshold)
        scales.append(float(scale.max()))
        return float(difference(benefit[0], benefit[1], scale=scales[-1]))

    at_base = gain({})
    rows = [
        (name, low, high, gain({name: low}), at_base, gain({name: high}))
        for name, (low, _, high) in ranges.items()
    ]
    table = pd.DataFrame(rows, columns=["input", "low", "high", "at_low", "at_base", "at_high"])
    at_low, at_high = table[["at_low", "at_high"]].to_numpy(np.float64).T
    table["swing"] = levelled(np.abs(difference(at_high, at_low, scale=max(scales))), scale=max(scales))
    return table.sort_values("swing", ascending=False, kind="stable", ignore_index=True)


def _benefit(cost: Floats, effect: Floats, threshold: float) -> tuple[Floats, Floats]:
    """The net benefit, and the size of its terms, which sets that of its rounding."""
    return threshold * effect - cost, threshold * np.abs(effect) + np.abs(cost)


def _model_table(result: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(result)
    except (TypeError, ValueError):
        raise InputError(
            f"model returned a {type(result).__name__} that is no table. Return a DataFrame with a row for "
            "each strategy and the columns strategy, cost and effect."
        ) from None


def _check_model(model: object, inputs: object) -> None:
    if not callable(model):
        raise InputError("model is not a function. Give one from a dict of inputs to a table of strategies.")
    if not isinstance(inputs, Mapping):
        raise InputError(f"inputs cannot be of type {type(inputs).__name__}. Give a dict, by name.")


def _by_draw(draws: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Cost and effect, with a row per draw and a column per strategy."""
    table = checks.columns("The table of draws", draws, _COLUMNS)
    for column in ("cost", "effect"):
        table[column] = checks.figures(f"The table of draws: {column}", table[column])
    if table.duplicated([key for key in ("draw", "strategy", "replicate") if key in table]).any():
        raise InputError(
            "The table of draws has a strategy twice in one draw. If these are repeated runs, number them in "
            "a column named replicate."
        )
    means = table.groupby(["draw", "strategy"], sort=False, observed=True)[["cost", "effect"]].mean()
    strategies = list(table["strategy"].unique())
    cost, effect = (means[column].unstack()[strategies] for column in ("cost", "effect"))
    if (incomplete := cost.isna().any(axis=1)).any():
        raise InputError(f"Draw {incomplete.idxmax()} lacks a strategy. Run every strategy on every draw.")
    return cost, effect


def _input_by_draw(draws: pd.DataFrame, name: str) -> pd.Series:
    if name not in draws:
        names = [str(column) for column in draws if column not in _COLUMNS]
        raise InputError(f"The table of draws has no input '{name}'. {suggest(str(name), names)}")
    values = pd.Series(checks.figures(f"The input '{name}'", draws[name])).groupby(draws["draw"].to_numpy())
    if (values.nunique() > 1).any():
        raise InputError(f"The input '{name}' varies within a draw. Give all strategies the same draw.")
    return values.first()
