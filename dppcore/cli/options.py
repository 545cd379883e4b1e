"""What commands share: options, notes, and the reading of a table."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from dppcore.errors import InputError
from dppcore.io import Table, read_table
from dppcore.io.formats import side_files
from dppcore.io.layout import first_few
from dppcore.io.table import find_gaps
from dppcore.support.arrays import Array

_READING = (
    click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
    click.option("--encoding", help="Such as utf-8 or cp1250.  [default: detected]"),
    click.option("--delimiter", help="One character, 'tab' or 'space'.  [default: detected]"),
    click.option("--decimal", type=click.Choice([".", ","]), help="[default: detected]"),
    click.option("--sheet", "--layer", "sheet", help="Which one, if the file has several."),
)


def seed_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a click command the option `--seed`.

    Args:
        command: The function to decorate. It receives `seed`, which is a whole number of at least
            0, or `None` if the option was left out.

    Returns:
        The function, with the option added.

    Examples:
        >>> import click
        >>> @click.command()
        ... @seed_option
        ... def show(seed):
        ...     print(seed)
        >>> show(["--seed", "7"], standalone_mode=False)
        7
    """
    option = click.option("--seed", type=click.IntRange(min=0), help="Makes the run repeatable.")
    return option(command)


def output_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a click command the option `--output`, or `-o` for short.

    Args:
        command: The function to decorate. It receives `output`, which is a file's name, or `None`
            for standard output. `write_rows` and `TableWriter` in `dppcore.io` take either.

    Returns:
        The function, with the option added.

    Examples:
        >>> import click
        >>> @click.command()
        ... @output_option
        ... def show(output):
        ...     print(output)
        >>> show(["-o", "points.csv"], standalone_mode=False)
        points.csv
    """
    option = click.option("--output", "-o", metavar="FILE", help="[default: standard output]")
    return option(command)


def note(message: str) -> None:
    """Tell the user something on standard error, which keeps standard output for results.

    Args:
        message: The text. It is put on one line, and control characters are spelled out.

    Examples:
        >>> import contextlib, sys
        >>> with contextlib.redirect_stderr(sys.stdout):
        ...     note("the window is the bounding box of the points")
        note: the window is the bounding box of the points
    """
    click.echo(f"note: {printable(message)}", err=True)


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_READING):
        command = option(command)
    return command


def pop_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    names = "header", "encoding", "delimiter", "decimal", "sheet"
    return {name: options.pop(name) for name in names}


def table_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a click command the argument FILE, which is read as a table.

    It also adds the options of `dppcore.io.read_table`, and shows the reader's notes. If the
    command has the option `output` or `plot`, a name that would overwrite FILE is refused.

    Args:
        command: The function to decorate. It receives a `dppcore.io.Table` as `table`, in place of
            the file's name and the reader's options.

    Returns:
        A function that reads the file and then calls `command`.

    Examples:
        >>> import click
        >>> from dppcore.io import write_rows
        >>> @click.command()
        ... @table_argument
        ... def total(table):
        ...     print(table.numbers("height").sum())
        >>> write_rows("trees.csv", ["id", "height"], [["a", 12], ["b", 9]])
        >>> total(["trees.csv"], standalone_mode=False)
        21.0
    """

    @functools.wraps(command)
    def with_table(file: str, **options: Any) -> Any:
        reading = pop_reading_options(options)
        return command(table=read_input(file, reading, options), **options)

    return click.argument("file")(reading_options(with_table))


def read_input(file: str, reading: dict[str, Any], options: dict[str, Any]) -> Table:
    """The table in a file that no output in `options` would overwrite. Its notes are shown."""
    refuse_overwriting(file, options.get("output"), options.get("plot"))
    table = read_table(file, **reading)
    for line in table.notes:
        note(f"{file}: {line}")
    return table


def refuse_overwriting(source: str | None, *outputs: str | None) -> None:
    """No output may replace the source, one of its side files, or another output."""
    files = [path for path in (source, *outputs) if path is not None and path != "-"]
    for first, second in itertools.combinations(files, 2):
        if _is_same_file(first, second):
            raise InputError(
                f"{Path(second).name} is named twice and would be overwritten; pick another name"
            )
        if any(_is_same_file(part, second) for part in side_files(first)):
            raise InputError(
                f"{Path(second).name} is a part of {first} and would be overwritten; "
                "pick another name"
            )


def _is_same_file(first: str, second: str) -> bool:
    try:
        return Path(first).samefile(second) and Path(first).is_file()
    except OSError:  # one does not exist yet
        return os.path.realpath(first) == os.path.realpath(second)


def complete_rows(
    table: Table,
    skip: bool | None,
    *,
    numbers: Sequence[int | str] = (),
    labels: Sequence[int | str] = (),
) -> tuple[Table, Array]:
    """Refuse a table that has missing values, or leave out their rows with a note.

    Args:
        table: The user's table.
        skip: The value of your command's flag `--skip-missing`, which the error recommends, or
            `None` if it has no such flag.
        numbers: The names or positions of columns in which an empty cell, "NA" and the like count
            as missing.
        labels: Those in which only an empty cell does, since NA is also Namibia, unless the other
            labels are numbers.

    Returns:
        The table of the rows that remain, and an array of their indices in `table`.

    Raises:
        InputError: If a value is missing and `skip` is false, or if no row would remain.

    Examples:
        >>> from dppcore.io import read_table, write_rows
        >>> write_rows("trees.csv", ["id", "height"], [["a", 12], ["b", "NA"], ["c", 9]])
        >>> table, kept = complete_rows(read_table("trees.csv"), True, numbers=["height"])
        >>> table.numbers("height"), kept
        (array([12.,  9.]), array([0, 2]))
    """
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header")
    gaps = find_gaps(table, list(map(table.column, numbers)), list(map(table.column, labels)))
    rows = sorted(gaps)
    if not rows:
        return table, np.arange(len(table))
    if len(rows) == len(table):
        problem = "the value is missing, and every row has a gap; fill them in or use other columns"
        raise table.error(rows[0], gaps[rows[0]], problem)
    lines = first_few([table.lines[row] for row in rows])
    if not skip:
        count = f"{len(rows)} of {len(table)} rows {'have' if rows[1:] else 'has'} a gap ({lines})"
        way = "remove the row" if skip is None else "pass --skip-missing"
        problem = f"the value is missing; {count}, so fill it in, or {way}"
        raise table.error(rows[0], gaps[rows[0]], problem)
    note(f"skipped {len(rows)} {'rows' if len(rows) > 1 else 'row'} with a missing value: {lines}")
    return table.without_rows(rows), np.delete(np.arange(len(table)), rows)
