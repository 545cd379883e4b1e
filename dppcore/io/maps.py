"""Maps as tables: a row for each feature, with its attributes and its shape as WKT."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io.crs import ASSUMED_DEGREES, gis_module
from dppcore.io.delimited import require_table_memory
from dppcore.io.numbers import StoredNumber
from dppcore.io.shapes import WKT
from dppcore.io.table import Table
from dppcore.support import validate
from dppcore.windows.geometry import from_geojson

_JSON = re.compile(r'[\s\x1e]*(\{\s*"[^"\n]*"\s*:|\[\s*[{\[])')
_GAP = re.compile(r"[\s\x1e]*")


def is_gis_file(start: bytes) -> bool:
    is_package = start.startswith(b"SQLite format 3\0") and start[68:70] == b"GP"
    return is_package or start.startswith(b"\0\0\x27\x0a")


def read_text_map(source: str, text: str, notes: list[str]) -> Table | None:
    """The table of a GeoJSON or WKT text; `None` for any other."""
    if _JSON.match(text):
        return _from_geojson(source, text, notes)
    lines = (
        [(i, line) for i, line in enumerate(text.splitlines(), 1) if line.strip()]
        if WKT.match(text)
        else []
    )
    if not lines or not lines[-1][1].rstrip().endswith(")"):
        return None
    if not all(WKT.match(line) for _, line in lines):  # one shape over several lines
        lines = [(lines[0][0], text)]
    cells, numbers = [[line] for _, line in lines], [i for i, _ in lines]
    return Table(source, ["geometry"], True, cells, numbers, notes, geometry_column=0)


def _from_geojson(source: str, text: str, notes: list[str]) -> Table:
    documents = list(_documents(text))
    features = [feature for document in documents for feature in _features(document)]
    attributes = [feature.get("properties") or {} for feature in features]
    if not all(isinstance(x, dict) for x in attributes):
        raise InputError("each feature's properties must be an object; mend the GeoJSON")
    names = list(dict.fromkeys(name for values in attributes for name in values))
    require_table_memory(len(features), len(features) * (len(names) + 1))
    columns = {name: [values.get(name) for values in attributes] for name in names}
    if "id" not in columns and any("id" in feature for feature in features):
        columns["id"] = [feature.get("id") for feature in features]
    shapes = np.empty(len(features), dtype=object)
    for row, feature in enumerate(features):
        try:
            shapes[row] = None if (x := feature.get("geometry")) is None else from_geojson(x)
        except InputError as error:
            raise InputError(f"feature {row + 1}: {error}") from None
    return _table(source, columns, shapes, _stated_crs(documents[0]), notes)


def _documents(text: str) -> Iterator[Any]:
    """One JSON value, or one on each line."""
    position, decoder = 0, json.JSONDecoder()
    while (position := _GAP.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON ({error}); mend it") from None
        yield document


def _features(document: Any) -> list[dict[str, Any]]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Topology":
        raise InputError("this is TopoJSON; convert it to GeoJSON")
    parts = document.get("features") if kind == "FeatureCollection" else document
    if isinstance(parts, list):
        return [feature for part in parts for feature in _features(part)]
    if kind == "Feature":
        return [document]
    if kind is None or not {"coordinates", "geometries"} & document.keys():
        raise InputError("this is JSON but not GeoJSON; save it as GeoJSON or CSV")
    return [{"geometry": document}]


def _stated_crs(document: Any) -> str:
    try:
        return str(document["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return ASSUMED_DEGREES


def read_gis_file(source: str, layer: str | None, wanted: str, notes: list[str]) -> Table:
    """A shapefile, or a layer of a GeoPackage: by default its only one of the `wanted` kind."""
    pyogrio = gis_module("pyogrio", "a shapefile or GeoPackage")
    path = Path(source).resolve()  # so that GDAL cannot take the name for an address
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            layer = _chosen_layer(dict(pyogrio.list_layers(path).tolist()), layer, wanted, notes)
            size = pyogrio.read_info(path, layer=layer)
            require_table_memory(size["features"], size["features"] * (len(size["fields"]) + 1))
            meta, _, shapes, values = pyogrio.raw.read(path, layer=layer, datetime_as_string=True)
            shapes = shapely.from_wkb(shapes)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # GDAL's errors come in many classes
        raise InputError(
            f"this map cannot be read ({error}); a shapefile needs its .shx and .dbf beside it"
        ) from None
    notes += dict.fromkeys(str(x.message) for x in caught if x.category is RuntimeWarning)
    columns = {name: x.tolist() for name, x in zip(meta["fields"], values, strict=True)}
    return _table(source, columns, shapes, meta["crs"], notes)


def _chosen_layer(kinds: dict[str, Any], name: str | None, wanted: str, notes: list[str]) -> str:
    if name is not None:
        if name not in kinds:
            raise InputError(
                f"there is no layer {name!r}; {validate.suggestion(name, list(kinds))}"
            )
        return name
    fitting = [x for x in kinds if wanted in (kinds[x] or "")] or [x for x in kinds if kinds[x]]
    if len(fitting) != 1:
        way = "--layer NAME" if wanted == "Point" else "polygon:FILE#NAME"
        raise InputError(f"the file has the layers {', '.join(kinds)}; name one with {way}")
    if len(kinds) > 1:
        notes.append(f"read the layer {fitting[0]!r}")
    return fitting[0]


def _table(
    source: str, columns: dict[str, list[Any]], shapes: Any, crs: str | None, notes: list[str]
) -> Table:
    rows, numbers = [], []
    for row, shape in enumerate(shapes):
        cells = [_text(values[row]) for values in columns.values()]
        is_several = isinstance(shape, shapely.MultiPoint) and not shape.is_empty
        for part in shape.geoms if is_several else [shape]:
            rows.append([*cells, "" if part is None or part.is_empty else _as_wkt(part)])
            numbers.append(row + 1)
    names = [*columns, "geometry" + "_2" * ("geometry" in columns)]
    return Table(source, names, True, rows, numbers, notes, crs=crs, geometry_column=len(columns))


def _as_wkt(shape: Any) -> str:
    return str(shapely.to_wkt(shape, rounding_precision=-1))


def _text(value: Any) -> str:
    if value is None or value != value:
        return ""
    if type(value) in (int, float):
        return StoredNumber(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else str(value)
