"""Finding the windows on which a kernel's own `spectrum` answers, and not the numerical one."""

import contextvars
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.testing.case import BRIEF, FULL, Case, Check, shared
from dppcore.testing.report import CheckError, NotCheckedError
from dppcore.windows import Ball, Box, Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.queries import sides_of

NONE_FOUND = "`spectrum` gave no closed form on the windows tried; pass one on which it does"


def also_on_own_spectrum(check: Check) -> Check:
    """The check, repeated on another window if the kernel's own `spectrum` passes this one on."""

    def repeated(case: Case) -> None:
        is_inherited = type(case.kernel).spectrum is Kernel.spectrum
        if is_inherited or case.depth is not FULL or has_closed_form(case):
            check(case)
            return
        with suppress(NotCheckedError):
            check(case)
        if (other := next(filter(has_closed_form, other_cases(case)), None)) is None:
            raise NotCheckedError(NONE_FOUND)
        try:
            check(other)
        except CheckError as error:
            raise CheckError(f"on {other.window()}, {error}") from None

    return repeated


@shared
def has_closed_form(case: Case) -> bool:
    """Whether the spectrum on the case's window, or on its cover, needs no discretisation."""
    brief = Case(case.kernel, case.window(), "auto", None, 0, BRIEF)
    try:
        # In a new context, no numerical spectrum is remembered from an earlier check.
        contextvars.Context().run(brief.spectrum)
    except NotCheckedError:
        return False
    return True


@shared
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
