"""Health in years: discounting, age weights, QALYs, DALYs and the outcomes of a case."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from titra import checks
from titra.arrays import Floats
from titra.checks import Convention
from titra.errors import InputError
from titra.scenario.base import DAYS_PER_YEAR

# The age weight C x exp(-b x) of the Global Burden of Disease study (Murray 1994).
_AGE_WEIGHT_SCALE = 0.1658
_AGE_WEIGHT_DECAY_PER_YEAR = 0.04


def shipped_table(name: str) -> pd.DataFrame:
    """One of the Slovak tables in the package's data folder."""
    with (files("titra.economics") / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype={"age_group": str})


def discounted_years(
    years: ArrayLike,
    *,
    discount_per_year: float = 0.03,
    age_years: ArrayLike = 0,
    age_weighting: bool = False,
) -> Floats:
    """The worth today of `years` of full health that begin now, at `age_years`.

    Discounting is continuous. Age matters only with `age_weighting`, which weights the year at age x by
    0.1658 x exp(-0.04 x). Arrays broadcast.
    """
    rate = checks.number("discount_per_year", discount_per_year, high=1)
    span, age = checks.together(
        {
            "years": checks.figures("years", years, low=0),
            "age_years": checks.figures("age_years", age_years, low=0),
        }
    )
    if not checks.flag("age_weighting", age_weighting):
        return span * exprel(-rate * span)
    decay = rate + _AGE_WEIGHT_DECAY_PER_YEAR
    bracket = -(decay * age + 1) * np.expm1(-decay * span) - decay * span * np.exp(-decay * span)
    return _AGE_WEIGHT_SCALE * np.exp(-_AGE_WEIGHT_DECAY_PER_YEAR * age) / decay**2 * bracket


def quality_adjusted_years(
    quality: ArrayLike, years: ArrayLike = 1, *, discount_per_year: float = 0.03, discrete: bool = False
) -> float:
    """Quality-adjusted life expectancy: the QALYs of consecutive spells, each of `years` at `quality`.

    Quality is 1 in full health, 0 when dead, and negative for states worse than death. With `discrete`, all
    of year t is discounted by (1 + rate)^-t, counting from t = 0.
    """
    rate = checks.number("discount_per_year", discount_per_year, high=1)
    weight, span = checks.together(
        {
            "quality": np.atleast_1d(checks.figures("quality", quality, low=-1, high=1)),
            "years": checks.figures("years", years, low=0),
        }
    )
    if weight.ndim > 1:
        raise InputError("quality and years have more than one dimension. Give one entry for each spell.")
    ends = np.concatenate([[0], np.cumsum(span)])
    if checks.flag("discrete", discrete) and rate > 0:
        whole = np.floor(ends)
        factor = np.exp(-whole * np.log1p(rate))
        worth = -np.expm1(-whole * np.log1p(rate)) * (1 + rate) / rate + (ends - whole) * factor
    else:
        worth = discounted_years(ends, discount_per_year=rate)
    return float(weight @ np.diff(worth))


class OutcomeTree:
    """The mutually exclusive outcomes of a case.

    `table` has a row per outcome: `outcome`, `probability`, the disability weight `acute_weight` during
    `acute_days` of illness, and `lifelong_weight`, which is 0 for recovery and 1 for death.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        shares = ("probability", "acute_weight", "lifelong_weight")
        frame = checks.columns("The outcome table", table, ("outcome", "acute_days", *shares))
        for column in shares:
            frame[column] = checks.figures(column, frame[column], low=0, high=1)
        frame["acute_days"] = checks.figures("acute_days", frame["acute_days"], low=0)
        if (twice := frame["outcome"][frame["outcome"].duplicated()]).size:
            raise InputError(f"The outcome '{twice.iloc[0]}' is listed twice. Give each outcome one row.")
        if abs((total := frame["probability"].sum()) - 1) > 1e-6:
            raise InputError(
                f"The probabilities of the outcomes sum to {total:.7g}. Make them sum to 1, with a row for "
                "cases that end without harm."
            )
        self._table = frame.set_index("outcome")

    @classmethod
    def measles(cls) -> Self:
        """The eleven outcomes of measles in Hudečková, Ševčovič et al. (2017), Table 3.14."""
        return cls(shipped_table("measles_outcomes"))

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the outcomes."""
        return self._table.reset_index()

    @property
    def case_fatality(self) -> float:
        """The chance that a case dies."""
        return float(self._table["probability"][self._table["lifelong_weight"] == 1].sum())

    def mean(self, values: Mapping[str, float] | pd.Series) -> float:
        """The expected value of anything given for each outcome by name, such as its cost."""
        if not isinstance(values, Mapping | pd.Series):
            raise InputError(
                f"values cannot be a {type(values).__name__}. Give a dict or a Series, by outcome."
            )
        given = pd.Series(values)
        if given.index.has_duplicates:
            raise InputError("values names an outcome twice. Give one value for each outcome of the tree.")
        if odd := set(given.index) ^ set(self._table.index):
            raise InputError(
                f"The values and the tree differ in the outcomes {', '.join(sorted(map(str, odd)))}. "
                "Give one value for each outcome of the tree."
            )
        return float(
            self._table["probability"].to_numpy() @ checks.figures("values", given[self._table.index])
        )

    def losses(
        self,
        *,
        age_years: float,
        life_expectancy_years: float,
        discount_per_year: float = 0.03,
        age_weighting: bool = False,
        convention: Convention = "consistent",
    ) -> pd.DataFrame:
        """Years lost to each outcome, discounted to the onset: `qaly_loss`, `yll`, `yld` and `daly`.

        `life_expectancy_years` is what remains at `age_years`. QALYs are never weighted by age. `published`
        follows Hudečková, Ševčovič et al.: a year of 365 days, and no acute phase in the DALYs of an outcome
        with sequelae.
        """
        published = checks.is_published(convention)
        age = checks.number("age_years", age_years)
        life = checks.number("life_expectancy_years", life_expectancy_years)
        acute, lifelong = self._table["acute_weight"], self._table["lifelong_weight"]
        days_per_year = 365 if published else DAYS_PER_YEAR
        illness = np.minimum(self._table["acute_days"].to_numpy() / days_per_year, life)
        excess = (acute - lifelong).clip(lower=0)
        fatal = lifelong == 1

        def worth(years: ArrayLike, weighted: bool) -> Floats:
            return discounted_years(
                years, discount_per_year=discount_per_year, age_years=age, age_weighting=weighted
            )

        counted = excess.where(lifelong == 0, 0) if published else excess
        daly = lifelong * worth(life, age_weighting) + counted * worth(illness, age_weighting)
        return pd.DataFrame(
            {
                "qaly_loss": lifelong * worth(life, False) + excess * worth(illness, False),
                "yll": daly.where(fatal, 0),
                "yld": daly.where(~fatal, 0),
                "daly": daly,
            }
        )
