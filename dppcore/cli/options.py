"""Options and messages that commands share."""

import functools
import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dppcore.errors import InputError
from dppcore.io import read_table
from dppcore.io.formats import side_files

_READING = (
    click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
    click.option("--encoding", help="Such as utf-8 or cp1250.  [default: detected]"),
    click.option("--delimiter", help="One character, 'tab' or 'space'.  [default: detected]"),
    click.option("--decimal", type=click.Choice([".", ","]), help="[default: detected]"),
    click.option("--sheet", "--layer", "sheet", help="Which one, if the file has several."),
)


def seed_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command `--seed`."""
    return click.option("--seed", type=click.IntRange(min=0), help="Makes the run repeatable.")(
        command
    )


def output_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command `--output`."""
    return click.option("--output", "-o", metavar="FILE", help="[default: standard output]")(
        command
    )


def note(message: str) -> None:
    """Tell the user something on standard error, which keeps standard output for results."""
    click.echo(f"note: {printable(message)}", err=True)


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_READING):
        command = option(command)
    return command


def pop_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: options.pop(name) for name in ("header", "encoding", "delimiter", "decimal", "sheet")
    }


def table_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command a FILE argument and the reader's options; it receives `table` instead."""

    @functools.wraps(command)
    def with_table(file: str, **options: Any) -> Any:
        refuse_overwriting(file, options.get("output"), options.get("plot"))
        table = read_table(file, **pop_reading_options(options))
        for line in table.notes:
            note(f"{file}: {line}")
        return command(table=table, **options)

    return click.argument("file")(reading_options(with_table))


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
