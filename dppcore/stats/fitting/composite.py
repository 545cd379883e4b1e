r"""A composite likelihood of points and close pairs, which approximates the true one cheaply.

With the intensity ρ and the pair correlation g, it is

$$\sum_i \log \rho(x_i) - \int_W \rho + \frac12 \sum_i \left[ \sum_{j \ne i} \log g(x_i, x_j)
+ \int_W \rho_0(u) (1 - g(x_i, u)) \, du \right]$$

where x_j and u lie within a few spacings of x_i. These are the first terms of the log likelihood
for weak repulsion. If ρ₀ is the true intensity, the gradient has mean 0 at the true parameters,
however strong the repulsion. The bracket is that of a Palm likelihood.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import evaluate
from dppcore.stats.fitting.family import ParametricFamily
from dppcore.stats.fitting.trend import Trend
from dppcore.support.arrays import Array, Points, quiet_log
from dppcore.support.special import ball_volume
from dppcore.windows import Region
from dppcore.windows.patch import unit_gauss

_REACH = 2.0  # in spacings, as for the contrast of the pair correlation
_RADII, _GRADING = 32, 3  # crowded by that power towards 0, to resolve 1% of a family's range
_DIRECTIONS = (2, 24, 144)  # by dimension; only the window's edge and anisotropy need many
_MOST_RAYS = 50_000  # beyond, the points share the directions out
_MOST_OWN_RAYS = 200  # the same, if the kernel must be evaluated along each
_NODES, _NODES_PER_POINT = 2000, 5  # for the mean count, if the intensity is uneven
_LEAST_CORRELATION = 1e-16  # less is rounding


class CompositeLikelihood:
    """Minus the composite log likelihood of a member, up to a constant.

    Args:
        family: The members, before any thinning, and their data.
        trend: The intensity that the members are thinned to, if any.
        pilot: The member that sets the spacings, and ρ₀ if there is no trend.
    """

    def __init__(self, family: ParametricFamily, trend: Trend | None, pilot: Kernel) -> None:
        data = family.data
        self._points = np.concatenate(data.patterns)
        self._pilot, self._intensity = pilot, trend or pilot.diagonal
        mass = data.volume if trend is None else data.count / trend.largest
        self._nodes, self._weights = self._points[:1], np.array([mass])
        if family.is_inhomogeneous:
            self._nodes, self._weights = data.grid_nodes(_NODES + _NODES_PER_POINT * data.count)
        self._rays, self._shells = _rays(data.dim)
        most = _MOST_RAYS if family.is_stationary else _MOST_OWN_RAYS
        stride = min(math.ceil(data.count * len(self._rays) / most), len(self._rays))
        # For a point: the points near it, the nodes near it, and those nodes' masses.
        self._terms: list[tuple[Points, Points, Points, Array]] = []
        offsets: list[Points] = []
        masses = np.zeros(self._rays.shape[:2])
        for pattern, window in data:
            radii = self._radii(pattern)
            neighbors = KDTree(pattern).query_ball_point(pattern, radii)
            for i, (x, radius) in enumerate(zip(pattern, radii, strict=True)):
                others = pattern[[j for j in neighbors[i] if j != i]]
                rays = slice(len(offsets) % stride, None, stride)
                nodes, own = self._rule(x, radius, rays, window.flat_region)
                offsets.append(others - x)
                masses[rays] += own
                if not family.is_stationary:
                    self._terms.append((x[None], others, nodes[own > 0], own[own > 0]))
        if family.is_stationary:  # so all points can be moved to one
            x = data.windows[0].flat_region.midpoint[None]
            nodes = x + self._radii(x) * self._rays[masses > 0]
            self._terms = [(x, x + np.concatenate(offsets), nodes, masses[masses > 0])]

    def _radii(self, points: Points) -> Array:
        """`_REACH` spacings at each point, or 0 where the pilot has no intensity."""
        intensities = self._pilot.diagonal(points) if len(points) else np.empty(0)
        spacings = np.where(intensities > 0, intensities, np.inf) ** (-1 / points.shape[1])
        return np.asarray(_REACH * spacings)

    def _rule(self, x: Array, radius: float, rays: slice, window: Region) -> tuple[Array, Array]:
        """Nodes along these rays from x, and their masses under ρ₀."""
        nodes = x + radius * self._rays[rays]
        inside = window.contains(nodes.reshape(-1, len(x))).reshape(nodes.shape[:2])
        masses = radius ** len(x) * self._shells / len(nodes) * inside
        if inside.any():
            masses[inside] *= self._intensity(nodes[inside])
        return nodes, masses

    def __call__(self, kernel: Kernel) -> float:
        total = quiet_log(np.maximum(kernel.diagonal(self._points), 0)).sum()
        total -= self._weights @ kernel.diagonal(self._nodes)
        for x, others, nodes, masses in self._terms:
            pairs, around = np.split(
                _repulsion(kernel, x, np.vstack([others, nodes])), [len(others)]
            )
            total += (np.log(np.maximum(1 - pairs, _LEAST_CORRELATION)).sum() + masses @ around) / 2
        return -float(total)

    def deficit(self, kernel: Kernel) -> float:
        """By how much a point lowers the mean count around it: 0 for Poisson, and at most 1."""
        each = (masses @ _repulsion(kernel, x, nodes) for x, _, nodes, masses in self._terms)
        return float(sum(each)) / len(self._points)


def _repulsion(kernel: Kernel, x: Points, y: Points) -> Array:
    """1 - g between one point and others, or 0 where the intensity is 0."""
    both = np.vstack([x, y])
    products = (evaluate(kernel, x, both)[0] * evaluate(kernel, both, x)[:, 0]).real
    intensities = kernel.diagonal(both)
    scales = intensities[0] * intensities
    return np.asarray(products / np.where(scales > 0, scales, np.inf))[1:]


def _rays(dim: int) -> tuple[Array, Array]:
    """A rule on the unit ball: nodes of shape (directions, radii, dim), and each shell's volume."""
    count = _DIRECTIONS[dim - 1]
    shares = (np.arange(count) + 0.5) / count
    # In space, the spherical Fibonacci lattice.
    angles = np.pi * (2 * shares if dim < 3 else (1 + 5**0.5) * np.arange(count))
    heights = 2 * shares - 1 if dim == 3 else np.zeros(count)
    widths = np.sqrt(1 - heights**2)
    vectors = np.column_stack([widths * np.sin(angles), widths * np.cos(angles), heights])[:, :dim]
    t, weights = unit_gauss(_RADII)
    shells = dim * ball_volume(dim, 1.0) * _GRADING * t ** (_GRADING * dim - 1) * weights
    return vectors[:, None] * t[:, None] ** _GRADING, shells
