"""Graphs from the command line's tables of edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.cli import note
from dppcore.io import Table
from dppcore_graphs.graph import Graph
from dppcore_graphs.inputs import END_NAMES, from_labels


def from_table(table: Table, columns: Sequence[str] = (), weight: str | None = None) -> Graph:
    """The vertices are the cells as typed."""
    ends = [table.column(name) for name in columns] or _end_columns(table)
    if len(ends) != 2 or not len(table):
        raise dpp.InputError(f"{table.source} must have rows, and two columns for an edge's ends")
    pairs = list(zip(*map(table.labels, ends), strict=True))
    names = {table.names[column].strip() for column in ends}
    if table.has_header and not columns and names & {label for pair in pairs for label in pair}:
        raise dpp.InputError(
            f"the header of {table.source} looks like an edge; pass --no-header if it is one"
        )
    graph = from_labels(pairs, _weights(table, ends, weight))
    if doubt := table.doubt_about_labels(*ends):
        note(doubt)
    if (parts := graph.components.max() + 1) > 1:
        note(f"the graph has {parts} components, and each is drawn on its own")
    return graph


def with_numbers_kept(table: Table) -> Any:
    """For `dppcore sample forest-roots`, where item i is the vertex called i."""
    graph = from_table(table)
    if not all(label.isdecimal() and len(label) < 16 for label in graph.vertices):
        return graph
    numbers = np.array(graph.vertices, dtype=float)
    if unused := int(numbers.max()) + 1 - len(np.unique(numbers)):
        note(
            f"{unused} numbers from 0 on are in no edge, and so always roots; "
            "`dppcore graph` leaves them out"
        )
    return np.column_stack([numbers[graph.ends], graph.weights])


def _end_columns(table: Table) -> list[int]:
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


def _weights(table: Table, ends: list[int], name: str | None) -> Any:
    others = [column for column in range(len(table.names)) if column not in ends]
    if name is not None or table.find("weight"):
        column = table.column(name or "weight")
    elif len(others) == 1 and not table.has_header:
        column = others[0]
    else:
        if set(others) & set(table.numeric_columns()):
            note("all edges weigh 1; call a column weight, or use `dppcore graph --weight-column`")
        return np.ones(len(table))
    weights = table.numbers(column)
    for row in np.flatnonzero(weights < 0)[:1]:
        raise table.error(row, column, "a weight must be at least 0; for costs use exp(-cost)")
    return weights
