"""Windows other than the default one: to vary it, and to find a closed-form spectrum."""

import contextvars
import functools
import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.support.arrays import Array
from dppcore.testing.case import BRIEF, FULL, Case, Check, cached
from dppcore.testing.default_window import rough_count
from dppcore.testing.report import NotCheckedError, labelled
from dppcore.windows import Ball, Box, Items, Polygon, Region, Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.layers import given_layer
from dppcore.windows.queries import sides_of

# Sizes and shifts are in half-sides of the default window.
_PLACEMENTS = list(itertools.product((0.0, 0.4, -1.5, 4.0), (0.5, 1.4), ("ball", "box", "polygon")))
VARIANTS = len(_PLACEMENTS)
_HALVINGS = 4  # times that a window is halved and drawn in, until it suits the kernel
_COUNTS = 0.2, 40  # of points, between which it does
_QUADRILATERAL = np.array([[-1, -0.8], [1, -0.5], [0.7, 1], [-0.6, 0.4]])
NONE_FOUND = "`spectrum` gave no closed form on the windows tried; pass one on which it does"


def other_window(case: Case, variant: int) -> Window | None:
    """The window of this number, from 0, if the kernel's domain has room for it."""
    if isinstance(case.region(), Items):
        items = case.rng(f"items {variant}").permutation(case.probes())
        return Items(np.sort(items[: math.ceil(len(items) * (variant + 1) / (VARIANTS + 1))]))
    if (region := given_layer(case.region()).flat_region) is None:
        return None
    shift, size, kind = _PLACEMENTS[variant]
    half, way = sides_of(region) / 2, np.cos(1.0 + variant * np.arange(region.dim))
    for factor in 0.5 ** np.arange(_HALVINGS):
        center = region.midpoint + factor**2 * shift * half * way / abs(way).max()
        with suppress(InputError):
            window = case.kernel.resolve_window(_shape(kind, center, factor * size * half))
            if _COUNTS[0] <= rough_count(case.kernel, window) <= _COUNTS[1]:
                return window
    return None


def _shape(kind: str, center: Array, half: Array) -> Region:
    if kind == "ball":
        return Ball(half.min(), center)
    if kind == "polygon" and len(center) == 2:
        return Polygon(center + half * _QUADRILATERAL)
    half = half * (1 if kind == "box" else np.linspace(0.6, 1, len(half)))
    return Box(center - half, center + half)


def also_on_own_spectrum(check: Check) -> Check:
    """The check, repeated on a window with a closed-form spectrum if the case's has none."""

    @functools.wraps(check)
    def repeated(case: Case) -> None:
        is_inherited = type(case.kernel).spectrum is Kernel.spectrum
        if is_inherited or case.depth is not FULL or has_closed_form(case):
            check(case)
            return
        with suppress(NotCheckedError):
            check(case)
        if (other := next(filter(has_closed_form, other_cases(case)), None)) is None:
            raise NotCheckedError(NONE_FOUND)
        with labelled(f"on {other.window()}"):
            check(other)

    return repeated


@cached
def has_closed_form(case: Case) -> bool:
    """Whether the spectrum on the case's window, or on its cover, needs no discretisation."""
    brief = Case(case.kernel, case.window(), depth=BRIEF)
    try:
        # In a new context, no numerical spectrum is remembered from an earlier check.
        contextvars.Context().run(brief.spectrum)
    except NotCheckedError:
        return False
    return True


@cached
def other_cases(case: Case) -> list[Case]:
    """The kernel on windows of other shapes and places, as far as it accepts them."""
    cases = []
    for window in _other_windows(case):
        with suppress(InputError):
            case.kernel.check_window(window)
            cases.append(case.on(window))
    return cases


def _other_windows(case: Case) -> Iterator[Window]:
    if case.depth is not FULL:  # `check_family` varies the window itself
        return
    if isinstance(sites := case.region(), FiniteSet):
        yield sites._only(case.probes()[: max(len(case.probes()) // 2, 1)])
    elif (region := case.region().flat_region) is not None:
        half = sides_of(region) / 2 / math.sqrt(region.dim)
        center = region.midpoint + 0.3 * half
        yield Ball(0.5 * half.min(), center)
        yield Box(center - 0.9 * half, center + 0.2 * half)
        # Closed forms are most often known on windows that are centred at the origin.
        yield Ball(0.7 * half.min(), np.zeros(region.dim))
        yield Box(-0.7 * half, 0.7 * half)
