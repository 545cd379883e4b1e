"""`dppcore select`."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

import click
import numpy as np

import dppcore as dpp
from dppcore.cli import complete_rows, note, output_option, seed_option, table_argument
from dppcore.io import Table, TableWriter, shape_centers, write_rows
from dppcore.toolkit import Array
from dppcore_finite.rows.picks import Quota
from dppcore_finite.rows.reranking import rerank
from dppcore_finite.rows.selection import select
from dppcore_finite.rows.tables import METRICS

_LONGEST_POSITION = 3  # a list of numbers that is longer is taken for an embedding
_RANGE = re.compile(r"(?P<least>\d+):(?P<upper>\d+)?|(?P<most>\d+)")
_LEAST_COUNTED = 3  # rows, up to which 1, 2, 3 may be chance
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
@click.option(
    "--sort/--no-sort",
    default=True,
    help="In the file's order, or as picked, as --diversity always is.",
)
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
    table, unmasked = _without_masked(table, [] if diversity is None else scored)
    table, kept = complete_rows(table, skip_missing, numbers=[*compared, *scored], labels=grouped)
    kept, (data, has_shapes) = unmasked[kept], _rows(table, compared)
    if both := set(include).intersection(exclude):
        raise dpp.InputError(f"--include and --exclude both name row {min(both)}; drop one")
    limits: dict[str, Any] = {"include": [_place_among(kept, row) for row in include]}
    limits["exclude"] = np.isin(kept, exclude)
    if grouped:
        limits |= _groups(table, grouped[0], quota)
    if diversity is None:
        quality = table.numbers(scored[0]) if scored else None
        if quality is not None and len(quality) and quality.min() < 0:
            problem = "a score must be at least 0, unless you re-rank with --diversity"
            raise table.error(int(quality.argmin()), scored[0], problem)
        settings |= {"quality": quality, "metric": metric or "euclidean", "sort": sort, "rng": seed}
        # The axes of positions share a unit.
        if has_shapes and len(compared) == 1:
            settings["standardize"] = bool(settings["standardize"])
        chosen = select(data, size, **settings, **limits)
    elif not scored:
        raise dpp.InputError("--diversity re-ranks by score; name the scores with --quality-column")
    elif others := [f"--{name}" for name, value in settings.items() if value]:
        raise dpp.InputError(f"--diversity does not go with {', '.join(others)}; leave one out")
    else:
        metric = metric or ("euclidean" if has_shapes else "cosine")
        relevance = table.numbers(scored[0])
        chosen = rerank(data, relevance, size, diversity=diversity, metric=metric, **limits)
    if indices:
        write_rows(output, ["row"], kept[chosen, None].tolist())
    else:
        writer.write(kept[chosen], {table.fresh_name("row"): kept[chosen].tolist()})


def _without_masked(table: Table, scored: list[int]) -> tuple[Table, Array]:
    """The rows, and their indices, but for those with the score -inf, which means never."""
    cells = ((row, text.strip().lower()) for x in scored for row, text in enumerate(table.texts(x)))
    masked = [row for row, text in cells if text in ("-inf", "-infinity")]
    return table.without_rows(masked) if masked else table, np.delete(np.arange(len(table)), masked)


def _rows(table: Table, columns: Sequence[int | str]) -> tuple[Array, bool]:
    """The numbers to compare, and whether some are the positions of shapes."""
    # Shapes are sought only among the columns without numbers, as the search takes time.
    others = set(map(table.column, columns)).difference(table.numeric_columns())
    places = {x: xy for x in sorted(others) if (xy := shape_centers(table, x, note)) is not None}
    if not places:
        return table.matrix(columns), False
    rest = [x for x in columns if table.column(x) not in places]
    return np.column_stack([*places.values(), *([table.matrix(rest)] if rest else [])]), True


def _groups(table: Table, column: int, texts: tuple[str, ...]) -> dict[str, Any]:
    """The groups and their quotas. One that names no group holds for all without their own."""
    labels = table.labels(column)
    if doubt := table.doubt_about_labels(column):
        note(doubt)
    quotas: dict[str, Quota] = {}
    for text in texts:
        label, _, numbers = (part.strip() for part in text.rpartition("="))
        if (found := _RANGE.fullmatch(numbers)) is None:
            raise dpp.InputError(f"--quota must be like 3, 1:3, 1: or news=1:3, got {text!r}")
        if label:  # spelled as a cell would be, so that 2.0 is the group 2
            (label,) = Table("--quota", ["group"], True, [[label]], [1]).labels(0)
        if label in quotas:
            raise dpp.InputError(f"--quota is given twice for {label or 'all groups'}; drop one")
        most = found["most"] or found["upper"]
        quotas[label] = int(found["least"] or 0), int(most) if most else None
    general = dict.fromkeys(labels, quotas.pop("")) if "" in quotas else {}
    return {"groups": labels, "quotas": general | quotas}


def _place_among(kept: Array, row: int) -> int:
    if row not in kept:
        raise dpp.InputError(
            f"--include must name a row without gaps, from 0 to {kept[-1]}, got {row}; leave it out"
        )
    return int(np.searchsorted(kept, row))


def _compared(table: Table, others: list[int]) -> list[int]:
    """A column of embeddings if there is one, or else the columns of numbers, or else positions."""
    skipped = others + table.id_columns()
    numeric = [column for column in table.numeric_columns() if column not in skipped]
    vectors = table.vector_columns()
    embeddings = [column for column, length in vectors.items() if length > _LONGEST_POSITION]
    if len(embeddings) > 1:
        listed = [table.names[column] for column in embeddings]
        raise dpp.InputError(
            f"{table.source} has several columns of vectors ({', '.join(listed)}); "
            f"name one, as in --columns {shlex.quote(listed[0])}"
        )
    shapes = [] if table.geometry_column is None else [table.geometry_column]
    compared = embeddings or numeric or shapes or list(vectors)
    if not compared:
        raise dpp.InputError(f"{table.source} has no numbers to compare; name them with --columns")
    if table.has_header:
        names = ", ".join(table.names[column].strip() for column in compared[:_NAMED])
        more = ", ..." if len(compared) > _NAMED else ""
        if shapes and compared != shapes:
            more += f"; for the positions, pass --columns {table.names[shapes[0]]}"
        note(f"comparing {len(compared)} column{'s' * (len(compared) > 1)}: {names}{more}")
    if compared[0] == 0 and len(table) > _LEAST_COUNTED:
        counts = [str(row) for row in range(len(table) + 1)]
        if table.texts(0) in (counts[1:], counts[:-1]):
            note("the first column counts the rows; if it is an id, name the others with --columns")
    return compared
