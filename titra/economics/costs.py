"""Costs by payer. A cost table has the columns `payer`, `kind`, `item` and `cost`.

`kind` is `direct` (care), `indirect` (lost output and paperwork) or `transfer` (sick pay and benefits, which
move money between payers and use nothing up). The default figures are Slovak, in euros of 2014, from
Hudečková, Ševčovič et al. (2017), chapter 3.
"""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra import checks
from titra.arrays import Floats
from titra.checks import Convention
from titra.economics.health import OutcomeTree, shipped_table
from titra.errors import InputError
from titra.scenario.prices import KINDS, UNSPECIFIED

Perspective = Literal["societal", "direct", "health_insurer"]
PERSPECTIVES = ("societal", "direct", "health_insurer")
COLUMNS = ["payer", "kind", "item", "cost"]

MEASLES_AGES_YEARS = (0, 1, 6, 15, 19, 51)
OUTPUT_PER_DAY_EUR = 38.192
ANTIBODY_TEST_EUR = 16.17
_MONTHLY_WAGE_EUR = 858
_ENCEPHALITIS_SURCHARGE_EUR = 420.65
_TRANSFERS = ("care_benefit", "sickness_benefit", "wage_compensation")
_ILLNESS_DAYS, _LONG_ILLNESS_DAYS = 21, 42


def counted(costs: pd.DataFrame, perspective: Perspective, count_transfers: bool) -> pd.Series:
    """Which rows of a cost table a perspective counts."""
    if perspective == "health_insurer":
        return costs["payer"].isin(["health_insurer", UNSPECIFIED]) & (costs["kind"] != "transfer")
    if perspective == "direct":
        return costs["kind"] == "direct"
    return (costs["kind"] != "transfer") | count_transfers


def total_cost(
    costs: pd.DataFrame, *, perspective: Perspective = "societal", count_transfers: bool = False
) -> float:
    """The sum of a cost table from one perspective.

    Transfers are left out of the societal cost, because they pay for the same absence as the lost output.
    `count_transfers` adds them, as Hudečková, Ševčovič et al. do.
    """
    checks.choice("perspective", perspective, PERSPECTIVES)
    if checks.flag("count_transfers", count_transfers) and perspective != "societal":
        raise InputError("count_transfers cannot apply. Remove it, or take the societal perspective.")
    table = checks.columns("The cost table", costs, ("payer", "kind", "cost"))
    for kind in table["kind"].unique():
        checks.choice("kind", kind, KINDS)
    return float(checks.figures("cost", table["cost"]) @ counted(table, perspective, count_transfers))


def present_value(
    amount: ArrayLike,
    years: ArrayLike,
    *,
    discount_per_year: float = 0.03,
    convention: Convention = "consistent",
) -> Floats:
    """The worth today of `amount`, due in `years`: amount x exp(-rate x years).

    `published` is what Hudečková, Ševčovič et al. call discounting. It compounds forward instead, to
    amount x (1 + rate)^years.
    """
    published = checks.is_published(convention)
    rate = checks.number("discount_per_year", discount_per_year, high=1)
    money, delay = checks.together(
        {"amount": checks.figures("amount", amount), "years": checks.figures("years", years, low=0)}
    )
    return money * ((1 + rate) ** delay if published else np.exp(-rate * delay))


