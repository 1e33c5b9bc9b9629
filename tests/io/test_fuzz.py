"""Seeded random input: what was written is read back, and damage gives InputError or a valid table."""

import contextlib
import csv
import datetime
import io
import math
import random
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import titra.io
from titra import InputError
from titra.io.ages import parse_age
from titra.io.dates import parse_date
from titra.io.numerals import parse_number

SAMPLES = {
    "read_population": [
        "region,age,count\nA,0-4,1234\nA,5+,56\nB,0-4,7\nB,5+,8\n",
        "district,0-14,15+,Total\nA,1,2,3\nB,4,5,9\n",
        "year,age_min,age_max,M,F\n2020,0,4,1,2\n2020,5,,3,4\n",
    ],
    "read_life_table": [
        "age,qx,ex\n0,0.01,70\n1,0.02,69\n5,1,60\n",
        "sex,age,lx\nM,0,100\nM,5,90\nF,0,100\nF,5,95\n",
    ],
    "read_fertility": ["age,asfr\n15-19,0.02\n20+,0.1\n", "age,births,women\n15,2,100\n20,5,100\n"],
    "read_contact_matrix": [
        "age,0-4,5-9,10+\n0-4,1.5,2,3\n5-9,3,4,5\n10+,1,2,3\n",
        "age,contact_age,contacts\n0-4,0-4,1\n0-4,5+,2\n5+,0-4,3\n5+,5+,4\n",
    ],
    "read_coverage": [
        "region,dose,cohort,coverage\nA,1,2010,95\nA,2,2010,90\n",
        "vaccine,2019,2020\nMCV1,0.9,0.8\n",
    ],
    "read_commuting": ["home,work,count\nA,B,5\nB,A,6\n", "home,A,B\nA,1,2\nB,3,4\n"],
    "read_graph": ["source,target,weight\n1,2,0.5\n2,3,1\n", "20,1,2\n40,2,3\n40,1,2\n"],
    "read_serosurvey": ["age,n,pos,neg\n1-4,5,2,3\n5+,4,4,0\n", "age,titre,result\n3,<5,0\n4,500,1\n"],
    "read_cases": [
        "date,A,B\n2020-01-05,1,2\n2020-01-12,3,4\n",
        "year,month,day,cases\n2020,1,5,1\n2020,2,6,3\n",
        "id,onset\n1,13/01/2020\n2,13/01/2020\n",
        "year,week,cumulative\n2020,1,5\n2020,2,6\n",
    ],
    "read_prices": ["item,payer,age,price\na,b,0-4,€1.5\nc,d,,2\n"],
}
DEBRIS = [
    *(
        "",
        " ",
        "\n",
        ",",
        ";",
        "\t",
        '"',
        "#",
        "-",
        "%",
        "\0",
        "é",
        "²",
        "٣",
        "Total",
        "Unknown",
        "NA",
        "inf",
    ),
    *("0", "1", "-1", "1e308", "9" * 30, "1.234", "1,5", "2020", "0-4", "85+", ">1", "2020-01-01", "March"),
    *("age", "region", "year", "sex", "value", "count", "date", "day", "open", "{", "Source: x"),
]


def damaged(text, rng):
    pieces = re.split(r"([,\n])", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice([rng.choice(DEBRIS), pieces[at] + rng.choice(DEBRIS), rng.choice(pieces), ""])
    return "".join(pieces[: rng.choice([None, None, None, rng.randint(1, len(pieces))])])


def assert_valid(result):
    if isinstance(result, nx.Graph):
        assert not nx.number_of_selfloops(result)
        assert all(0 <= weight < math.inf for _, _, weight in result.edges(data="weight", default=1))
        return
    numbers = result.select_dtypes("number")
    values = numbers[[name for name in numbers if name not in ("age_below", "titre")]].to_numpy(float)
    assert len(result) and np.all(np.isfinite(values) & (values >= 0))
    if "age_below" in list(result):
        assert (result["age_below"] > result["age_from"]).all()
    if "coverage" in list(result):
        assert (result["coverage"] <= 1).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_message_or_a_valid_table(write, seed, name):
    rng, read = random.Random(seed), getattr(titra.io, name)
    for sample in SAMPLES[name]:
        assert_valid(read(write(sample)))
        for _ in range(60):
            with contextlib.suppress(InputError):
                assert_valid(read(write(damaged(sample, rng))))


@given(
    st.binary(max_size=200),
    st.sampled_from(list(SAMPLES)),
    st.sampled_from([b"", b"\x1f\x8b", b"PAR1", b"\xff\xfe"]),
)
def test_arbitrary_bytes(write, data, name, magic):
    with contextlib.suppress(InputError):
        assert_valid(getattr(titra.io, name)(write(magic + data)))


@given(st.integers(0, 10**12), st.integers(0, 4), st.sampled_from([".,", ",.", ", ", ".'", ",\xa0", "."]))
def test_a_number_is_read_as_written(digits, places, marks):
    value = digits / 10**places
    text = f"{value:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1:]})
    assert parse_number(text, marks[0]) == value


@given(st.dates(datetime.date(1700, 1, 1), datetime.date(2199, 12, 31)))
def test_a_date_is_read_as_written(date):
    for form in ("%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d", "%G-W%V-%u"):
        assert parse_date(date.strftime(form), True) == date
    assert parse_date(date.strftime("%m/%d/%Y"), False) == date


@given(st.text("0123456789-+<>=., ymto[)", max_size=12))
def test_an_age_label_is_a_band_or_nothing(text):
    label = parse_age(text)
    assert label is None or 0 <= label.start < label.below


@given(
    st.lists(st.tuples(st.integers(1, 15), st.integers(1, 10**7)), min_size=2, max_size=8),
    st.sampled_from(["{}-{}", "{} to {} years", "Y{}-{}", "{} – {}"]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["", ",", " "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1250"]),
    st.sampled_from([[], [["Obyvateľstvo, 2021"], []]]),
    st.sampled_from([[], [[], ["Source: census"]]]),
)
def test_a_pyramid_survives_any_mix_of_habits(write, bands, label, delimiter, gap, encoding, title, footer):
    widths, counts = zip(*bands, strict=True)
    edges = np.cumsum([0, *widths]).tolist()
    body = [
        [label.format(edges[i], edges[i + 1] - 1), f"{n:,}".replace(",", gap)] for i, n in enumerate(counts)
    ]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(
        [*title, ["Age", "Persons"], *body, *footer]
    )
    table = titra.io.read_population(write(text.getvalue(), encoding))
    assert (table["count"].tolist(), table["age_below"].tolist()) == (list(counts), edges[1:])
