"""Maps as tables: a row for each feature, with its attributes and its shape as WKT."""

from typing import Any

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io.crs import ASSUMED_DEGREES, geojson_system, is_degrees
from dppcore.io.records import cell_of, columns_of
from dppcore.io.shapes import WKT
from dppcore.io.table import Table
from dppcore.windows.geometry import from_geojson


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
    crs = _stated_crs([*documents, *features, *(x.get("geometry") for x in features)])
    return map_table(source, columns, shapes, crs, notes)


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
        raise InputError(
            f"this is JSON but not GeoJSON: a part has the type {kind!r:.40}, where a Feature or a "
            "geometry with coordinates belongs; mend it"
        )
    return [{"geometry": document}]


def _stated_crs(holders: list[Any]) -> str:
    """The system that the collection, its features or their geometries state."""
    systems = sorted({crs for holder in holders if (crs := geojson_system(holder))})
    if len(systems) > 1 and not all(map(is_degrees, systems)):
        raise InputError(f"the features are in {systems[0]} and {systems[1]}; use one system")
    return systems[0] if systems else ASSUMED_DEGREES


def map_table(
    source: str, columns: dict[str, list[Any]], shapes: Any, crs: str | None, notes: list[str]
) -> Table:
    rows, numbers = [], []
    for row, shape in enumerate(shapes):
        cells = [cell_of(values[row]) for values in columns.values()]
        is_several = isinstance(shape, shapely.MultiPoint) and not shape.is_empty
        for part in shape.geoms if is_several else [shape]:
            rows.append([*cells, cell_of(part)])
            numbers.append(row + 1)
    names = [*columns, "geometry_2" if "geometry" in columns else "geometry"]
    return Table(
        source,
        names,
        True,
        rows,
        numbers,
        notes,
        crs=crs,
        geometry_column=len(columns),
        unit="feature",
    )
