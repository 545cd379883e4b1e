"""The quadrature grids that the numerical spectrum tries, and where among them to start."""

from typing import TypeAlias

import numpy as np

from dppcore.probing.formula import Formula, evaluate
from dppcore.support.arrays import Points, chunks
from dppcore.windows import Window

Grid: TypeAlias = tuple[float, int]
"""The arguments of `Window.quadrature`."""

_UNSEEN = 0.3  # the relative change between grids beyond which they only sample the kernel


def grid_sequence(window: Window, count: float, max_nodes: float) -> list[Grid]:
    """Ever finer grids. They do not depend on the tolerance, so one that was met once is again."""
    axes = len(window.patches()[0].lengths)
    density, level = 1.7 * (count / window.volume) ** (1 / axes), 0
    grids = []
    while window.quadrature_size(density, level) <= max_nodes:
        grids.append((density, level))
        density *= (1.3, 1.1, 1.06)[axes - 1]
        level += (8, 2, 2)[axes - 1] + level // (4, 6, 12)[axes - 1]
    return grids


def first_promising(
    formula: Formula, window: Window, grids: list[Grid], probes: Points, tolerance: float
) -> tuple[int, float]:
    """The first grid that integrates K(x, z) K(z, y) over z, and tr K² / tr K, from a few x and y.

    That costs far less than a factorisation, and a grid that fails here would fail there. A kernel
    that converges only slowly starts from the beginning, where its rate can be seen cheaply. The
    ratio is 0 if even the finest grid cannot see the kernel's range.
    """
    intensity = max(evaluate(formula, probes, probes).trace().real, 1e-300)
    before, last_change, ratio = None, np.inf, 0.0
    for position, grid in enumerate(grids):
        nodes, weights = window.quadrature(*grid)
        square = np.zeros((len(probes), len(probes)), dtype=complex)
        for part in chunks(len(nodes), len(probes), 1 << 18):
            sections = evaluate(formula, probes, nodes[part])
            square += (sections * weights[part]) @ sections.conj().T
        ratio = float(square.trace().real / intensity)
        if before is not None:
            change = abs(square - before).max() / max(abs(square).max(), 1e-300)
            if change <= max(tolerance, 1e-13):
                return position - 1 if change < last_change / 10 else 0, ratio
            last_change = change
        before = square
    return 0, ratio if last_change < _UNSEEN else 0.0
