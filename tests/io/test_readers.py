"""What each reader makes of the layouts that it knows."""

import io
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from titra import InputError
from titra.io import (
    limits,
    read_cases,
    read_commuting,
    read_contact_matrix,
    read_coverage,
    read_fertility,
    read_graph,
    read_life_table,
    read_population,
    read_prices,
    read_serosurvey,
)

INF = math.inf


def rows(table):
    return table.to_numpy().tolist()


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ("0-4|5-9|10+", [0, 5, 10, INF]),
        ("0–5|5–10|10–15", [0, 5, 10, 15]),
        ("0|5|10", [0, 5, 10, INF]),
        ("0|1|5|10+", [0, 1, 5, 10, INF]),
        ("0|1|2", [0, 1, 2, 3]),
        ("0|1-4|5 and over", [0, 1, 5, INF]),
        ("Less than 1 year|1 year|2 years|Open-ended age class", [0, 1, 2, 3, INF]),
        ("Under 5|From 5 to 9 years|10 years or over", [0, 5, 10, INF]),
        ("Y_LT5|Y5-9|Y_GE10", [0, 5, 10, INF]),
        ("<5|5-49|>50", [0, 5, 50, INF]),
        ("<=4|5-50|>50", [0, 5, 51, INF]),
        ("[0,5)|[5,15)|[15,Inf)", [0, 5, 15, INF]),
        ("0-5 months|6-11 months|1-4 years|≥5", [0, 0.5, 1, 5, INF]),
        ("0-14 months|15 months-2 years|3+ years", [0, 1.25, 3, INF]),
        ("unter 3 Jahre|3 bis unter 6 Jahre|6 Jahre und mehr", [0, 3, 6, INF]),
        ("0 až 14|15 až 64 rokov|65 a viac rokov", [0, 15, 65, INF]),
        ("age_00_04|age_05_09|age_10_plus", [0, 5, 10, INF]),
        ("A00-A04|A05-A14|A15+", [0, 5, 15, INF]),
        ("Persons under 5|Persons 5-14|Persons 15 and over", [0, 5, 15, INF]),
        ("Less than one year|[1-4]|[5+]", [0, 1, 5, INF]),
        ("0-4|05-Sep|Oct-14|15+", [0, 5, 10, 15, INF]),
    ],
)
def test_age_labels(write, labels, edges):
    lines = [f"{label};{count}" for count, label in enumerate(labels.split("|"), 11)]
    table = read_population(write("\n".join(["age;count", *reversed(lines)])))
    assert [*table["age_from"], table["age_below"].iloc[-1]] == edges
    assert table["age_below"].tolist() == edges[1:]
    assert table["count"].tolist() == list(range(11, 11 + len(lines)))


@pytest.mark.parametrize(
    "text",
    [
        "age_min,age_max,persons\n0,4,1500\n5,,2500\n",
        "age_from,age_to,persons\n0,5,1500\n5,,2500\n",
        "age,population (thousands)\n0-4,1.5\n5+,2.5\n",
        "Population in thousands\nage,total\n0-4,1.5\n5+,2.5\n",
        "0-4,1500\n5+,2500\n",
        "0-4,5+\n1500,2500\n",
        "age,male,female,other\n0-4,700,799,1\n5+,1,2499,0\nTotal population,701,3298,1\n",
        "ikä,väestö\n0-4,1500\n5+,2500\n",
        "Age,Population,,\n,Male,Female,Total\n0-4,1000,500,1500\n5+,1000,1500,2500\n",
        "age,2020\n0-4,1500\n5+,2500\n",
        "age,male_thousands,female_thousands\n0-4,1,0.5\n5+,2,0.5\n",
        "age,population,area_2020\n0-4,1500,1\n5+,2500,1\n",
    ],
)
def test_population_layouts(write, text):
    assert rows(read_population(write(text))) == [["all", 0, 5, 1500], ["all", 5, INF, 2500]]


def test_a_unit_over_each_region_belongs_to_the_counts(write):
    table = read_population(write("age,North,South\n,thousands,thousands\n0+,1.5,2.5\n"))
    assert rows(table) == [["North", 0, INF, 1500], ["South", 0, INF, 2500]]


def test_months_across_the_header(write):
    assert rows(read_cases(write("region,Jan 2020,Feb 2020\nA,3,7\n"))[["day", "cases"]]) == [[0, 3], [31, 7]]


