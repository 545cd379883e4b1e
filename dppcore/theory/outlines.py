"""∬ |K(x, y)|² over x and y in a polygon, for an isotropic kernel, as a boundary integral.

If Δψ = f = |K|², the divergence theorem gives ∬ f(x - y) = -∮∮ ψ(x - y) dx·dy. So the work grows
with the perimeter, and not with the area or with the distance between pieces.
"""

import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.quadrature import cumulative_integral
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.support.arrays import Array, Points, chunks, squared_distances
from dppcore.windows import Outline
from dppcore.windows.patch import unit_gauss
from dppcore.windows.queries import sides_of

_MAX_NODES = 12_000  # on the boundary; all their pairs then take some seconds
_ORDER, _TABLE = 8, 1500  # nodes in a panel, and values of ψ at the first try


def trace_of_square_in(
    stationary: Homogeneous[Kernel], window: Outline, error: float
) -> float | None:
    """tr K² on the polygon, or `None` if ever finer rules do not come to agree within `error`."""
    rings = [ring - window.midpoint for ring in window.boundary()]
    starts = np.concatenate([ring[:-1] for ring in rings])
    edges = np.concatenate([np.diff(ring, axis=0) for ring in rings])
    diameter, before = math.hypot(*sides_of(window)), math.inf
    for level in range(20):
        panels = np.ceil(np.hypot(*edges.T) / stationary.panel * 1.5**level / 2).astype(int)
        order = _ORDER + level  # or edges of one panel would not be refined
        if order * panels.sum() > _MAX_NODES:
            break
        nodes, steps = _rule(starts, edges, panels, order)
        value = _double_integral(stationary, nodes, steps, diameter, _TABLE * (level + 2))
        if abs(value - before) <= error / 4:
            return value
        before = value
    return None


def _rule(starts: Points, edges: Array, panels: Array, order: int) -> tuple[Points, Array]:
    """Gauss nodes along the edges, and their weights times the tangent: dx."""
    x, weights = unit_gauss(order)
    owners = np.repeat(np.arange(len(panels)), panels)
    ranks = np.arange(len(owners)) - (panels.cumsum() - panels)[owners]
    strides = (edges / panels[:, None])[owners, None]
    nodes = starts[owners, None] + (ranks[:, None] + x)[..., None] * strides
    return nodes.reshape(-1, 2), (weights[:, None] * strides).reshape(-1, 2)


def _double_integral(
    stationary: Homogeneous[Kernel], nodes: Points, steps: Array, diameter: float, entries: int
) -> float:
    """-∮∮ ψ(x - y) dx·dy, with ψ interpolated from a table of so many `entries`."""
    # ψ(r) = ∫ f(t) t log(r / t) dt up to r, whose slope in log r is ∫ f(t) t dt.
    scale = min(stationary.panel, diameter)
    logs, width = np.linspace(-16, math.log(1.01 * diameter / scale), entries, retstep=True)
    ends, noise = scale * np.exp(logs), 1e-15 * scale**2 / diameter
    slopes = cumulative_integral(lambda t: stationary.repulsion(t) * t, ends, scale, noise)
    moments = cumulative_integral(
        lambda t: stationary.repulsion(t) * t * np.log(t / scale), ends, scale, noise
    )
    # Cubic Hermite interpolation by hand: SciPy's would search the grid, though it is uniform.
    values, slopes = logs * slopes - moments, slopes * width
    rises = np.diff(values)
    squares, cubes = 3 * rises - 2 * slopes[:-1] - slopes[1:], slopes[:-1] + slopes[1:] - 2 * rises
    total = 0.0
    for rows in chunks(len(nodes), len(nodes), 1 << 15):
        distances = np.maximum(squared_distances(nodes[rows], nodes), ends[0] ** 2 * (1 + 1e-9))
        places = (np.log(distances / scale**2) / 2 - logs[0]) / width
        i = places.astype(np.intp)
        t = places - i
        potential = values[i] + t * (slopes[i] + t * (squares[i] + t * cubes[i]))
        total -= np.vdot(steps[rows], potential @ steps)
    return float(stationary.intensity**2 * total)
