"""A user's graph as checked CSR arrays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from titra.errors import InputError
from titra.io.limits import MAX_AGE_YEARS, MAX_EDGES, MAX_PEOPLE
from titra.kernels.graphs import group_pairs, tidy_adjacency
from titra.kernels.threads import threads_for

_Adjacency = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64] | None]
_LOOKALIKES = {
    "age_years": r"(.*[ _.-])?ages?([ _.-].*|years?|yrs|group|band)?|years?[ _]?old",
    "region": r"regions?([ _.-]?(name|id|code))?",
}


@dataclass(frozen=True, eq=False)
class Network:
    """Person i's neighbours are `targets[starts[i]:starts[i + 1]]`. `weights` is None where all are 1."""

    starts: NDArray[np.int64]
    targets: NDArray[np.int32]
    weights: NDArray[np.float64] | None
    ages_years: NDArray[np.float64] | None = None
    regions: tuple[str, ...] | None = None
    region_codes: NDArray[np.intp] | None = None
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.starts.size - 1

    @property
    def mean_strength(self) -> float:
        """Mean over people of the total weight of their edges."""
        return float(self.targets.size if self.weights is None else self.weights.sum()) / self.size

    @property
    def transitivity(self) -> float:
        """About the share of paths of two edges that close into a triangle, from a fixed sample of them."""
        rng, degrees = np.random.default_rng(0), np.diff(self.starts)
        paths = np.cumsum(degrees * (degrees - 1.0))
        closed = 0
        for middle in np.searchsorted(paths, rng.random(400 if paths[-1] else 0) * paths[-1], side="right"):
            one, other = rng.choice(
                self.targets[self.starts[middle] : self.starts[middle + 1]], 2, replace=False
            )
            closed += other in self.targets[self.starts[one] : self.starts[one + 1]]
        return closed / 400


def to_network(graph: Any) -> Network:
    """Convert a networkx graph or a symmetric sparse array. Parallel edges add up; loops are dropped."""
    from scipy import sparse

    if isinstance(graph, Network):
        return graph
    if sparse.issparse(graph):
        return Network(*_adjacency(graph))
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"graph: a networkx graph or a SciPy sparse array is needed, not {type(graph).__name__}. "
            "Read a file with titra.io.read_graph."
        )
    if graph.is_directed():
        raise InputError("graph: it is directed, but contacts go both ways. Pass graph.to_undirected().")
    number = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data="weight", default=1))
    ends = np.array([[number[edge[0]] for edge in edges], [number[edge[1]] for edge in edges]], np.int64)
    weights = np.tile(_numbers([edge[2] for edge in edges], "an edge's weight"), 2)
    matrix = sparse.coo_array((weights, (ends.ravel(), ends[::-1].ravel())), shape=(len(number),) * 2)
    adjacency = _adjacency(matrix)

    ages = codes = regions = None
    if (values := _attribute(graph, "age_years")) is not None:
        ages = _numbers(values, "a node's age_years")
        if not ((ages >= 0) & (ages <= MAX_AGE_YEARS)).all():
            raise InputError(f"graph: every node's age_years must be from 0 to {MAX_AGE_YEARS}.")
    if (values := _attribute(graph, "region")) is not None:
        regions = tuple(dict.fromkeys(map(str, values)))
        code = {name: index for index, name in enumerate(regions)}
        codes = np.array([code[str(value)] for value in values])
    return Network(
        *adjacency,
        ages,
        regions,
        codes,
        (*graph.graph.get("notes", ()), *_unused(graph), *_renumbered(graph)),
    )


def _renumbered(graph: Any) -> list[str]:
    """A note where nodes are named by numbers, which would be taken for the people's own."""
    if not all(isinstance(node, Integral) or (isinstance(node, str) and node.isdecimal()) for node in graph):
        return []
    for person, node in enumerate(graph):
        if int(node) != person:
            return [
                f"People are numbered from 0 in the graph's order, not by the nodes' names: person "
                f"{person} is node {node}. That holds in [initial], in the model's methods and in all tables."
            ]
    return []


def _unused(graph: Any) -> list[str]:
    """Notes on node attributes that were probably meant as ages or regions."""
    names = {str(name) for _, about in graph.nodes(data=True) for name in about}
    return [
        f"The graph's node attribute '{name}' is not used. To use it, name it '{wanted}'."
        for wanted, pattern in _LOOKALIKES.items()
        for name in sorted(names)
        if wanted not in names and re.fullmatch(pattern, name, re.IGNORECASE)
    ]


