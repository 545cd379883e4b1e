"""Whether a kernel can produce the data at all."""

import math

import numpy as np

from dppcore.core.kernel import Kernel, checked_spectrum
from dppcore.errors import InputError, KernelError
from dppcore.formulas.formula import evaluate
from dppcore.stats.fitting.spelling import option
from dppcore.stats.patterns import Flat, tree_of
from dppcore.stats.study import Study
from dppcore.support import linalg
from dppcore.support.arrays import Points, chunks

_POINTS_AT_ONCE = 2000  # in one matrix, which then takes under a second
_LEAST_PIVOT = 1e-12  # of a correlation matrix of that size: a smaller one is rounding
_CERTAIN = 1e-7  # an eigenvalue this near 0 or 1 counts as that, so a true draw all but never fails
_SPECTRUM_SECONDS = 4.0  # spent at most on a check, so that a refusal comes quickly


def why_singular(kernel: Kernel, study: Study) -> str | None:
    """Why the points have a joint intensity of 0, if they do. Repeated ones count once."""
    for pattern, window in study:
        points = np.unique(pattern, axis=0)
        # Points that cannot occur together cannot occur among others, so groups may be tried.
        order = tree_of(points, window).indices
        for part in chunks(len(points), 1, _POINTS_AT_ONCE):
            if reason := _why_not_together(kernel, points[order[part]]):
                return reason
    return None


def _why_not_together(kernel: Kernel, points: Points) -> str | None:
    matrix = evaluate(kernel, points, points)
    levels = matrix.diagonal().real
    if not levels.min() > np.finfo(float).tiny:
        return f"its intensity is 0 at {points[levels.argmin()].tolist()}"
    correlations = matrix / np.sqrt(levels)[:, None] / np.sqrt(levels)
    if np.allclose(correlations, correlations.conj().T):
        rank = len(linalg.partial_cholesky(correlations, _LEAST_PIVOT)[0])
    else:
        rank = int((linalg.svdvals(correlations) > _LEAST_PIVOT).sum())
    if rank < len(points):
        return f"only {rank} of {len(points)} points can occur together, to within rounding"
    return None


def require_possible(kernel: Kernel, study: Study) -> list[str]:
    """Refuse a fitted kernel that cannot give the data. The notes say what was not checked."""
    if reason := why_singular(kernel, study):
        raise impossible(kernel, reason)
    notes = []
    for window, patterns in study.by_window().items():
        counts = [len(np.unique(pattern, axis=0)) for pattern in patterns]
        least, most = _count_range(kernel, window)
        if min(counts) < least:
            raise impossible(kernel, f"it has at least {least} points there, not {min(counts)}")
        if max(counts) > most:
            raise impossible(kernel, f"it has at most {most} points there, not {max(counts)}")
        if math.isinf(most):
            notes = [
                "it is not checked that the fitted kernel exists, and can have this many points"
            ]
    return notes


def impossible(kernel: Kernel, reason: str) -> InputError:
    return InputError(
        f"points must be possible under the family, but are impossible under {kernel!r:.200}: "
        f"{reason}; change {option('fixed values')} or the window, or fit a stationary family "
        "such as 'gaussian'"
    )


def _count_range(kernel: Kernel, flat: Flat) -> tuple[int, float]:
    """The fewest and the most points in the window; 0 and infinity if its spectrum is too dear."""
    window = flat if kernel.domain.encloses(flat) else flat.flat_region
    try:
        if kernel.spectrum_cost(window, _CERTAIN).seconds > _SPECTRUM_SECONDS:
            return 0, math.inf
        eigenvalues = checked_spectrum(kernel, window, _CERTAIN).eigenvalues
    except KernelError as error:
        raise KernelError(
            f"the best fit, {kernel!r:.200}, cannot be used: {error}; "
            "limit the family with parameter_bounds, or fix a parameter"
        ) from None
    except InputError:  # such as a window without a quadrature
        return 0, math.inf
    return int((eigenvalues > 1 - _CERTAIN).sum()), len(eigenvalues)
