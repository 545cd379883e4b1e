"""The basis of one kind of tile.

It is the tree's kind of basis, but taken from kernel columns in the tile alone, which needs fewer
functions. A tile lies at the origin, where a formula has the digits for that. There are only four
kinds of tile, so each can also afford a closer envelope.
"""

import math

import numpy as np

from dppcore import Box, Kernel, NotApplicableError
from dppcore.formulas import evaluate, pivoted_cholesky
from dppcore.toolkit import Array, chunks, linalg
from dppcore_tree.cells.basis import Fitted
from dppcore_tree.cells.cell import Cell
from dppcore_tree.cells.envelope import node_proposal
from dppcore_tree.smooth.basis import CellBasis, ridges_for

_MAX_RANK = 1500  # beyond it, tiles are no faster than one dense draw
_NODES_PER_REACH = 11  # enough for Ginibre at the first try; more would slow its set-up
_NODES_PER_MODE = 7  # at least, since products of two modes are integrated
_FINER = 1.3  # each quadrature than the one before
_ENVELOPE_NODES = 3  # times those of the quadrature; more give a closer envelope
_LOWERED = 0.88  # so many nodes need a margin of only 1.1, where the tree's cells have 1.25


def tile_basis(kernel: Kernel, sides: Array, reach: float, residual: float) -> Fitted[CellBasis]:
    """A basis on the box with these sides at the origin, missing `residual` of the intensity."""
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
            _, singular, rotation = linalg.svd(triangle)
            features = factor.whitening @ rotation.conj().T
            finer, masses = box.quadrature(_FINER * density, 6)
            values = evaluate(kernel, finer, factor.pivots) @ features
            gram = values.conj().T @ (values * masses[:, None])
            before, error = error, float(abs(gram - np.diag(singular**2)).max())
            if error <= residual**0.5 or error > before / 2:  # or it is rounding
                break
        density *= _FINER
    pivots, coefficients, ridges = factor.pivots, features / singular, ridges_for(singular**2)
    patch = box.patches()[0]
    orders = np.array(patch.orders(_ENVELOPE_NODES * density))
    nodes, weights = patch.rule(orders.tolist())
    parts = chunks(len(nodes), len(pivots), 1 << 15)
    functions = (evaluate(kernel, nodes[part], pivots) @ coefficients for part in parts)
    heights = np.concatenate([abs(x) ** 2 @ (1 / (1 + ridges)) for x in functions])
    proposal = node_proposal(patch.place, orders, _LOWERED * heights * weights)
    cell = Cell(patch, np.zeros(2), np.ones(2), np.full(2, reach))
    block = np.diag(singular**2).astype(features.dtype)
    basis = CellBasis(kernel, cell, pivots, coefficients, block, ridges, proposal)
    to_basis = (features * singular).conj().T
    return Fitted(basis, pivots, to_basis, kernel.diagonal(pivots), level, error)
