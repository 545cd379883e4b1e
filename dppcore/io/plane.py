"""The plane in which the points lie, and moving coordinates to and from it."""

import math
from dataclasses import dataclass

import numpy as np

from dppcore.errors import InputError
from dppcore.io import crs as systems
from dppcore.support.arrays import Array

_EQUATOR_KM, _ECCENTRICITY_SQUARED = 6378.137, 6.69437999014e-3  # WGS 84
_WIDEST_KM = 1000  # from the centre; distances are then off by up to 0.4%


@dataclass(frozen=True)
class MapProjection:
    """Kilometres east and north of a centre: azimuthal equidistant, scaled to WGS 84 there."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, degrees: Array) -> "MapProjection":
        x, y, z = unit_vectors(degrees).mean(axis=0)
        return cls(math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y))))

    def reaches(self, degrees: Array) -> Array:
        """Whether each place is near enough to the centre to be projected."""
        (centre,) = unit_vectors(np.array([[self.longitude, self.latitude]]))
        return np.asarray(unit_vectors(degrees) @ centre >= math.cos(_WIDEST_KM / _EQUATOR_KM))

    def __call__(self, degrees: Array) -> Array:
        # Rotate the sphere so that the centre lies on an axis, first by its longitude.
        outward, east, up = unit_vectors(degrees - [self.longitude, 0]).T
        sine, cosine = math.sin(math.radians(self.latitude)), math.cos(math.radians(self.latitude))
        north, along = cosine * up - sine * outward, sine * up + cosine * outward
        angle = np.arctan2(np.hypot(east, north), along)
        if not self.reaches(degrees).all():
            raise InputError(
                f"positions must lie within {_WIDEST_KM} km of their centre to be projected, but "
                f"{degrees[angle.argmax()].tolist()} does not; mend it, give a --window within "
                "that distance, project them yourself, or pass --planar if they are not degrees"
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


def unit_vectors(degrees: Array) -> Array:
    """The (n, 3) points of the unit sphere at these longitudes and latitudes."""
    longitude, latitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


@dataclass(frozen=True)
class Plane:
    """The plane in which the points lie. A file that states no system is taken to share theirs.

    Attributes:
        crs: The coordinate system of the points, if it is known.
        projection: If that is degrees, the projection from there to kilometres.
        is_declared_planar: Whether the user has said that the coordinates are no degrees.
    """

    crs: str | None = None
    projection: MapProjection | None = None
    is_declared_planar: bool = False

    def place(self, values: Array, crs: str | None, source: str) -> Array:
        """Coordinates from the file `source`, whose system is `crs`, in this plane."""
        self.require_compatible(values, crs, source)
        values = systems.convert(values, crs, self.crs)
        if self.projection is None:
            return values
        if not self.projection.reaches(values).all():
            raise InputError(
                f"{source} must lie within {_WIDEST_KM} km of the points' centre; cut it down, or "
                "if their coordinate system is mistaken, give it as --crs or --lonlat"
            )
        return self.projection(values)

    def require_compatible(self, values: Array, crs: str | None, source: str) -> None:
        """Refuse coordinates if only they, or only the points, are known to be degrees."""
        if self.projection is not None and crs is None and not systems.could_be_degrees(values):
            raise InputError(
                f"{source} must be in degrees, as the points are, or state its coordinate "
                "system; convert it"
            )
        if self.crs is None and systems.is_degrees(crs):
            raise InputError(
                f"{source} is in degrees, and the points are not known to be; with `dppcore fit` "
                "pass --lonlat, or their system as --crs, and use its --simulate; or give planar "
                "coordinates"
            )

    def to_system(self, points: Array, crs: str | None) -> Array:
        """Points of this plane in the system `crs`: the inverse of `place`."""
        points = points if self.projection is None else self.projection.to_degrees(points)
        return systems.convert(points, self.crs, crs)
