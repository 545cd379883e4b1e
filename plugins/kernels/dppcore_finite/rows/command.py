"""`dppcore select`."""

import re
import shlex
from typing import Any

import click
import numpy as np

import dppcore as dpp
from dppcore.cli import complete_rows, note, output_option, seed_option, table_argument
from dppcore.io import Table, TableWriter, write_rows
from dppcore.toolkit import Array
from dppcore_finite.rows.picks import Quota
from dppcore_finite.rows.reranking import rerank
from dppcore_finite.rows.selection import select
from dppcore_finite.rows.tables import METRICS

_IDENTIFIERS = ("id", "index", "label", "row", "__index_level_0__")
_LONGEST_POSITION = 3  # a list of numbers that is longer is taken for an embedding
_RANGE = re.compile(r"(?P<least>\d+):(?P<upper>\d+)?|(?P<most>\d+)")
_NAMED = 12  # columns in the note, which then fits a line or two


@click.command("select")
@click.option("--size", type=int, required=True, help="How many rows to choose.")
@click.option("--columns", metavar="A,B,...", help="What to compare.  [default: the numeric ones]")
@click.option("--quality-column", metavar="NAME", help="Scores; higher ones are chosen more often.")
@click.option("--bandwidth", type=float, help="The distance at which rows stop being alike.")
@click.option("--standardize/--no-standardize", default=None, help="Scale columns to variance 1.")
@click.option(
    "--include",
    type=int,
    multiple=True,
    metavar="ROW",
    help="Always take this row, counted from 0; may be repeated.",
)
@click.option(
    "--exclude",
    type=int,
    multiple=True,
    metavar="ROW",
    help="Never take this row; may be repeated.",
)
@click.option("--group-column", metavar="NAME", help="Each row's group, for --quota.")
@click.option(
    "--quota",
    multiple=True,
    metavar="[GROUP=][LEAST:]MOST",
    help="Rows from this group, or from each; may be repeated.",
)
@click.option("--greedy", is_flag=True, help="Take the best row at each step, in place of a draw.")
@click.option("--representative", is_flag=True, help="Take rows that stand for the data.")
@click.option(
    "--metric", type=click.Choice(METRICS), help="[default: euclidean; cosine to re-rank]"
)
@click.option("--diversity", type=float, help="From 0 to 1: re-rank by --quality-column.")
@click.option("--sort/--no-sort", default=True, help="In the file's order, or as picked.")
@click.option("--indices", is_flag=True, help="Write only the column `row`.")
@click.option("--skip-missing", is_flag=True, help="Leave out rows with a gap in what is used.")
@seed_option
@output_option
@table_argument
def select_command(
    table: Table,
    size: int,
    columns: str | None,
    quality_column: str | None,
    include: tuple[int, ...],
    exclude: tuple[int, ...],
    group_column: str | None,
    quota: tuple[str, ...],
    metric: str | None,
    diversity: float | None,
    sort: bool,
    indices: bool,
    skip_missing: bool,
    seed: int | None,
    output: str | None,
    **settings: Any,
) -> None:
    """Write diverse rows of a table or an .npy array, with their index from 0 in a column `row`."""
    scored = [] if quality_column is None else [table.column(quality_column)]
    grouped = [] if group_column is None else [table.column(group_column)]
    if bool(grouped) != bool(quota):
        raise dpp.InputError("--group-column and --quota go together; give both")
    if quota and diversity is None and not (settings["greedy"] or settings["representative"]):
        raise dpp.InputError(
            "a random draw takes no --quota; add --greedy, --representative or --diversity"
        )
    if wrong := [row for row in exclude if not 0 <= row < len(table)]:
        raise dpp.InputError(f"--exclude must be from 0 to {len(table) - 1}, got {wrong[0]}")
    compared = _compared(table, scored + grouped) if columns is None else table.split_names(columns)
    writer = TableWriter(output, table, note)
    table, kept = complete_rows(table, skip_missing, numbers=[*compared, *scored], labels=grouped)
    if both := set(include).intersection(exclude):
        raise dpp.InputError(f"--include and --exclude both name row {min(both)}; drop one")
    limits: dict[str, Any] = {"include": [_place_among(kept, row) for row in include]}
    limits["exclude"] = np.isin(kept, exclude)
    if grouped:
        limits["groups"] = table.labels(grouped[0])
        limits["quotas"] = _quotas(quota, limits["groups"])
        if doubt := table.doubt_about_labels(grouped[0]):
            note(doubt)
    if diversity is None:
        quality = table.numbers(scored[0]) if scored else None
        if quality is not None and len(quality) and quality.min() < 0:
            problem = "a score must be at least 0, unless you re-rank with --diversity"
            raise table.error(int(quality.argmin()), scored[0], problem)
        settings |= {"quality": quality, "metric": metric or "euclidean", "sort": sort, "rng": seed}
        chosen = select(table.matrix(compared), size, **settings, **limits)
    elif not scored:
        raise dpp.InputError("--diversity re-ranks by score; name the scores with --quality-column")
    elif others := [f"--{name}" for name, value in settings.items() if value]:
        raise dpp.InputError(f"--diversity does not go with {', '.join(others)}; leave one out")
    else:
        data, scores = table.matrix(compared), _scores(table, scored[0])
        chosen = rerank(
            data, scores, size, diversity=diversity, metric=metric or "cosine", **limits
        )
    if indices:
        write_rows(output, ["row"], kept[chosen, None].tolist())
    else:
        writer.write(kept[chosen], {table.fresh_name("row"): kept[chosen].tolist()})


