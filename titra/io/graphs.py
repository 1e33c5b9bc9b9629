"""Contact networks from edge lists, GraphML and GEXF."""

import io
import re
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from titra.arrays import Floats
from titra.errors import InputError
from titra.io import limits
from titra.io.encoding import decode
from titra.io.grid import PARQUET_MARK, WORKBOOK_MARK, Cells, Grid, parse_grid, read_bytes
from titra.io.header import Frame
from titra.io.labels import folded
from titra.io.numerals import bare, is_number, parse_number
from titra.io.options import FilePath, Layout, reader
from titra.io.table import Table, each, group_codes, make_table
from titra.io.tidy import refuse_repeats
from titra.io.words import TOTAL, key, listing, means

if TYPE_CHECKING:
    import networkx as nx

_PERSON = r"(node|person|id|vertex|individual|participant|agent|name|p)( ?id)?"
_EDGE_ROLES = {
    "source": (rf"(source|from|src|ego|tail)( ?node)?( ?id)?|{_PERSON} ?(1|a|i|from)|i|u", "person|node|id"),
    "target": (
        rf"(target|to|dst|dest|destination|alter|head)( ?node)?( ?id)?|{_PERSON} ?(2|b|j|to)|j|v",
        "contact|partner|neighbou?r",
    ),
    "weight": (r"(edge )?weights?|w", r"duration( \w+)?|seconds|minutes|hours|count|contacts|strength|value"),
    "time": (r"t|time|timestamp|day|date", "layer|setting"),
}
_NODE_ROLES = {
    "id": (r"id|node|(node|person) ?id", r"person|name|label|vertex|case id"),
    "age_years": (r"age( in)?( years?)?",),
    "region": (r"region",),
}
_BYTES_PER_EDGE = 500  # networkx's dictionaries, and our arrays while they are filled
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_REWRITTEN = re.compile(r"(0|[1-9]\d*)(\.0+)?|[1-9]\d{0,2}([., ]\d{3})+|\d(\.\d+)?[eE]\+\d\d")
_NOBODY = ("NA", "NaN", "nan", "n/a", "inf", "#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!")
_ONE_WAY = "Contact runs both ways in Titra: save the network as undirected."


def _node_labels(texts: list[str]) -> list[Hashable]:
    """Integers if every label is one, so that 7 in one file is 7.0 in another; else the text."""
    odd = [text for text in texts if not _INTEGER.fullmatch(text)]
    if len(odd) == len(texts) and all(re.fullmatch(r"(0|[1-9]\d{0,17})\.0+", text) for text in odd):
        return [int(text.partition(".")[0]) for text in texts]
    # R writes 100000 as 1e+05, and a spreadsheet may write 1,000.
    numbers = {text: parse_number(text, "," if _GROUPED.fullmatch(text) else ".") for text in odd}
    spelt_out = all(_REWRITTEN.fullmatch(bare(text)) for text in odd) and not (
        len(odd) == len(texts) and any(map(_GROUPED.fullmatch, odd))
    )
    if spelt_out and all(
        value is not None and value.is_integer() and value < 1e15 for value in numbers.values()
    ):
        return [int(numbers.get(text) or 0) if text in numbers else int(text) for text in texts]
    return list(texts)


def _require_edges(n_edges: int, name: str) -> None:
    if n_edges > limits.MAX_EDGES:
        raise InputError(
            f"{name} has {n_edges:,} edges, and the limit is {limits.MAX_EDGES:,}. Use a part of the network."
        )
    limits.require_memory(_BYTES_PER_EDGE * n_edges, f"The network in {name}")


