"""Shapes written in a table's cells: WKT, GeoJSON, or a record with a longitude and a latitude."""

import ast
import json
import re
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from dppcore.errors import InputError
from dppcore.io.crs import DEGREES, LATITUDES, LONGITUDES, geojson_system, if_defined
from dppcore.io.delimited import WKT_OPENING
from dppcore.io.numbers import is_missing
from dppcore.io.records import require_shallow
from dppcore.io.table import Table
from dppcore.support.arrays import Array
from dppcore.windows.geometry import from_geojson

WKT = re.compile(rf"\s*{WKT_OPENING}\s*(?:Z?M?\s*\(|Z?M?\s*EMPTY)", re.IGNORECASE)
_HUGE = 1e100  # as good as infinite: areas overflow not far beyond
_RECORD = re.compile(r"""\s*\{.*["'](?:coordinates|lat|latitude)["']\s*:""", re.I | re.DOTALL)
SAMPLE_ROWS, SAMPLE_CHARACTERS = 20, 300  # that are searched for positions: shapes can be long


def looks_like_shape(cell: str) -> bool:
    return bool(WKT.match(cell) or _RECORD.match(cell[:SAMPLE_CHARACTERS]))


def shape_columns(table: Table) -> list[int]:
    """The column of a vector file's shapes, or else those whose first cells are mostly shapes."""
    if table.geometry_column is not None:
        return [table.geometry_column]
    columns = zip(*(table.row(row) for row in range(min(len(table), SAMPLE_ROWS))), strict=True)
    return [
        column
        for column, cells in enumerate(columns)
        if 2 * sum(map(looks_like_shape, cells)) > sum(not is_missing(cell) for cell in cells)
    ]


def read_shapes(table: Table, column: int) -> tuple[Array, str | None]:
    """Each row's planar shape, and the coordinate system if the file or its cells state one."""
    shapes, systems = np.empty(len(table), dtype=object), {table.crs}
    for row, cell in enumerate(table.texts(column)):
        try:
            shapes[row], crs = _parse(cell)
        except InputError as error:
            raise table.error(row, column, str(error)) from None
        systems.add(crs)
        if len(systems - {None}) > 1:
            raise table.error(row, column, f"{crs} differs from the rows above; use one system")
    return shapely.force_2d(shapes), next(iter(systems - {None}), None)


def _parse(cell: str) -> tuple[BaseGeometry, str | None]:
    if is_missing(cell):
        raise InputError("the shape is missing; fill it in or remove the row")
    require_shallow(cell)
    if match := WKT.match(cell):
        with np.errstate(all="ignore"):
            shape = shapely.from_wkt(cell[match.start(2) :], on_invalid="ignore")
        crs = match[1] and f"EPSG:{match[1]}"
    else:
        shape, crs = _from_record(_record_in(cell))
    if shape is None or shape.is_empty or not np.all(abs(shapely.get_coordinates(shape)) < _HUGE):
        raise InputError(f"{cell[:40]!r} is not a whole, finite shape; mend it or remove the row")
    return shape, if_defined(crs)


def _record_in(cell: str) -> dict[str, Any]:
    for read in (json.loads, ast.literal_eval):  # pandas writes a dict as Python does
        try:
            return {key.lower(): value for key, value in read(cell.strip()).items()}
        except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
            continue
    return {}


def _from_record(record: dict[str, Any]) -> tuple[Any, str | None]:
    if "type" in record:
        return from_geojson(record.get("geometry", record)), geojson_system(record)
    ends: Any = [[record[x] for x in names if x in record] for names in (LONGITUDES, LATITUDES)]
    try:
        return shapely.Point(float(ends[0][0]), float(ends[1][0])), DEGREES
    except (IndexError, TypeError, ValueError, OverflowError):
        return None, None
