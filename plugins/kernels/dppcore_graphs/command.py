"""`dppcore graph`."""

import dataclasses

import click

import dppcore as dpp
from dppcore.cli import complete_rows, note, output_option, seed_option, table_argument
from dppcore.io import Table, TableWriter, write_rows
from dppcore_graphs.kernels import ForestRoots, SpanningTree
from dppcore_graphs.tables import edge_columns, from_columns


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
    ends, weights = edge_columns(table, names, weight_column)
    writer = TableWriter(output, _with_header(table, ends, weights), note)
    table, kept = complete_rows(table, skip_missing, numbers=weights, labels=ends)
    graph = from_columns(table, ends, weights)
    if roots is None:
        writer.write(kept[dpp.sample(SpanningTree(graph), rng=seed)])
        return
    kernel = ForestRoots(graph, roots)
    typed = {
        label: text.strip()
        for end in ends
        for label, text in zip(table.labels(end), table.texts(end), strict=True)
    }
    labels = kernel.labels(dpp.sample(kernel, rng=seed))
    write_rows(output, ["vertex"], ([typed[label]] for label in labels))


def _with_header(table: Table, ends: list[int], weights: list[int]) -> Table:
    """Names for a file that has none, since 1,2,3 would read back as an edge."""
    if table.has_header:
        return table
    roles = dict(zip(ends + weights, ("source", "target", "weight"), strict=False))
    names = [roles.get(column, f"column_{name}") for column, name in enumerate(table.names)]
    return dataclasses.replace(table, names=names)