def from_arrays(
    starts: NDArray[np.int64],
    targets: NDArray[np.int32],
    weights: NDArray[np.float64] | None = None,
    *,
    ages_years: NDArray[np.float64] | None = None,
    region_codes: NDArray[np.intp] | None = None,
    regions: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> Network:
    """A network from stored arrays, with its edges checked as a user's are."""
    from scipy import sparse

    data = np.ones(targets.size, np.int8) if weights is None else weights
    matrix = sparse.csr_array((data, targets, starts), shape=(starts.size - 1,) * 2)
    names = None if regions is None else tuple(regions)
    return Network(*_adjacency(matrix), ages_years, names, region_codes, tuple(notes))


def _attribute(graph: Any, name: str) -> list[Any] | None:
    values = dict(graph.nodes(data=name))
    missing = [node for node, value in values.items() if value is None]
    if missing and len(missing) < len(values):
        raise InputError(f"graph: node {missing[0]!r} has no {name}. Give it to every node or to none.")
    return None if missing else list(values.values())


def _numbers(values: list[Any], what: str) -> NDArray[np.float64]:
    if not all(issubclass(kind, Real) for kind in set(map(type, values))):
        odd = next(value for value in values if not isinstance(value, Real))
        raise InputError(f"graph: {what} is {odd!r}. It must be a number.")
    return np.array(values, dtype=np.float64)


def _adjacency(matrix: Any) -> _Adjacency:
    size = matrix.shape[0]
    if matrix.shape != (size, size) or not 1 <= size <= MAX_PEOPLE:
        raise InputError(f"graph: it needs from 1 to {MAX_PEOPLE:,} nodes and, as an array, a square shape.")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"graph: its weights are of type {matrix.dtype}. They must be real numbers.")
    try:
        if matrix.nnz > 2 * MAX_EDGES:
            raise InputError(f"graph: it is over the limit of {MAX_EDGES:,} edges. Use a smaller one.")
        starts, targets, weights = _from_pairs(matrix) if matrix.format == "coo" else _from_rows(matrix)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"graph: the sparse array is damaged ({error}). Build it again.") from None
    symmetric, tidy = tidy_adjacency(starts, targets, weights, threads_for(size))
    if not tidy:
        rows = _merged(starts, targets, weights)
        # Parallel edges can add up in another order at their other end, and so round differently.
        return _adjacency(rows.maximum(rows.T) if symmetric else rows)
    if not symmetric:
        raise InputError("graph: the array is not symmetric, but contacts go both ways. Pass a.maximum(a.T).")
    return starts, targets, weights


def _from_pairs(matrix: Any) -> _Adjacency:
    size = matrix.shape[0]
    people, others = (_indices(ends, matrix.data, size) for ends in (matrix.row, matrix.col))
    return group_pairs(size, people, others, _weights(matrix.data), threads_for(size))


def _from_rows(matrix: Any) -> _Adjacency:
    if matrix.format == "bsr":
        matrix.check_format(full_check=True)  # SciPy's conversion trusts its arrays
    # The columns of a symmetric array are its rows.
    rows = matrix if matrix.format == "csc" else matrix.tocsr()
    size, starts = matrix.shape[0], rows.indptr.astype(np.int64)
    if starts.shape != (size + 1,) or starts[0] or (starts[1:] < starts[:-1]).any():
        raise ValueError("its rows do not follow one another")
    if starts[-1] > rows.indices.size:
        raise ValueError("its rows need more entries than it has")
    entries = rows.data[: starts[-1]]
    return starts, _indices(rows.indices[: starts[-1]], entries, size, copy=True), _weights(entries)


def _indices(
    indices: NDArray[Any], entries: NDArray[Any], size: int, copy: bool = False
) -> NDArray[np.int32]:
    """The kernels trust these, and a user can have edited them since SciPy's own check."""
    if indices.dtype not in (np.int32, np.int64) or not indices.shape == entries.shape == (entries.size,):
        raise ValueError("it needs one whole-number index for each entry")
    if indices.view(f"u{indices.itemsize}").max(initial=0) >= size:  # unsigned, a negative is huge
        raise ValueError("an entry lies outside it")
    return indices.astype(np.int32, order="C", copy=copy)


def _weights(entries: NDArray[Any]) -> NDArray[np.float64] | None:
    lightest, heaviest = (entries.min(), entries.max()) if entries.size else (1, 1)
    if not 0 <= lightest <= heaviest < np.inf:
        raise InputError("graph: an edge's weight is negative, infinite or missing. Use numbers from 0 up.")
    return None if lightest == heaviest == 1 else entries.astype(np.float64)


def _merged(
    starts: NDArray[np.int64], targets: NDArray[np.int32], weights: NDArray[np.float64] | None
) -> Any:
    """A sparse array with sorted rows, with parallel edges added up, and without loops or zeros."""
    from scipy import sparse

    size = starts.size - 1
    weights = np.ones(targets.size) if weights is None else weights
    weights[targets == np.repeat(np.arange(size, dtype=np.int32), np.diff(starts))] = 0
    rows = sparse.csr_array((weights, targets, starts), shape=(size, size))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows
