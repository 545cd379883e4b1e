"""Finding the coordinates in a table, and what they are measured in."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io import crs as systems
from dppcore.io.crs import DEGREES, LATITUDES, LONGITUDES
from dppcore.io.numbers import is_number, split_pair
from dppcore.io.plane import unit_vectors
from dppcore.io.shapes import SAMPLE_CHARACTERS, SAMPLE_ROWS, read_shapes, shape_columns
from dppcore.io.table import Table, quoted_names
from dppcore.support.arrays import Array

_EARTH_KM = 6371.0  # the mean radius
_PLANAR = (("x", "y"), ("easting", "northing"), ("utm e", "utm n"), ("utm x", "utm y"))
_POSITION_WORDS = (
    *("location", "centroid", "center", "centre", "position", "coord", "point", "utm"),
    *("koord", "pos", "loc"),
)
_DEGREE_WORDS = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))
# Where two words meet without a space, as in CenterX, xcoord and COORDX.
_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=^[xyz])(?=[a-z]{3})|(?<=[a-z]{3})(?=[xyz]$))")


@dataclass(frozen=True, eq=False)
class Positions:
    """A table's points, in the system `crs` if that is known. `description` names their columns."""

    values: Array
    description: str
    crs: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def geographic(self) -> bool:
        return systems.is_degrees(self.crs)

    def noting(self, note: str) -> Positions:
        return dataclasses.replace(self, notes=(*self.notes, note))


def read_positions(
    table: Table,
    columns: Sequence[int | str] = (),
    geographic: bool | None = None,
    crs: str | None = None,
) -> Positions:
    """The coordinates in these columns, or in those that say that they hold them.

    Their system is `crs`. Without that, `geographic` says if they are degrees, or else the file.
    """
    chosen = position_columns(table, columns)
    if crs is not None:
        geographic = systems.is_degrees(crs)
    if len(chosen) == 1 and chosen[0] in shape_columns(table):
        found = _from_shapes(table, chosen[0], *read_shapes(table, chosen[0]), geographic)
    elif len(chosen) == 1 and _holds_pairs(table, chosen[0]):
        found = _from_pairs(table, chosen[0], geographic)
    else:
        found = _from_columns(table, chosen, geographic)
        is_guess = chosen == _named_alike(table) or len(chosen) < len(table.names)
        if is_guess and not (columns or _named_plainly(table)):
            found = found.noting(f"the coordinates are taken from {found.description}")
    return _undistorted(found, crs or found.crs)


def shape_centers(table: Table, column: int | str, note: Callable[[str], None]) -> Array | None:
    """The centroids of a column's shapes, in coordinates that keep the distances between them.

    Args:
        table: A vector file's table, or one with WKT in its cells.
        column: The column's name or position.
        note: A function, such as `print`, that is told if the coordinates are taken as degrees.

    Returns:
        An (n, 2) array of planar coordinates, or for degrees an (n, 3) array of kilometres from the
        centre of a spherical Earth. `None` if the column holds no shapes.

    Examples:
        >>> write_rows("wells.csv", ["place"], [["POINT (0 0)"], ["POINT (300 400)"]])
        >>> shape_centers(read_table("wells.csv"), "place", print).tolist()
        [[0.0, 0.0], [300.0, 400.0]]
    """
    if (column := table.column(column)) not in shape_columns(table):
        return None
    shapes, stated = read_shapes(table, column)
    found = _from_shapes(table, column, shapely.centroid(shapes), stated)
    found = _undistorted(found, found.crs)
    if not found.geographic:
        return found.values
    note(f"{table.names[column]} is taken as longitude and latitude, and distances are in km")
    return _EARTH_KM * unit_vectors(found.values)


