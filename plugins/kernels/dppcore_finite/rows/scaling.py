"""The units of the columns, and the bandwidth of the Gaussian similarity."""

import math
from collections.abc import Callable

import numpy as np

from dppcore.toolkit import Array, Matrix, finite_array, linalg, require_memory
from dppcore_finite.rows.similarity import Gaussian
from dppcore_finite.rows.tables import Rows, dense

_WIDTHS = (1.5, 1.8, 2.2, 2.7, 3.3, 4.0)  # in spacings
_RAREST = 3e-4  # the share of rows below which a group is not worth a wider similarity
_WIDEST = 5.0  # spacings; wider, and the picks would use up the similarity's numerical rank
_PROBES = 400  # rows from which typical distances are taken
_TYPICAL_ROWS = 2000  # from which each column's commonest value is taken
_MOST_RANK = 100  # of the eigenvalue that is read: well below the number of probes

Width = Callable[[Gaussian, int], float]


def gaussian(rows: Rows, standardize: bool | None, bandwidth: float | Width, size: int) -> Gaussian:
    """The Gaussian similarity of the scaled rows. `bandwidth` is in their units, or is a rule."""
    scaled = _scaled if isinstance(rows, np.ndarray) else _scaled_sparse
    rows, unit = scaled(rows, standardize)
    width = bandwidth(Gaussian.of(rows), size) if callable(bandwidth) else bandwidth / unit
    rows /= max(width, 1e-12)
    return Gaussian.of(rows)


def _scaled(rows: Matrix, standardize: bool | None) -> tuple[Matrix, float]:
    """A centred copy, scaled as `select` describes and so that no square overflows.

    The second result is the length of its unit, in the units in which a bandwidth is given.
    """
    require_memory(20.0 * rows.size, "scaling the data", "use fewer rows or columns")
    rows = finite_array("data", rows) / 2  # halved, so that no difference overflows
    rows -= rows[0].copy()
    low, high = rows.min(axis=0), rows.max(axis=0)
    peaks = np.maximum(np.maximum(high, -low), 1e-300)
    rows /= peaks.max() if standardize is False else peaks
    rows -= rows.mean(axis=0)
    if standardize is False:
        return rows, 2 * float(peaks.max())
    spreads = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
    if standardize is None:
        # Unit variance would make the few other values of a nearly constant column enormous.
        some = rows[:: len(rows) // _TYPICAL_ROWS + 1]
        constant = (some == np.median(some, axis=0)).mean(axis=0) > 0.5
        spreads = np.where(constant, (high / peaks - low / peaks) / 2, spreads)
    rows /= np.where(spreads > 0, spreads, 1)
    return rows, 1.0


def _scaled_sparse(rows: Rows, standardize: bool | None) -> tuple[Rows, float]:
    unit = float(abs(finite_array("data", rows.data)).max(initial=1e-300))
    rows = rows / unit
    if not standardize:
        return rows, unit
    variances = dense(rows.multiply(rows).mean(axis=0) - rows.mean(axis=0) ** 2).ravel()
    varies = dense(rows.max(axis=0)).ravel() > dense(rows.min(axis=0)).ravel()
    return rows.multiply(varies / np.sqrt(np.maximum(variances, 1e-300))).tocsr(), 1.0


def width_for_spread(rows: Gaussian, size: int) -> float:
    """The least of a few multiples of the spacing at which a handful of unusual rows counts.

    An isolated group of rows gives the similarity matrix an eigenvalue of about their number, and
    is likely to be drawn only if that is not far below the `size`-th largest.
    """
    rank = min(size, _MOST_RANK)
    squares = _between_probes(rows) / spacing(rows, rank) ** 2
    for width in _WIDTHS:
        share = linalg.eigvalsh(np.exp(-squares / (2 * width**2)))[-rank] / len(squares)
        if share * rank / size <= max(3 / len(rows), _RAREST):
            break
    return width * spacing(rows, size)


def width_for_cover(rows: Gaussian, size: int) -> float:
    """The usual rule, by which the similarity at the median distance is 1 / e."""
    squares, least = _between_probes(rows), spacing(rows, size)
    return float(np.clip(math.sqrt(np.median(squares) / 2), least, _WIDEST * least))


def spacing(rows: Gaussian, size: int) -> float:
    """The typical distance from a row to the nearest of `size` others that differ from it."""
    picker = np.random.default_rng(0)
    probes, others = (_some(rows, count, picker) for count in (_PROBES, max(size, 2)))
    squares = rows.squared_distances(probes, rows.take(others))
    rounding = 0.0 if rows.is_wide else 1e-12 * rows.squares[probes, None]
    nearest = np.where(squares > rounding, squares, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return math.sqrt(np.median(nearest)) if len(nearest) else 1.0


def _between_probes(rows: Gaussian) -> Matrix:
    probes = rows.take(_some(rows, _PROBES, np.random.default_rng(0)))
    return probes.squared_distances(slice(None), probes)


def _some(rows: Gaussian, count: int, rng: np.random.Generator) -> Array:
    return rng.choice(len(rows), min(len(rows), count), replace=False)
