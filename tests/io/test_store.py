import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from titra.io.store import Codec
from titra.io.store_text import to_json, write_csv
from titra.runs.cache import RunCache

texts = st.text(st.characters(codec="utf-8", exclude_characters="\0") | st.sampled_from("=+-@'\t\r\n;,\" "))


def test_a_table_keeps_its_values_types_and_index(tmp_path):
    table = pd.DataFrame(
        {
            "count": [0, 255, 2**40],
            "signed": np.array([-1, 0, 1], np.int32),
            "real": [np.nan, np.inf, 0.1],
            "flag": [True, False, True],
            "text": ["NA", None, "=1"],
            "kind": pd.Categorical(["b", "b", "a"], categories=["z", "b", "a"]),
        }
    )
    tables = [table, table.set_index(["text", "count"]), table.iloc[1:], table.iloc[:0]]
    Codec([]).write(tmp_path / "file", "tables", tables)
    for found, expected in zip(Codec([]).read(tmp_path / "file", "tables"), tables, strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_an_object_of_an_unknown_class_is_not_stored(tmp_path):
    with pytest.raises(TypeError, match="complex"):
        Codec([]).write(tmp_path / "file", "thing", [1j])
    assert not list(tmp_path.iterdir())


def test_clearing_a_cache_spares_other_jobs(tmp_path):
    mine, theirs = RunCache(tmp_path / "cache"), RunCache(tmp_path / "cache")
    mine.save("a", 1)
    theirs.save("b", 2)
    mine.clear()
    assert (theirs.load("a"), theirs.load("b")) == (None, 2)
    theirs.clear()
    assert not list(tmp_path.iterdir())


@given(texts, st.booleans())
def test_no_text_starts_a_formula_and_all_can_be_recovered(text, categorical):
    file, cells = io.BytesIO(), pd.Series([text], dtype="category" if categorical else None)
    write_csv(pd.DataFrame({f"{text}!": cells, "change": [-1.5]}), file)
    header, row = csv.reader(io.StringIO(file.getvalue().decode(), newline=""))
    assert row[1] == "-1.5"
    for cell, expected in ((header[0], f"{text}!"), (row[0], text)):
        assert not cell.lstrip().startswith(tuple("=+-@")) and not cell.startswith(("\t", "\r"))
        assert cell.removeprefix("'") == expected


def test_text_with_a_semicolon_is_quoted():
    file = io.BytesIO()
    write_csv(pd.DataFrame({"name": ["a;=1"], "n": [1]}), file, header=False)
    assert file.getvalue() == b'"a;=1",1\n'


@given(texts)
def test_json_is_standard_and_exact(text):
    value = {text: [float("inf"), -float("inf"), "Infinity", f'{text}"Infinity']}
    assert json.loads(to_json(value), parse_constant=pytest.fail) == value