def position_columns(
    table: Table, columns: Sequence[int | str] = (), advice: str = "name them with --columns"
) -> list[int]:
    """The given columns, or else those that hold coordinates, in the order that `fit` describes."""
    if columns:
        return [table.column(name) for name in columns]
    if table.geometry_column is not None:
        return [table.geometry_column]
    if named := _named_plainly(table):
        return named
    pairs = [column for column in range(len(table.names)) if _holds_pairs(table, column)]
    for candidates in (pairs, shape_columns(table)):
        if len(candidates) == 1:
            return candidates
    everything = set(range(len(table.names)))
    others = everything - set(table.id_columns()) or everything
    if len(others) <= (2 if table.has_header else 3) and others <= set(table.numeric_columns()):
        named = _differing(table, "xy", ("",)) or _named_alike(table)
        return named if set(named) == others else sorted(others)
    if not table.has_header and len(table.names) <= 2:
        return list(range(len(table.names)))
    points = [column for column in shape_columns(table) if _holds_points(table, column)]
    if found := _named_alike(table) or points[:1]:
        return found
    raise InputError(
        f"{table.source}: cannot tell which columns hold the coordinates; {advice}, "
        f"from {quoted_names(table)}"
    )


def has_named_axes(table: Table) -> bool:
    """Whether the names of some columns say that they are coordinates."""
    return bool(table.find("x") or _named_plainly(table) or _named_alike(table))


def _named_plainly(table: Table) -> list[int]:
    """The columns that are called x and y, longitude and latitude, or the like."""
    for names in _PLANAR:
        if all(map(table.find, names)):
            return [table.column(name) for name in (*names, "z") if table.find(name)]
    return _degree_columns(table)


def _named_alike(table: Table) -> list[int]:
    """Columns such as Location_Center_X and Location_Center_Y, or lon_dd and lat_dd."""
    return _differing(table, "xyz", _POSITION_WORDS) or _degrees_alike(table)


def _degrees_alike(table: Table) -> list[int]:
    return next(filter(None, (_differing(table, x, ("",)) for x in _DEGREE_WORDS)), [])


def _differing(table: Table, axes: Sequence[str], prefixes: Sequence[str]) -> list[int]:
    """Columns whose names differ only in their axis, and have a word with one of these prefixes."""
    words = [re.findall(r"[^\W_]+", _JOINT.sub(" ", name).lower()) for name in table.names]
    for prefix in prefixes:
        for name in words:
            if axes[0] in name and any(word.startswith(prefix) for word in name):
                names = [[axis if word == axes[0] else word for word in name] for axis in axes]
                if names[1] in words:
                    return [words.index(x) for x in names if x in words]
    return []


def _degree_columns(table: Table) -> list[int]:
    """The columns that are named as longitude and latitude, or none if either is lacking."""
    names = [next(filter(table.find, words), None) for words in (LONGITUDES, LATITUDES)]
    found = [table.column(name) for name in names if name is not None]
    return found if len(found) == 2 else []


def _holds_pairs(table: Table, column: int) -> bool:
    cells = [table.row(row)[column] for row in range(min(len(table), SAMPLE_ROWS))]
    pairs = sum(split_pair(cell) is not None and not is_number(cell) for cell in cells)
    return 2 * pairs > len(cells)


def _holds_points(table: Table, column: int) -> bool:
    cells = table.texts(column)[:SAMPLE_ROWS]
    return any(re.search("(?i)point|lat", cell[:SAMPLE_CHARACTERS]) for cell in cells)


def _from_columns(table: Table, chosen: list[int], geographic: bool | None) -> Positions:
    """One coordinate from each column. If `geographic` is `None`, their names tell degrees."""
    degrees = _degree_columns(table) or _degrees_alike(table)
    chosen = degrees if chosen == degrees[::-1] else chosen
    values, is_inferred = table.matrix(chosen), geographic is None
    if geographic is None:
        geographic = chosen == degrees and (
            bool(_degree_columns(table)) or systems.could_be_degrees(values)
        )
    if geographic:
        if chosen[2:] == table.find("z"):  # an altitude
            values, chosen = values[:, :2], chosen[:2]
        _require_degrees(table, values, chosen)
    names = quoted_names(table, chosen)
    found = Positions(values, f"columns {names}", DEGREES if geographic else None)
    if is_inferred and not geographic and systems.looks_like_degrees(_located(values[:, :2])):
        return found.noting(
            f"{names} look like degrees but are taken as planar; if so pass --lonlat"
        )
    return found


