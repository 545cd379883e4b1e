"""`dppcore graph`, and graphs from the command line's tables of edges."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

import dppcore as dpp
from dppcore.cli import complete_rows, note, output_option, seed_option, table_argument
from dppcore.io import Table, TableWriter, write_rows
from dppcore_graphs.graph import Graph
from dppcore_graphs.inputs import END_NAMES, from_labels
from dppcore_graphs.kernels import ForestRoots, SpanningTree

_EXACT_DIGITS = 16  # float64 holds every whole number with fewer
_USUAL_HEADERS = (*END_NAMES, ("0", "1"))  # the last is pandas' for columns without names


@click.command("graph")
@click.option("--columns", metavar="A,B", help="The ends of an edge.  [default: source,target]")
@click.option("--weight-column", metavar="NAME", help="[default: weight, if there is one]")
@click.option("--roots", type=float, metavar="Q", help="Write the roots of a forest instead.")
@click.option("--skip-missing", is_flag=True, help="Leave out edges without an end or a weight.")
@seed_option
@output_option
@table_argument
def graph_command(
    table: Table,
    columns: str | None,
    weight_column: str | None,
    roots: float | None,
    skip_missing: bool,
    seed: int | None,
    output: str | None,
) -> None:
    """Write the rows of a random spanning tree from a table of edges."""
    names = [] if columns is None else table.split_names(columns)
    ends, weights = _edge_columns(table, names, weight_column)
    writer = TableWriter(output, _with_header(table, ends, weights), note)
    table, kept = complete_rows(table, skip_missing, numbers=weights, labels=ends)
    graph = _from_columns(table, ends, weights)
    if roots is None:
        writer.write(kept[dpp.sample(SpanningTree(graph), rng=seed)])
        return
    kernel = ForestRoots(graph, roots)
    spellings = {x for end in ends for x in zip(table.labels(end), table.texts(end), strict=True)}
    # Of 2.0 and 2, the shorter is kept.
    typed = {x: text.strip() for x, text in sorted(spellings, key=lambda x: (-len(x[1]), x))}
    labels = kernel.labels(dpp.sample(kernel, rng=seed))
    write_rows(output, ["vertex"], ([typed[label]] for label in labels))


def _with_header(table: Table, ends: list[int], weights: list[int]) -> Table:
    """The table with names if it has none, since 1,2,3 would read back as an edge."""
    if table.has_header:
        return table
    roles = dict(zip(ends + weights, ("source", "target", "weight"), strict=False))
    names = [roles.get(column, f"column_{name}") for column, name in enumerate(table.names)]
    return dataclasses.replace(table, names=names)


def from_table(table: Table, numbered: bool) -> Any:
    """The graph for `dppcore sample`. If `numbered`, item i is the vertex called i."""
    ends, weights = _edge_columns(table)
    complete_rows(table, None, labels=ends)
    graph = _from_columns(table, ends, weights)
    if not (numbered and all(x.isdecimal() and len(x) < _EXACT_DIGITS for x in graph.vertices)):
        return graph
    numbers = np.array(graph.vertices, dtype=float)
    if len(np.unique(numbers)) < len(numbers):
        raise dpp.InputError(
            f"{table.source} has vertices such as 007 and 7, which would be one item; spell them "
            "alike, or use `dppcore graph --roots`, which keeps them apart"
        )
    if unused := int(numbers.max()) + 1 - len(numbers):
        note(
            f"{unused} numbers from 0 on are in no edge, and so always roots; "
            "`dppcore graph` leaves them out"
        )
    return np.column_stack([numbers[graph.ends], graph.weights])


def _edge_columns(
    table: Table, columns: Sequence[str] = (), weight: str | None = None
) -> tuple[list[int], list[int]]:
    """The two columns of an edge's ends, and the one of its weight, if any."""
    ends = [table.column(name) for name in columns] or _end_columns(table)
    if len(ends) != 2 or not len(table):
        raise dpp.InputError(f"{table.source} must have rows, and two columns for an edge's ends")
    names = {table.names[column].strip() for column in ends}
    is_usual = tuple(table.names[column].strip().lower() for column in ends) in _USUAL_HEADERS
    cells = (text.strip() for column in ends for text in table.texts(column))
    if table.has_header and not (columns or is_usual or names.isdisjoint(cells)):
        raise dpp.InputError(
            f"the header of {table.source} looks like an edge; pass --no-header if it is one, or "
            "else name the ends with `dppcore graph --columns`"
        )
    return ends, _weight_columns(table, ends, weight)