def test_population_is_never_doubled(write):
    table = read_population(write("age,count\n0-4,11\n5-14,22\n0-14,33\n15-64,40\n65+,7\n15+,47\n"))
    assert table["count"].tolist() == [11, 22, 40, 7]
    path = write("age,education,count\n0+,none,5\n0+,some,7\n0+,Total,12\n")
    with pytest.raises(InputError, match=r'where = \{education = "none"\}.*repeated = "sum"'):
        read_population(path)
    assert read_population(path, repeated="sum")["count"].item() == 12
    assert len(read_population(write("region,count\nA,1000\nB,2000\nC,3000\n"))) == 3


def test_a_year_is_picked_down_or_across(write):
    for text in (
        "year,age,count\n2019,0+,5\n2020,0+,7\n",
        "age,2019,2020\n0+,5,7\n",
        "age,population_2019,population_2020\n0+,5,7\n",
    ):
        with pytest.raises(InputError, match="several years"):
            read_population(write(text))
        assert read_population(write(text), year=2020)["count"].item() == 7


def test_life_table_measures_agree(write):
    hazard = np.array([0.02, 0.004, 0.01])
    risk = 1 - np.exp(-hazard * [1, 4, 5])
    alive = 1e5 * np.cumprod([1, *(1 - risk)])
    forms = {
        "mx": [*hazard, 0.01],
        "Deaths per 1,000": [*(1000 * hazard), 10],
        "Deaths (per 1000)": [*(1000 * hazard), 10],
        "mortality rate (per 100 000)": [*(1e5 * hazard), 1000],
        "qx": [*risk, 1],
        "value": [*risk, 1],
        "lx": alive,
    }
    for name, values in forms.items():
        table = read_life_table(write(pd.DataFrame({"age": [0, 1, 5, 10], name: values}).to_csv(index=False)))
        assert table["deaths_per_year"].tolist() == approx([*hazard, 0.01]), name
        assert table["age_below"].tolist() == [1, 5, 10, INF]
    assert read_life_table(write("age,qx,ex\n0-79,0.5,70\n80+,1,8\n"))["deaths_per_year"].iloc[-1] == 1 / 8
    assert read_life_table(write("age,deaths,population\n0+,30,2000\n"))["deaths_per_year"].item() == 0.015


def test_life_table_weights_the_sexes_by_their_survivors(write):
    table = read_life_table(write("age,mx_male,mx_female\n0-49,0.02,0\n50+,0.3,0.1\n"))
    men = math.exp(-1)
    assert table["deaths_per_year"].iloc[1] == approx((0.3 * men + 0.1) / (men + 1))
    text = "Year Age Female Male Total\n2020 0 0.1 0.3 0.21\n2020 1+ 0.1 0.3 0.19\n"
    assert read_life_table(write(text))["deaths_per_year"].tolist() == [0.21, 0.19]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,asfr\n15-29,0.06\n30-44,0.04\n", {}),
        ("age,births per 1000 women\n15-29,60\n30-44,40\n", {}),
        ("age,births,women\n15-29,600,10000\n30-44,200,5000\n", {}),
        ("age,percentASFR\n15-29,60\n30-44,40\n", {"total_fertility": 1.5}),
    ],
)
def test_fertility_forms(write, text, options):
    table = read_fertility(write(text), **options)
    assert table["births_per_woman_per_year"].tolist() == approx([0.06, 0.04])
    assert table["age_below"].tolist() == [30, 45]