def _from_shapes(
    table: Table, column: int, shapes: Array, stated: str | None, geographic: bool | None = None
) -> Positions:
    """The positions of a column's shapes, which must be points. `stated` is the file's system."""
    for row, shape in enumerate(shapes):
        if shapely.get_dimensions(shape) or shapely.get_num_coordinates(shape) != 1:
            way = "give areas as --window polygon:FILE" if shape.area else "give one on each row"
            raise table.error(row, column, f"a {shape.geom_type} is not a point; {way}")
    values = shapely.get_coordinates(shapes)
    crs, note = DEGREES if geographic else None, None
    if geographic is None:
        crs, note = systems.system_of(_located(values), stated)
    if systems.is_degrees(crs):
        _require_degrees(table, values, [column, column])
    return Positions(values, f"column {table.names[column]!r}", crs, (note,) if note else ())


def is_stray_at_zero(values: Array) -> bool:
    """Whether some points are at 0, 0, far from the rest, as those without a position often are."""
    others = values[values.any(axis=1)]
    if not 1 < len(others) < len(values):
        return False
    return bool(abs(others).max(axis=1).min() > np.ptp(others, axis=0).max())


def _located(values: Array) -> Array:
    """The points from which to judge the coordinate system: all but strays at 0, 0."""
    return values[values.any(axis=1)] if is_stray_at_zero(values) else values


def _undistorted(found: Positions, crs: str | None) -> Positions:
    """The positions in the system `crs`, or converted to degrees if that distorts distances."""
    if crs is None or found.geographic:
        return found
    if found.values.shape[1] < 2:
        raise InputError(f"crs needs two coordinates, got {found.description}")
    name = systems.name_of(crs)
    if found.values.shape[1] > 2:
        two = f"the first two of {found.description}"
        found = dataclasses.replace(found, values=found.values[:, :2], description=two)
        found = found.noting(f"{name} is a plane, so only the first two coordinates are used")
    if not systems.keeps_distances(_located(found.values), crs):
        degrees = systems.convert(found.values, crs, DEGREES)
        found = dataclasses.replace(found, values=degrees, crs=DEGREES)
        return found.noting(f"{name} does not keep distances, so it is converted to degrees")
    if find_spec("pyproj") is None:
        found = found.noting(f"{name} is taken to keep distances; with pyproj that is checked")
    return dataclasses.replace(found, description=f"{found.description} in {name}", crs=crs)


def _from_pairs(table: Table, column: int, geographic: bool | None) -> Positions:
    """Positions from cells such as "48.86, 2.33", latitude first unless the name says otherwise."""
    pairs = []
    for row, cell in enumerate(table.texts(column)):
        pair = split_pair(cell)
        if pair is None:
            raise table.error(row, column, f"{cell!r} is not 'lat, lon'; mend it or remove the row")
        pairs.append(pair)
    values = np.column_stack([table.parse(half, column) for half in zip(*pairs, strict=True)])
    name = table.names[column].strip()
    if geographic is False:
        return Positions(values, f"column {name!r} as 'x, y'")
    longitude_first = _place_in(name, LONGITUDES) < _place_in(name, LATITUDES) < len(name)
    values = values if longitude_first else values[:, ::-1]
    _require_degrees(table, values, [column, column])
    order = "lon, lat" if longitude_first else "lat, lon"
    return Positions(values, f"column {name!r} as '{order}'", DEGREES)


def _place_in(name: str, words: Sequence[str]) -> int:
    return min((name.lower().find(x) for x in words if x in name.lower()), default=len(name))


def _require_degrees(table: Table, values: Array, columns: Sequence[int]) -> None:
    if values.shape[1] != 2:
        raise InputError(f"longitude and latitude are two columns, got {values.shape[1]}")
    for row, axis in np.argwhere(abs(values) > systems.LARGEST_DEGREES)[:1]:
        kind = ("longitude", "latitude")[axis]
        problem = f"{values[row, axis]:g} is not a {kind} in degrees; mend it, or pass --planar"
        raise table.error(row, columns[axis], problem)
