"""Coordinate systems. Degrees need no extra; all others are left to pyproj."""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np

from dppcore.errors import InputError
from dppcore.io.libraries import optional_module
from dppcore.support.arrays import Array

DEGREES = "OGC:CRS84"
ASSUMED_DEGREES = "GeoJSON"  # its standard says degrees, but many files hold pixels or metres
_LARGEST_DISTORTION = 0.01  # of lengths: national grids stay below it, and Web Mercator does not
_SCALE_PLACES = 100  # at which that is measured, since a projection's scale changes slowly
_WIDEST_PATCH = 90  # degrees of longitude; a wider outline may truly go round the other way
LARGEST_DEGREES = (360, 90)  # longitudes may run from -180 or from 0
_USUAL_MAP = 20  # degrees across, or about 2,000 km
_NEAR_ZERO = 3  # degrees: both coordinates are smaller only in the open sea

# WGS 84, and ETRS89 and NAD83, which lie within two metres of it.
_DEGREES = re.compile(r".*(CRS:?84|EPSG\W+(?:[\d.]+\W+)?(4326|4979|4258|4269))", re.IGNORECASE)
_CODE = re.compile(r"(?:https?:.*/epsg/(?:0/)?)?(\d+)(?:/[a-z]\w*)?/?", re.IGNORECASE)
# GeoPackage's and PostGIS's codes for no system, and the names under which GDAL passes them on.
_UNDEFINED = re.compile(r'(\w+:+)?(0|-1)$|.{0,200}"(GCS_)?Undefined[ _](\w+[ _])?SRS"', re.I | re.S)
_MERCATOR = re.compile(r".*EPSG\W+(3857|3395|900913)", re.IGNORECASE)
# What longitude and latitude are called, the likeliest names first.
# Words that usually mean length and width, such as Länge and Breite, are left out.
_PAIRS = (
    ("longitude", "latitude"),  # also French and Portuguese
    ("lon", "lat"),
    ("long", "lat"),
    ("lng", "lat"),
    ("decimallongitude", "decimallatitude"),  # Darwin Core
    ("longitud", "latitud"),  # Spanish, Swedish
    ("longitudine", "latitudine"),  # Italian, Romanian
    ("längengrad", "breitengrad"),  # German
    ("laengengrad", "breitengrad"),
    ("geographische länge", "geographische breite"),
    ("geografische länge", "geografische breite"),
    ("lengtegraad", "breedtegraad"),  # Dutch
    ("længdegrad", "breddegrad"),  # Danish
    ("lengdegrad", "breddegrad"),  # Norwegian
    ("pituusaste", "leveysaste"),  # Finnish
    ("długość geograficzna", "szerokość geograficzna"),  # Polish
    ("zeměpisná délka", "zeměpisná šířka"),  # Czech
    ("долгота", "широта"),  # Russian
    ("довгота", "широта"),  # Ukrainian
    ("γεωγραφικό μήκος", "γεωγραφικό πλάτος"),  # Greek
    ("boylam", "enlem"),  # Turkish
    ("bujur", "lintang"),  # Indonesian
    ("kinh độ", "vĩ độ"),  # Vietnamese
    ("经度", "纬度"),  # Chinese
    ("經度", "緯度"),
    ("経度", "緯度"),  # Japanese
    ("경도", "위도"),  # Korean
    ("ลองจิจูด", "ละติจูด"),  # Thai
    ("देशांतर", "अक्षांश"),  # Hindi
    ("দ্রাঘিমাংশ", "অক্ষাংশ"),  # Bengali
    ("خط الطول", "خط العرض"),  # Arabic
    ("طول جغرافیایی", "عرض جغرافیایی"),  # Persian
    ("קו אורך", "קו רוחב"),  # Hebrew
)
LONGITUDES, LATITUDES = (tuple(dict.fromkeys(names)) for names in zip(*_PAIRS, strict=True))


def is_degrees(crs: str | None) -> bool:
    return crs is not None and bool(_DEGREES.fullmatch(crs))


def if_defined(crs: str | None) -> str | None:
    """The system, or `None` if it only says that there is none."""
    return None if not crs or _UNDEFINED.match(crs) else crs


def is_known(crs: str) -> bool:
    """False for a system that pyproj rejects, such as a database's own SRID."""
    try:
        _parsed(crs)
    except InputError:
        return find_spec("pyproj") is None
    return True


