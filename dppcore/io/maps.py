"""Vector files as tables: a row for each feature, with its attributes and its shape as WKT.

Whole numbers stay exact beside nulls, dates become ISO text, and binary fields hexadecimal.
"""

import codecs
import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io.crs import ASSUMED_DEGREES, geojson_system, if_defined, is_degrees
from dppcore.io.delimited import decode, require_table_memory
from dppcore.io.libraries import optional_module, plainly_named, refusing_damage
from dppcore.io.numbers import cell_of
from dppcore.io.records import columns_of
from dppcore.io.shapes import WKT
from dppcore.io.table import Table
from dppcore.support import validate
from dppcore.windows.geometry import from_geojson

_BYTES = "ISO-8859-1"  # one character for each byte, so that the bytes can be had back


def read_text_map(source: str, text: str, notes: list[str]) -> Table | None:
    """The table of a WKT text; `None` for any other."""
    if not (WKT.match(text) and text.rstrip().endswith(")")):
        return None
    lines = [(i, line) for i, line in enumerate(text.splitlines(), 1) if line.strip()]
    if not all(WKT.match(line) for _, line in lines):  # one shape over several lines
        lines = [(lines[0][0], text)]
    cells, numbers = [[line] for _, line in lines], [i for i, _ in lines]
    return Table(source, ["geometry"], True, cells, numbers, notes, geometry_column=0)


def is_geojson(document: Any) -> bool:
    while isinstance(document, list) and document:
        document = document[0]
    kind = document.get("type") if isinstance(document, dict) else None
    if kind in ("Topology", "FeatureCollection"):
        return True
    keys = {"geometry", "properties"} if kind == "Feature" else {"coordinates", "geometries"}
    is_shape = WKT.match(f"{kind}(") is not None
    return (is_shape or kind == "Feature") and not keys.isdisjoint(document)


def read_geojson(source: str, documents: list[Any], notes: list[str]) -> Table:
    features = [feature for document in documents for feature in _features(document)]
    attributes = [feature.get("properties") or {} for feature in features]
    if not all(isinstance(x, dict) for x in attributes):
        raise InputError("each feature's properties must be an object; mend the GeoJSON")
    columns = columns_of(attributes)
    if "id" not in columns and any("id" in feature for feature in features):
        columns["id"] = [feature.get("id") for feature in features]
    shapes = np.empty(len(features), dtype=object)
    for row, feature in enumerate(features):
        try:
            shapes[row] = None if (x := feature.get("geometry")) is None else from_geojson(x)
        except InputError as error:
            raise InputError(f"feature {row + 1}: {error}") from None
    holders = [*documents, *features, *(x.get("geometry") for x in features)]
    systems = sorted({crs for holder in holders if (crs := geojson_system(holder))})
    if len(systems) > 1 and not all(map(is_degrees, systems)):
        raise InputError(f"the features are in {systems[0]} and {systems[1]}; use one system")
    return _map_table(source, columns, shapes, systems[0] if systems else ASSUMED_DEGREES, notes)


def _features(document: Any) -> list[dict[str, Any]]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Topology":
        raise InputError("this is TopoJSON; convert it with: ogr2ogr shapes.geojson FILE")
    parts = document.get("features") if kind == "FeatureCollection" else document
    if isinstance(parts, list):
        return [feature for part in parts for feature in _features(part)]
    if kind == "Feature":
        return [document]
    if kind is None or not {"coordinates", "geometries"} & document.keys():
        raise InputError(
            f"this is JSON but not GeoJSON: a part has the type {kind!r:.40}, where a Feature or a "
            "geometry with coordinates belongs; mend it"
        )
    return [{"geometry": document}]


def _map_table(
    source: str, columns: dict[str, list[Any]], shapes: Any, crs: str | None, notes: list[str]
) -> Table:
    """A row for each feature, or for each point of a MultiPoint."""
    rows, numbers = [], []
    for row, shape in enumerate(shapes):
        cells = [cell_of(values[row]) for values in columns.values()]
        is_several = isinstance(shape, shapely.MultiPoint) and not shape.is_empty
        for part in shape.geoms if is_several else [shape]:
            rows.append([*cells, cell_of(part)])
            numbers.append(row + 1)
    names = [*columns, "geometry_2" if "geometry" in columns else "geometry"]
    table = Table(source, names, True, rows, numbers, notes, unit="feature")
    return dataclasses.replace(table, crs=if_defined(crs), geometry_column=len(columns))


