"""The basis of one kind of tile.

It is the tree's kind of basis, but taken from sections in the tile alone. A tile lies at the
origin, where a formula has the digits for that, and it saves a tenth of a large draw's time.
"""

import functools
import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import NotApplicableError
from dppcore.formulas.formula import evaluate
from dppcore.formulas.spectrum.envelope import grid_proposals
from dppcore.formulas.spectrum.factor import pivoted_cholesky
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, chunks
from dppcore.windows import Box
from dppcore_tree.basis import CellBasis, ridges_for
from dppcore_tree.cell import Cell
from dppcore_tree.fitting import Fitted

_MAX_RANK = 1500  # beyond it, tiles are no faster than one dense draw
_NODES_PER_REACH = 11  # enough for Ginibre at the first try; more would slow its set-up
_NODES_PER_MODE = 7  # at least, since products of two modes are integrated
_FINER = 1.3  # each quadrature than the one before


def tile_basis(kernel: Kernel, sides: Array, reach: float, residual: float) -> Fitted[CellBasis]:
    """On a box with these sides, centred at the origin. It leaves `residual` of the intensity."""
    box, density, error = Box(-sides / 2, sides / 2), _NODES_PER_REACH / reach, math.inf
    while True:
        nodes, weights = box.quadrature(density, 6)
        intensities = kernel.diagonal(nodes)
        level = float(intensities.max())
        factor = pivoted_cholesky(kernel, nodes, intensities, residual * level, _MAX_RANK)
        if factor is None:
            raise NotApplicableError("the kernel needs too many modes for each tile")
        if len(nodes) >= _NODES_PER_MODE * len(factor.pivots):
            triangle = linalg.qr_triangle(factor.at_nodes * np.sqrt(weights[:, None]))
            _, strengths, rotation = linalg.svd(triangle)
            features = factor.whitening @ rotation.conj().T
            finer, masses = box.quadrature(_FINER * density, 6)
            values = evaluate(kernel, finer, factor.pivots) @ features
            gram = values.conj().T @ (values * masses[:, None])
            before, error = error, float(abs(gram - np.diag(strengths**2)).max())
            if error <= residual**0.5 or error > before / 2:  # or it is rounding
                break
        density *= _FINER
    pivots, coefficients, ridges = factor.pivots, features / strengths, ridges_for(strengths**2)
    weighted = functools.partial(_weighted_density, kernel, pivots, coefficients, ridges)
    (proposal,) = grid_proposals(box, weighted, 2 * density)
    cell = Cell(box.patches()[0], np.zeros(2), np.ones(2), np.full(2, reach))
    block = np.diag(strengths**2).astype(features.dtype)
    basis = CellBasis(kernel, cell, pivots, coefficients, block, ridges, proposal)
    to_basis = (features * strengths).conj().T
    return Fitted(basis, pivots, to_basis, kernel.diagonal(pivots), level, error)


def _weighted_density(
    kernel: Kernel, pivots: Points, coefficients: Matrix, ridges: Array, points: Points
) -> Array:
    parts = chunks(len(points), len(pivots), 1 << 15)
    values = (evaluate(kernel, points[part], pivots) @ coefficients for part in parts)
    return np.concatenate([abs(x) ** 2 @ (1 / (1 + ridges[:, None])) for x in values])
