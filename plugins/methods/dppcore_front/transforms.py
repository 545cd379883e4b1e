"""Fourier transforms of a stationary kernel, in its local coordinates.

Gauss rules meet at the origin, so a kernel that has a kink there is integrated accurately.
"""

import math
from collections.abc import Sequence

import numpy as np

from dppcore import KernelError, ToleranceError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, cached_per_call, chunks, product_grid, unit_gauss
from dppcore_front.screening import ball_volume, correlation_bound, typical_eigenvalue

_MAX_VALUES = 6e7  # of the kernel in one transform, which then takes several seconds
_VARYING_COST = 8  # the relative cost of a value whose intensity must be evaluated as well
_LEAST_BANDWIDTH, _MAX_BANDWIDTH = 0.3, 100.0  # of the smoothest kernel, and of any table
_TAPER = 3.0  # local units; it keeps the high frequencies, which depend on c near 0
_GRID, _SUBGRID = 41, 9  # frequencies on an axis, overall and at a peak; odd, to hold the centre
_ALIASING = 2.5  # a product of the kernel and a wave holds this many times the bandwidth
_SHELL_GROWTH = 1.5  # of the highest frequency: fewer transforms against a larger last one
_REFINED_FROM = 0.9  # a density that is lower on the grid is taken to stay below 1


def gauss_rule(length: float, bandwidth: float) -> tuple[Array, Array]:
    """Nodes and weights on [0, length] for the kernel times a wave, both of this bandwidth."""
    nodes, weights = unit_gauss(math.ceil(math.pi / 2 * _ALIASING * bandwidth * length) + 10)
    return length * nodes, length * weights


def both_ways(rule: tuple[Array, Array]) -> tuple[Array, Array]:
    """A rule on [0, length], mirrored to one on [-length, length]."""
    return np.append(-rule[0][::-1], rule[0]), np.append(rule[1][::-1], rule[1])


def along_front(
    model: StationaryModel, rule: tuple[Array, Array], frequencies: Sequence[Array], depths: Array
) -> Array:
    """∫ c(u, depth) exp(2πi k·u) du, for the product grid of frequencies k and each depth."""
    nodes, weights = rule
    lateral = len(frequencies)
    if len(nodes) ** lateral * len(depths) * (_VARYING_COST if model.varies else 1) > _MAX_VALUES:
        raise too_rough(8.0)
    waves = [np.exp(2j * np.pi * np.outer(nodes, k)) * weights[:, None] for k in frequencies]
    parts = []
    for part in chunks(len(depths), len(nodes) ** lateral, 1 << 19):
        offsets = product_grid([*[nodes] * lateral, depths[part]])
        values = model.correlation(offsets).reshape(*[len(nodes)] * lateral, -1)
        for wave in waves:
            values = np.tensordot(values, wave, (0, 0))
        parts.append(values.reshape(len(values), -1).T)
    return np.hstack(parts)


def density_on_grid(
    model: StationaryModel,
    rule: tuple[Array, Array],
    frequencies: Sequence[Array],
    taper: float = math.inf,
) -> Array:
    """The spectral density on a product grid, of the kernel times a Gaussian of width `taper`."""
    weights = rule[1] * np.exp(-((rule[0] / taper) ** 2))
    nodes, weights = both_ways((rule[0], weights))
    half = slice(len(nodes) // 2, None)  # the other half is the conjugate
    lateral = along_front(model, (nodes, weights), frequencies[:-1], nodes[half])
    waves = np.exp(2j * np.pi * np.outer(nodes[half], frequencies[-1])) * weights[half, None]
    return np.asarray(2 * model.density * (lateral @ waves).real.ravel())


def bandwidth_for(model: StationaryModel, share: float) -> float:
    """The frequency beyond which K² holds less than this share of the intensity."""
    lengths, energies, top, beyond = np.empty(0), np.empty(0), 0.0, math.inf
    while beyond > share / 2:
        if top > _MAX_BANDWIDTH:
            raise too_rough(beyond / share)
        inner, top = top, max(_SHELL_GROWTH * top, 1.0)
        grid, squares = _squared_density(model, top)
        shell = (grid >= inner) & (grid < top)
        lengths = np.append(lengths, grid[shell])
        energies = np.append(energies, squares[shell])
        # Beyond lies half of what the outer third holds, unless a fast wave has moved it all there.
        missing = typical_eigenvalue(model) / 4 - energies.sum()
        beyond = max(squares[grid > 2 * top / 3].sum() / 2, missing)
    inwards = np.argsort(-lengths)
    tails = beyond + np.cumsum(energies[inwards])
    return float(lengths[inwards][tails >= share].max(initial=_LEAST_BANDWIDTH))


@cached_per_call
def _squared_density(model: StationaryModel, top: float) -> tuple[Array, Array]:
    """The moduli of a grid of frequencies up to `top`, and the part of ∫ S² / ∫ S at each."""
    axis = np.linspace(-top, top, _GRID)
    rule = gauss_rule(min(3 * _TAPER, model.extent(1e-8)), top)
    density = density_on_grid(model, rule, [axis] * model.dim, _TAPER)
    lengths = np.linalg.norm(product_grid([axis] * model.dim), axis=1)
    return lengths, density**2 * (axis[1] - axis[0]) ** model.dim / model.density


def require_valid_density(model: StationaryModel, bandwidth: float, radius: float) -> None:
    """Refuse a spectral density that leaves [0, 1] by more than cutting it off can explain."""
    radius = min(radius, model.extent(1e-13))
    shells = radius * np.geomspace(1, 1e3, 200)
    beyond = (
        model.density
        * correlation_bound(model, shells[:-1])
        @ np.diff(ball_volume(model.dim, shells))
    )
    slack = float(beyond) + 1e-5
    rule = gauss_rule(radius, bandwidth)
    center, width = np.zeros(model.dim), bandwidth
    for count in (_GRID, _SUBGRID, _SUBGRID):  # finer grids, as the peak may lie between nodes
        axes = [middle + np.linspace(-width, width, count) for middle in center]
        density = density_on_grid(model, rule, axes)
        worst = density.max() if density.max() > 1 + slack else density.min()
        if not -slack <= worst <= 1 + slack:
            raise invalid_density(worst)
        center, width = product_grid(axes)[density.argmax()], 2 * width / (count - 1)
        if density.max() < _REFINED_FROM:
            break


def invalid_density(value: float) -> KernelError:
    return KernelError(
        f"the kernel's spectral density reaches {value:.6g}, an eigenvalue outside [0, 1], so no "
        "such process exists; "
        + ("lower its intensity or its range" if value > 0 else "correct it")
    )


def too_rough(excess: float) -> ToleranceError:
    """The error for a kernel that would miss the tolerance by about this factor."""
    problem = "the error bound cannot be met by method 'front', as the kernel is too rough"
    return ToleranceError(f"{problem}; use a smoother kernel", excess=excess)
