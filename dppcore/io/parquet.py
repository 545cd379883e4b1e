"""Parquet files, read by pyarrow."""

import dataclasses
import importlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io.crs import DEGREES, if_defined
from dppcore.io.delimited import require_table_memory
from dppcore.io.libraries import optional_module, refusing_damage
from dppcore.io.numbers import StoredNumber, StoredVector, cell_of
from dppcore.io.table import Table
from dppcore.support.resources import require_memory
from dppcore.windows.geometry import from_geojson

_ROWS_AT_ONCE = 16_384  # between checks of memory: fewer calls against a later refusal
_COPIES = 4  # of a vector: as loaded, joined, and in double precision


def read_parquet(source: str) -> Table:
    """The file's table. In GeoParquet, the column of shapes becomes WKT."""
    arrow, parquet = (optional_module(x, "a Parquet file") for x in ("pyarrow", "pyarrow.parquet"))
    with refusing_damage("this is not a readable Parquet file", "save it again"):
        with Path(source).open("rb") as file:  # so that the name is never taken for an address
            data = _loaded(arrow, parquet, file)
        shapes, encoding, crs = _geometry(data.schema)
        columns, notes = [], list[str]()
        for field, column in zip(data.schema, data.columns, strict=True):
            stored_as = encoding if field.name == shapes else ""
            cells = [x for part in column.chunks for x in _cells(part, stored_as, arrow)]
            if frequency := _period_frequency(field):
                cells = _periods(cells, frequency, field.name, notes)
            elif arrow.types.is_duration(field.type):
                unit = field.type.unit
                notes.append(f"column {field.name!r} holds durations, in the unit {unit!r}")
            columns.append(cells)
    if not columns:
        raise InputError("the file has no columns; it must hold a table")
    names, rows = data.column_names, list(zip(*columns, strict=True))
    position = names.index(shapes) if shapes in names else None
    table = Table(source, names, True, rows, range(1, len(rows) + 1), notes, unit="record")
    return dataclasses.replace(table, crs=crs, geometry_column=position)


def _loaded(arrow: Any, parquet: Any, file: Any) -> Any:
    """The Arrow table, read in batches since a few bytes can stand for billions of equal cells."""
    details = parquet.ParquetFile(file).metadata
    leaves = [details.schema.column(i).path for i in range(details.num_columns)]
    require_table_memory(details.num_rows, details.num_rows * len(leaves))
    # Repeated text stays in its dictionary, and is not copied for each row.
    reader = parquet.ParquetFile(file, read_dictionary=leaves)
    batches, size = [], 0.0
    # The columns' own records tell the size sooner, but pyarrow aborts on a damaged one.
    for batch in reader.iter_batches(_ROWS_AT_ONCE, use_threads=False):
        batch.validate(full=True)
        batches.append(batch)
        size += _COPIES * batch.nbytes
        require_memory(size, "reading it", "save fewer rows or columns")
    return arrow.Table.from_batches(batches, reader.schema_arrow)


def _geometry(schema: Any) -> tuple[str | None, str, str | None]:
    """The column of shapes in GeoParquet, their encoding, and their coordinate system."""
    try:
        stated = json.loads(schema.metadata[b"geo"])
        name = stated["primary_column"]
        column = stated["columns"][name]
        crs = column.get("crs", DEGREES)
        if isinstance(crs, dict):
            crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
        return name, column["encoding"], if_defined(crs)
    except (KeyError, TypeError, AttributeError, RecursionError):
        return None, "", None


def _shape(value: Any, encoding: str) -> Any:
    """A shape from WKB, or from the nested lists of x and y that a native encoding has."""

    def nested(part: Any) -> Any:
        if isinstance(part, dict):
            return [part["x"], part["y"]]
        return list(map(nested, part)) if isinstance(part, list) else part

    if encoding == "WKB":
        return shapely.from_wkb(value)
    coordinates = nested(value)
    if encoding == "point" and np.isnan(np.array(coordinates, dtype=float)).all():
        return None
    return from_geojson({"type": encoding, "coordinates": coordinates})


def _period_frequency(field: Any) -> str | None:
    """The frequency of pandas' periods, which have a type only once pandas has registered it."""
    details = field.metadata or {}
    if details.get(b"ARROW:extension:name") == b"pandas.period":
        stated = re.search(rb'"freq":\s*"([\w-]+)"', details.get(b"ARROW:extension:metadata", b""))
        return stated and stated[1].decode()
    return getattr(field.type, "freq", None)


def _periods(counts: list[str], frequency: str, name: str, notes: list[str]) -> list[str]:
    """Periods such as 2020-01 or 2020Q1, from the counts since 1970 that are stored."""
    try:
        period = importlib.import_module("pandas").Period
        spelled = {x: x and str(period(ordinal=int(x), freq=frequency)) for x in set(counts)}
    except (ImportError, ValueError):
        notes.append(
            f"column {name!r} counts periods of {frequency!r} since 1970; for dates, install "
            "pandas or save the column as text"
        )
        return counts
    return [spelled[count] for count in counts]


def _cells(values: Any, encoding: str, arrow: Any) -> list[str]:
    """A column's cells. It holds shapes if their `encoding` is given."""
    kind, types = values.type, arrow.types
    if types.is_dictionary(kind):
        used = values.indices.unique().drop_null()
        cells = _cells(values.dictionary.take(used), encoding, arrow)
        distinct = dict(zip(used.to_pylist(), cells, strict=True))
        return [distinct.get(index, "") for index in values.indices.to_pylist()]
    if encoding:
        return [cell_of(_shape(x, encoding) if x else None) for x in values.to_pylist()]
    if hasattr(values, "flatten") and types.is_floating(getattr(kind, "value_type", arrow.null())):
        numbers = values.flatten().to_numpy(zero_copy_only=False)
        ends = np.cumsum(values.value_lengths().fill_null(0).to_numpy())
        return [StoredVector(x) if len(x) else "" for x in np.split(numbers, ends)[:-1]]
    if types.is_floating(kind):  # NumPy spells single precision with its own digits
        return [StoredNumber(x) if x == x else "" for x in values.to_numpy(zero_copy_only=False)]
    if types.is_temporal(kind):  # Python's types have no nanoseconds
        values = values.cast(arrow.string())
    return list(map(cell_of, values.to_pylist()))
