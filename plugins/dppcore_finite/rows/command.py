"""`dppcore select`."""

from typing import Any

import click
import numpy as np

import dppcore as dpp
from dppcore.cli import note, output_option, seed_option, table_argument
from dppcore.io import Table, write_rows
from dppcore.toolkit import Array, Matrix
from dppcore_finite.rows.reranking import rerank
from dppcore_finite.rows.selection import select
from dppcore_finite.rows.similarity import METRICS

_IDENTIFIERS = ("id", "index", "label", "row")


@click.command("select")
@click.option("--size", type=int, required=True, help="How many rows to choose.")
@click.option("--columns", metavar="A,B,...", help="What to compare.  [default: the numeric ones]")
@click.option("--quality-column", metavar="NAME", help="Scores; higher ones are chosen more often.")
@click.option("--bandwidth", type=float, help="The distance at which rows stop being alike.")
@click.option("--standardize/--no-standardize", default=None, help="Scale columns to variance 1.")
@click.option("--include", type=int, multiple=True, metavar="ROW", help="Always take it; from 0.")
@click.option("--greedy", is_flag=True, help="Take the best row at each step, in place of a draw.")
@click.option("--representative", is_flag=True, help="Take rows that stand for the data.")
@click.option(
    "--metric", type=click.Choice(METRICS), help="[default: euclidean; cosine to re-rank]"
)
@click.option("--diversity", type=float, help="From 0 to 1: re-rank by --quality-column.")
@click.option("--sort/--no-sort", default=True, help="In the file's order, or as picked.")
@click.option("--indices", is_flag=True, help="Write only the column `row`.")
@seed_option
@output_option
@table_argument
def select_command(
    table: Table,
    size: int,
    columns: str | None,
    quality_column: str | None,
    metric: str | None,
    diversity: float | None,
    sort: bool,
    indices: bool,
    seed: int | None,
    output: str | None,
    **settings: Any,
) -> None:
    """Write diverse rows of a table or an .npy array, with their index from 0 in a column `row`."""
    scored = [] if quality_column is None else [table.column(quality_column)]
    quality = table.numbers(scored[0]) if scored else None
    if diversity is not None:
        _require_reranking(quality, settings)
    elif quality is not None and len(quality) and quality.min() < 0:
        problem = "a score must be at least 0, unless you re-rank with --diversity"
        raise table.error(int(quality.argmin()), scored[0], problem)
    data = _compared(table, columns, scored)
    if diversity is not None and quality is not None:
        chosen = rerank(data, quality, size, diversity=diversity, metric=metric or "cosine")
    else:
        metric = metric or "euclidean"
        chosen = select(data, size, quality=quality, metric=metric, sort=sort, rng=seed, **settings)
    if indices:
        write_rows(output, ["row"], chosen[:, None].tolist())
    else:
        rows = ([*table.row(index), index] for index in chosen)
        write_rows(output, [*table.names, table.fresh_name("row")], rows)


def _require_reranking(quality: Array | None, settings: dict[str, Any]) -> None:
    if quality is None:
        raise dpp.InputError("--diversity re-ranks by score; name the scores with --quality-column")
    if others := [f"--{name}" for name, value in settings.items() if value]:
        raise dpp.InputError(f"--diversity does not go with {', '.join(others)}; leave one out")


def _compared(table: Table, columns: str | None, scored: list[int]) -> Matrix:
    if columns is not None:
        return table.matrix(columns.split(","))
    skipped = scored + [column for name in _IDENTIFIERS for column in table.find(name)]
    compared = np.setdiff1d(table.numeric_columns(), skipped).astype(int).tolist()
    if not compared:
        raise dpp.InputError(f"{table.source} has no numbers to compare; name them with --columns")
    if table.has_header:
        names = ", ".join(table.names[column].strip() for column in compared[:12])
        note(f"comparing {len(compared)} columns: {names}{', ...' * (len(compared) > 12)}")
    return table.matrix(compared)
