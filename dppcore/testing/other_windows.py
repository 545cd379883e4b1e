"""Windows of other kinds, sizes and places than the default one."""

import itertools
import math
from contextlib import suppress

import numpy as np

from dppcore.errors import InputError
from dppcore.support.arrays import Array
from dppcore.testing.case import Case
from dppcore.testing.default_window import rough_count
from dppcore.windows import Ball, Box, Items, Polygon, Region, Window
from dppcore.windows.layers import given_layer
from dppcore.windows.queries import sides_of

# Sizes and shifts are in half-sides of the default window.
_RECIPES = list(itertools.product((0.0, 0.4, -1.5, 4.0), (0.5, 1.4), ("ball", "box", "polygon")))
VARIANTS = len(_RECIPES)
_RETREATS = 4  # times that a window is halved and drawn in, until it suits the kernel
_COUNTS = 0.2, 40  # of points, between which it does
_WEDGE = np.array([[-1, -0.8], [1, -0.5], [0.7, 1], [-0.6, 0.4]])


def other_window(case: Case, variant: int) -> Window | None:
    """The variant of this number, from 0, if the kernel's domain has room for it."""
    if isinstance(case.region(), Items):
        items = case.rng(f"items {variant}").permutation(case.probes())
        return Items(np.sort(items[: math.ceil(len(items) * (variant + 1) / (VARIANTS + 1))]))
    if (region := given_layer(case.region()).flat_region) is None:
        return None
    shift, size, kind = _RECIPES[variant]
    half, way = sides_of(region) / 2, np.cos(1.0 + variant * np.arange(region.dim))
    for retreat in 0.5 ** np.arange(_RETREATS):
        center = region.midpoint + retreat**2 * shift * half * way / abs(way).max()
        with suppress(InputError):
            window = case.kernel.resolve_window(_shape(kind, center, retreat * size * half))
            if _COUNTS[0] <= rough_count(case.kernel, window) <= _COUNTS[1]:
                return window
    return None


def _shape(kind: str, center: Array, half: Array) -> Region:
    if kind == "ball":
        return Ball(half.min(), center)
    if kind == "polygon" and len(center) == 2:
        return Polygon(center + half * _WEDGE)
    half = half * (1 if kind == "box" else np.linspace(0.6, 1, len(half)))
    return Box(center - half, center + half)
