"""Streaming patterns of points to a file."""

from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np

from dppcore.errors import InputError
from dppcore.io.formats import CSV, GEOJSON, NUMPY, Format
from dppcore.io.writing import DELIMITERS, ROWS_AT_ONCE, write_features
from dppcore.support.arrays import Points, chunks
from dppcore.windows import Window
from dppcore.windows.layers import given_layer, layer_count, one_layer

_ITEM_BYTES, _COORDINATE_BYTES = 2, 18  # one digit, or a double's 16 and a point; and a delimiter
_FEATURE_BYTES = 80  # the keys and brackets around a point of GeoJSON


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
    """Each point is led by its draw if `numbered`."""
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
    """One format for a block of points, which is four times as fast as `write_delimited`."""
    names = coordinate_names(window)
    header = delimiter.join(names)
    file.write((f"draw{delimiter}{header}\n" if numbered else f"{header}\n").encode())
    coordinates = delimiter.join("%d" if name == "layer" else "%r" for name in names) + "\n"
    for draw, points in enumerate(patterns):
        layout = f"{draw}{delimiter}{coordinates}" if numbered else coordinates
        for part in chunks(len(points), 1, ROWS_AT_ONCE):
            block = points[part]
            file.write((layout * len(block) % tuple(block.ravel().tolist())).encode())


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
