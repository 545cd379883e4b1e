"""The rounding in a formula's own values. A quotient by x - y loses digits as y nears x.

Measuring it takes six matrices, so it is done only where a pivot is small, two points nearly
coincide, or a minor is negative.
"""

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import ToleranceError
from dppcore.formulas.formula import exchange, with_limits
from dppcore.formulas.gauge import Balanced
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points

FEWER_LOSSES = (
    "write the formula so that no digits cancel as y nears x, as in a sum of products or in np.sinc"
)
_MULTIPLES = np.array([0, 5, 17, 47, 101, 173])  # of a step; uneven, lest roundings repeat
_STEP = 1e-10  # of the spacing: it changes every rounding, and its cube is lost beside 1
_CLOSE = 1e-5  # of the spacing; further apart, a quotient by x - y keeps ten digits
_SAFETY = 10  # a few samples of the rounding may all fall short of it
_SINGLE = float(np.finfo(np.float32).eps)
FIVE_DIGITS = 1e-5


def pair_rounding(kernel: Kernel, points: Points) -> Matrix:
    """The (n, n) errors from rounding in the correlations K(x, y) / sqrt(K(x, x) K(y, y)).

    The points are moved by a few tiny steps, and what a parabola in the step does not explain is
    rounding. This is read from K(x, y) K(y, x) / (K(x, x) K(y, y)), in which a gauge, a thinning's
    jumps and a weight's poles cancel. Sites and items cannot be moved, and get zeros.
    """
    domain, count = kernel.domain, len(points)
    if domain.is_discrete:
        return np.zeros((count, count))
    length = min(_spacing(kernel, kernel.diagonal(points)), 1)  # a sparse kernel's range is less
    steps = np.maximum(_STEP * length, 4 * np.spacing(abs(points)))
    # The gaps change too, but equal coordinates stay equal.
    ranks = np.unique(points, return_inverse=True)[1].reshape(points.shape)
    steps *= np.random.default_rng(0).uniform(1, 2, points.size)[ranks]
    steps = (points + steps) - points  # whose multiples can be added without rounding
    for factor in (-1, 0):  # at the domain's edge a point turns back, or else stays
        steps[~domain.contains(domain.project_points(points + _MULTIPLES[-1] * steps))] *= factor
    with np.errstate(all="ignore"):
        values = np.array(
            [_repulsion(kernel, domain.project_points(points + k * steps)) for k in _MULTIPLES]
        )
        values -= values[0].copy()
        # Fitted without the points themselves, whose error may be far the largest.
        powers = np.vander(_MULTIPLES / _MULTIPLES[-1], 3)
        fit = powers @ linalg.solve(powers[1:].T @ powers[1:], powers[1:].T)
        errors = abs(values - np.tensordot(fit, values[1:], 1)).max(axis=0)
        # Such tiny steps do not change a value that is rounded to single precision.
        is_single = np.asarray(kernel(points[:1], points[:1])).dtype in (np.float32, np.complex64)
    return np.maximum(np.where(np.isfinite(errors), errors, 0.0), is_single * _SINGLE)


def has_close_pair(kernel: Kernel, points: Points, intensities: Array) -> bool:
    """Whether two points may be so close that a quotient has lost many digits between them."""
    if kernel.domain.is_discrete:
        return False
    heights = np.sort(points @ np.sqrt(np.arange(1.0, points.shape[1] + 1)))  # along no axis
    return bool(np.any(np.diff(heights) < _CLOSE * _spacing(kernel, intensities)))


def require_digits(kernel: Kernel, points: Points, harmless: float = 1e-10) -> None:
    """Raise a `ToleranceError` if the formula's rounding hides the correlation of a pair.

    An error of the pair correlation passes if it is below `harmless`, or leaves five digits.
    """
    errors, correlations = pair_rounding(kernel, points), abs(1 - _repulsion(kernel, points))
    if (lost := (errors > harmless) & (errors > FIVE_DIGITS * correlations)).any():
        first, second = points[np.argwhere(lost)[0]].tolist()
        raise ToleranceError(
            f"rounding leaves the formula too few digits at x={first}, y={second}; use points "
            f"further apart, or {FEWER_LOSSES}"
        )


def is_positive_within_rounding(kernel: Kernel, points: Points) -> bool:
    """Whether the formula's rounding can account for every negative eigenvalue at these points."""
    matrix = Balanced(kernel)(points, points)
    roots = np.sqrt(np.where(matrix.diagonal().real > 0, matrix.diagonal().real, 1))
    # By Gershgorin's theorem, errors plus the sums of their rows' moduli are semidefinite.
    slack = (_SAFETY * pair_rounding(kernel, points) + 1e-15).sum(axis=1)
    return bool(linalg.eigvalsh(matrix / np.outer(roots, roots) + np.diag(slack)).min() >= 0)


def _repulsion(kernel: Kernel, points: Points) -> Matrix:
    """1 minus the pair correlation."""
    matrix = with_limits(kernel, points, points)
    with np.errstate(all="ignore"):
        ratios = matrix / matrix.diagonal()
    return np.asarray(exchange(ratios, ratios.T).real)


def _spacing(kernel: Kernel, intensities: Array) -> float:
    """The usual distance between points, where they are densest."""
    return float(max(abs(intensities).max(), 1e-100) ** (-1 / kernel.domain.intrinsic_dim))
