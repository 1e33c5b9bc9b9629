from datetime import date

import numpy as np
import pandas as pd
import pytest

import titra
from tests.calibration.studies import R0, sir
from titra import Incidence, InputError, Prevalence, Serology
from titra.experiments.calibration.data import to_series

DAILY = pd.DataFrame({"day": range(1, 9), "cases": 3})
SURVEY = pd.DataFrame({"age_from": [0, 5], "age_below": [5, 10], "tested": 20, "positive": [4, 12]})


def placed(data, **overrides):
    return to_series(data, sir(**overrides).inputs)[0]


def periods(times, **options):
    table = pd.DataFrame({"date" if isinstance(times[0], str) else "day": times, "cases": 1})
    series = placed(Incidence(table, **options))
    return list(zip(series.begin.tolist(), series.end.tolist(), strict=True))


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (["2026-01-01", "2026-01-02", "2026-01-05"], {}, [(0, 1), (1, 2), (4, 5)]),
        (["2026-01-19", "2026-01-05", "2026-01-26"], {}, [(4, 11), (18, 25), (25, 32)]),
        (["2026-01-07", "2026-01-14"], {"dated_by": "last"}, [(0, 7), (7, 14)]),
        (["2026-01-01", "2026-02-01", "2026-04-01"], {}, [(0, 31), (31, 59), (90, 120)]),
        (["2026-02-28", "2026-03-31"], {"dated_by": "last"}, [(31, 59), (59, 90)]),
        (["2027-01-01", "2028-01-01"], {}, [(365, 730), (730, 1096)]),
        (["2026-01-01", "2026-01-15"], {"period_days": 7}, [(0, 7), (14, 21)]),
        (["2025-12-29", "2026-01-05"], {}, [(4, 11)]),
        ([0, 1, 2], {}, [(0, 1), (1, 2)]),
        ([0, 7], {}, [(0, 7), (7, 14)]),
        ([1, 8], {}, [(0, 7), (7, 14)]),
        ([7, 14], {}, [(0, 7), (7, 14)]),
        ([0, 14, 29, 43], {}, [(0, 14), (14, 29), (29, 43), (43, 57)]),
    ],
)
def test_rows_cover_the_right_days(times, options, expected):
    assert periods(times, **options) == expected


def test_what_is_left_out_is_said():
    dates = pd.to_datetime(["2025-12-25", "2026-01-01", "2026-01-08", "2026-01-22"])
    series = placed(Incidence(pd.DataFrame({"date": dates, "cases": [9, 1, None, 2]})), duration_days=10)
    assert series.noise.observed.tolist() == [1, 2]
    for words in ("1 rows with 9 cases", "1 periods have no row", "without a full count", "ran to day 28"):
        assert words in " ".join(series.notes)


def test_reporting_scales_and_a_delay_shifts():
    series = placed(Incidence(DAILY, reporting=0.5, delay_days=2.5))
    assert series.begin[0] == 3
    assert series.expected(np.array([0, 8, 0, 0, 0, 0, 0, 0.0]), {}, 0).tolist() == [2, 2, 0, 0, 0]


def test_regions_add_up_only_where_all_have_reported(tmp_path):
    (tmp_path / "people.csv").write_text("region,age,count\nA,0-79,50\nB,0-79,50\n")
    regional = {"population.table": tmp_path / "people.csv"}
    table = pd.DataFrame({"region": list("AAABB"), "day": [1, 2, 3, 1, 3], "cases": [1, 2, 3, 10, 30]})
    assert placed(Incidence(table), **regional).noise.observed.tolist() == [11, 33]
    for rows, overrides in ((table, {}), (table[:3], regional)):
        with pytest.raises(InputError, match="not those of the scenario"):
            placed(Incidence(rows), **overrides)


def test_sera_are_pooled_without_the_equivocal(tmp_path):
    (tmp_path / "sera.csv").write_text("age,seropositive\n3,1\n3,0\n3,equivocal\n4,equivocal\n9,1\n")
    series = placed(Serology(tmp_path / "sera.csv", when=date(2026, 2, 1)))
    assert (series.begin.tolist(), series.noise.tested.tolist()) == ([3, 9], [2, 1])
    assert (series.noise.observed.tolist(), series.last_day) == ([0.5, 1], 31)


@pytest.mark.parametrize(
    ("fit", "data", "options", "message"),
    [
        ({}, Incidence(DAILY), {}, "keys to fit"),
        ({"disease.r": (1, 2)}, Incidence(DAILY), {}, "r0"),
        ({"disease.r0": (2, 1)}, Incidence(DAILY), {}, "lower one first"),
        ({"disease.r0": (1, np.inf)}, Incidence(DAILY), {}, "finite"),
        ({"disease.r0": (0, 2, "log")}, Incidence(DAILY), {}, "above 0"),
        ({"disease.r0": (0.1, 2, "logit")}, Incidence(DAILY), {}, "below 1"),
        ({"initial.immune_share": (0, 95)}, Incidence(DAILY), {}, "bound of 95"),
        ({"economics.dose_price": (1, 2)}, Incidence(DAILY), {}, "do not inform"),
        (R0 | {"disease.transmission_per_day": (1, 2)}, Incidence(DAILY), {}, "alternatives"),
        (R0, DAILY, {}, "Say what the data are"),
        (R0, Incidence("absent.csv"), {}, "no file"),
        (R0, Incidence(DAILY[:1], period_days=1), {}, "cannot settle"),
        (R0, Incidence(DAILY.assign(cases=-1)), {}, "-1 in row 1"),
        (R0, Incidence(DAILY.assign(day=1)), {}, "repeats"),
        (R0, Incidence(DAILY.rename(columns={"cases": "case"})), {}, "'cases' is needed"),
        (R0, Incidence(pd.DataFrame({"day": [0, 7, 17, 24], "cases": 1})), {}, "period_days"),
        (R0, Incidence(DAILY, period_days=7), {}, "cannot each cover"),
        (R0, Incidence(DAILY, reporting=40), {}, "up to 1"),
        (R0, Incidence(DAILY, likelihood="binomial"), {}, "poisson"),
        (R0, Prevalence(DAILY.assign(date=pd.date_range("1978-01-22", periods=8))), {}, "Set start"),
        (R0, Serology(SURVEY.assign(positive=21)), {}, "row 1"),
        (R0, Serology(SURVEY, when=date(2020, 1, 1)), {}, "from 2026-01-01 on"),
        (R0, Serology(SURVEY + [100, 100, 0, 0]), {"trials": 2}, "nobody aged from 100"),  # noqa: RUF005
        (R0, Incidence(DAILY), {"engine": "agent"}, "agents"),
        (R0, Incidence(DAILY), {"replicates": 3}, "cannot apply to the twin"),
        (R0, Incidence(DAILY), {"engine": "agents", "trials": 3}, "from 12"),
    ],
)
def test_bad_input_is_named(fit, data, options, message):
    with pytest.raises(InputError, match=message):
        titra.calibrate(sir(), fit, data, **options)
