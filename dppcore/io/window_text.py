"""Windows as the command line spells them."""

from collections.abc import Callable

import numpy as np
import shapely

from dppcore.errors import InputError
from dppcore.io.crs import could_be_degrees
from dppcore.io.outlines import Outlines, Plane, path_and_layer
from dppcore.io.projection import Projection
from dppcore.support import validate
from dppcore.windows import Ball, Box, Items, Polygon, Torus, Window

SYNTAX = (
    "ball:R, ball:R:X,Y, box:WIDTH,HEIGHT, box:X0,Y0:X1,Y1, torus:WIDTH,HEIGHT, polygon:FILE "
    "or items:I,J,..."
)
_KINDS = ("ball", "box", "torus", "polygon", "items")
_POLAR = 80  # degrees of latitude: nearer a pole, a small box may span most longitudes


def parse_window(
    text: str, dim: int, note: Callable[[str], None], projection: Projection | None = None
) -> Window:
    """The window that `text` describes; `dim` is that of a ball without a centre.

    With a projection, polygons, boxes and centres are in degrees, and radii in kilometres.
    """
    kind, rest = _kind_and_rest(text)
    if kind not in _KINDS:
        raise InputError(f"window must be one of {SYNTAX}, got {text!r}")
    if kind == "polygon":
        return Outlines(rest, Plane(projection), note).whole()
    parts = _numbers(rest)
    places = [part for part in parts if len(part) == 2]
    if projection is not None and places and not could_be_degrees(np.array(places)):
        raise InputError(f"window must be in degrees, as the points are taken to be, got {text!r}")
    match kind, parts, projection:
        case "ball", [[radius]], _:
            return Ball(radius, [0] * dim)
        case "ball", [[radius], center], None:
            return Ball(radius, center)
        case "ball", [[radius], [x, y]], Projection():
            return Ball(radius, projection(validate.finite_array("center", [[x, y]]))[0])
        case "box", [sides], None if len(sides) in (1, dim):
            return Box([0] * dim, sides * (dim // len(sides)))
        case "box", [lower, upper], None:
            return Box(lower, upper)
        case "box", [[x0, y0], [x1, y1]], Projection():
            return _box_in_degrees(x0, y0, x1, y1, projection)
        case "torus", [sides], None:
            return Torus(sides * dim if len(sides) == 1 else sides)
        case "items", [indices], None:
            return Items(indices)
    raise InputError(f"window must have dimension {dim} and be one of {SYNTAX}, got {text!r}")


def _numbers(text: str) -> list[list[float]]:
    """The lists between the colons, or none if something is no number."""
    try:
        return [[float(number) for number in part.split(",")] for part in text.split(":")]
    except ValueError:
        return []


def _box_in_degrees(x0: float, y0: float, x1: float, y1: float, projection: Projection) -> Window:
    """From west to east, so that x0 > x1 crosses the antimeridian, as in RFC 7946."""
    width = x1 - x0 + 360 * (x1 < x0)
    is_reversed = 180 < width < 360 and max(abs(y0), abs(y1)) < _POLAR
    if is_reversed or y1 <= y0 or width <= 0:
        west, east = (x1, x0) if is_reversed else (x0, x1)
        mended = f"box:{west},{min(y0, y1)}:{east},{max(y0, y1)}"
        way = f"give --window {mended}" if y0 != y1 and width > 0 else "give it an area"
        raise InputError(f"window must run from its south-west corner to its north-east; {way}")
    outline = shapely.segmentize(shapely.box(x0, y0, x0 + width, y1), 0.25)
    return Polygon(projection(shapely.get_coordinates(outline)))


def window_file(text: str | None) -> str | None:
    """The file that a window is read from, if any."""
    name = outlines_name(text)
    return name and path_and_layer(name)[0]


def outlines_name(text: str | None) -> str | None:
    kind, rest = _kind_and_rest(text or "")
    return rest if kind == "polygon" else None


def _kind_and_rest(text: str) -> tuple[str, str]:
    kind, _, rest = text.partition(":")
    kind = kind.strip().lower()
    return "ball" if kind in ("disc", "disk") else kind, rest
