"""Finding the coordinates in a table, and projecting longitude and latitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError
from dppcore.io.numbers import is_number, split_pair
from dppcore.io.table import Table
from dppcore.support.arrays import Array

_LONGITUDES = ("longitude", "lon", "long", "lng", "decimallongitude")
_LATITUDES = ("latitude", "lat", "decimallatitude")
_PLANAR = (("x", "y"), ("easting", "northing"), ("utm e", "utm n"), ("utm x", "utm y"))
_EQUATOR_KM, _ECCENTRICITY_SQUARED = 6378.137, 6.69437999014e-3  # WGS 84
_WIDEST_KM = 1000  # from the centre; distances are then off by up to 0.4%


@dataclass(frozen=True, eq=False)
class Positions:
    """Coordinates as in the file. If `geographic`, longitude then latitude, in degrees."""

    values: Array
    geographic: bool
    description: str


def read_positions(
    table: Table, columns: Sequence[str] = (), geographic: bool | None = None
) -> Positions:
    """The coordinates in these columns, or in those whose names say that they hold them."""
    chosen = [table.column(name) for name in columns] or _guess_columns(table)
    names = [table.names[column].strip() for column in chosen]
    if len(chosen) == 1 and _holds_pairs(table, chosen[0]):
        return _from_pairs(table, chosen[0], geographic)
    values = table.matrix(chosen)
    longitude, latitude = (_first_found(table, words) for words in (_LONGITUDES, _LATITUDES))
    if chosen == [latitude, longitude]:
        values, chosen, names = values[:, ::-1], chosen[::-1], names[::-1]
    if geographic is None:
        geographic = chosen == [longitude, latitude]
    if geographic:
        _require_degrees(table, values, chosen)
    return Positions(values, geographic, "columns " + ", ".join(map(repr, names)))


@dataclass(frozen=True)
class Projection:
    """Kilometres east and north of a centre: azimuthal equidistant, scaled to WGS 84 there."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, degrees: Array) -> "Projection":
        x, y, z = _unit_vectors(degrees).mean(axis=0)
        return cls(math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y))))

    def __call__(self, degrees: Array) -> Array:
        outward, east, up = _unit_vectors(degrees - [self.longitude, 0]).T
        sine, cosine = math.sin(math.radians(self.latitude)), math.cos(math.radians(self.latitude))
        north, along = cosine * up - sine * outward, sine * up + cosine * outward
        angle = np.arctan2(np.hypot(east, north), along)
        if angle.max(initial=0) * _EQUATOR_KM > _WIDEST_KM:
            raise InputError(
                f"positions must lie within {_WIDEST_KM} km of their centre to be projected, but "
                f"{degrees[angle.argmax()].tolist()} does not; mend it, or project them yourself"
            )
        plane = np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None]
        return np.asarray(plane * self._radii)

    def to_degrees(self, kilometres: Array) -> Array:
        plane = kilometres / self._radii
        angle = np.hypot(*plane.T)
        east, north = plane.T * np.sinc(angle / np.pi)
        sine, cosine = math.sin(math.radians(self.latitude)), math.cos(math.radians(self.latitude))
        outward, up = cosine * np.cos(angle) - sine * north, sine * np.cos(angle) + cosine * north
        longitude = (np.degrees(np.arctan2(east, outward)) + self.longitude + 180) % 360 - 180
        return np.column_stack([longitude, np.degrees(np.arctan2(up, np.hypot(east, outward)))])

    @property
    def _radii(self) -> Array:
        """The ellipsoid's radii of curvature at the centre, towards the east and the north."""
        flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(self.latitude)) ** 2
        radii = np.array([1, (1 - _ECCENTRICITY_SQUARED) / flattening])
        return np.asarray(radii * _EQUATOR_KM / math.sqrt(flattening))


def _unit_vectors(degrees: Array) -> Array:
    longitude, latitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


def _first_found(table: Table, names: Sequence[str]) -> int | None:
    return next((table.column(name) for name in names if table.find(name)), None)


def _holds_pairs(table: Table, column: int) -> bool:
    cells = [table.row(row)[column] for row in range(min(len(table), 20))]
    return 2 * sum(split_pair(cell) is not None and not is_number(cell) for cell in cells) > len(
        cells
    )


def _guess_columns(table: Table) -> list[int]:
    for names in _PLANAR:
        if all(map(table.find, names)):
            return [table.column(name) for name in (*names, "z") if table.find(name)]
    longitude, latitude = (_first_found(table, words) for words in (_LONGITUDES, _LATITUDES))
    if longitude is not None and latitude is not None:
        return [longitude, latitude]
    pairs = [column for column in range(len(table.names)) if _holds_pairs(table, column)]
    if len(pairs) == 1:
        return pairs
    numeric = table.numeric_columns()
    if len(numeric) == len(table.names) <= (2 if table.has_header else 3):
        return numeric
    if not table.has_header and len(table.names) <= 2:
        return list(range(len(table.names)))
    raise InputError(
        f"{table.source}: cannot tell which columns hold the coordinates; name them with "
        f"--columns, from {', '.join(map(repr, table.names[:30]))}"
    )


def _from_pairs(table: Table, column: int, geographic: bool | None) -> Positions:
    pairs = []
    for row, cell in enumerate(table.texts(column)):
        pair = split_pair(cell)
        if pair is None:
            raise table.error(row, column, f"{cell!r} is not 'lat, lon'; mend it or remove the row")
        pairs.append(pair)
    values = np.column_stack([table.parse(half, column) for half in zip(*pairs, strict=True)])
    name = table.names[column].strip()
    if geographic is False:
        return Positions(values, False, f"column {name!r} as 'x, y'")
    longitude_first = 0 <= name.lower().replace("lng", "lon").find("lon") < name.lower().find("lat")
    values = values if longitude_first else values[:, ::-1]
    _require_degrees(table, values, [column, column])
    order = "lon, lat" if longitude_first else "lat, lon"
    return Positions(values, True, f"column {name!r} as '{order}'")


def _require_degrees(table: Table, values: Array, columns: Sequence[int]) -> None:
    if values.shape[1] != 2:
        raise InputError(f"longitude and latitude are two columns, got {values.shape[1]}")
    for row, axis in np.argwhere(abs(values) > [360, 90])[:1]:
        kind = ("longitude", "latitude")[axis]
        problem = f"{values[row, axis]:g} is not a {kind} in degrees; mend it, or pass --planar"
        raise table.error(row, columns[axis], problem)
