"""Spectra that are accurate enough for exact values, and the error when none is."""

from dppcore.core.kernel import Kernel, checked_spectrum, require_kernel
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, KernelError, ToleranceError
from dppcore.formulas.balance import balanced
from dppcore.formulas.formula import is_hermitian, matrix_on
from dppcore.formulas.possible import require_small_patterns
from dppcore.support import validate
from dppcore.support.arrays import Matrix, Points
from dppcore.support.resources import require_memory
from dppcore.transforms.derived import pixelwise
from dppcore.windows import Window

_CLOSED_FORM_TOLERANCE = 1e-22  # well below rounding, as densities magnify it
_AFFORDABLE_SECONDS = 1.0  # spent on more digits than were asked for


def checked(kernel: Kernel, window: Window | None, tolerance: float) -> tuple[Kernel, Window]:
    """The kernel and the window to compute with, once the arguments have been validated."""
    validate.tolerance(tolerance)
    window = require_kernel(kernel).resolve_window(window)
    kernel, window = kernel._reduced(window, tolerance)
    if kernel._before_given is not kernel:
        kernel._require_smooth(window)
    # On a finite set, each value weighs this error for itself.
    if not window.is_discrete and (excess := kernel.entry_error / tolerance) > 1:
        problem = f"rounding leaves the kernel's values an error of {kernel.entry_error:.1g}"
        advice = "drop any Palm points that nearly repeat, or use functions nearer to orthogonal"
        raise ToleranceError(f"{problem}; {advice}", excess=excess)
    return kernel, window


def has_closed_form(kernel: Kernel, window: Window) -> bool:
    """Whether the kernel knows its spectrum on exactly this window."""
    return kernel.cover(window) == window


def has_own_spectrum(kernel: Kernel, window: Window) -> bool:
    """Whether the spectrum is a closed form, or comes from one by thinning with a raster."""
    return has_closed_form(kernel, window) or pixelwise(kernel, window) is not None


def spectrum_tolerance(kernel: Kernel, window: Window, tolerance: float) -> float:
    """The tolerance for `Kernel.spectrum`: below rounding for a closed form, if that is cheap."""
    share = max(min(1.0, kernel.expected_count(window)), 1e-200)
    if not has_closed_form(kernel, window):
        return max(tolerance * share, min(tolerance, 1e-11))
    finest = _CLOSED_FORM_TOLERANCE * share
    seconds = kernel.spectrum_cost(window, finest).seconds
    ratio = seconds / (kernel.spectrum_cost(window, tolerance).seconds + 1e-9)
    cheap = ratio < 20 or seconds < _AFFORDABLE_SECONDS
    return finest if cheap else tolerance * share


def accurate_spectrum(kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
    """The spectrum within `spectrum_tolerance`, or within `tolerance` if that cannot be met."""
    asked = spectrum_tolerance(kernel, window, tolerance)
    require_memory(
        kernel.spectrum_cost(window, asked).memory,
        f"the spectrum on {window}",
        "use a smaller window",
    )
    try:
        return checked_spectrum(kernel, window, asked)
    except ToleranceError:
        if asked >= tolerance:
            raise
        return checked_spectrum(kernel, window, tolerance)


def whole_matrix(kernel: Kernel, window: Window) -> Matrix:
    """The kernel's matrix on a finite window, balanced if a formula lacks symmetry."""
    require_memory(64 * window.volume**2, f"the matrix on {window}", "use fewer items")
    items = window.quadrature(0)[0]
    matrix = matrix_on(kernel, items)
    if has_closed_form(kernel, window) or is_hermitian(matrix):
        return matrix
    require_small_patterns(items, matrix := balanced(matrix, items), kernel.entry_error)
    return matrix


def not_negative(what: str, value: float, error: float) -> float:
    """max(value, 0). Raises `KernelError` if the value is negative by more than its error."""
    if value < -error:
        raise KernelError(
            f"{what} comes out as {value:.3g}, so the kernel has an eigenvalue outside [0, 1] and "
            "no such process exists; lower its intensity or its range"
        )
    return max(value, 0.0)


def inaccurate(what: str, excess: float, advice: str = "use a smaller window") -> ToleranceError:
    """The error for a value whose least error is `excess` times its tolerance."""
    return ToleranceError(f"{what} cannot be computed accurately enough; {advice}", excess=excess)


def points_in(window: Window, points: object, name: str = "points") -> Points:
    """The argument `name` as an array of points, which must all lie in the window."""
    array = window.as_points(points, name)  # type: ignore[arg-type]
    outside = ~window.contains(window.wrap_points(array))  # on a torus, any cell will do
    if outside.any():
        raise InputError(f"{name} must lie in {window}, but {array[outside][0].tolist()} does not")
    return array
