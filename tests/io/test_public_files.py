"""Files as their publishers made them, against totals counted without Titra."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from titra import InputError
from titra.io import (
    read_cases,
    read_contact_matrix,
    read_coverage,
    read_fertility,
    read_graph,
    read_life_table,
    read_population,
    read_serosurvey,
)

SLOVAKIA_2020 = {"year": 2020, "where": {"region": "Slovakia"}}


@pytest.mark.parametrize(
    ("name", "options", "total", "n_rows"),
    [
        ("demography/svk_census2021_age_sex.csv", {}, 5_449_270, 91),
        ("demography/svk_census2021_district_age3.csv", {}, 5_449_270, 79 * 3),
        (
            "demography/svk_census2021_district_age3.csv",
            {"columns": {"region": "region_code"}},
            5_449_270,
            8 * 3,
        ),
        ("demography/eurostat_demo_pjan_SK_AT.csv", SLOVAKIA_2020, 5_457_873, 101),
        ("demography/svk_wpp2019_age_2020.csv", {}, 5_459_643, 101),
        ("geography/slovak_counties.csv", {}, 5_457_873, 79),
        ("contacts/polymod/polymod_participants.csv", {}, 7_225, 15),
    ],
)
def test_population_totals(public_data, name, options, total, n_rows):
    table = read_population(public_data / name, **options)
    assert (table["count"].sum(), len(table)) == (total, n_rows)


def test_other_population_files(public_data):
    def total(name, **options):
        return read_population(public_data / name, **options)["count"].sum()

    def plain(name):
        return pd.read_csv(public_data / name, index_col=0)

    assert sum(total(f"demography/wpp2019/pop{sex}.txt", **SLOVAKIA_2020) for sex in "FM") == 5_459_643
    for name in ("demography/Germany-2019.csv", "demography/India-2019.csv"):
        assert total(name) == plain(name).to_numpy().sum()
    name = "demography/svk_census2001_persons_by_household_size.csv"
    assert total(name) == plain(name).loc["Total"].sum() - plain(name).loc["Unknown"].sum()
    assert total("geography/svk_regions.csv") == plain("geography/svk_regions.csv")["population"].sum()
    for path in public_data.glob("contacts/mistry2021/*age_distribution*"):
        table = read_population(path)
        assert table["count"].sum() == approx(np.loadtxt(path, delimiter=",")[:, 1].sum())
        assert table[["age_from", "age_below"]].iloc[-1].tolist() == [84, math.inf]


def test_wpp_rates_give_the_published_life_expectancy_and_fertility(public_data):
    folder, options = public_data / "demography", {"year": 2017, "where": {"name": "Slovakia"}}
    expectancy = []
    for sex in "FM":
        table = read_life_table(folder / f"wpp2019/mx{sex}.txt", **options)
        hazard = table["deaths_per_year"].to_numpy()
        alive = np.exp(-np.cumsum([0, *(hazard * (table["age_below"] - table["age_from"]))]))
        expectancy.append((-np.diff(alive) / hazard).sum())
    published = pd.read_csv(folder / "wpp2024/e0B.txt", sep="\t", index_col="country").loc["Slovakia", "2017"]
    assert np.mean(expectancy) == approx(published, abs=0.5)
    births = read_fertility(folder / "wpp2019/percentASFR.txt", total_fertility=1.502, **options)
    assert 5 * births["births_per_woman_per_year"].sum() == approx(1.502)


def test_every_contact_matrix(public_data):
    paths = [
        p
        for p in public_data.glob("contacts/*/*.csv")
        if not {"distribution", "participants"} & set(p.stem.split("_"))
    ]
    assert len(paths) >= 49
    for path in paths:
        matrix = read_contact_matrix(path)
        plain = pd.read_csv(path, index_col=0) if "polymod" in path.name else np.loadtxt(path, delimiter=",")
        np.testing.assert_allclose(matrix, plain)
        assert matrix.index[-1].left == {"polymod": 70, "mistry2021": 84}.get(path.parent.name, 75)


@pytest.mark.parametrize(
    ("name", "largest"),
    [
        ("prem2021/SVK_all.csv", 14.9926),
        ("mistry2021/Slovakia_country_level_M_overall_contact_matrix_85.csv", 15.0109),
    ],
)
def test_largest_eigenvalues(public_data, name, largest):
    assert abs(np.linalg.eigvals(read_contact_matrix(public_data / "contacts" / name))).max() == approx(
        largest, abs=5e-5
    )


@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
def test_prem_workbooks_with_and_without_a_header(public_data):
    folder = public_data / "contacts/prem2017"
    for setting in ("home", "school", "work", "other_locations"):
        matrix = read_contact_matrix(folder / f"MUestimates_{setting}_2.xlsx", sheet="Slovakia")
        np.testing.assert_allclose(
            matrix, np.loadtxt(folder / f"SVK_{setting}.csv", delimiter=","), rtol=1e-5
        )
    path = folder / "MUestimates_all_locations_1.xlsx"
    np.testing.assert_allclose(
        read_contact_matrix(path, sheet="Germany"), pd.read_excel(path, sheet_name="Germany")
    )


def test_coverage(public_data):
    folder = public_data / "coverage"
    for dose, first, values in ((1, 1994, [0.96, 0.94]), (2, 2000, [0.97, 0.94])):
        table = (
            read_coverage(folder / f"wuenic2024_MCV{dose}.csv")
            .query("region == 'Slovakia'")
            .set_index("year")
        )
        assert table.loc[[2018, 2024], "coverage"].tolist() == values
        assert (table.index.min(), set(table["dose"])) == (first, {dose})
    with pytest.raises(InputError, match=r"where = \{COVERAGE_CATEGORY"):
        read_coverage(folder / "who_portal_MCV1_SVK.csv")
    portal = read_coverage(
        folder / "who_portal_MCV1_SVK.csv", where={"coverage_category": "WUENIC"}, year=2018
    )
    assert portal.to_numpy().tolist() == [["Slovakia", 1, 2018, 0.96]]
    texas = folder / "texas_school_mmr.csv"
    assert (
        sum(len(read_coverage(texas, where={"Age Group": g})) for g in ("Kindergarten", "7th Grade")) == 3_218
    )
    gaines = read_coverage(texas, where={"Age Group": "Kindergarten", "County": "Gaines"})
    assert sorted(gaines["coverage"]) == [0.4615, 0.8214, 0.9429]


def test_primary_school(public_data):
    folder = public_data / "networks"
    slots, daily = (
        read_graph(folder / "primaryschool.csv.gz"),
        read_graph(folder / "primaryschool_daily_edges.csv"),
    )
    assert (len(slots), slots.size(), slots.size("weight")) == (242, 8_317, 125_773)
    assert all(daily[u][v]["weight"] == 20 * weight for u, v, weight in slots.edges(data="weight"))
    for day, n_edges in ((1, 5_901), (2, 5_541)):
        nodes = folder / "primaryschool_classes.csv"
        graph = read_graph(folder / "primaryschool_daily_edges.csv", where={"day": day}, nodes=nodes)
        assert (len(graph), graph.size(), graph.nodes[1426]["class"]) == (242, n_edges, "5B")


def test_serology(public_data):
    folder = public_data / "serology"
    for name in ("MUMPSUK.dat", "VZV-Flanders.dat"):
        table, plain = read_serosurvey(folder / name), pd.read_csv(folder / name, sep=r"\s+")
        assert table[["tested", "positive"]].to_numpy().tolist() == plain[["ntot", "pos"]].to_numpy().tolist()
        assert table["age_from"].tolist() == list(range(1, 45))
    new_haven = read_serosurvey(folder / "measles_new_haven_black1959.csv")
    assert new_haven["age_below"].tolist() == [1, 5, 10, 15, 20, 30, 40, 50, math.inf]
    titres = read_serosurvey(folder / "vzv_belgium_titres.csv")
    assert (titres["titre"].count(), (titres["tested"] == 0).sum()) == (2_762, 105)


@pytest.mark.parametrize(
    ("name", "options", "total"),
    [
        ("outbreaks/niamey_2003_weekly.csv", {}, 10_880),
        ("outbreaks/london_measles_biweekly_1944_1964.csv", {}, 512_625),
        ("outbreaks/hagelloch_1861_linelist.csv", {}, 188),
        ("outbreaks/hagelloch_1861_full.csv", {}, 188),
        ("outbreaks/texas_2025_county_reports.csv", {"year": 2025}, 803),
        (
            "outbreaks/texas_2025_county_reports.csv",
            {"year": 2025, "where": {"region": "Gaines, Texas"}},
            414,
        ),
        ("demography/eurostat_demo_fmonth_SK.csv", {"year": 2018}, 57_639),
    ],
)
def test_case_totals(public_data, name, options, total):
    assert read_cases(public_data / name, **options)["cases"].sum() == total


def test_who_cases(public_data):
    yearly = read_cases(public_data / "cases/who_measles_reported_cases_by_year.csv").query(
        "region == 'Slovakia'"
    )
    by_year = dict(zip(yearly["date"].dt.year, yearly["cases"], strict=True))
    assert [by_year[year] for year in (1997, 1998, 2017, 2018, 2019)] == [620, 530, 7, 565, 318]
    monthly = read_cases(public_data / "cases/who_measles_cases_by_month.csv")
    assert "negative count" in " ".join(monthly.attrs["notes"])
    slovak = monthly.query("region == 'Slovakia'").set_index("date")["cases"]
    assert (slovak["2018"].sum(), slovak["2018-07-01"]) == (572, 263)


def test_other_outbreaks(public_data):
    folder = public_data / "outbreaks"
    texas = read_cases(folder / "us_2025_weekly_by_state.csv", year=2025).query("region == 'TX'")
    assert texas.loc[texas["cases"].idxmax(), ["date", "cases"]].tolist() == [pd.Timestamp("2025-03-16"), 84]
    towns = read_cases(folder / "ew20_weekly_cases.csv").groupby("region")["cases"].sum()
    assert towns.to_dict() == pd.read_csv(folder / "ew20_weekly_cases.csv", index_col=0).sum().to_dict()
    for name, column in (("boarding_school_1978.csv", "in_bed"), ("hagelloch_1861_sir.csv", "I")):
        table = read_cases(folder / name)
        assert table["cases"].tolist() == pd.read_csv(folder / name)[column].tolist()
        assert "prevalence" in " ".join(table.attrs["notes"])