def test_fertility_does_not_run_into_old_age(write):
    table = read_fertility(write("age,asfr\n<20,20\n20-39,85\n40+,4\n"))
    assert rows(table) == [["all", 10, 20, 0.02], ["all", 20, 40, 0.085], ["all", 40, 45, 0.004]]
    assert "per 1000" in notes(table)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,0-14,15+\n0-14,7.5,4\n15+,1,9\n", {}),
        (",15+,0-14\n15+,9,1\n0-14,4,7.5\n", {}),
        ("0-14,15+\n7.5,4\n1,9\n", {}),
        ("0-14,7.5,4\n15+,1,9\n", {}),
        (",0,15\n0,7.5,4\n15,1,9\n", {}),
        ('"0-14" "15+"\n"0-14" 7.5 4\n"15+" 1 9\n', {}),
        (
            "Contacts a day\n\n;0-14;15+;Total\n0-14;7,5;4;11,5\n15+;1;9;10\nTotal;8,5;13;21,5\nSource: us\n",
            {},
        ),
        ("age,contact_age,contacts\n15+,15+,9\n0-14,15+,4\n15+,0-14,1\n0-14,0-14,7.5\n", {}),
        ("age,0-14,15+\n0-14,7.5,1\n15+,4,9\n", {"transpose": True}),
        ("7.5,4\n1,9\n", {"age_edges_years": [0, 15]}),
        ("X1,X2\n7.5,4\n1,9\n", {"age_edges_years": [0, 15, INF]}),
        (",0,1\n0,7.5,4\n1,1,9\n", {"age_edges_years": [0, 15]}),
        (",old,young\nyoung,4,7.5\nold,9,1\n", {"age_edges_years": [0, 15]}),
    ],
)
def test_contact_matrix_layouts(write, text, options):
    matrix = read_contact_matrix(write(text), **options)
    assert rows(matrix) == [[7.5, 4], [1, 9]]
    bands = pd.IntervalIndex.from_breaks([0, 15, INF], closed="left")
    assert matrix.index.equals(bands) and matrix.columns.equals(bands)


@pytest.mark.parametrize(("size", "last"), [(15, 70), (16, 75), (18, 84), (85, 84)])
def test_a_matrix_without_ages_says_what_was_assumed(write, size, last):
    frame = pd.DataFrame(np.arange(size * size).reshape(size, size) / 8)
    for labels in (False, True):
        matrix = read_contact_matrix(write(frame.to_csv(header=labels, index=labels)))
        assert rows(matrix) == rows(frame)
        assert matrix.index[-1] == pd.Interval(last, INF, "left")
        assert "age_edges_years" in notes(matrix) or (labels and size == 85)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("dose,birth_cohort,coverage_pct\n1,2010,95.5\n2,2010,90\n1,2011,\n", "cohort"),
        ("Dose;Year;Coverage\n1st;2010;95,5 %\nsecond;2010;90%\n", "year"),
        ("year,MCV1,MCV2\n2010,0.955,0.9\n", "year"),
        ("vaccine,2010,2011\nMCV1,95.5,\nMCV2,90,\n", "year"),
        ("dose,born,children,vaccinated\n1,2010,2000,1910\n2,2010,10,9\n", "cohort"),
    ],
)
def test_coverage_layouts(write, text, time):
    table = read_coverage(write(text))
    assert list(table) == ["region", "dose", time, "coverage"]
    assert rows(table) == [["all", 1, 2010, 0.955], ["all", 2, 2010, 0.9]]


def test_coverage_without_a_dose_or_a_year(write):
    path = write("region,coverage\nNA,0.9\n007,1\n")
    assert rows(read_coverage(path)) == [["NA", 0, 0.9], ["007", 0, 1]]
    assert read_coverage(path, year=2018, by="cohort")["cohort"].tolist() == [2018, 2018]


@pytest.mark.parametrize(
    "text",
    [
        "home_region,work_region,persons\nA,A,900\nA,B,100\nB,A,5\nB,B,1500\n",
        "Destination;Origin;Commuters\nA;A;900\nB;A;100\nA;B;5\nB;B;1 500\nTotal;Total;2 505\n",
        "home,a,b,Total\nA,900,100,1000\nB,5,1500,1505\nTotal,905,1600,2505\n",
    ],
)
def test_commuting_layouts(write, text):
    assert rows(read_commuting(write(text))) == [
        ["A", "A", 900],
        ["A", "B", 100],
        ["B", "A", 5],
        ["B", "B", 1500],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\n1,2,0.5\n2,100000,2\n",
        "Weight;To;From\n0,5;2;1\n2;1e+05;2.0\n",
        "# a comment\n1 2 0.5\n2 100000 2\n",
        "1 2 {'weight': 0.5}\n2 100000 {'weight': 2}\n",
        "i,j,weight\n1,2,0.5\n2,1,0.5\n2,100000,2\n100000,2,2\n2,2,9\n",
        "day,i,j,hours\n1,1,2,0.5\n1,2,100000,1.5\n2,100000,2,0.5\n",
    ],
)
def test_edge_lists(write, text):
    assert list(read_graph(write(text)).edges(data="weight")) == [(1, 2, 0.5), (2, 100000, 2)]


def test_names_without_a_header_lose_no_edge(write):
    graph = read_graph(write("Anna,Ben\nBen,Cy\n07,7\n"))
    assert list(graph.edges(data=True)) == [("Anna", "Ben", {}), ("Ben", "Cy", {}), ("07", "7", {})]


