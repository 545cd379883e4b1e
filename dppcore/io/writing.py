"""Writing rows and patterns at full precision, in the format that the file's name says."""

import csv
import io
import itertools
import json
import os
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np

from dppcore.errors import InputError
from dppcore.io.delimited import WHITESPACE, guarded, split, unguarded
from dppcore.io.formats import CSV, GEOJSON, NUMPY, TSV, Format, output_format
from dppcore.io.layout import arrange, looks_like_totals
from dppcore.io.output import atomic_output
from dppcore.support.arrays import Points, chunks
from dppcore.windows import Window
from dppcore.windows.layers import given_layer, layer_count, one_layer

DELIMITERS = {CSV: ",", TSV: "\t"}
_ROWS_AT_ONCE = 10_000  # fewer calls against more text in memory
_ROWS_TRIED = 200  # more than the reader looks at to find the delimiter and the header
_ITEM_BYTES, _COORDINATE_BYTES = 2, 18  # one digit, or a double's 16 and a point; and a delimiter
_FEATURE_BYTES = 80  # the keys and brackets around a point of GeoJSON


def write_rows(
    path: str | os.PathLike[str] | None, names: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a CSV or TSV file in UTF-8. The file appears whole or not at all.

    Cells are written as `str` gives them, so floats keep all their digits. A cell that a
    spreadsheet would run as a formula gets a leading apostrophe, which `read_table` takes off.

    Args:
        path: The file, or `None` for standard output. A name that ends in .tsv gives tabs.
        names: The names of the columns.
        rows: The rows, each with one cell for each name. An (n, len(names)) array will do.

    Raises:
        InputError: If the name claims another format, or cannot be written to.

    Examples:
        >>> write_rows("points.csv", ["x", "y"], np.array([[0.5, 1 / 3]]))
        >>> read_table("points.csv").row(0)
        ['0.5', '0.3333333333333333']
    """
    delimiter = DELIMITERS[output_format(path, DELIMITERS)]
    with atomic_output(path) as file:
        write_delimited(file, names, rows, delimiter)


def write_delimited(
    file: BinaryIO, names: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str
) -> None:
    lines = ([guarded(str(cell)) for cell in row] for row in itertools.chain([names], rows))
    batch = list(itertools.islice(lines, _ROWS_AT_ONCE))
    if _reads_back(batch[:_ROWS_TRIED], delimiter):
        quoting: Any = csv.QUOTE_MINIMAL
    else:  # quotes mark the header, and hide what looks like another delimiter
        file.write(_joined([batch.pop(0)], delimiter, csv.QUOTE_ALL).encode())
        quoting = csv.QUOTE_MINIMAL if len(names) > 1 else csv.QUOTE_ALL
    while batch:
        file.write(_joined(batch, delimiter, quoting).encode(errors="backslashreplace"))
        batch = list(itertools.islice(lines, _ROWS_AT_ONCE))


def write_features(
    file: BinaryIO, names: Sequence[str], features: Iterable[tuple[Sequence[object], object]]
) -> None:
    """GeoJSON, from each feature's values for the properties `names`, and its geometry."""
    file.write(b'{"type": "FeatureCollection", "features": [')
    for index, (values, geometry) in enumerate(features):
        properties = dict(zip(names, values, strict=True))
        feature = {"type": "Feature", "properties": properties, "geometry": geometry}
        file.write((b",\n" if index else b"\n") + json.dumps(feature).encode())
    file.write(b"\n]}\n")


def _joined(rows: list[list[str]], delimiter: str, quoting: Any = csv.QUOTE_MINIMAL) -> str:
    text = io.StringIO()
    # With CRLF as the terminator, the writer quotes cells that hold either character.
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows[:-1])
    if looks_like_totals(list(map(unguarded, rows[-1]))):  # quotes tell the reader that it is data
        quoting = csv.QUOTE_ALL
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerow(rows[-1])
    return text.getvalue()


def _reads_back(rows: list[list[str]], delimiter: str) -> bool:
    """Whether the reader would find the header and the same cells in these rows as written."""
    try:
        records, found = split(_joined(rows, delimiter), None)
        names, body = arrange(records, None, found == WHITESPACE, [])
    except InputError:
        return False
    return [names, *(row.cells for row in body)] == [list(map(unguarded, row)) for row in rows]


def pattern_formats(dim: int) -> list[Format]:
    """The formats that can hold labelled points of this dimension."""
    return [*DELIMITERS, GEOJSON] if dim in (2, 3) else [*DELIMITERS]


def write_patterns(
    file: BinaryIO,
    patterns: Iterable[Points],
    window: Window,
    *,
    numbered: bool,
    kind: Format = CSV,
) -> None:
    """Write patterns as they come. Each point is led by the number of its draw if `numbered`."""
    if kind is NUMPY:
        _write_array(file, patterns, window, numbered)
    elif kind is GEOJSON:
        features = (
            ([draw] if numbered else [], point_geometry(point))
            for draw, points in enumerate(patterns)
            for point in points.tolist()
        )
        write_features(file, ["draw"] if numbered else [], features)
    else:
        _write_text(file, patterns, window, numbered, DELIMITERS[kind])


def point_geometry(coordinates: Sequence[float]) -> dict[str, object]:
    return {"type": "Point", "coordinates": coordinates}


def coordinate_names(window: Window) -> list[str]:
    if layer_count(window):
        return [*coordinate_names(given_layer(window)), "layer"]
    if window.as_points([]).ndim == 1:
        return ["item"]
    return (
        list("xyz"[: window.dim]) if window.dim <= 3 else [f"x{i + 1}" for i in range(window.dim)]
    )


def least_bytes(window: Window, points: float, kind: Format) -> float:
    """A lower bound on the size of a file with so many points."""
    if kind is NUMPY:
        return points * window.dim * np.dtype(float).itemsize
    each = one_layer(window).dim * (_ITEM_BYTES if window.is_discrete else _COORDINATE_BYTES)
    return points * (each + _FEATURE_BYTES if kind is GEOJSON else each)


def _write_text(
    file: BinaryIO, patterns: Iterable[Points], window: Window, numbered: bool, delimiter: str
) -> None:
    """Write CSV or TSV. Numbers need no quotes, so one format string serves a block of points."""
    names = coordinate_names(window)
    header = delimiter.join(names)
    file.write((f"draw{delimiter}{header}\n" if numbered else f"{header}\n").encode())
    coordinates = delimiter.join("%d" if name == "layer" else "%r" for name in names) + "\n"
    for draw, points in enumerate(patterns):
        layout = f"{draw}{delimiter}{coordinates}" if numbered else coordinates
        for part in chunks(len(points), 1, _ROWS_AT_ONCE):
            block = points[part]
            file.write((layout * len(block) % tuple(block.ravel().tolist())).encode())


def _write_array(
    file: BinaryIO, patterns: Iterable[Points], window: Window, numbered: bool
) -> None:
    """Write an .npy array. The file must be seekable."""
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
