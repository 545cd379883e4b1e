"""Shapely, imported when it is first used, so that a program without polygons never loads it."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["shapely"]

if TYPE_CHECKING:
    import shapely
else:

    class _Shapely:
        def __getattr__(self, name):
            return getattr(importlib.import_module("shapely"), name)

    shapely = _Shapely()