def test_repeated_pairs_are_noted_or_refused(write):
    path = write("source,target\na,b\nb,a\nb,c\n")
    assert "count once" in read_graph(path).graph["notes"][0]
    assert read_graph(path, repeated="sum")["a"]["b"] == {"weight": 2}
    path = write("source,target,weight\na,b,1\nb,a,3\n")
    with pytest.raises(InputError, match=r"line 3: this pair has another weight on line 2.*repeated"):
        read_graph(path)
    assert [read_graph(path, repeated=how).size("weight") for how in ("sum", "mean", "max")] == [4, 2, 3]


def graphml(graph):
    nx.write_graphml(graph, stream := io.BytesIO())
    return stream.getvalue()


def test_graphml(write):
    graph = nx.Graph()
    graph.add_nodes_from([(3, {"age_years": 4.5, "region": "Šaľa"}), (1, {"age_years": 30.0}), 2])
    graph.add_edge(3, 1, weight=1.125, layer="home")
    found = read_graph(write(graphml(graph), suffix=".graphml"))
    assert list(found.nodes(data=True)) == list(graph.nodes(data=True))
    assert list(found.edges(data=True)) == list(graph.edges(data=True))
    twice = nx.MultiGraph([(1, 2, {"weight": 1}), (1, 2, {"weight": 2})])
    assert read_graph(write(graphml(twice)), repeated="sum").size("weight") == 3
    for content, message in (
        (graphml(twice), "another weight"),
        (graphml(nx.DiGraph([(1, 2)])), "directed"),
        (graphml(nx.Graph([(1, 2, {"weight": -1})])), "edge 1, column 'weight': '-1' is negative"),
        (graphml(graph)[:-30], "not readable GraphML"),
    ):
        with pytest.raises(InputError, match=message):
            read_graph(write(content))


def test_a_table_of_nodes_orders_and_describes_the_people(write):
    edges = write("source,target\n1,2\n")
    graph = read_graph(edges, nodes=write("ID;Age;Region;Class\n2;4,5;01;1B\n9;60;02;\n1;7;01;2A\n"))
    assert list(graph) == [2, 9, 1] and graph.has_edge(1, 2)
    assert graph.nodes[2] == {"age_years": 4.5, "region": "01", "class": "1B"}
    assert read_graph(edges, nodes=write("id,age\n1,3\n2,4\nx,5\n")).has_edge("1", "2")
    with pytest.raises(InputError, match="not listed here: '2'"):
        read_graph(edges, nodes=write("id,age\n1,3\n"))


def test_edges_are_limited(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EDGES", 2)
    for content in ("1,2\n2,3\n3,4\n", graphml(nx.path_graph(4))):
        with pytest.raises(InputError, match="3 edges, and the limit is 2"):
            read_graph(write(content))


@pytest.mark.parametrize(
    "text",
    [
        "age,n,pos\n5+,40,30\n1-4,20,5\nTotal,60,35\n",
        "age,seropositive,seronegative\n1-4,5,15\n5+,30,10\n",
        "age,tested,seroprevalence\n1-4,20,25%\n5+,40,75%\n",
        "age,sex,tested,positive\n1-4,F,12,2\n1-4,M,8,3\n1-4,Total,20,5\n5+,F,40,30\n",
    ],
)
def test_serosurvey_counts(write, text):
    assert rows(read_serosurvey(write(text))) == [[1, 5, 20, 5], [5, INF, 40, 30]]


def test_serosurvey_person_by_person(write):
    path = write("age,titre (mIU/ml),result\n3.7,<50,neg\n40,900,Positive\n12,150,equivocal\n")
    assert rows(read_serosurvey(path)) == [[3, 4, 1, 0, 25], [40, 41, 1, 1, 900], [12, 13, 0, 0, 150]]
    assert read_serosurvey(path, cutoff_titre=120)["positive"].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    "dates",
    [
        "2024-01-29|2024-02-05",
        "29/01/2024|05/02/2024",
        "1/29/24|2/5/24",
        "29. 1. 2024|5. 2. 2024",
        "2024/1/29|2024/2/5",
        "20240129|20240205",
        "29-Jan-24|5-Feb-24",
        "Monday, January 29th, 2024|Feb 5, 2024",
        "29JAN2024|05FEB2024",
        "2024-01-29T23:30:00-05:00|2024-02-05 00:00",
        "2024-W05|2024W06",
        "45320|45327",
    ],
)
def test_dates(write, dates):
    first, second = dates.split("|")
    table = read_cases(write(f"Date;Cases\n{second};7\n{first};3\n"))
    assert rows(table) == [[pd.Timestamp("2024-01-29"), 0, 3], [pd.Timestamp("2024-02-05"), 7, 7]]


