"""The kernel and the features on graded grids, with the error of interpolating them.

Nodes crowd towards 0 on each axis, where a rough kernel has its kink. The errors widen the loop's
margins, so a grid that is too coarse for a kernel costs time, and no accuracy.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Points, product_grid, require_memory
from dppcore_front.loop import stencil
from dppcore_front.table import FeatureTable

_KERNEL_STEPS, _DEPTH_STEPS = (512, 128, 40), 256  # from 0 to the end; the first by dimension
_SAFETY = 4.0  # times the error at the centres of a cell and of those around it
_ROUNDING = 1e-10  # in an entry of H, with the ridge that `intensities` adds


def kernel_grid(model: StationaryModel, extent: float) -> tuple[Array, Array]:
    """The correlation out to `extent`, and the error in each cell, both on three axes."""
    steps = _KERNEL_STEPS[model.dim - 1]
    lengths = [2 * steps + 1] * (model.dim - 1) + [steps + 1]
    values, errors = _tabulate(lambda x: model.correlation(extent * x), steps, lengths)
    if model.is_real:
        errors, values = errors + abs(values.imag).max(), values.real
    spare = (1,) * (3 - model.dim)
    values = np.ascontiguousarray(values, complex).reshape(*spare, *lengths)
    return values, np.ascontiguousarray(errors + _ROUNDING).reshape(spare + errors.shape[:-1])


def feature_grid(table: FeatureTable) -> tuple[Any, float]:
    """The table as the loop reads it, and the largest norm of its error."""
    length = _DEPTH_STEPS * (1 if table.ahead is None else 2) + 1
    require_memory(80.0 * length * len(table.owners), "the front's table", "raise the tolerance")
    values, errors = _tabulate(lambda x: table.at(table.span * x[:, 0]), _DEPTH_STEPS, [length])
    harmonics = np.zeros((len(table.owners), 2), dtype=np.int64)
    lateral = table.frequencies[table.owners]
    harmonics[:, 2 - lateral.shape[1] :] = np.rint(lateral * table.period)
    grid = values, harmonics, _DEPTH_STEPS, float(table.span), 2 * math.pi / table.period
    return grid, float(errors.max())


def _tabulate(
    function: Callable[[Points], Array], steps: int, lengths: Sequence[int]
) -> tuple[Array, Array]:
    """A vector function at the nodes of `stencil`, and the norm of its error in every cell."""
    roots = [np.arange(steps + 1 - length, steps + 1) / steps for length in lengths]
    nodes = [u * abs(u) for u in roots]
    centers = [u * abs(u) for u in (u[1:] - 0.5 / steps for u in roots)]
    values = guesses = function(product_grid(nodes)).reshape(*lengths, -1)
    for axis, length in enumerate(lengths):
        matrix = np.zeros((length - 1, length))
        for row, x in zip(matrix, centers[axis].tolist(), strict=True):
            _, first, shares = stencil(x, steps, length)
            row[first : first + 4] = shares
        guesses = np.moveaxis(np.tensordot(matrix, guesses, (1, axis)), 0, axis)
    truth = function(product_grid(centers)).reshape(guesses.shape)
    errors = np.linalg.norm(guesses - truth, axis=-1, keepdims=True)
    for axis, length in enumerate(lengths):  # the error may pass through 0 at a centre
        around = np.clip(np.arange(length - 1) + np.c_[-1:2], 0, length - 2)
        errors = errors.take(around, axis).max(axis)
    return values, _SAFETY * errors