def read_layer(
    source: str, name: str | None, wanted: str, encoding: str | None, notes: list[str]
) -> Table:
    """The layer of that name, or by default the only one of the `wanted` kind."""
    pyogrio = optional_module("pyogrio", "a shapefile or GeoPackage")
    with (
        refusing_damage("this file is unreadable", "a shapefile needs its .shx and .dbf beside it"),
        warnings.catch_warnings(record=True) as caught,
        plainly_named(source) as path,
    ):
        warnings.simplefilter("always")
        try:
            name = _chosen_layer(dict(pyogrio.list_layers(path).tolist()), name, wanted, notes)
            columns, shapes, crs = _layer(pyogrio, path, name, encoding, notes)
        except UnicodeError:
            raise InputError(
                f"the text is not valid {encoding or 'in the encoding that the file states'}; give "
                "its encoding, as in --encoding cp1250"
            ) from None
    notes += dict.fromkeys(str(x.message) for x in caught if x.category is RuntimeWarning)
    return _map_table(source, columns, shapes, crs, notes)


def _chosen_layer(kinds: dict[str, Any], name: str | None, wanted: str, notes: list[str]) -> str:
    if name is not None:
        if name not in kinds:
            raise InputError(f"there is no layer {name!r}; {validate.suggestion(name, kinds)}")
        return name
    fitting = [x for x in kinds if wanted in (kinds[x] or "")] or [x for x in kinds if kinds[x]]
    if len(fitting) != 1:
        way = "--layer NAME" if wanted == "Point" else "polygon:FILE#NAME"
        raise InputError(f"the file has the layers {', '.join(kinds)}; name one with {way}")
    if len(kinds) > 1:
        notes.append(f"read the layer {fitting[0]!r}")
    return fitting[0]


def _layer(
    pyogrio: Any, path: Path, name: str, encoding: str | None, notes: list[str]
) -> tuple[dict[str, list[Any]], Any, str | None]:
    """The layer's columns, its shapes and its coordinate system."""
    is_shapefile = path.suffix.lower() == ".shp"
    options = {"layer": name}
    if is_shapefile:  # without ADJUST_TYPE, GDAL reads wide fields of whole numbers as floats
        options |= {"ADJUST_TYPE": "YES"} | ({"encoding": _BYTES} if encoding else {})
    info = pyogrio.read_info(path, **options)
    require_table_memory(info["features"], info["features"] * (len(info["fields"]) + 1))
    meta, keys, shapes, arrays = pyogrio.raw.read(
        path, datetime_as_string=True, return_fids=True, **options
    )
    columns: dict[str, Any] = {}
    if key := info["fid_column"]:  # GeoPackage's primary key, which may be the user's id
        is_counter = key.lower() == "fid" and np.array_equal(keys, np.arange(len(keys)) + 1)
        columns = {} if is_counter else {key: keys}
    for field, kind, array in zip(meta["fields"], meta["dtypes"], arrays, strict=True):
        if array.dtype.kind == "f" and kind.startswith(("int", "bool")):  # made so by a null
            filled = ~np.isnan(array)
            stored = array[filled]
            if np.any(abs(stored) >= 2**53):
                again = {"columns": [field], "fids": keys[filled], "read_geometry": False}
                stored = pyogrio.raw.read(path, **again, **options)[3][0]
            columns[field] = np.full(len(array), None)
            columns[field][filled] = stored.astype(kind)
        else:  # by way of text, a single-precision 0.1 stays 0.1
            columns[field] = array.astype(str).astype(float) if kind == "float32" else array
    columns = {field: values.tolist() for field, values in columns.items()}
    is_stated = any(path.with_suffix(ending).exists() for ending in (".cpg", ".CPG"))
    if is_shapefile and (encoding or not is_stated):
        columns = _decoded(columns, encoding, notes)
    return columns, shapely.from_wkb(shapes), meta["crs"]


def _decoded(
    columns: dict[str, list[Any]], encoding: str | None, notes: list[str]
) -> dict[str, list[Any]]:
    """Text that was read byte for byte: in `encoding`, or else in UTF-8 or Windows-1252."""

    def read_as(name: str, errors: str = "strict") -> dict[str, list[Any]]:
        decoder = codecs.getincrementaldecoder(name)

        def text(x: Any) -> Any:
            if not isinstance(x, str) or x.isascii():
                return x
            # A field's width may cut the last character in two, but a guess must fit throughout.
            return decoder(errors).decode(x.encode(_BYTES), final=encoding is None)

        return {text(field): list(map(text, values)) for field, values in columns.items()}

    if encoding is not None:
        decode(b"    ", encoding, notes)  # refuses a name that is no encoding
        return read_as(encoding)
    texts = (x for values in (columns, *columns.values()) for x in values if isinstance(x, str))
    if any(max(x) > "\xff" for x in texts if not x.isascii()):
        return columns  # GDAL found the code page in the .dbf
    try:
        return read_as("utf-8")
    except UnicodeDecodeError:
        notes.append("with no .cpg file, the text is taken as Western; if wrong, pass --encoding")
        return read_as("cp1252", "replace")
