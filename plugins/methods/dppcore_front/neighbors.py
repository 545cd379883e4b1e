"""The points near a place on the front, and the intensity that they leave there."""

import numpy as np

from dppcore import SamplingError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Matrix, Points, chunks, linalg
from dppcore_front.screening import typical_eigenvalue
from dppcore_front.table import FeatureTable

_RIDGE = 1e-11  # lets proposals that nearly coincide be factored, and is far below any tolerance
_SLACK = 1e-8  # by which rounding may take an intensity outside its range
_FEATURES_AT_ONCE = 1 << 17  # few enough to stay in the cache


def neighbor_count(model: StationaryModel, radius: float) -> float:
    """The mean number of points behind the front, within `radius` of a place on it."""
    return float(typical_eigenvalue(model) * radius**model.dim / 2)


def rate_of(model: StationaryModel, table: FeatureTable) -> float:
    """The intensity with no neighbours, which is the highest, and so the proposals' rate."""
    nobody = np.empty((1, 0, model.dim)), np.zeros(1, dtype=int)
    return float(intensities(model, table, *nobody)[0, 0])


def intensities(
    model: StationaryModel, table: FeatureTable, offsets: Array, counts: Array
) -> Matrix:
    """Column j: the intensity at the front, over the kernel's, given the first j neighbours.

    Row i of `offsets` holds `counts[i]` local offsets, and then padding.
    """
    result = np.empty((len(counts), offsets.shape[1] + 1))
    order = np.argsort(counts, kind="stable")  # so that rows of one batch need little padding
    width = result.shape[1] * max(result.shape[1], len(table.owners))
    for part in chunks(len(order), width, _FEATURES_AT_ONCE):
        rows = order[part]
        most = counts[rows[-1]]
        values = _intensities(model, table, offsets[rows, :most], counts[rows])
        result[rows, : most + 1], result[rows, most + 1 :] = values, values[:, -1:]
    return result


def _intensities(
    model: StationaryModel, table: FeatureTable, offsets: Array, counts: Array
) -> Matrix:
    """`intensities` for one batch, from the last row of the Cholesky factor of H."""
    batch, most, dim = offsets.shape
    present = np.arange(most + 1) < counts[:, None]
    present[:, -1] = True  # the place on the front comes last
    points = np.concatenate([offsets, np.zeros((batch, 1, dim))], axis=1) * present[:, :, None]
    features = table(points.reshape(-1, dim)).reshape(batch, most + 1, -1)
    features[~present] = 0
    matrices = features @ features.conj().swapaxes(1, 2)
    rows, columns = np.tril_indices(most + 1, -1)
    matrices[:, rows, columns] += _correlations(
        model, points[:, rows], points[:, columns], present[:, rows] & present[:, columns]
    )
    diagonal = np.arange(most + 1)
    matrices[:, diagonal, diagonal] += 1 + _RIDGE
    rate = matrices[:, -1:, -1].real - _RIDGE
    matrices[:, -1, -1] += _SLACK
    factors = linalg.cholesky(matrices)
    if factors is None:
        raise SamplingError(
            "a conditional intensity is below 0, so the kernel is not positive semidefinite and no "
            "such process exists; correct the formula"
        )
    return np.hstack([rate, rate - np.cumsum(abs(factors[:, -1, :-1]) ** 2, axis=1)])


def _correlations(model: StationaryModel, x: Points, y: Points, wanted: Array) -> Array:
    """K(x, y) / intensity, pair by pair, in the gauge in which the table is built."""
    values = np.zeros(wanted.shape, dtype=float if model.is_real else complex)
    found = model.correlation((y - x)[wanted])
    values[wanted] = found.real if model.is_real else found
    if model.field:
        values *= np.exp(1j * model.field * (x[..., 0] - y[..., 0]) * (x[..., 1] + y[..., 1]))
    return values
