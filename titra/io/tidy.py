"""Readers of tables that are already tidy."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from titra.errors import InputError
from titra.io.matrices import banded

_NAMES = {"birth_cohort": "cohort", "region_code": "region", "persons": "count"}


def _read(path: str | Path, needed: list[str], regions: bool = True) -> pd.DataFrame:
    try:
        frame = pd.read_csv(path).rename(columns=_NAMES)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    if "coverage_pct" in frame:
        frame["coverage"] = frame["coverage_pct"] / 100
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"{path}: add the columns {missing}.")
    if regions:
        frame["region"] = frame["region"].astype(str) if "region" in frame else "all"
    frame.attrs["notes"] = []
    return frame


def _by_age(path: str | Path, value: str) -> pd.DataFrame:
    names = ["age_from", "age_below", value]
    return _read(path, names)[["region", *names]].astype(dict.fromkeys(names, float))


def read_population(path: str | Path) -> pd.DataFrame:
    return _by_age(path, "count")


def read_life_table(path: str | Path) -> pd.DataFrame:
    return _by_age(path, "deaths_per_year")


def read_fertility(path: str | Path) -> pd.DataFrame:
    return _by_age(path, "births_per_woman_per_year")


def read_contact_matrix(path: str | Path) -> pd.DataFrame:
    values = pd.read_csv(path, header=None).to_numpy(float)
    return banded(values, np.append(5.0 * np.arange(len(values)), np.inf), ["Five-year bands assumed."])


def read_coverage(path: str | Path) -> pd.DataFrame:
    frame = _read(path, ["coverage"])
    frame["dose"] = frame.get("dose", 0)
    return frame[[name for name in ("region", "dose", "cohort", "year", "coverage") if name in frame]]


def read_commuting(path: str | Path) -> pd.DataFrame:
    return _read(path, ["home_region", "work_region", "count"], regions=False)


def read_graph(path: str | Path) -> Any:
    import networkx as nx

    frame = _read(path, [], regions=False)
    graph = nx.from_pandas_edgelist(frame, *frame.columns[:2], ["weight"] if "weight" in frame else None)
    graph.graph["notes"] = []
    return graph


def read_serosurvey(path: str | Path) -> pd.DataFrame:
    return _read(path, ["age_from", "age_below", "tested", "positive"], regions=False)


def read_cases(path: str | Path) -> pd.DataFrame:
    return _read(path, ["cases"], regions=False)


def read_prices(path: str | Path) -> pd.DataFrame:
    return _read(path, ["item", "price"], regions=False)