def _from_columns(table: Table, ends: list[int], weights: list[int]) -> Graph:
    """The graph whose vertices are the cells as typed."""
    values = table.numbers(weights[0]) if weights else np.ones(len(table))
    for row in np.flatnonzero(values < 0)[:1]:
        raise table.error(row, weights[0], "a weight must be at least 0; for costs use exp(-cost)")
    pairs = list(zip(*map(table.labels, ends), strict=True))
    graph = from_labels(pairs, values)
    if warning := table.doubt_about_labels(*ends):
        note(warning)
    _note_doubtful_edges(table, graph)
    if (parts := graph.components.max() + 1) > 1:
        note(f"the graph has {parts} components, and each is drawn on its own")
    return graph


def _note_doubtful_edges(table: Table, graph: Graph) -> None:
    """Point out rows that other programs would not count as edges of their own."""
    count = len(graph.vertices)
    forward, backward = graph.ends @ [count, 1], graph.ends @ [1, count]
    if twice := np.count_nonzero(np.isin(forward, backward) & (forward < backward)):
        note(f"{twice} edges are also listed in reverse, and both rows count, as parallel edges")
    first, second = (graph.vertices[end] for end in graph.ends[0])
    others = str(len(np.unique(graph.ends[1:])))
    if not table.has_header and (first, second) == (others, str(len(table) - 1)):
        note(f"{first} {second} is read as an edge; if it counts vertices and edges, remove it")


def _is_adjacency_matrix(table: Table) -> bool:
    if table.has_header or not len(table) == len(table.names) == len(table.numeric_columns()) > 2:
        return False
    cells = [table.texts(column) for column in range(len(table))]
    return cells == list(map(list, zip(*cells, strict=True))) and not table.matrix().trace()


def _end_columns(table: Table) -> list[int]:
    """The columns of an edge's ends: those with usual names, or the only two that could be."""
    if len(table.names) == 1:
        raise dpp.InputError(
            f"{table.source} has one column; if spaces separate an edge's ends, pass --delimiter "
            "space, and --no-header if the first line is an edge"
        )
    if _is_adjacency_matrix(table):
        raise dpp.InputError(
            f"{table.source} looks like an adjacency matrix; save it with scipy.io.mmwrite(path, "
            "scipy.sparse.coo_array(matrix)), or if its rows are edges, pass --columns 1,2"
        )
    for names in END_NAMES:
        if all(map(table.find, names)):
            return [table.column(name) for name in names]
    named = [
        i for i, name in enumerate(table.names) if name.strip() and i not in table.find("weight")
    ]
    if len(named) == 2 or (len(named) == 3 and not table.has_header):
        return named[:2]
    raise dpp.InputError(
        f"{table.source}: cannot tell which columns hold an edge's ends; call them source and "
        "target, or use `dppcore graph --columns`"
    )


def _weight_columns(table: Table, ends: list[int], name: str | None) -> list[int]:
    """The column of weights, in a list that is empty if there is none."""
    others = [column for column in range(len(table.names)) if column not in ends]
    if name is not None or table.find("weight"):
        return [table.column(name or "weight")]
    if len(others) == 1 and not table.has_header:
        return others
    if set(others) & set(table.numeric_columns()) - set(table.id_columns()):
        note("all edges weigh 1; call a column weight, or use `dppcore graph --weight-column`")
    return []
