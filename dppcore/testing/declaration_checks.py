"""Checks of what a kernel or a spectrum may declare for speed or precision."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dppcore.core.kernel import Kernel, checked_cover
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, NotApplicableError
from dppcore.formulas.formula import declares, evaluate, exchange, with_limits
from dppcore.formulas.stationarity.check import StationarityCheck
from dppcore.support import linalg
from dppcore.support.arrays import Array, Points, as_rows, quiet_log
from dppcore.testing import spectrum_checks
from dppcore.testing.case import Case
from dppcore.testing.default_window import scaled_about
from dppcore.testing.other_windows import NONE_FOUND, has_closed_form, other_cases
from dppcore.testing.quadrature import integral, with_error
from dppcore.testing.report import NotCheckedError, place, require
from dppcore.transforms import palm
from dppcore.windows import Ball, Region, Window
from dppcore.windows.layers import layer_count, one_layer
from dppcore.windows.patch import random_directions
from dppcore.windows.queries import is_whole_space, sides_of

_ROUGHLY = 0.95  # of the true mean, which `expected_count` must reach
_SAME_LAW = 1e-6  # for products of three correlations; room for a formula's own noise
_MOVED, _FAR = 12, np.geomspace(2, 500, 8)[:, None]  # points, and by how many windows they move
_STEPS = 1, -7, 100, 5000  # the same in sites
_BAND_LOSS = 1e-10  # of a point's weight; the drawer takes what is outside a band for rounding
_MANY_MODES = 50  # times the usual eight points, for the drawer to use bands
_OF_A_SPECTRUM = (
    spectrum_checks.check_modes_reproduce_kernel,
    spectrum_checks.check_orthonormal_modes,
    spectrum_checks.check_trace,
)


def check_locality(case: Case) -> None:
    """A declared range and rule under translation are true, and of this very process."""
    locality = case.kernel.locality(0.9e-6)
    if locality is None:
        raise NotCheckedError("none is declared")
    locality.verify(1e-6)
    _require_same_process(case, locality.kernel, locality.palm_points, "locality")


def check_palm_parent(case: Case) -> None:
    """A kernel that names its parent is that parent's reduced Palm version."""
    if case.kernel.palm_parent is None:
        raise NotCheckedError("none is declared")
    _require_same_process(case, *case.kernel.palm_parent, "palm_parent")


def _require_same_process(case: Case, kernel: Kernel, given: Points | None, name: str) -> None:
    """Compare the products K(x, y) K(y, z) K(z, x), which are the same in every gauge."""
    named = kernel if given is None or not len(given) else palm(kernel, given)
    x = case.probes()[:40]
    own, other = (evaluate(formula, x, x) for formula in (case.kernel, named))
    scale = max(abs(kernel.diagonal(x)).max(), abs(own).max(), 1e-100)
    first, second = (np.einsum("ij,jk,ki->ijk", *[m / scale] * 3) for m in (own, other))
    gap = abs(first - second).max()
    require(
        gap <= _SAME_LAW, f"{name} names another process: their correlations differ by {gap:.3g}"
    )


def check_stationary(case: Case) -> None:
    """A kernel that is declared to be stationary is that all over the window."""
    kernel, window = case.kernel, case.region()
    if not declares(kernel, "is_stationary") or not math.isfinite(window.volume):
        raise NotCheckedError("it is not declared, or the window is not bounded")
    if not window.is_discrete and not layer_count(window):
        _require_stationary_in(case, window)
    for points, moved in _translations(case):
        matrices = (with_limits(kernel, x, x) for x in (points, moved))
        here, there = (exchange(values, values.T) for values in matrices)
        gap = np.nan_to_num(abs(there - here), posinf=0).max()  # it may overflow there
        require(
            gap <= _SAME_LAW * abs(here).max(),
            f"is_stationary is declared, but near {place(moved[0])} the correlations differ",
        )


def _require_stationary_in(case: Case, window: Window) -> None:
    """Make the comparisons that the declarations spare a sampler."""
    kernel = case.kernel
    check = StationarityCheck(kernel, window, 1e-7, case.depth.structure, _trusting=False)
    is_flat = is_whole_space(kernel.domain) and window.dim <= 3  # `front` uses the phases too
    result = check._homogeneous
    if result and is_flat:
        result, _ = check._follows_model
    require(bool(result), f"is_stationary is declared, but {result.failure}")
    if declares(kernel, "is_isotropic"):
        require(check._isotropic, "is_isotropic is declared, but the kernel is not isotropic")
        if is_flat:
            require(bool(check._decays), f"is_isotropic is declared, but {check._decays.failure}")


def _translations(case: Case) -> Iterator[tuple[Points, Points]]:
    """Yield points and their translates: by whole steps on sites and layers, or else far away."""
    x, domain = case.probes(), case.kernel.domain
    if case.region().is_discrete or layer_count(case.region()):
        axes = np.eye(one_layer(domain).dim, domain.dim, dtype=int)
        for axis, length in itertools.product(axes, _STEPS):
            moved = (as_rows(x) + length * axis).reshape(x.shape)
            if (inside := domain.contains(moved)).any():
                yield x[inside], moved[inside]
    elif is_whole_space(domain):
        x, directions = x[:_MOVED], random_directions(len(_FAR), domain.dim, case.rng("shifts"))
        for shift in _FAR * np.ptp(x, axis=0) * directions:
            yield x, x + shift
            yield x, x - shift


def check_expected_count(case: Case) -> None:
    """A declared mean count is not too low. It may be an upper bound."""
    if type(case.kernel).expected_count is Kernel.expected_count:
        raise NotCheckedError("it is not declared")
    case.skip_if_periodic()
    declared = case.kernel.expected_count(case.window())
    mean, error = integral(case.kernel.diagonal, case.rules())
    require(
        declared >= _ROUGHLY * (mean - error),
        f"it gives {declared:.5g}, but the intensity integrates to {mean:.5g}; correct it, or "
        "remove it and let the core integrate",
    )