@pytest.mark.parametrize(
    "text",
    [
        "year,week,cases\n2024,5,3\n2024,6,7\n",
        "week,cases\n5,3\n6,7\n",
        "week,cases\n2024-W05,3\n2024-W06,7\n",
        "year,month,day,cases\n2024,Jan,29,3\n2024,2,5,7\n",
        "day,cumulative cases\n0,3\n7,10\n",
        "day,age,cases\n0,0-4,1\n0,5+,2\n0,Total,3\n7,5+,7\n",
        "region,2024-01-29,2024-02-05\nA,3,7\n",
        "day,cases\n0,3\n3,\n7,7\nTotal,10\n",
    ],
)
def test_case_layouts(write, text):
    assert rows(read_cases(write(text))[["day", "cases"]]) == [[0, 3], [7, 7]]


def test_a_list_of_cases_is_counted_by_day(write):
    table = read_cases(write("id,age,onset\n1,5,2024-01-01\n2,7,2024-01-03\n3,7,2024-01-03\n4,9,\n"))
    assert table["cases"].tolist() == [1, 0, 2]
    assert "with no date" in notes(table)


def test_dayfirst(write):
    path = write("date,cases\n01/02/2024,1\n")
    assert [read_cases(path, dayfirst=first)["date"].item().month for first in (True, False)] == [2, 1]


