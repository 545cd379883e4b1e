"""Spectra that are accurate enough for exact values, and the error when none is."""

import numpy as np

from dppcore import validate
from dppcore.arrays import Array
from dppcore.errors import InputError, KernelError, ToleranceError
from dppcore.kernel import Kernel, require_kernel
from dppcore.resources import require_memory
from dppcore.spectra.formula import evaluate
from dppcore.spectrum import Spectrum
from dppcore.windows import Items, Window

_CLOSED_FORM_TOLERANCE = 1e-22
_AFFORDABLE_SECONDS = 1.0


def checked(kernel: Kernel, window: Window | None, tolerance: float) -> Window:
    validate.tolerance(tolerance)
    return require_kernel(kernel).resolve_window(window)


def has_closed_form(kernel: Kernel, window: Window) -> bool:
    return kernel.cover(window) == window


def spectrum_tolerance(kernel: Kernel, window: Window, tolerance: float) -> float:
    """What to ask of `Kernel.spectrum`: all the digits where they are cheap."""
    share = max(min(1.0, kernel.expected_count(window)), 1e-200)
    if not has_closed_form(kernel, window):
        return max(tolerance * share, min(tolerance, 1e-11))
    finest = _CLOSED_FORM_TOLERANCE * share
    seconds = kernel.spectrum_cost(window, finest).seconds
    ratio = seconds / (kernel.spectrum_cost(window, tolerance).seconds + 1e-9)
    cheap = ratio < 20 or seconds < _AFFORDABLE_SECONDS
    return finest if cheap else tolerance * share


def accurate_spectrum(kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
    asked = spectrum_tolerance(kernel, window, tolerance)
    require_memory(
        kernel.spectrum_cost(window, asked).memory,
        f"the spectrum on {window}",
        "use a smaller window",
    )
    try:
        return kernel.spectrum(window, asked)
    except ToleranceError:
        if asked >= 1e-3 * tolerance:
            raise
        return kernel.spectrum(window, tolerance)


def whole_matrix(kernel: Kernel, window: Window) -> Array:
    """The kernel on a finite window, for those that have no spectrum."""
    require_memory(64 * window.volume**2, f"the matrix on {window}", "use fewer items")
    items = window.quadrature(0)[0]
    return evaluate(kernel, items, items)


def signed_matrix(kernel: Kernel, window: Items, subset: Array) -> Array:
    """K, less 1 on the diagonal outside the subset. The modulus of its determinant is P(subset)."""
    return np.asarray(whole_matrix(kernel, window) - np.diag(~np.isin(window.indices, subset)))


def log_chance_of_subset(kernel: Kernel, window: Items, subset: Array, tolerance: float) -> float:
    """For a kernel without a spectrum. Where K is within rounding of I, I - K has no digits."""
    matrix = signed_matrix(kernel, window, subset)
    rest = signed_matrix(kernel, window, subset[:0])
    uncertain = rest.any(axis=1)
    if matrix.any(axis=1).all() and uncertain.any() and len(subset) < len(matrix):
        gap = np.linalg.svd(rest[uncertain], compute_uv=False)[-1]
        noise = 1e-16 / max(gap, np.linalg.svd(matrix, compute_uv=False)[-1], 1e-300)
        if noise > tolerance:
            raise inaccurate("the subset's probability", tolerance, noise)
    return float(np.linalg.slogdet(matrix)[1])


def not_negative(what: str, value: float, error: float) -> float:
    if value < -error:
        raise KernelError(
            f"{what} comes out as {value:.3g}, so the kernel has an eigenvalue outside [0, 1] and "
            "no such process exists; lower its intensity or its range"
        )
    return max(value, 0.0)


def inaccurate(what: str, tolerance: float, best: float) -> ToleranceError:
    way_out = f"tolerance={2 * best:.1e} can be met" if best < 0.4 else "use a smaller window"
    return ToleranceError(f"{what} cannot be computed within tolerance={tolerance:g}; {way_out}")


def points_in(window: Window, points: object, name: str = "points") -> Array:
    array = window.as_points(points, name)  # type: ignore[arg-type]
    outside = ~window.contains(array)
    if outside.any():
        raise InputError(f"{name} must lie in {window}, but {array[outside][0].tolist()} does not")
    return array