def check_cover(case: Case) -> None:
    """On windows of other shapes and places too, a cover holds them and has the right spectrum."""
    kernel, covered = case.kernel, False
    for other in (case, *other_cases(case)):
        if checked_cover(kernel, other.window(), 1e-6) is None:
            continue
        covered = covered or type(kernel).cover is not Kernel.cover or has_closed_form(other)
        if other is not case:
            other.recheck(_OF_A_SPECTRUM, f"on {other.window()}")
    if not covered:
        is_inherited = type(kernel).spectrum is Kernel.spectrum
        raise NotCheckedError("none is declared" if is_inherited else NONE_FOUND)


def check_bands(case: Case) -> None:
    """Outside its band, every mode is negligible at a point."""
    checked = False
    for spectrum in (case.spectrum().source()[0], *_large_spectrum(case)):
        every = np.arange(len(spectrum.eigenvalues))
        if not len(every):
            continue
        likely = np.flatnonzero(spectrum.eigenvalues > 1e-4 * spectrum.eigenvalues.max())
        if spectrum.bands(spectrum.window.as_points([])) is None:
            continue
        points = spectrum.proposal(likely).draw(300, case.rng("bands"))[0]
        if (bands := spectrum.bands(points)) is None:
            continue
        checked, squares = True, abs(spectrum.modes(points, every)) ** 2
        skipped = (every < bands[0][:, None]) | (every >= bands[1][:, None])
        lost = ((squares * skipped).sum(axis=1) / (squares.sum(axis=1) + 1e-300)).max()
        require(
            lost <= _BAND_LOSS, f"the modes outside a point's band hold {lost:.3g} of its weight"
        )
    if not checked:
        raise NotCheckedError("none are declared")


def _large_spectrum(case: Case) -> list[Spectrum]:
    """A spectrum with hundreds of modes, if that is quick. Only there does a drawer use bands."""
    window, kernel = case.spectrum().window.bounded_region, case.kernel
    declared = type(case.spectrum().source()[0]).bands is not Spectrum.bands
    if declared and window is not None:
        factor = _MANY_MODES ** (1 / window.dim)
        with suppress(InputError, NotApplicableError):
            wide = kernel.resolve_window(scaled_about(window, window.midpoint, factor))
            if kernel.cover(wide) == wide and kernel.spectrum_cost(wide, 1e-6).seconds < 0.1:
                return [kernel.spectrum(wide).source()[0]]
    return []


def check_extended(case: Case) -> None:
    """A longer spectrum keeps the eigenvalues, and adds those that a finer one lists."""
    spectrum = case.spectrum()
    longer = spectrum.extended()
    if longer is None:
        raise NotCheckedError("it is not declared")
    case.with_spectrum(longer).recheck(_OF_A_SPECTRUM, "once extended")
    added = longer.eigenvalues.sum() - spectrum.eigenvalues.sum()
    require(
        added <= 2 * spectrum.error_bound + 1e-12 * (1 + spectrum.eigenvalues.sum()),
        f"extended adds a mass of {added:.3g}, but only {spectrum.dropped_mass:.3g} was dropped",
    )
    finer = spectrum
    with suppress(InputError, NotApplicableError):
        if case.kernel.cover(spectrum.window, 1e-13) == spectrum.window:
            finer = case.kernel.spectrum(spectrum.window, 1e-13)
    for other in (spectrum, finer):
        # What either list has dropped could lie anywhere below its dropped mass.
        floor = max(1e3 * other.eigenvalue_error, other.dropped_mass, longer.dropped_mass)
        own, wanted = (np.sort(x.log_eigenvalues)[::-1] for x in (longer, other))
        wanted = wanted[wanted > quiet_log(2 * floor)]
        require(
            len(own) >= len(wanted) and np.allclose(own[: len(wanted)], wanted, 0, 1e-2),
            "extended lists other eigenvalues than the kernel does at a finer tolerance",
        )


def check_precise_hole(case: Case) -> None:
    """It agrees with the formula's determinant, on a window small enough for double precision."""
    region = case.region().flat_region
    if type(case.kernel).precise_hole is Kernel.precise_hole or region is None:
        raise NotCheckedError("it is not declared")
    factor = min(1.5 / max(case.kernel.expected_count(region), 1e-300), 0.5) ** (1 / region.dim)
    small = scaled_about(region, region.midpoint, factor)
    ball, checked = Ball(sides_of(small).min() / 2, small.midpoint), False
    for window in dict.fromkeys([small, ball]):
        if (declared := case.kernel.precise_hole(window)) is None:
            continue
        part = case.on(window)
        exact, error = with_error(*(_log_holes(part, window, level) for level in (0, 1)))
        checked = True
        require(
            np.all(abs(declared - exact) <= error + 1e-6),
            f"on {window} it gives {np.round(declared, 6)} and must give {exact.round(6)}",
        )
    if not checked:
        raise NotCheckedError("it gives no value on these windows")


def _log_holes(case: Case, window: Region, level: int) -> Array:
    """log P(no point), for the kernel and for its Palm version at the window's midpoint."""
    (nodes, weights), matrix = case.rules()[level], case.operators()[level]
    middle = window.midpoint[None]
    column = evaluate(case.formula(), nodes, middle) * np.sqrt(weights)[:, None]
    given = matrix - column @ column.conj().T / max(case.kernel.diagonal(middle)[0], 1e-300)
    return quiet_log(np.array([abs(linalg.det(np.eye(len(x)) - x)) for x in (matrix, given)]))
