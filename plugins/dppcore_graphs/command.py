"""`dppcore graph`."""

import click

import dppcore as dpp
from dppcore.cli import output_option, seed_option, table_argument
from dppcore.io import Table, write_rows
from dppcore_graphs.kernels import ForestRoots, SpanningTree
from dppcore_graphs.tables import from_table


@click.command("graph")
@click.option("--columns", metavar="A,B", help="The ends of an edge.  [default: source,target]")
@click.option("--weight-column", metavar="NAME", help="[default: weight, if there is one]")
@click.option("--roots", type=float, metavar="Q", help="Write the roots of a forest instead.")
@seed_option
@output_option
@table_argument
def graph_command(
    table: Table,
    columns: str | None,
    weight_column: str | None,
    roots: float | None,
    seed: int | None,
    output: str | None,
) -> None:
    """Write the rows of a random spanning tree from a table of edges."""
    names = [] if columns is None else table.split_names(columns)
    graph = from_table(table, names, weight_column)
    if roots is not None:
        kernel = ForestRoots(graph, roots)
        write_rows(output, ["vertex"], ([x] for x in kernel.labels(dpp.sample(kernel, rng=seed))))
        return
    write_rows(output, table.names, map(table.row, dpp.sample(SpanningTree(graph), rng=seed)))
