"""JSON as a table: an array of records, or one record on each line."""

import decimal
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from dppcore.errors import InputError
from dppcore.io.delimited import require_table_memory
from dppcore.io.nesting import require_shallow
from dppcore.io.numbers import StoredJSON, StoredNumber, StoredVector
from dppcore.io.table import Table

JSON = re.compile(r'[\s\x1e]*(\{\s*"[^"\n]*"\s*:|\[\s*[{\[]|\[\s*\]\s*\Z)')
_GAP = re.compile(r"[\s\x1e]*")


def json_documents(text: str) -> Iterator[Any]:
    """One JSON value, or one on each line."""
    require_shallow(text)
    position, decoder = 0, json.JSONDecoder()
    while (position := _GAP.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, position = decoder.raw_decode(text, position)
        except ValueError as error:
            raise InputError(f"this is not valid JSON ({error}); mend it") from None
        yield document


def read_records(source: str, documents: list[Any], notes: list[str]) -> Table:
    """A record that lacks a key has an empty cell."""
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


def columns_of(records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """The values under each key, with `None` where a record lacks it."""
    names = dict.fromkeys(name for record in records for name in record)
    require_table_memory(len(records), len(records) * len(names))
    return {name: [record.get(name) for record in records] for name in names}


def cell_of(value: Any) -> str:
    """The cell for a value that its file stores with a type."""
    if isinstance(value, BaseGeometry):
        return "" if value.is_empty else str(shapely.to_wkt(value, rounding_precision=-1))
    if value is None or value != value:
        return ""
    if type(value) in (int, float):
        return StoredNumber(value)
    if isinstance(value, decimal.Decimal):
        return StoredNumber(f"{value:f}")
    if isinstance(value, list) and set(map(type, value)) == {float}:
        return StoredVector(np.array(value))
    if isinstance(value, bool):
        return StoredJSON(value)
    if isinstance(value, dict | list):
        return StoredJSON(json.dumps(value, ensure_ascii=False, default=str))
    return value.hex() if isinstance(value, bytes) else str(value)


def _records(documents: list[Any], notes: list[str]) -> list[Any]:
    whole = documents[0]
    if len(documents) > 1:
        return documents
    if isinstance(whole, list):
        return whole
    arrays = [key for key, x in whole.items() if x and isinstance(x, list) and type(x[0]) is dict]
    if len(arrays) == 1:  # as web services wrap their answers
        notes.append(f"read the records under {arrays[0]!r}")
        return list(whole[arrays[0]])
    if arrays or all(isinstance(value, dict | list) for value in whole.values()):
        raise InputError(
            "JSON must be GeoJSON, one array of records, or a record on each line; in pandas, "
            'write it with to_json(orient="records")'
        )
    return documents
