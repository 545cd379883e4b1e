"""What a user's subclass of a built-in shape inherits, once it redefines `_contains`.

An annulus that extends `Ball` must not get the closed forms of a ball, or be equal to another
annulus of the same outer radius.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.support.arrays import Array
from dppcore.windows.base import MissingMethodError, Window, is_built_in, owner_of

if TYPE_CHECKING:
    from dppcore.windows.region import Region

# Those for which `Region` has a form that holds for any shape, or an error that names them.
_WITH_GENERAL_FORM = (
    "boundary",
    "mean_wave",
    "patches",
    "sphere_share",
    "_meets_itself",
    "_unbroken_radii",
)
_PROBES = 4000
_MARGIN = 0.1  # of the bounding box's sides, by which the probe points go beyond it


def replace_closed_forms(subclass: type[Region], general: type) -> None:
    """Replace each method that `subclass` inherits from a built-in shape by one that holds."""
    forms = {name: getattr(general, name) for name in _WITH_GENERAL_FORM} | {
        "affine": _if_points_differ(_moved, subclass.affine),
        "overlap": _if_points_differ(_no_overlap, subclass.overlap),
        "__eq__": _with_equal_attributes(subclass.__eq__),
    }
    for name, form in forms.items():
        if is_built_in(owner := owner_of(subclass, name)) and owner not in (general, Window):
            setattr(subclass, name, form)


def keeps_the_points(window: Region) -> bool:
    """Whether its `_contains` only restates that of the built-in shape that it extends.

    It claims so by inheriting `volume` and `_uniform`, and must then agree at probe points.
    """
    kind = type(window)
    inherits = all(is_built_in(owner_of(kind, name)) for name in ("volume", "_uniform"))
    if not inherits or math.isinf(window.volume):
        return False
    shape: type[Window] = next(filter(is_built_in, kind.__mro__))
    lower, upper = window.bounds
    cube = np.random.default_rng(0).uniform(-_MARGIN, 1 + _MARGIN, (_PROBES, window.dim))
    points = lower + cube * (upper - lower)
    return np.array_equal(window._contains(points), shape._contains(window, points))


def _if_points_differ(method: Callable[..., Any], otherwise: Callable[..., Any]) -> Any:
    def chosen(window: Region, *args: Any, **kwargs: Any) -> Any:
        return (otherwise if window._keeps_the_points else method)(window, *args, **kwargs)

    return chosen


def _moved(region: Region, scale: float, shift: ArrayLike = 0.0) -> Region:
    from dppcore.windows.moved import moved  # here, since it needs Region

    return moved(region, scale, shift)


def _no_overlap(region: Region, shifts: Array) -> Array:
    raise MissingMethodError(
        f"window must define overlap(shifts) here, since {type(region).__name__} has other points "
        "than the shape that it extends; add it, or use correction='border' for K"
    )


def _with_equal_attributes(inherited: Callable[[Any, object], Any]) -> Any:
    """An equality that also compares the attributes that the subclass has added."""

    def equal(window: Region, other: object) -> Any:
        if (same := inherited(window, other)) is not True or window is other:
            return same
        own, others = _attributes(window), _attributes(other)
        return own.keys() == others.keys() and all(_are_equal(own[x], others[x]) for x in own)

    return equal


def _attributes(window: Any) -> dict[str, Any]:
    """Those that the window holds, apart from cached values. Its fields may be in slots."""
    names = {*vars(window), *(field.name for field in dataclasses.fields(window))}
    return {
        name: getattr(window, name)
        for name in names
        if not isinstance(getattr(type(window), name, None), functools.cached_property)
    }


def _are_equal(first: Any, second: Any) -> bool:
    try:
        return bool(first == second)
    except ValueError:  # as for arrays
        return np.array_equal(first, second)
