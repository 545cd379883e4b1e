"""Windows: the regions that kernels live on and that points are drawn in."""

from dppcore.windows.ball import Ball
from dppcore.windows.base import Region, Window
from dppcore.windows.box import Box, Torus
from dppcore.windows.euclidean import Euclidean
from dppcore.windows.geometry import as_window
from dppcore.windows.items import Items
from dppcore.windows.polygon import MultiPolygon, Outline, Polygon
from dppcore.windows.sphere import Sphere

__all__ = [
    "Ball",
    "Box",
    "Euclidean",
    "Items",
    "MultiPolygon",
    "Outline",
    "Polygon",
    "Region",
    "Sphere",
    "Torus",
    "Window",
    "as_window",
]
