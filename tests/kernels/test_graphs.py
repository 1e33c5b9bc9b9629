"""Adjacency arrays from every form of sparse array, against SciPy's own conversion."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import titra
from titra.scenario.network import to_network


def untidy_pairs(size, n, rng, *, weighted):
    """Symmetric and in no order, with a hub, loops and parallel edges."""
    ends = rng.integers(size, size=(2, n))
    ends[0, : n // 20] = size - 1
    weights = rng.integers(0, 8, n) / 4 if weighted else np.ones(n, np.int8)
    order = rng.permutation(2 * n)
    both_ways = (ends.ravel()[order], ends[::-1].ravel()[order])
    return sparse.coo_array((np.tile(weights, 2)[order], both_ways), shape=(size, size))


def assert_same_edges(network, given):
    expected = given.astype(float).tocsr()
    expected = expected - sparse.diags_array(expected.diagonal())
    expected.sum_duplicates()
    expected.eliminate_zeros()
    assert np.array_equal(network.starts, expected.indptr)
    assert np.array_equal(network.targets, expected.indices)
    assert (expected.data == (1 if network.weights is None else network.weights)).all()


@pytest.mark.parametrize("size", [1, 7, 2**14, 2**14 + 1, 40_000])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("threads", [1, 3])
def test_pairs_in_any_order_give_the_same_rows(size, weighted, threads, seed, monkeypatch):
    monkeypatch.setattr("titra.scenario.network.threads_for", lambda _: threads)
    pairs = untidy_pairs(size, 3 * size, np.random.default_rng(seed), weighted=weighted)
    assert_same_edges(to_network(pairs), pairs)


def test_short_rows_are_sorted_with_their_weights(seed):
    rng = np.random.default_rng(seed)
    upper = sparse.triu(sparse.random_array((500, 500), density=0.03, rng=rng), 1)
    tidy = (upper + upper.T).tocoo()
    order = rng.permutation(tidy.nnz)
    pairs = sparse.coo_array((tidy.data[order], (tidy.row[order], tidy.col[order])), shape=tidy.shape)
    assert_same_edges(to_network(pairs), tidy)


def test_many_parallel_edges_stay_symmetric_despite_rounding(seed):
    rng = np.random.default_rng(seed)
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(zip(*rng.integers(5, size=(2, 2000)), rng.random(2000), strict=True))
    expected = nx.to_numpy_array(graph)
    assert to_network(graph).weights == pytest.approx(expected[~np.eye(5, dtype=bool)])


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr", "lil", "dok", "dia"])
@pytest.mark.parametrize("n", [0, 60])
def test_every_form_reads_alike_and_is_left_as_it_was(form, n, seed):
    given = untidy_pairs(20, n, np.random.default_rng(seed), weighted=True).asformat(form)
    before = given.toarray()
    assert_same_edges(to_network(given), given)
    assert np.array_equal(given.toarray(), before)


@pytest.mark.parametrize(
    ("form", "name", "values"),
    [
        ("csr", "indices", [1, -1]),
        ("csr", "indices", [1, 2**32]),
        ("csr", "indices", [1]),
        ("csr", "indices", [1.0, 0.0]),
        ("csr", "indptr", [0, 900, 0]),
        ("csr", "indptr", [0, 1, 900]),
        ("csr", "indptr", [-5, 1, 2]),
        ("csr", "indptr", [0, 2]),
        ("csr", "data", [1]),
        ("csc", "indices", [2, 0]),
        ("bsr", "indptr", [0, 900]),
        ("coo", "coords", ([0, 2], [1, 0])),
        ("coo", "coords", ([0, 1], [-1, 0])),
        ("coo", "coords", ([0, 1], [1])),
        ("coo", "data", [1, 1, 1]),
    ],
)
def test_an_array_edited_into_nonsense_is_refused(form, name, values):
    array = sparse.csr_array([[0, 1], [1, 0]]).asformat(form)
    setattr(array, name, tuple(map(np.array, values)) if name == "coords" else np.array(values))
    with pytest.raises(titra.InputError, match="damaged"):
        to_network(array)
