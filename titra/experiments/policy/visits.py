"""A policy by record, as tables that a clinic could read."""

from itertools import groupby

import numpy as np
import pandas as pd

from titra.experiments.policy.solved import row_labels
from titra.scenario.policy import Policy
from titra.scenario.strata import Strata

FIRST_VISIT_COLUMNS = ["doses", "action", "first_age_years", "last_age_years"]


def first_visits(policy: Policy, stratum: int) -> pd.DataFrame:
    """For people with no entry on record: each run of review ages at which they "test" or "vaccinate"."""
    ages, rows = policy.ages_years, []
    for doses in range(policy.visits[1].shape[1]):
        tested, limits = policy.at_review(np.arange(ages.size), stratum, doses=doses)
        actions = np.select([tested, limits > 0], ["test", "vaccinate"], "").tolist()
        for action, run in groupby(zip(actions, ages.tolist(), strict=True), key=lambda pair: pair[0]):
            if action:
                own = [age for _, age in run]
                rows.append((doses, action, own[0], own[-1]))
    return pd.DataFrame(rows, columns=FIRST_VISIT_COLUMNS)


def describe_first_visits(policy: Policy, stratum: int) -> dict[str, str]:
    """From a record, such as "no dose", to what is done, such as "vaccinate at 5 to 40"."""
    table, most = first_visits(policy, stratum), policy.visits[1].shape[1] - 1
    found: dict[str, list[str]] = {}
    for (doses, action), runs in table.groupby(["doses", "action"]):
        spans = [
            f"{first:.4g}" if first == last else f"{first:.4g} to {last:.4g}"
            for first, last in zip(runs["first_age_years"], runs["last_age_years"], strict=True)
        ]
        found.setdefault(name_doses(int(str(doses)), most), []).append(f"{action} at {', '.join(spans)}")
    return {record: " and ".join(parts) for record, parts in found.items()}


def name_doses(doses: int, most: int) -> str:
    if doses == most:
        return f"{doses} or more doses"
    return {0: "no dose", 1: "1 dose"}.get(doses, f"{doses} doses")


def visit_table(policy: Policy, strata: Strata) -> pd.DataFrame:
    """A row for every record that leads to a visit. Without an entry, `entry_age_years` is the age now."""
    bands, due, titres = policy.visits
    row, doses, entry, review = where = np.nonzero(np.isfinite(due))
    edges = np.r_[np.nan, 0, bands, np.inf]
    is_test = np.isfinite(titres[where])
    columns = {
        "doses": doses,
        "entry_age_years": policy.ages_years[review],
        "entry_had_dose": entry % 2 == 1,
        "last_result_from": edges[entry // 2],
        "last_result_below": np.where(entry > 1, edges[entry // 2 + 1], np.nan),
        "visit_age_years": due[where],
        "action": np.where(is_test, "test", "vaccinate"),
        "vaccinate_below_titre": np.where(is_test, titres[where], np.nan),
    }
    return pd.DataFrame(row_labels(policy, strata)).iloc[row].reset_index(drop=True).assign(**columns)
