"""Nearest-neighbour functions of a stationary kernel.

The names follow Scardicchio, Zachary and Torquato, "Statistical properties of determinantal point
processes in high-dimensional Euclidean spaces". *Void* functions look from an arbitrary place, and
*particle* functions from a point of the process. Each takes a distance or an array of them.
"""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.errors import InputError
from dppcore.formulas.stationarity.homogeneous import Homogeneous
from dppcore.support import validate
from dppcore.support.arrays import Array, shaped_like
from dppcore.support.memo import remembering
from dppcore.support.special import ball_volume
from dppcore.theory.accuracy import inaccurate
from dppcore.theory.holes import Hole, ball_hole
from dppcore.windows.patch import unit_gauss

_Kind = Literal["void", "particle"]
_CENTRAL = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_BACKWARD = np.array([10, -72, 225, -400, 450, -360, 147]) / 60
_STEP = 0.004  # of the radius: near the seventh root of rounding, which is best at sixth order
_GROWTH = 1.12  # between the radii that are tried: a hole's cost grows steeply with its size


@remembering()
def void_exclusion(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The probability that a ball of radius r is empty, which is 1 - F in spatial statistics.

    $$E_V(r) = \prod_k (1 - \lambda_k)$$

    The $\lambda_k$ are the kernel's eigenvalues on the ball. See equation (17) of Scardicchio,
    Zachary and Torquato, "Statistical properties of determinantal point processes in
    high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(void_exclusion(ginibre, 0.5), 4)  # independent points would give 0.4559
        0.3508
    """
    return shaped_like(r, np.exp([h.void for h in _holes(kernel, r, tolerance)]))


@remembering()
def particle_exclusion(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The probability that a point has no other within r, which is 1 - G in spatial statistics.

    $$E_P(r) = E_V(r) \, L(0, 0) / \rho, \qquad L = K (I - K)^{-1}$$

    K is restricted to the ball of radius r around 0, and $E_V$ is `void_exclusion`. See equation
    (24) of Scardicchio, Zachary and Torquato, "Statistical properties of determinantal point
    processes in high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(particle_exclusion(ginibre, 0.5), 4)  # independent points would give 0.4559
        0.7693
    """
    return shaped_like(r, np.exp([h.particle for h in _holes(kernel, r, tolerance)]))


@remembering()
def j_function(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The J function, which is 1 for independent points and above 1 for repulsion.

    $$J(r) = E_P(r) / E_V(r) = (1 - G(r)) / (1 - F(r))$$

    It is `particle_exclusion` over `void_exclusion`. See van Lieshout and Baddeley, "A
    nonparametric measure of spatial interaction in point patterns".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> j_function(dpp.make_kernel("ginibre"), [0, 1]).round(4)  # exp(r²)
        array([1.    , 2.7183])
    """
    logs = np.array([h.particle - h.void for h in _holes(kernel, r, tolerance)])
    if logs.max(initial=0.0) > 700:
        raise InputError(f"J reaches exp({logs.max():.6g}), beyond float64; use a smaller r")
    return shaped_like(r, np.exp(logs))


@remembering()
def void_density(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The probability density of the distance from a fixed place to the nearest point.

    $$H_V(r) = -dE_V / dr$$

    $E_V$ is `void_exclusion`. See equation (25) of Scardicchio, Zachary and Torquato, "Statistical
    properties of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$. The
            derivative is a finite difference, which loses two or three digits more.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(void_density(ginibre, 0.01), 4)  # 2π r at short distances
        0.0628
    """
    return shaped_like(r, _density(kernel, r, tolerance, "void"))


@remembering()
def particle_density(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The probability density of the distance from a point to its nearest neighbour.

    $$H_P(r) = -dE_P / dr$$

    $E_P$ is `particle_exclusion`. See equation (26) of Scardicchio, Zachary and Torquato,
    "Statistical properties of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$. The
            derivative is a finite difference, which loses two or three digits more.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> round(particle_density(dpp.make_kernel("ginibre"), 0.1), 4)  # 2 r³ at short distances
        0.002
    """
    return shaped_like(r, _density(kernel, r, tolerance, "particle"))


@remembering()
def void_conditional(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The intensity just outside an empty ball of radius r, relative to the usual intensity.

    $$G_V(r) = \frac{H_V(r)}{\rho \, s(r) \, E_V(r)}$$

    $H_V$ is `void_density`, $E_V$ is `void_exclusion`, and s(r) is the ball's surface area. It is 1
    for independent points. See equation (27) of Scardicchio, Zachary and Torquato, "Statistical
    properties of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$. The
            derivative is a finite difference, which loses two or three digits more.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> void_conditional(dpp.make_kernel("ginibre"), [0, 1]).round(4)  # a crowded rim
        array([1.    , 1.7815])
    """
    return shaped_like(r, _conditional(kernel, r, tolerance, "void"))


@remembering()
def particle_conditional(kernel: Kernel, r: ArrayLike, *, tolerance: float = 1e-8) -> Any:
    r"""The relative intensity just outside a ball of radius r whose only point is at its centre.

    $$G_P(r) = \frac{H_P(r)}{\rho \, s(r) \, E_P(r)}$$

    $H_P$ is `particle_density`, $E_P$ is `particle_exclusion`, and s(r) is the ball's surface area.
    It is 1 for independent points. See equation (28) of Scardicchio, Zachary and Torquato,
    "Statistical properties of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus.
        r: A distance or an array of them, from 0. On a torus, at most half the shortest side.
        tolerance: The largest error of $\log E$: relative, or absolute where $\log E > -1$. The
            derivative is a finite difference, which loses two or three digits more.

    Returns:
        A float for one distance, or an array with the shape of `r`.

    Examples:
        >>> particle_conditional(dpp.make_kernel("ginibre"), [0, 1]).round(4)  # here G_V - 1
        array([0.    , 0.7815])
    """
    return shaped_like(r, _conditional(kernel, r, tolerance, "particle"))


@remembering()
def mean_nearest_neighbor(kernel: Kernel, *, tolerance: float = 1e-8) -> float:
    r"""The mean distance from a point to its nearest neighbour.

    $$\int_0^\infty E_P(r) \, dr$$

    $E_P$ is `particle_exclusion`. See Scardicchio, Zachary and Torquato, "Statistical properties of
    determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        kernel: A stationary kernel, on flat space or a torus. On a torus it needs so many points
            that the neighbour lies within half the shortest side.
        tolerance: The largest error, relative to the result. A larger one saves time.

    Returns:
        The mean distance.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre")
        >>> round(mean_nearest_neighbor(ginibre, tolerance=1e-4), 3)  # 0.886 if independent
        1.143
    """
    stationary, tolerance = (
        Homogeneous.out_to(require_kernel(kernel), 0),
        validate.tolerance(tolerance),
    )
    # Independent points leave a ball of this radius empty less often than the tolerance.
    volume = (2 - math.log(tolerance)) / ball_volume(stationary.dim, 1.0)
    stationary = Homogeneous.out_to(
        kernel, _GROWTH * stationary.spacing * volume ** (1 / stationary.dim)
    )

    def survival(radius: float) -> float:
        return math.exp(ball_hole(stationary, radius, tolerance, in_probability=True).particle)

    # E_P falls at least as fast as for independent points, so what lies beyond is below its value.
    end = 0.5 * stationary.spacing
    while end < stationary.largest_radius and survival(end) > tolerance:
        end *= _GROWTH
    if end >= stationary.largest_radius:
        end = stationary.largest_radius
        # On a circle nothing lies beyond half a period, so E_P only has to be on its way to 0.
        if survival(end * (1 - 1e-4)) > (0.01 if stationary.dim == 1 else tolerance):
            raise InputError(
                "kernel must have enough points for a neighbour to lie within half a period; "
                "raise n or the tolerance"
            )
    before = change = math.inf
    for order in (16, 24, 36, 54, 81, 122):
        nodes, weights = unit_gauss(order)
        value = end * float(weights @ [survival(end * node) for node in nodes])
        if (change := abs(value - before) / value) <= 4 * tolerance:
            return value
        before = value
    excess = change / (4 * tolerance)
    raise inaccurate("the mean nearest-neighbour distance", excess, "estimate it from draws")


def _holes(kernel: Kernel, r: ArrayLike, tolerance: float) -> list[Hole]:
    """The `ball_hole` of each radius in `r`, flattened, once the arguments are validated."""
    stationary, tolerance = (
        Homogeneous.out_to(require_kernel(kernel), r),
        validate.tolerance(tolerance),
    )
    return [ball_hole(stationary, radius, tolerance) for radius in stationary.radii(r).flat]


def _density(kernel: Kernel, r: ArrayLike, tolerance: float, kind: _Kind) -> Array:
    """H = intensity × surface × E × G, at each radius."""
    stationary = Homogeneous.out_to(require_kernel(kernel), r)
    exclusion = np.exp([getattr(hole, kind) for hole in _holes(kernel, r, tolerance)])
    rate = stationary.intensity * stationary.surface(stationary.radii(r).ravel())
    return np.asarray(rate * exclusion * _conditional(kernel, r, tolerance, kind))


def _conditional(kernel: Kernel, r: ArrayLike, tolerance: float, kind: _Kind) -> Array:
    """G = -(d log E / dr) / (intensity × surface), by sixth-order differences."""
    stationary = Homogeneous.out_to(require_kernel(kernel), r)
    radii, tolerance = stationary.radii(r), validate.tolerance(tolerance)
    values = np.full(radii.size, float(kind == "void"))
    for position, radius in enumerate(radii.flat):
        if radius < 1e-20 * stationary.spacing:
            continue
        step = _STEP * min(radius, 4 * stationary.spacing)
        central = radius + 3 * step <= stationary.largest_radius
        stencil = radius + step * (np.arange(7) - (3 if central else 6))
        logs = [getattr(ball_hole(stationary, x, tolerance), kind) for x in stencil]
        slope = (_CENTRAL if central else _BACKWARD) @ logs / step
        values[position] = max(-slope, 0.0) / (
            stationary.intensity * stationary.surface(np.array(radius))
        )
    return values