def _name_bare_columns(table: Table) -> None:
    """Without a header: `i j`, `i j weight`, networkx's `i j {...}`, or SocioPatterns' `t i j ...`."""
    names = table.free()
    if "source" in table.chosen and "target" in table.chosen:
        return
    if len(names) < 2 or "source" in table.chosen or "target" in table.chosen:
        raise table.error(
            "an edge needs two ends. Give columns = {source = 1, target = 2}, or the option delimiter."
        )
    roles = ["source", "target"] + ["weight"] * ("weight" not in table.chosen)
    if len(names) > 2 and table.columns[names[2]][0].startswith("{"):
        data = [
            " ".join(cells) for cells in zip(*(table.columns.pop(name) for name in names[2:]), strict=True)
        ]
        weights = [re.search(r"'weight': ([^,} ]+)", text) for text in data]
        names = names[:2]
        if any(weights):
            table.columns["weight"] = np.array([match[1] if match else "1" for match in weights], object)
            names.append("weight")
    elif len(names) > 2 and not table.has_header:
        first, second, third = (set(table.columns[name]) for name in names[:3])
        slots = all(text.isdecimal() and len(text) < 19 and int(text) % 20 == 0 for text in first)
        if slots and len(second & third) > len(first & second):
            roles = ["time", "source", "target"]
        elif len(names) > 3:
            raise table.error(
                f"there are {len(names)} columns and no header. Say which are the ends of an edge, "
                "as in columns = {source = 1, target = 2, weight = 3}."
            )
    elif len(names) > 2:
        table.need("source")
    for role, name in zip(roles, names, strict=False):
        table.claim(role, name)
    read_as = ", ".join(roles[: len(names)])
    table.notes.append(
        f"The columns were read as {read_as}; the options columns and header_row override that."
    )


def _edge_table(grid: Grid, layout: Layout) -> Table:
    untouched = replace(grid, notes=list(grid.notes), routine=[])
    table = make_table(grid, _EDGE_ROLES, layout, least_known=2)
    named = any(means(pattern, name) for name in table.free() for pattern in _EDGE_ROLES["source"])
    guessed = table.has_header and not (named or layout.get("header_row") or layout.get("columns"))
    if guessed and not any(is_number(texts[0]) for texts in table.columns.values()):
        # Unknown words above more words are an edge like any other.
        table = make_table(untouched, _EDGE_ROLES, {**layout, "header_row": 0})
    for role in ("weight", "time"):
        if table.has_header or role in table.chosen:
            table.find(role)
    if not (table.has_header and table.find("source") and table.find("target")):
        _name_bare_columns(table)
    for name in table.free():
        if key(name) == "type":
            table.require(~table.matches(name, "directed"), name, f"marks a one-way edge. {_ONE_WAY}")
    for name in list(table.columns)[:1]:
        ends = [table.columns[table.need(role)] == "" for role in ("source", "target")]
        if (ends[0] | ends[1]).any():
            table.drop((ends[0] | ends[1]) & table.matches(name, TOTAL), "giving a total")
    return table


def _merge(table: Table, pair: np.ndarray, weight: Floats, repeated: str | None) -> Floats:
    """One weight a pair. By default a row listed twice counts once, and different times add up."""
    n_pairs = int(pair.max()) + 1
    if n_pairs == len(pair):
        return weight
    if repeated:
        table.notes.append(f"{len(pair):,} rows were merged into {n_pairs:,} pairs by their {repeated}.")
        return np.asarray(pd.Series(weight).groupby(pair).agg(repeated), float)
    time = table.chosen.get("time")
    meeting = group_codes([pair, table.columns[time]]) if time else pair
    first = np.unique(meeting, return_index=True)[1]
    if (differs := weight != weight[first][meeting]).any():
        row = int(differs.argmax())
        raise table.error(
            f"this pair has another weight on {table.row_word} {table.lines[first[meeting[row]]]}. "
            'Say how to merge them: repeated = "sum", "mean" or "max".',
            row,
        )
    if len(first) < len(pair):
        table.notes.append(
            f"{len(pair) - len(first):,} rows repeat a pair, in either order, and count once; "
            'repeated = "sum" adds them.'
        )
    if len(first) > n_pairs:
        table.notes.append(
            f"The weight of a pair is the sum over '{time}': {len(first):,} rows made {n_pairs:,} edges."
        )
    return np.asarray(np.bincount(pair[first], weight[first]), float)


def _note_slips(table: Table, labels: list[str]) -> None:
    """Labels are exact, so a slip of the keyboard makes a new person. Point out the likely ones."""
    words = [label for label in labels if not label.isdecimal()]
    if 0 < 2 * len(words) < len(labels):
        table.notes.append(f"Most people are numbered, but not {listing(words)}; so all labels are text.")
    spellings: dict[str, list[str]] = {}
    for label in words:
        spellings.setdefault(folded(label), []).append(label)
    if alike := [label for same in spellings.values() if len(same) > 1 for label in same]:
        table.notes.append(f"These labels look alike but count as different people: {listing(alike)}.")