def _scores(table: Table, column: int) -> Array:
    """The scores for re-ranking, among which -inf means never."""
    cells = np.array(table.texts(column), dtype=object)
    is_masked = np.array([cell.strip().lower() in ("-inf", "-infinity") for cell in cells])
    if not is_masked.any():
        return table.numbers(column)
    return np.where(
        is_masked, -np.inf, table.parse(np.where(is_masked, "0", cells).tolist(), column)
    )


def _quotas(texts: tuple[str, ...], labels: list[str]) -> dict[str, Quota]:
    """Each group's quota. One that names no group holds for all that have none of their own."""
    general: dict[str, Quota] = {}
    named: dict[str, Quota] = {}
    for text in texts:
        label, _, numbers = (part.strip() for part in text.rpartition("="))
        if (found := _RANGE.fullmatch(numbers)) is None:
            raise dpp.InputError(f"--quota must be like 3, 1:3, 1: or news=1:3, got {text!r}")
        most = found["most"] or found["upper"]
        quota = int(found["least"] or 0), int(most) if most else None
        if label in named or (general and not label):
            raise dpp.InputError(f"--quota is given twice for {label or 'all groups'}; drop one")
        (named if label else general).update(dict.fromkeys([label] if label else labels, quota))
    return general | named


def _place_among(kept: Array, row: int) -> int:
    if row not in kept:
        raise dpp.InputError(
            f"--include must name a row without gaps, from 0 to {kept[-1]}, got {row}; leave it out"
        )
    return int(np.searchsorted(kept, row))


def _compared(table: Table, others: list[int]) -> list[int]:
    """A column of embeddings if there is one, and otherwise the columns of numbers."""
    skipped = others + [column for name in _IDENTIFIERS for column in table.find(name)]
    numeric = [column for column in table.numeric_columns() if column not in skipped]
    vectors = table.vector_columns()
    embeddings = [column for column, length in vectors.items() if length > _LONGEST_POSITION]
    if len(embeddings) > 1:
        listed = [table.names[column] for column in embeddings]
        raise dpp.InputError(
            f"{table.source} has several columns of vectors ({', '.join(listed)}); "
            f"name one, as in --columns {shlex.quote(listed[0])}"
        )
    compared = embeddings or numeric or list(vectors)
    if not compared:
        raise dpp.InputError(f"{table.source} has no numbers to compare; name them with --columns")
    if table.has_header:
        names = ", ".join(table.names[column].strip() for column in compared[:_NAMED])
        more = ", ..." if len(compared) > _NAMED else ""
        note(f"comparing {len(compared)} columns: {names}{more}")
    return compared
