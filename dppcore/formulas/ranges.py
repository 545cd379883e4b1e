"""How far a kernel reaches."""

from __future__ import annotations

import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import evaluate, exchange, with_limits
from dppcore.formulas.probes import leniently
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import cached_per_call
from dppcore.windows import Window
from dppcore.windows.layers import one_layer

_SMOOTH_POWER = 1.8  # 1 - |K| starts as the square of the distance, unless there is a kink
_ONE_DEVIATION = math.exp(-0.5)  # the correlation that marks a kernel's resolution


def correlations(kernel: Kernel, start: Points, others: Points) -> Array:
    """|K| from one point to each of the others, over the root of their intensities."""
    moduli = abs(evaluate(kernel, start, others)[0])
    scales = np.sqrt(abs(kernel.diagonal(start) * kernel.diagonal(others)))
    return np.asarray(np.divide(moduli, scales, out=np.ones(len(others)), where=scales > 0))


def resolution_at(kernel: Kernel, places: Points, longest: float) -> Array:
    """For each axis, the least distance from these places at which the kernel has begun to fall.

    That is where the correlation has fallen to exp(-1/2): one standard deviation of a Gaussian.

    Args:
        kernel: A kernel on a continuous domain.
        places: A few (n, d) points at which its intensity is not negligible.
        longest: The longest length of interest. No result is above an eighth of it.

    Returns:
        The d distances.

    Examples:
        >>> resolution_at(dpp.make_kernel("ginibre"), np.zeros((1, 2)), 100.0).round(1).tolist()
        [1.0, 1.0]
    """
    dim = one_layer(kernel.domain).dim
    found, axes = np.full(places.shape[1], longest / 8), np.eye(dim, places.shape[1])
    for place, intensity in zip(places[:, None], kernel.diagonal(places), strict=True):
        if not intensity > 0:
            continue
        # A valid kernel falls within a few spacings of its points.
        radii = min(longest, 16 / max(intensity, 1e-300) ** (1 / dim)) * 0.5 ** np.arange(24)[::-1]
        steps = np.vstack([axes, -axes])[:, None] * radii[:, None]
        moduli = _moduli(kernel, place, np.concatenate(place + steps)) / math.sqrt(intensity)
        for ray, values in enumerate(moduli.reshape(2 * dim, -1)):
            if (first := int(np.argmax(values < _ONE_DEVIATION))) and values[first - 1] < math.inf:
                fallen = np.interp(
                    _ONE_DEVIATION, values[[first, first - 1]], radii[[first, first - 1]]
                )
                found[ray % dim] = min(found[ray % dim], fallen)
    return found


def _moduli(kernel: Kernel, place: Points, others: Points) -> Array:
    """sqrt(|K(place, y) K(y, place)| / K(y, y)) for each other y; infinite where it is unknown."""
    others = kernel.domain.project_points(others)
    inside = kernel.domain.contains(kernel.domain.wrap_points(others))

    def modulus(x: Points) -> Array:
        products = exchange(with_limits(kernel, place, x)[0], with_limits(kernel, x, place)[:, 0])
        return np.asarray(np.sqrt(abs(products) / kernel.diagonal(x)))

    moduli = np.full(len(others), np.nan)
    moduli[inside] = leniently(modulus, others[inside])
    return np.where(np.isnan(moduli), math.inf, moduli)


@cached_per_call
def reach_in(kernel: Kernel, window: Window, level: float) -> tuple[float | None, bool]:
    """The distance at which the correlation falls below `level` or `None`, and if it has a kink."""
    others = window.uniform(48, rng=0)
    start = others[kernel.diagonal(others).argmax()][None]
    axes = one_layer(window).dim
    others[:, axes:] = start[:, axes:]  # in one layer
    distances = np.linalg.norm(others - start, axis=1)
    shares = np.geomspace(1e-6, 1, 48)
    line = start + shares[:, None] * (others[distances.argmax()] - start)
    inside = window.contains(line)
    values, lengths = correlations(kernel, start, line[inside]), shares[inside] * distances.max()
    falling = np.flatnonzero((values < 1 - 1e-7) & (values > 0.9))
    steps = np.diff(np.log([1 - values[falling], lengths[falling]]), axis=1).sum(axis=1)
    is_rough = len(falling) > 1 and steps[0] < _SMOOTH_POWER * steps[1]
    last = np.flatnonzero(values > level).max(initial=0)
    return (float(lengths[last + 1]) if last + 1 < len(lengths) else None), bool(is_rough)