def _add_edges(graph: "nx.Graph[Any]", table: Table, repeated: str | None) -> None:
    _require_edges(len(table), table.name)
    for end in map(table.need, ("source", "target")):
        table.require(
            ~pd.Series(table.columns[end], dtype=object).isin(_NOBODY).to_numpy(),
            end,
            "names nobody. Fill it in, or delete the row.",
        )
    ends = np.column_stack([table.labels(table.need(role)) for role in ("source", "target")])
    codes, texts = pd.factorize(ends.ravel())
    same, labels = pd.factorize(np.array(_node_labels(texts.tolist()), object))
    graph.add_nodes_from(labels.tolist())
    if isinstance(labels[0], str):
        _note_slips(table, labels.tolist())
    nodes = same[codes].reshape(-1, 2)
    column = table.need("weight") if "weight" in table.chosen else None
    if column and key(column) != "weight":
        table.notes.append(
            f"Weights were taken from '{column}'. A weight multiplies the rate of transmission."
        )
    weight = table.numbers(column) if column else np.ones(len(table))
    loops = nodes[:, 0] == nodes[:, 1]
    table.drop(loops, "joining a person to themselves")
    nodes, weight = nodes[~loops], weight[~loops]
    pair = group_codes([nodes.min(axis=1), nodes.max(axis=1)])
    weight = _merge(table, pair, weight, repeated)
    source, target = labels[nodes[np.unique(pair, return_index=True)[1]]].T.tolist()
    if column or np.any(weight != 1):
        graph.add_weighted_edges_from(zip(source, target, weight.tolist(), strict=True))
    else:
        graph.add_edges_from(zip(source, target, strict=True))