def geojson_system(holder: Any) -> str | None:
    """The system in a `crs` member, which GeoJSON had until 2016. A link is never followed."""
    crs = holder.get("crs") if isinstance(holder, dict) else None
    details = crs.get("properties", crs) if isinstance(crs, dict) else crs
    if isinstance(details, dict):
        keys = ("name", "code", "urn", "href", "wkid")
        details = next((details[key] for key in keys if details.get(key)), details)
    if not details:
        return None
    code = _CODE.fullmatch(str(details))
    return f"EPSG:{code[1]}" if code else str(details)


def near_longitude(degrees: Array, longitude: float) -> Array:
    """The same places, with longitudes within half a turn of this one."""
    turns = np.round((degrees[:, 0] - longitude) / 360)
    return np.asarray(degrees - np.outer(turns, [360, 0]))


def unwrapped(degrees: Array) -> Array:
    """Places on both sides of the antimeridian, with longitudes that run on across it."""
    if not len(degrees):
        return degrees
    moved = near_longitude(degrees, degrees[0, 0])
    return moved if 0 < np.ptp(moved[:, 0]) <= _WIDEST_PATCH else degrees


def could_be_degrees(values: Array) -> bool:
    return values.shape[1] == 2 and bool(np.all(abs(values) <= LARGEST_DEGREES))


def looks_like_degrees(values: Array) -> bool:
    """Whether they are a small patch far from 0, as a city is and a plot or image seldom is."""
    if not (len(values) and could_be_degrees(values)):
        return False
    values = unwrapped(values)
    extent = np.ptp(values, axis=0).max()
    from_zero = abs(values).max(axis=1).min()
    return bool(extent <= _USUAL_MAP and from_zero >= max(2 * extent, _NEAR_ZERO))


def system_of(values: Array, stated: str | None) -> tuple[str | None, str | None]:
    """The coordinate system of some shapes, and a note if it had to be guessed."""
    if stated == ASSUMED_DEGREES:
        if could_be_degrees(values):
            return DEGREES, None
        return None, "the coordinates are too large for degrees, and are taken as planar"
    if stated is not None:
        return stated, None
    if looks_like_degrees(values):
        return DEGREES, "the coordinates are taken as degrees; if not, pass --planar"
    return None, "no coordinate system is stated, so the coordinates are taken as planar"


def are_same(first: str, second: str) -> bool:
    if _are_named_alike(first, second):
        return True
    return bool(_parsed(first).equals(_parsed(second), ignore_axis_order=True))


def convert(values: Array, source: str | None, target: str | None) -> Array:
    """The (n, 2) coordinates in the system `target`, or as they are if either system is unknown."""
    if source is None or target is None or _are_named_alike(source, target):
        return values
    pyproj = optional_module("pyproj", f"converting from {name_of(source)} to {name_of(target)}")
    try:
        move = pyproj.Transformer.from_crs(_parsed(source), _parsed(target), always_xy=True)
        moved = np.column_stack(move.transform(values[:, 0].tolist(), values[:, 1].tolist()))
    except pyproj.exceptions.ProjError:
        moved = np.full_like(values, np.inf)
    if not np.isfinite(moved).all():
        raise InputError(
            f"coordinates must be valid in {name_of(source)} and in {name_of(target)}; check "
            "that the file is in the system stated"
        )
    return moved


def keeps_distances(values: Array, crs: str) -> bool:
    """Whether the system is a plane whose scale is true at these places."""
    try:
        pyproj = optional_module("pyproj", "")
    except InputError:  # the caller notes that the system was taken on trust
        return not (_MERCATOR.fullmatch(crs) or could_be_degrees(values))
    system = _parsed(crs)
    if not system.is_projected:
        return not (system.is_geographic or system.is_geocentric)
    places = values[:: len(values) // _SCALE_PLACES + 1]
    step = 1 / system.axis_info[0].unit_conversion_factor
    starts = convert(places, crs, DEGREES)
    ends = [convert(places + shift, crs, DEGREES) for shift in step * np.eye(2)]
    metres = [pyproj.Geod(ellps="WGS84").inv(*starts.T.tolist(), *x.T.tolist())[2] for x in ends]
    return bool(np.all(abs(np.array(metres) - 1) <= _LARGEST_DISTORTION))


def name_of(crs: str) -> str:
    named = re.match(r'\s*\w+\["([^"]*)"', crs)
    return "degrees" if is_degrees(crs) else named[1] if named else crs


def _are_named_alike(first: str, second: str) -> bool:
    """Whether they are plainly one system, which takes no pyproj to see."""
    return first == second or (is_degrees(first) and is_degrees(second))


def _parsed(crs: str) -> Any:
    pyproj = optional_module("pyproj", "a coordinate system")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"crs must be a coordinate system such as EPSG:2154, got {crs[:60]!r}; give such a "
            "code as crs= in Python, or set --crs"
        ) from None