def sick_pay(days: float, *, monthly_wage: float = _MONTHLY_WAGE_EUR) -> pd.DataFrame:
    """The cost table of Slovak sick pay for an absence of `days`.

    The employer pays 25% of the daily wage for three days and 55% for seven more; then the social insurer
    pays 55%. Each total is rounded to 0.10.
    """
    absence = checks.number("days", days)
    daily_wage = checks.number("monthly_wage", monthly_wage) * 12 / 365
    employer = 0.25 * min(absence, 3) + 0.55 * min(max(absence - 3, 0), 7)
    insurer = 0.55 * max(absence - 10, 0)
    rows = [
        ("employer", "transfer", "wage_compensation", round(employer * daily_wage, 1)),
        ("social_insurer", "transfer", "sickness_benefit", round(insurer * daily_wage, 1)),
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def measles_costs(
    age_years: float, *, setting: Literal["hospital", "home"] = "hospital", course: str = "mean"
) -> pd.DataFrame:
    """The cost table of one case of measles in Slovakia, in euros of 2014.

    In `hospital` the course is `uncomplicated`, or `mean` for the mean over the outcome tree. At `home` it is
    `uncomplicated`, `otitis` or `diarrhoea`.
    """
    band = int(np.searchsorted(MEASLES_AGES_YEARS, checks.number("age_years", age_years), "right")) - 1
    groups = shipped_table("measles_age_groups")
    items = shipped_table("measles_cost_items")
    checks.choice("setting", setting, ("hospital", "home"))
    items = items[items["setting"] == setting]
    courses = [*items["course"].unique(), *(["mean"] if setting == "hospital" else [])]
    checks.choice(f"The course in the setting '{setting}'", course, courses)
    # The source costs people over 50 like other adults.
    group = groups["age_group"][min(band, len(groups) - 2)]
    chosen = (items["age_group"] == group) & (items["course"] == course.replace("mean", "uncomplicated"))
    costs = _as_cost_table(items[chosen], "eur_2014")
    if course != "mean":
        return costs
    return _mean_over_outcomes(costs, float(groups["mean_direct_cost_eur_2015"][band]))


def dose_costs(*, dose: int = 1, adverse_events: Literal["none", "low", "high"] = "low") -> pd.DataFrame:
    """The cost table of a first or second MMR dose in Slovakia, in euros of 2014.

    Adverse events enter as frequency times cost, at the low or the high end of their published frequencies.
    """
    dose = checks.whole("dose", dose, low=1, high=2)
    checks.choice("adverse_events", adverse_events, ("none", "low", "high"))
    costs = _as_cost_table(shipped_table("vaccination_cost_items"), "eur_2014_per_dose")
    if adverse_events == "none":
        return costs
    events = shipped_table("adverse_events")
    events = events[events["dose"] == dose]
    chance = 1 / events[f"{adverse_events}_frequency_one_in"].fillna(events["low_frequency_one_in"])
    care = pd.DataFrame(
        [("health_insurer", "direct", "adverse_events", chance @ events["direct_eur_2014"])], columns=COLUMNS
    )
    # The indirect cost of an event is that of a parent at home with a sick child, so it splits in that way.
    absence = measles_costs(1, course="uncomplicated").query("kind != 'direct'")
    share = absence["cost"] / absence["cost"].sum()
    absence = absence.assign(item="adverse_events", cost=share * (chance @ events["indirect_eur_2014"]))
    return pd.concat([costs, care, absence], ignore_index=True)


def _as_cost_table(items: pd.DataFrame, price_column: str) -> pd.DataFrame:
    kind = items["cost_type"].mask(items["item"].isin(_TRANSFERS), "transfer")
    return items.assign(kind=kind, cost=items[price_column])[COLUMNS].reset_index(drop=True)


def _mean_over_outcomes(uncomplicated: pd.DataFrame, mean_direct_cost: float) -> pd.DataFrame:
    outcomes = OutcomeTree.measles().table.set_index("outcome")["probability"]
    ill = 1 - outcomes["asymptomatic"]
    encephalitis = outcomes[outcomes.index.str.startswith("encephalitis")].sum()
    long_illness = encephalitis + outcomes[outcomes.index.str.startswith("pneumonia")].sum()

    mean = uncomplicated.set_index("item")
    mean["cost"] *= ill
    if "sickness_benefit" in mean.index:  # only a working patient's absence grows with the illness
        extra_pay = sick_pay(_LONG_ILLNESS_DAYS)["cost"].sum() - sick_pay(_ILLNESS_DAYS)["cost"].sum()
        extra_output = (_LONG_ILLNESS_DAYS - _ILLNESS_DAYS) * OUTPUT_PER_DAY_EUR
        mean.loc[["sickness_benefit", "lost_gdp"], "cost"] += long_illness * np.array(
            [extra_pay, extra_output]
        )
    surcharge = encephalitis * _ENCEPHALITIS_SURCHARGE_EUR
    # The source prints no hospital price for its other complications, only the mean that includes them.
    remainder = mean_direct_cost - mean["cost"][mean["kind"] == "direct"].sum() - surcharge
    added = [
        ("health_insurer", "direct", "encephalitis", surcharge),
        ("health_insurer", "direct", "other_complications", remainder),
    ]
    return pd.concat([mean.reset_index()[COLUMNS], pd.DataFrame(added, columns=COLUMNS)], ignore_index=True)