def _xml_graph(data: bytes, name: str, kind: str, repeated: str | None) -> "nx.Graph[Any]":
    import networkx as nx

    if b"<!ENTITY" in data:
        raise InputError(
            f"{name} declares XML entities, which {kind} has no need of. Export it again without."
        )
    _require_edges(data.count(b"<edge "), name)
    limits.require_memory(20 * len(data), f"Reading {name}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Without their ids, or networkx would let a second edge with the same id replace the first.
            stream = io.BytesIO(re.sub(rb"(<edge\s(?:[^>]*?\s)?)id=", rb"\1name=", data))
            found = nx.read_gexf(stream) if kind == "GEXF" else nx.read_graphml(stream, force_multigraph=True)
    except Exception as error:  # networkx passes on whatever its XML parser and converters raise
        if re.search("directed=true|^Directed edge", str(error)):
            raise InputError(f"{name} has directed edges. {_ONE_WAY}") from None
        raise InputError(f"{name} is not readable {kind} ({error}). Export it again.") from None
    if found.is_directed():
        raise InputError(f"{name} is a directed graph. {_ONE_WAY}")
    if not len(found):
        raise InputError(f"{name} has no nodes. Export it again.")
    label = dict(zip(found, _node_labels(list(found)), strict=True))
    graph: nx.Graph[Any] = nx.Graph(notes=[])
    graph.add_nodes_from(
        (label[node], found.graph.get("node_default", {}) | about) for node, about in found.nodes.items()
    )
    for node, about in graph.nodes.items():
        if "age" in about and "age_years" not in about:
            graph.nodes[node]["age_years"] = about["age"]
    edges = [(u, v, found.graph.get("edge_default", {}) | about) for u, v, about in found.edges(data=True)]
    if edges:
        weights = [
            next((v for k, v in about.items() if k.lower() == "weight"), None) for _, _, about in edges
        ]
        rows = [[u, v, "1" if w is None else str(w)] for (u, v, _), w in zip(edges, weights, strict=True)]
        weighted = any(weight is not None for weight in weights)
        cells: Cells = np.array(rows, object)[:, : 2 + weighted]
        header = ["source", "target", "weight"][: 2 + weighted]
        grid = Grid(name, cells, np.arange(len(rows)) + 1, ",")
        table = Table(grid, Frame("", header, 0, len(rows)), _EDGE_ROLES, Layout(decimal="."))
        table.row_word = "edge"
        table.find("weight")
        merged: nx.Graph[Any] = nx.Graph()
        _add_edges(merged, table, repeated)
        as_text = {str(node): node for node in graph} | {node: label[node] for node in found}
        graph.add_edges_from((label[u], label[v], about) for u, v, about in edges if u != v)
        graph.add_edges_from(
            (as_text[str(u)], as_text[str(v)], about) for u, v, about in merged.edges(data=True)
        )
        graph.graph.update(table.report())
    return graph


def _with_nodes(graph: "nx.Graph[Any]", path: FilePath, encoding: str | None) -> "nx.Graph[Any]":
    """The graph with the table's people, in its order and with its other columns as attributes."""
    import networkx as nx

    data = read_bytes(path)
    layout = Layout(encoding=None if data.startswith((WORKBOOK_MARK, PARQUET_MARK)) else encoding)
    table = make_table(parse_grid(data, str(path), layout), _NODE_ROLES, layout)
    ids = table.labels(table.find("id") or table.claim("id", next(iter(table.columns)))).tolist()
    # Both files must agree on whether labels are numbers.
    labels = _node_labels([*ids, *map(str, graph)])
    people, renamed = labels[: len(ids)], dict(zip(graph, labels[len(ids) :], strict=True))
    refuse_repeats(table, [np.array(people, object)], "person")
    if absent := set(renamed.values()) - set(people):
        names = listing(sorted(map(str, absent)))
        raise table.error(f"the network has people who are not listed here: {names}. Add a row for each.")
    attributes: dict[str, list[Any]] = {}
    if age := table.find("age_years"):
        years = table.numbers(age, "small")
        table.require(years <= limits.MAX_AGE_YEARS, age, "is too old. Give ages in years.")
        attributes["age_years"] = years.tolist()
    if region := table.find("region"):
        attributes["region"] = table.labels(region).tolist()
    for name in table.free():
        texts = table.columns[name]
        whole = each(lambda text: bool(_INTEGER.fullmatch(text)), texts, bool).all()
        attributes[key(name).replace(" ", "_") or name] = (
            _node_labels(texts.tolist()) if whole else texts.tolist()
        )
    result: nx.Graph[Any] = nx.Graph()
    result.graph.update(graph.graph, notes=[*graph.graph["notes"], *table.notes, *table.routine])
    result.add_nodes_from(people)
    result.add_nodes_from((renamed[node], about) for node, about in graph.nodes.items())
    for name, values in attributes.items():
        nx.set_node_attributes(result, dict(zip(people, values, strict=True)), name)
    result.add_edges_from((renamed[u], renamed[v], about) for u, v, about in graph.edges(data=True))
    return result


@reader(repeated=("sum", "mean", "max"))
def read_graph(
    path: FilePath,
    *,
    nodes: FilePath | None = None,
    repeated: str | None = None,
    **layout: Unpack[Layout],
) -> "nx.Graph[Any]":
    """An undirected network from an edge list, GraphML or GEXF.

    A pair listed twice with one weight counts once, and rows for different times add up.

    Args:
        path: The file.
        nodes: A table with a row for each person, whose columns, such as age_years, become attributes.
        repeated: "sum", "mean" or "max" merges all the rows of a pair instead.

    Returns:
        A networkx graph, with a `weight` on its edges if the file has one. Nodes are integers if all their
        labels are. `graph.graph["notes"]` lists what was assumed or merged.

    Examples:
        >>> read_graph("contacts.csv", nodes="pupils.csv")  # doctest: +SKIP
    """
    import networkx as nx

    data = read_bytes(path)
    if data.startswith(
        (b"\xff\xfe<\0", b"\xfe\xff\0<")
    ):  # whatever encoding the XML declares, it is now UTF-16
        data = re.sub(r"^<\?xml.*?\?>", "", decode(data, str(path), None).text).encode()
    graph: nx.Graph[Any]
    if kind := next(
        (one for one in ("GraphML", "GEXF") if f"<{one.lower()}".encode() in data[:10_000]), None
    ):
        if any(value is not None for value in layout.values()):
            raise InputError(f"{path} is {kind}, which takes only the options nodes and repeated.")
        graph = _xml_graph(data.lstrip(), str(path), kind, repeated)
    else:
        if re.match(rb"#\s*Directed graph", data):
            raise InputError(f"{path} says that it is a directed graph. {_ONE_WAY}")
        table = _edge_table(parse_grid(data, str(path), layout), layout)
        graph = nx.Graph()
        _add_edges(graph, table, repeated)
        graph.graph.update(table.report())
    return graph if nodes is None else _with_nodes(graph, nodes, layout.get("encoding"))