def test_prices(write):
    text = "Item;Payer;Age;Unit cost\nstay;insurer;0-14;1.701,50 €\ndose;state;;EUR 9,45\nTotal;;;1710,95\n"
    assert rows(read_prices(write(text))) == [
        ["stay", 1701.5, "insurer", 0, 15],
        ["dose", 9.45, "state", 0, INF],
    ]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_population, "age,count\n0-9,5\n5-14,6\n15+,1\n", "overlap"),
        (read_population, "age,count\n0-4,5\n10+,6\n", "no row for the ages 5 to under 10"),
        (
            read_population,
            "age,count\n0-4,5\n0-4,5\n",
            "line 3: this is the same region and age as on line 2",
        ),
        (read_population, "age,count\n0-4,5\nadults,6\n", "line 3, column 'age': 'adults' is not an age"),
        (read_population, "age,count\nGrade 1,5\nGrade 2,6\n", "is not an age"),
        (read_population, "age,count\nM0-5,5\nM6-11,6\n", "is not an age"),
        (read_population, "age,count\n9-5,5\n", "is not an age"),
        (read_population, "age_group,count\n1,5\n2,6\n3,7\n", "age_edges_years"),
        (read_population, "age,osob,podiel\n0-4,30,37.5\n5+,50,62.5\n", "found no count column"),
        (read_population, "age,count\n0+,0\n", "every count is 0"),
        (read_population, "age,M,F\n0-4,5,\n5+,6,\n", "column 'F': an empty cell"),
        (read_life_table, "age,mx\n0,5.2\n1+,0.3\n", 'unit = "per 1000"'),
        (read_life_table, "age,qx\n0,5.2\n1+,1\n", "probability above 1"),
        (read_life_table, "age,mx\n0,0.1\n1,0.1\n2,0.1\n4,0.1\n", "no row for the ages 3"),
        (read_fertility, "age,rate\n15-29,60\n30-44,40\n", "total_fertility"),
        (read_contact_matrix, "1,2\n3,4\n", "age_edges_years"),
        (read_contact_matrix, "1.5,2,3\n3,4,5\n", "2 rows and 3 columns"),
        (read_contact_matrix, ",0-4,5+\n0-9,1,2\n10+,3,4\n", "the same bands"),
        (read_contact_matrix, ",0-4,10+\n0-4,1,2\n10+,3,4\n", "are followed by"),
        (read_contact_matrix, ",0-4,5+\n0-4,1,-2\n5+,3,4\n", r"line 2, column '5\+': '-2' is negative"),
        (
            read_contact_matrix,
            "age,contact_age,contacts\n0-4,0-4,1\n0-4,5+,1\n5+,5+,1\n",
            r"'5\+' meeting '0-4'",
        ),
        (read_coverage, "year,coverage\n2010,0.95\n2011,95\n", "look like shares"),
        (read_coverage, "year,coverage (%)\n2010,0.95\n", "says per cent"),
        (read_coverage, "year,coverage\n2010,95\n2011,105\n", "more than everyone"),
        (read_coverage, "vaccine,year,coverage\nMCV1,2010,95\nDTP3,2010,90\n", "several vaccines"),
        (read_commuting, "home,work,count\nA,B,1\nA,B,2\n", "same pair"),
        (read_commuting, ",A,B\nA,1,2\nC,3,4\n", "the same regions"),
        (read_graph, "Source,Target,Type\n1,2,Directed\n", "one-way"),
        (read_graph, "source,target\n1,2\n3,\n", "line 3"),
        (read_graph, "0,1,1,0\n1,0,0,1\n1,0,0,1\n0,1,1,0\n", "4 columns and no header"),
        (read_serosurvey, "age,tested,positive\n1,5,6\n", "more results than people"),
        (read_serosurvey, "age,titre\n1,500\n", "cutoff_titre = "),
        (read_cases, "date,cases\n01/02/2024,1\n", "dayfirst"),
        (read_cases, "date,cases\n13/02/2024,1\n02/14/2024,1\n", "line 3.*is not a date"),
        (read_cases, "date,cases\n2023-02-30,1\n", "is not a date"),
        (read_cases, "day,cases\n1,4\n2,-1\n", "is negative"),
        (read_cases, "day,total_cases\n1,4\n2,9\n", "running total"),
        (read_cases, "week,cases\n52,4\n1,1\n", "starts a new year"),
        (read_cases, "day,cumulative\n1,4\n2,3\n", "less than the running total"),
        (read_prices, "item,price\na,€5\nb,$6\n", "one currency"),
        (read_prices, "item;price\na;1,250\n", "decimals or thousands"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(write, read, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_population, "region,age,count\nB,0-14 months,1.125\nB,15 months+,2\nA,0+,0.5\n"),
        (read_population, "age,count\n0-4,1\n5+,2\n"),
        (read_life_table, "age,qx\n0,0.01\n1,0.002\n5,1\n"),
        (read_fertility, "age,asfr\n15-19,0.02\n20+,0.1\n"),
        (read_contact_matrix, "age,<1,1-14,15+\n<1,1,2,3\n1-14,4,5,6\n15+,7,8,9.125\n"),
        (read_coverage, "region,cohort,coverage\nA,2010,95.5\nB,2010,100\n"),
        (read_coverage, "year,MCV1\n2010,95.5\n"),
        (read_commuting, ",1,2\n1,50,6\n2,7,80\n"),
        (read_serosurvey, "age,n,pos\n<1,3,1\n1+,9,9\n"),
        (read_serosurvey, "age,titre,result\n3,5.125,0\n3,5.125,0\n2,75,\n"),
        (read_serosurvey, "age,result\n3,0\n3,0\n2,1\n"),
        (read_cases, "date,A,B\n1861-11-01,1,2\n1861-11-08,3,4\n"),
        (read_prices, "item,payer,age,price\na,b,0-4,1.125\na,b,5+,2\n"),
    ],
)
def test_a_reader_reads_its_own_output(write, read, text):
    table = read(write(text))
    again = read(write(table.to_csv(index=read is read_contact_matrix)))
    pd.testing.assert_frame_equal(again, table, check_exact=True)


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("item,price\ndose,5\n", []),
        ("item,price\ndose,£5\n", ["GBP"]),
        ("item,price (eur)\ndose,5\n", ["EUR"]),
        ("item,price,currency\ndose,5 Kč,CZK\n", ["CZK"]),
    ],
)
def test_prices_keep_their_currency(write, text, codes):
    assert read_prices(write(text)).attrs["currencies"] == codes


@pytest.mark.parametrize(
    "header",
    [
        "Tested,IgG positive",
        "N tested,Measles IgG pos",
        "IgG tested,No. positive for IgG",
        "n,IgG positive (n)",
    ],
)
def test_a_serosurvey_may_name_its_assay(header, tmp_path):
    (path := tmp_path / "survey.csv").write_text(f"Age,{header}\n1-4,100,80\n5-9,50,45\n")
    assert read_serosurvey(path)[["tested", "positive"]].to_numpy().tolist() == [[100, 80], [50, 45]]
