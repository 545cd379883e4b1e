"""Random matrices whose eigenvalues are Ginibre points."""

import functools
import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Matrix, Points, Rates, linalg
from dppcore_ginibre.disc import GaussianPowers, modes_needed

_RATES = Rates(call=3.3e-4, entries=7e-7, products=1.7e-9)
_ENTRY_BYTES = 64  # four complex copies of the random matrix


def matrix_model(
    powers: GaussianPowers, disc: dpp.Window, tolerance: float, retention: float = 1.0
) -> dpp.MatrixModel:
    """The model for `powers` centred on `disc`, which keeps each eigenvalue with this chance."""
    radius, center = math.inf, 0j
    if dpp.Ball.is_shape_of(disc):
        radius, center = disc.radius, complex(*disc.center)
    order = min(powers.rank, modes_needed(powers.rate * radius * radius, tolerance), 1e50)
    error = tolerance
    if order < 1e5:  # anything larger is refused for its memory, and should be so quickly
        cut = powers.truncation(radius, tolerance)
        order, error = cut.count, max(math.exp(cut.log_dropped_mass), cut.kernel_error)
    return dpp.MatrixModel(
        functools.partial(_eigenvalues, powers, int(order), center, retention),
        dpp.Cost(_RATES.seconds(entries=order**2, products=order**3), _ENTRY_BYTES * order**2),
        size=int(order) if math.isinf(radius) else None,
        error_bound=error,
    )


def _eigenvalues(
    powers: GaussianPowers, order: int, center: complex, retention: float, rng: np.random.Generator
) -> Points:
    matrix = _gaussian(order + powers.first, order, rng)
    if powers.first:
        # The induced ensemble: a tall Gaussian matrix made square, then rotated at random.
        rotation, triangle = linalg.qr(_gaussian(order, order, rng))
        rotation *= triangle.diagonal() / abs(triangle.diagonal())
        matrix = rotation @ linalg.qr_triangle(matrix)
    positions = linalg.eigvals(matrix) / math.sqrt(powers.rate) + center
    positions = positions[rng.random(order) < retention]
    return np.column_stack([positions.real, positions.imag])


def _gaussian(rows: int, columns: int, rng: np.random.Generator) -> Matrix:
    return np.asarray(rng.standard_normal((rows, 2 * columns)).view(complex) / math.sqrt(2))
