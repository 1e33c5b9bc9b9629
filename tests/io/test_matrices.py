import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from titra import InputError
from titra.io import make_reciprocal, reband
from titra.io.matrices import banded, people_by_band

INF = math.inf
MATRIX = banded(np.array([[6.0, 3], [1, 8]]), np.array([0, 20, INF]))
PEOPLE = pd.DataFrame(
    {
        "region": list("AAAB"),
        "age_from": [0, 10, 20, 20],
        "age_below": [10, 20, INF, INF],
        "count": [100, 300, 500, 300],
    }
)


def test_splitting_copies_rows_and_divides_columns_by_head_count():
    assert reband(MATRIX, [0, 10, 20, INF], PEOPLE).to_numpy().tolist() == [
        [1.5, 4.5, 3],
        [1.5, 4.5, 3],
        [0.25, 0.75, 8],
    ]


def test_merging_averages_rows_by_head_count():
    uneven = MATRIX.mul([2, 1], axis=0)
    assert reband(uneven, [0, INF], PEOPLE).iloc[0, 0] == approx((400 * 18 + 800 * 9) / 1200)


def test_any_bands_keep_all_contacts_and_reciprocity(seed):
    rng = np.random.default_rng(seed)
    population = pd.DataFrame(
        {"age_from": range(90), "age_below": [*range(1, 90), INF], "count": rng.integers(1, 999, 90)}
    )
    for _ in range(10):
        old, new = (np.array([0, *np.sort(rng.uniform(0, 95, rng.integers(1, 9))), INF]) for _ in range(2))
        before, after = people_by_band(population, old), people_by_band(population, new)
        matrix, _ = make_reciprocal(banded(rng.uniform(0, 5, (len(before),) * 2), old), before)
        totals = after[:, None] * reband(matrix, new, population).to_numpy()
        assert totals.sum() == approx(before @ matrix.sum(axis=1))
        assert totals == approx(totals.T)


def test_ages_beyond_the_matrix_count_as_its_nearest_band():
    closed = banded(MATRIX.to_numpy(), np.array([0, 20, 60.0]))
    result = reband(closed, [0, 20, INF], PEOPLE)
    assert result.to_numpy() == approx(MATRIX.to_numpy())
    assert "nearest band" in result.attrs["notes"][0]


def test_reciprocal_matrix_and_its_distance():
    result, moved = make_reciprocal(MATRIX, [400, 800])
    assert result.to_numpy().tolist() == [[6, 2.5], [1.25, 8]]
    assert moved == approx(400 / 10_800)
    assert make_reciprocal(MATRIX, PEOPLE)[0].equals(result)
    assert make_reciprocal(result, [400, 800])[1] == 0
    assert make_reciprocal(MATRIX, [0, 800])[0].to_numpy().tolist() == [[0, 0], [0, 8]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: reband(MATRIX, [10, 5], PEOPLE),
        lambda: reband(MATRIX, [0, math.nan], PEOPLE),
        lambda: reband(MATRIX.reset_index(drop=True), [0, INF], PEOPLE),
        lambda: reband(MATRIX, [0, INF], PEOPLE.drop(columns="count")),
        lambda: make_reciprocal(-MATRIX, [1, 1]),
        lambda: make_reciprocal(MATRIX, [1, 1, 1]),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(InputError):
        call()
