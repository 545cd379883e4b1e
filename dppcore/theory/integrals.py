"""Adaptive integration in one variable, for functions that are cheap only in bulk."""

from collections.abc import Callable

import numpy as np

from dppcore.errors import ToleranceError
from dppcore.support.arrays import Array, chunks
from dppcore.windows.patch import unit_gauss

_MAX_PANELS = 250_000  # caps the time of a very long range


def cumulative_integral(
    function: Callable[[Array], Array], ends: Array, scale: float, absolute: float
) -> Array:
    """The integral from 0 to each of `ends`, to 1e-12 relative or `absolute` per unit length.

    `scale` is the length over which the function is expected to change. Features near 0 may be
    far smaller.
    """
    largest = float(ends.max(initial=0.0))
    if not largest:
        return np.zeros(ends.shape)
    fine = min(largest, scale) * 0.25 ** np.arange(16)
    regular = np.linspace(0, largest, min(int(largest / scale), _MAX_PANELS) + 2)
    if largest > _MAX_PANELS * scale:  # what the kernel does nearby must still be seen
        regular = np.append(regular, scale * np.arange(_MAX_PANELS))
    edges = np.unique(np.concatenate([regular, fine, ends.ravel()]))
    lower, upper, owners = edges[:-1], edges[1:], np.arange(len(edges) - 1)
    totals = np.zeros(len(owners))
    coarse = _gauss(function, lower, upper)
    for _ in range(50):
        middle = (lower + upper) / 2
        left, right = _gauss(function, lower, middle), _gauss(function, middle, upper)
        relative = 1e-12 + 1e-14 * upper / scale  # far out, the nodes themselves are rounded
        allowed = relative * (abs(left) + abs(right)) + absolute * (upper - lower + 1e-9 * scale)
        done = abs(left + right - coarse) <= allowed
        np.add.at(totals, owners[done], (left + right)[done])
        if done.all():
            return np.asarray(np.append(0.0, totals.cumsum())[np.searchsorted(edges, ends)])
        if len(lower) > 16 * len(edges) + 4000:
            break
        lower, upper = (
            np.append(lower[~done], middle[~done]),
            np.append(middle[~done], upper[~done]),
        )
        coarse, owners = np.append(left[~done], right[~done]), np.tile(owners[~done], 2)
    raise ToleranceError(
        "an integral of the kernel does not converge; it is too rough or the range too long"
    )


def _gauss(function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
    nodes, weights = unit_gauss(10)
    x = lower[:, None] + (upper - lower)[:, None] * nodes
    values = np.concatenate([function(x[part].ravel()) for part in chunks(len(x), 1, 2000)])
    return np.asarray(values.reshape(x.shape) @ weights * (upper - lower))
