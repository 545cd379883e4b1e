"""Records as a table: JSON, JSON Lines, and the edge lists of NetworkX."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from dppcore.errors import InputError, TooLargeError
from dppcore.io.delimited import require_table_memory
from dppcore.io.numbers import cell_of, without_numpy_types
from dppcore.io.table import Table

JSON = re.compile(r'[\s\x1e]*(\{\s*"[^"\n]*"\s*:|\[\s*[{\[]|\[\s*\]\s*\Z)')
_END = r"\([^()]*\)|[^\s,{}]+"  # a grid's vertices are tuples
_EDGE = re.compile(rf"({_END})[ \t,]({_END})[ \t,](\{{(?:'.*)?\}})")
EDGE_LIST = re.compile(r"(?:#.*+\s++)*+[^{}\r\n\"]++(?<=[ \t,])\{(?:'.*)?\}[ \t]*+(?:[\r\n]|\Z)")
_GAP = re.compile(r"[\s\x1e]*")
DEEPEST = 100  # a collection of multipolygons in GeoJSON has 8 levels
_STEPS = np.zeros(256, dtype=np.int8)
_STEPS[list(b"([{")], _STEPS[list(b")]}")] = 1, -1
_OTHERS = bytes(set(range(256)) - set(b'([{}])"'))


def json_documents(text: str) -> Iterator[Any]:
    """The text's one JSON value, or the one on each of its lines."""
    require_shallow(text)
    position, decoder = 0, json.JSONDecoder()
    while (position := _GAP.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, position = decoder.raw_decode(text, position)
        except ValueError as error:
            raise InputError(f"this is not valid JSON ({error}); mend it") from None
        yield document


def read_records(source: str, documents: list[Any], notes: list[str]) -> Table:
    """The table of JSON records. One that lacks a key has an empty cell."""
    records = _records(documents, notes)
    has_header = not all(isinstance(record, list) for record in records)
    if not has_header:
        records = [{str(i): value for i, value in enumerate(row, 1)} for row in records]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f'record {number} must be an object such as {{"x": 1}}; mend it')
    columns = columns_of(records)
    if not columns:
        raise InputError("the file has no rows; it must hold a table")
    rows = [list(map(cell_of, row)) for row in zip(*columns.values(), strict=True)]
    lines = range(1, len(rows) + 1)
    return Table(source, list(columns), has_header, rows, lines, notes, unit="record")


def edge_records(text: str) -> Iterator[dict[str, Any]]:
    """The edges that `networkx.write_edgelist` writes, on lines such as a b {'weight': 2}."""
    default = {"weight": 1} if "'weight':" in text else {}  # as in NetworkX
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if not line or line.startswith("# "):
            continue
        try:
            source, target, rest = _EDGE.fullmatch(without_numpy_types(line)).groups()  # type: ignore[union-attr]
            others = default | ({} if rest == "{}" else ast.literal_eval(rest))
        except (AttributeError, SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"line {number} must be two names without spaces and a dict of plain values; in "
                "NetworkX, write to_pandas_edgelist(graph).to_csv(path, index=False)"
            ) from None
        ends = {"source": source, "target": target}
        yield ends | {f"{key}_2" if key in ends else str(key): x for key, x in others.items()}


def columns_of(records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """The values under each key, with `None` where a record lacks it."""
    names = dict.fromkeys(name for record in records for name in record)
    require_table_memory(len(records), len(records) * len(names))
    return {name: [record.get(name) for record in records] for name in names}


def _records(documents: list[Any], notes: list[str]) -> list[Any]:
    """The records, whether they are the lines, an array, or an object's one array."""
    whole = documents[0]
    if len(documents) > 1:
        return documents
    if isinstance(whole, list):
        return whole
    arrays = [key for key, x in whole.items() if x and isinstance(x, list) and type(x[0]) is dict]
    if "nodes" in arrays:  # a graph, as NetworkX and D3 write it
        arrays = [key for key in arrays if key in ("edges", "links")] or arrays
    if len(arrays) == 1:  # as web services wrap their answers
        notes.append(f"read the records under {arrays[0]!r}")
        return list(whole[arrays[0]])
    if arrays or all(isinstance(value, dict | list) for value in whole.values()):
        raise InputError(
            "JSON must be GeoJSON, one array of records, or a record on each line; in pandas, "
            'write it with to_json(orient="records")'
        )
    return documents


def require_shallow(text: str) -> None:
    """Refuse JSON or WKT that would overflow its parser's stack. Quoted brackets do not count."""
    if sum(map(text.count, "([{")) <= DEEPEST:
        return
    data = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _OTHERS), dtype=np.uint8)
    is_quoted = np.logical_xor.accumulate(marks == ord('"'))
    if np.cumsum(_STEPS[marks] * ~is_quoted, dtype=np.int32).max() > DEEPEST:
        raise TooLargeError(
            f"brackets may be nested at most {DEEPEST} deep; remove the extra levels"
        )
