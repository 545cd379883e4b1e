"""One random file or window text. A whole file must be read rightly; a damaged one, or refused."""

import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import openpyxl

import dppcore as dpp
from dppcore.io import read_table
from dppcore.io.crs import DEGREES
from dppcore.io.plane import MapProjection, Plane
from dppcore.io.positions import read_positions
from dppcore.io.window_text import WindowOption
from sweep_rule import pick, refusable, spread

NAMES = ["text table", "workbook", "array file", "window text"]

_SPLINTERS = [
    *(bytes([byte]) for byte in b'""\n\r\t,;| #.-e0\0\xff([='),
    *(b"sep=;\n", b"1e999", b"nan", b"\xef\xbb\xbf", b"\xff\xfe", b"1,234", b"(1, 2)", b"\xd9\xa3"),
]
_NUMBERS = [
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "3",
    "45",
    "1e-320",
    "1e308",
    "-1e308",
    "inf",
    "nan",
    "",
    "x",
]


def run(name, rng, log):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        values = np.round(rng.normal(size=(rng.integers(3, 30), 2)) * pick(rng, 1, 30, 1e6), 4)
        data = {"workbook": _workbook, "array file": _array}.get(name, _text)(values, rng)
        path.write_bytes(data)
        log(data[:300])
        assert np.array_equal(read_positions(read_table(path)).values, values)
        path.write_bytes(data := _damaged(data, rng))
        log(data[:600])
        with refusable():
            return (
                _use_window(path, rng, log) if name == "window text" else _use_table(path, rng, log)
            )
    return False


def _text(values, rng):
    delimiter = pick(rng, ",", ";", "\t", "|")
    mark = pick(rng, ".", ",") if delimiter == ";" else "."
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=delimiter,
        quoting=pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator=pick(rng, "\n", "\r\n"),
    )
    writer.writerow(["x", "y", "label"])
    for row in values:
        label = pick(rng, "oak", "é", 'a "b"', "a,b", "two\nlines", "")
        writer.writerow([*(f"{x:.4f}".replace(".", mark) for x in row), label])
    return text.getvalue().encode(pick(rng, "utf-8", "utf-8-sig", "utf-16"))


def _workbook(values, rng):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in [["x", "y"], *values.tolist()]:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


def _array(values, rng):
    np.save(data := io.BytesIO(), pick(rng, values, np.asfortranarray(values)))
    return data.getvalue()


def _damaged(data, rng):
    for _ in range(pick(rng, 0, 1, 1, 2, 8)):
        start = int(rng.integers(len(data) + 1))
        end = start + pick(rng, 0, 0, 1, 1, 5, len(data))
        splinter = pick(rng, b"", pick(rng, *_SPLINTERS), pick(rng, *_SPLINTERS), data[start:][:20])
        data = data[:start] + splinter * pick(rng, 1, 1, 1, 1, 1, 3, 30_000) + data[end:]
    return data


def _use_table(path, rng, log):
    options = {
        "header": pick(rng, True, False),
        "encoding": pick(rng, "utf-8", "latin-1", "utf-16", "hex", "idna", "", "\0"),
        "delimiter": pick(rng, ",", "space", "tab", "]", "\\", "^", "", "ab"),
        "decimal": pick(rng, ".", ","),
        "sheet": pick(rng, "Sheet", ""),
    }
    log(options := {name: value for name, value in options.items() if rng.random() < 0.12})
    table = read_table(path, **options)
    assert all(len(table.row(index)) == len(table.names) for index in range(len(table)))
    for use in (
        lambda: read_positions(table).values,
        lambda: table.matrix(table.numeric_columns(), allow_complex=True),
        lambda: np.array([len(table.labels(0))]),
    ):
        with refusable():
            assert np.isfinite(use()).all()
    return True


def _use_window(path, rng, log):
    kind = pick(rng, "ball", "box", "box", "torus", "items", "disc", "", "polygon")
    parts = [
        ",".join(
            pick(rng, *_NUMBERS[:7], pick(rng, *_NUMBERS)) for _ in range(pick(rng, 1, 2, 2, 3))
        )
        for _ in range(pick(rng, 1, 1, 1, 2, 2, 3))
    ]
    if rng.random() < 0.4:  # well formed, with any size
        kind, parts = pick(rng, "ball", "box", "torus"), [f"{spread(rng, 1e-60, 1e60):g}"]
    if kind == "polygon":
        parts = [pick(rng, str(path), str(path), str(path.parent), "", "\0", "x" * 5000)]
    log(text := ":".join([kind, *parts]))
    plane = pick(rng, Plane(), Plane(), Plane(DEGREES, MapProjection(1.0, 1.0)))
    window = WindowOption(text).window(pick(rng, 1, 2, 2, 3), lambda note: None, plane)
    assert window.volume > 0 or isinstance(window, dpp.Items)
    points = window.uniform(5, rng=0)
    assert np.isfinite(points).all()
    return True
