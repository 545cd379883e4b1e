"""`dppcore select`."""

from typing import Any

import click

import dppcore as dpp
from dppcore.cli import note, output_option, seed_option, table_argument
from dppcore.io import Table, write_rows
from dppcore_finite.selection import select

_IDENTIFIERS = ("id", "index", "label", "row")


@click.command("select")
@click.option("--size", type=int, required=True, help="How many rows to choose.")
@click.option("--columns", metavar="A,B,...", help="What to compare.  [default: the numeric ones]")
@click.option("--quality-column", metavar="NAME", help="Scores; higher ones are chosen more often.")
@click.option("--bandwidth", type=float, help="The distance at which rows stop being alike.")
@click.option("--standardize/--no-standardize", default=True, help="Give each column equal weight.")
@click.option("--include", type=int, multiple=True, metavar="ROW", help="Always take it; from 0.")
@click.option("--greedy", is_flag=True, help="Take the best row at each step, in place of a draw.")
@seed_option
@output_option
@table_argument
def select_command(
    table: Table,
    size: int,
    columns: str | None,
    quality_column: str | None,
    seed: int | None,
    output: str | None,
    **settings: Any,
) -> None:
    """Write diverse rows of a table, each with its index from 0 in a column `row`."""
    scored = [] if quality_column is None else [table.column(quality_column)]
    quality = table.numbers(scored[0]) if scored else None
    if quality is not None and len(quality) and quality.min() < 0:
        raise table.error(int(quality.argmin()), scored[0], "a score must be at least 0")
    if columns is not None:
        compared = [table.column(name) for name in columns.split(",")]
    else:
        skipped = scored + [column for name in _IDENTIFIERS for column in table.find(name)]
        compared = [column for column in table.numeric_columns() if column not in skipped]
        if not compared:
            raise dpp.InputError(
                f"{table.source} has no numbers to compare; name them with --columns"
            )
        if table.has_header:
            names = ", ".join(table.names[column].strip() for column in compared[:12])
            note(f"comparing {len(compared)} columns: {names}{', ...' * (len(compared) > 12)}")
    data = table.matrix(compared)
    chosen = select(data, size, quality=quality, rng=seed, **settings)
    rows = ([*table.row(index), index] for index in chosen)
    write_rows(output, [*table.names, table.fresh_name("row")], rows)
