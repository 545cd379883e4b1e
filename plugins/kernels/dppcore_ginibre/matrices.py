"""Random matrices whose eigenvalues are Ginibre points."""

import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Matrix, Points, Rates, linalg
from dppcore_ginibre.disc import GaussianPowers, modes_needed

_RATES = Rates(call=3.3e-4, entries=7e-7, products=1.7e-9)
_ENTRY_BYTES = 64  # four complex copies of the random matrix


@dataclass(frozen=True)
class _Eigenvalues:
    powers: GaussianPowers
    radius: float
    tolerance: float
    retention: float
    center: complex

    def __call__(self, rng: np.random.Generator) -> Points:
        order = self.powers.truncation(self.radius, self.tolerance).count
        matrix = _gaussian(order + self.powers.first, order, rng)
        if self.powers.first:
            # The induced ensemble: a tall Gaussian matrix made square, then rotated at random.
            rotation, triangle = linalg.qr(_gaussian(order, order, rng))
            rotation *= triangle.diagonal() / abs(triangle.diagonal())
            matrix = rotation @ linalg.qr_triangle(matrix)
        positions = linalg.eigvals(matrix) / math.sqrt(self.powers.rate) + self.center
        positions = positions[rng.random(order) < self.retention]
        return np.column_stack([positions.real, positions.imag])


def matrix_model(
    powers: GaussianPowers, disc: dpp.Window, tolerance: float, retention: float = 1.0
) -> dpp.MatrixModel:
    """A matrix large enough for `disc`, with `powers` centred on it."""
    radius, center = math.inf, 0j
    if isinstance(disc, dpp.Ball):
        radius, center = disc.radius, complex(*disc.center)
    order = min(powers.rank, modes_needed(powers.rate * radius * radius, tolerance), 1e50)
    error = tolerance
    if order < 1e5:  # anything larger is refused for its memory, and should be so quickly
        cut = powers.truncation(radius, tolerance)
        order, error = cut.count, max(math.exp(cut.log_dropped_mass), cut.kernel_error)
    return dpp.MatrixModel(
        _Eigenvalues(powers, radius, tolerance, retention, center),
        dpp.Cost(_RATES.seconds(entries=order**2, products=order**3), _ENTRY_BYTES * order**2),
        size=int(order) if math.isinf(radius) else None,
        error_bound=error,
    )


def _gaussian(rows: int, columns: int, rng: np.random.Generator) -> Matrix:
    return np.asarray(rng.standard_normal((rows, 2 * columns)).view(complex) / math.sqrt(2))
