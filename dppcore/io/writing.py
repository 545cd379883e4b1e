"""Writing results at full precision, and with text that stays text."""

import csv
import io
import itertools
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dppcore.errors import InputError
from dppcore.io.numbers import is_number
from dppcore.io.output import atomic_output
from dppcore.support.arrays import Points, chunks
from dppcore.windows import Items, Window

_ROWS_AT_ONCE = 10_000  # fewer calls against more text in memory
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_rows(
    path: str | os.PathLike[str] | None, names: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a UTF-8 CSV file atomically; `None` is standard output.

    Cells pass through as they are, except that one that a spreadsheet would run as a formula is
    given a leading apostrophe.
    """
    if path is not None and Path(path).suffix.lower() in (".npy", ".xlsx", ".xls"):
        raise InputError(f"output is written as CSV, so its name must not end like {path}")
    remaining = itertools.chain([names], rows)
    with atomic_output(path) as file:
        while batch := list(itertools.islice(remaining, _ROWS_AT_ONCE)):
            text = io.StringIO()
            # With CRLF as the terminator, the writer quotes cells that hold either character.
            csv.writer(text).writerows([_as_text(cell) for cell in row] for row in batch)
            file.write(text.getvalue().encode())


def write_points_as_map(path: str, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """GeoJSON, atomically. Each row holds the attributes `names` and then the coordinates."""
    with atomic_output(path) as file:
        file.write(b'{"type": "FeatureCollection", "features": [')
        for index, row in enumerate(rows):
            feature = {
                "type": "Feature",
                "properties": dict(zip(names, row, strict=False)),
                "geometry": {"type": "Point", "coordinates": row[len(names) :]},
            }
            file.write(b",\n"[not index :] + json.dumps(feature).encode())
        file.write(b"\n]}\n")


def write_patterns(
    file: BinaryIO, patterns: Iterable[Points], window: Window, *, numbered: bool, binary: bool
) -> None:
    """Stream patterns as CSV or as one .npy array, each row led by its draw if `numbered`."""
    names = ["draw"] * numbered + coordinate_names(window)
    if binary:
        _write_array(file, patterns, window, numbered)
        return
    file.write((",".join(names) + "\n").encode())
    for draw, points in enumerate(patterns):
        layout = f"{draw}," * numbered + ",".join(["%r"] * window.dim) + "\n"
        for part in chunks(len(points), 1, _ROWS_AT_ONCE):
            block = points[part]
            file.write((layout * len(block) % tuple(block.ravel().tolist())).encode())


def coordinate_names(window: Window) -> list[str]:
    if isinstance(window, Items):
        return ["item"]
    return (
        list("xyz"[: window.dim]) if window.dim <= 3 else [f"x{i + 1}" for i in range(window.dim)]
    )


def _write_array(
    file: BinaryIO, patterns: Iterable[Points], window: Window, numbered: bool
) -> None:
    if not file.seekable():
        raise InputError("output in .npy must be a file and not a pipe; write CSV to a pipe")
    empty = window.as_points([])
    columns = (window.dim + 1,) if numbered else empty.shape[1:]

    def write_header(rows: int) -> None:
        # NumPy pads the header to a fixed length, so it can be rewritten once the rows are known.
        details = {"descr": empty.dtype.str, "fortran_order": False, "shape": (rows, *columns)}
        np.lib.format.write_array_header_1_0(file, details)

    write_header(0)
    rows = 0
    for draw, points in enumerate(patterns):
        block = np.column_stack([np.full(len(points), draw), points]) if numbered else points
        file.write(block.astype(empty.dtype).tobytes())
        rows += len(points)
    file.seek(0)
    write_header(rows)


def _as_text(cell: object) -> str:
    text = str(cell)
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not is_number(text) else text
