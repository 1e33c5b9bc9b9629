"""The parameters and tables that the parts of the measles study share."""

from collections.abc import Hashable, Mapping
from math import isnan
from typing import Any, TypeAlias

import pandas as pd

from titra.compartmental.waning import Waning
from titra.studies.findings import Row, load_table, not_reproducible, published, reference

Record: TypeAlias = Mapping[Hashable, Any]

R0 = 17
TRANSMISSION_PROBABILITY = 0.95
INFECTIOUS_DAYS = 5
CONTACTS_PER_DAY = 3.58
TURNOVER_PER_YEAR = 0.0105
DAYS_PER_YEAR = 365
FIRST_DOSE_EFFICACY = 0.95
SECOND_DOSE_EFFICACY = 0.99  # the parameter table's value; the text's 0.98 does not give the results
MATERNAL_SHARE = 0.35
DOSE_AGES_YEARS = (1.5, 11.0)
REGIONS = ["BA", "TT", "NR", "TN", "ZA", "BB", "PO", "KE"]


def table(name: str) -> pd.DataFrame:
    return load_table("measles-slovakia", name, text=["source_table", "example"])


def waning_scenario(scenario: int) -> Waning | None:
    """Table 2.1. Scenario 1 has no waning."""
    row = table("waning_scenarios").set_index("scenario").to_dict("index")[scenario]
    if isnan(row["gmt0_miu_per_ml"]):
        return None
    return Waning(
        titre_gmt=row["gmt0_miu_per_ml"],
        titre_log_sd=row["sigma_ln"],
        waning_per_year=row["waning_per_year"],
        threshold_titre=row["threshold_miu_per_ml"],
    )


def compare(
    record: Record,
    name: str,
    computed: float,
    *,
    why_not: str = "",
    fitted_by: str = "",
    note: str = "",
    sampling_error: float = 0.0,
) -> list[Row]:
    """The published and the reference row for one line of a `published_*` table.

    `why_not` is the reason to give if the line has no tolerance. The reference must be met within 0.1%, plus
    `sampling_error`; an infinite one leaves that row out.
    """
    place = record["source_table"]
    name = f"{place.replace('text', 'Section') if place.startswith('text') else f'Table {place}'}: {name}"
    if isnan(record["tolerance"]):
        row = not_reproducible(name, record["published"], computed, reason=why_not)
    else:
        scale = record["published"] if record["tolerance_kind"] == "relative" else 1
        row = published(
            name,
            record["published"],
            computed,
            absolute=record["tolerance"] * scale,
            fitted=bool(fitted_by),
            reason=fitted_by or note,
        )
    if sampling_error == float("inf"):
        return [row]
    allowed = 1e-3 * record["reference"] + sampling_error
    return [row, reference(name, record["reference"], computed, absolute=allowed)]
