"""Rows with missing values, which a command refuses or leaves out."""

from collections.abc import Sequence

import numpy as np

from dppcore.cli.options import note
from dppcore.errors import InputError
from dppcore.io import Table
from dppcore.io.numbers import is_missing
from dppcore.support.arrays import Array


def complete_rows(
    table: Table, skip: bool, *, numbers: Sequence[int | str] = (), labels: Sequence[int | str] = ()
) -> tuple[Table, Array]:
    """The table without the rows that have gaps, and the indices of the rows that remain.

    Args:
        table: It must have rows.
        skip: The command's flag `--skip-missing`. Without it, gaps are an error that counts them.
        numbers: Columns in which "NA" and the like are gaps.
        labels: Columns in which only an empty cell is one, since NA is also Namibia.
    """
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header")
    gaps = {row: x for x in labels for row, cell in enumerate(table.texts(x)) if not cell.strip()}
    for column in reversed(numbers):
        gaps |= dict.fromkeys(_gaps(table, table.column(column)), column)
    rows = sorted(gaps)
    if not rows:
        return table, np.arange(len(table))
    if len(rows) == len(table):
        problem = "the value is missing, and every row has a gap; fill them in or use other columns"
        raise table.error(rows[0], gaps[rows[0]], problem)
    lines = ", ".join(str(table.lines[row]) for row in rows[:8]) + ", ..." * (len(rows) > 8)
    if not skip:
        count = f"{len(rows)} of {len(table)} rows {'have' if rows[1:] else 'has'} a gap ({lines})"
        problem = f"the value is missing; {count}, so fill it in, or pass --skip-missing"
        raise table.error(rows[0], gaps[rows[0]], problem)
    note(f"skipped {len(rows)} row{'s' * (len(rows) > 1)} with a missing value: {lines}")
    return table.without_rows(rows), np.delete(np.arange(len(table)), rows)


def _gaps(table: Table, column: int) -> list[int]:
    if isinstance(table.cells, np.ndarray):
        return np.flatnonzero(np.isnan(table.cells[:, column])).tolist()
    cells = enumerate(row[column] for row in table.cells)
    return [row for row, cell in cells if not cell[-1:].isdigit() and is_missing(cell)]
