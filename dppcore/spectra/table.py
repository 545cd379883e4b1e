"""Many one-dimensional densities on one interval: their integrals, and draws from them."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from dppcore.errors import KernelError, SamplingError
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, chunks
from dppcore.support.resources import require_memory

_ORDER = 24  # Gauss nodes on each panel; more need fewer panels, and more work on each
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_COEFFICIENTS = linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_WITH_ENDS = np.concatenate([_NODES, [-1 + 1e-9, 1 - 1e-9]])
_MARGIN = 1.25  # above the nodes' peak: more is safer, and wastes more proposals
_RESOLVED = 1e-13  # of a density's mass: a panel's last coefficients are then rounding
_NOISY = 1e-9  # the same for a density with noise of its own, if halving has stopped helping
_MAX_ROUNDS = 70  # of halving, which reach the resolution of float64
_MAX_SPLITS, _SPARE_PANELS = 200, 2000  # for each first panel, and in all; more mean roughness
_FEW_PENDING, _TRIES = 200, 4  # the last draws get several proposals at once, which saves rounds


class DensityTable:
    """Integrals of many densities on one interval, and exact draws from them.

    The interval is split into pieces, called panels, on which every density is a polynomial to
    rounding. So the densities must be piecewise smooth.

    Args:
        density: `density(k, x)` is the k-th density at x, for arrays that broadcast. It need not
            be normalised.
        count: The number of densities.
        edges: A rising array of the edges of the first panels, from one end of the interval to
            the other. Each panel is read at 24 places, and no peak may hide between those.

    Attributes:
        edges: The (panels + 1,) edges of the final panels.
        masses: The (count, panels) integrals over the panels.
        error: The largest relative L1 distance of a density from its polynomials.

    Raises:
        KernelError: If a density is too rough, or is not finite.

    Examples:
        >>> table = DensityTable(lambda k, x: x**k, 3, np.array([0.0, 1.0]))
        >>> table.masses.sum(axis=1).round(4)
        array([1.    , 0.5   , 0.3333])
        >>> round(table.invert(1, panel=0, fraction=0.25), 6)  # a quarter of x dx lies below 1/2
        0.5
    """

    def __init__(self, density: Callable[[Array, Array], Array], count: int, edges: Array) -> None:
        self._density = density
        self._count = count
        lower, upper = edges[:-1], edges[1:]
        parent_errors = np.full(len(lower), np.inf)
        finished: list[tuple[Array, ...]] = []
        totals = np.zeros(count)
        for _ in range(_MAX_ROUNDS):
            panels = len(lower) + sum(len(part[0]) for part in finished)
            require_memory(64.0 * count * panels, "a table of the modes", "use a smaller window")
            masses, peaks, tails = self._measure(lower, upper)
            scale = np.maximum(totals + masses.sum(axis=0), np.finfo(float).tiny)
            errors = (tails / scale).max(axis=1)
            at_noise_floor = (errors < _NOISY) & (errors > parent_errors / 4)
            done = (errors < _RESOLVED) | at_noise_floor
            finished.append((lower[done], masses[done], peaks[done], tails[done]))
            totals += masses[done].sum(axis=0)
            if done.all() or panels > _MAX_SPLITS * len(edges) + _SPARE_PANELS:
                break
            lower, upper, errors = lower[~done], upper[~done], errors[~done]
            middle = (lower + upper) / 2
            lower, upper = np.append(lower, middle), np.append(middle, upper)
            parent_errors = np.tile(errors, 2)
        if not done.all():
            raise KernelError("the modes are too rough to integrate; they must be piecewise smooth")
        lower, masses, peaks, tails = map(np.concatenate, zip(*finished, strict=True))
        order = lower.argsort()
        self.edges: Array = np.append(lower[order], edges[-1])
        self.masses: Array = np.ascontiguousarray(masses[order].T)
        self.error = float((tails.sum(axis=0) / scale).max())
        self._peaks = _MARGIN * np.ascontiguousarray(peaks[order].T)

    def draw(self, indices: Indices, rng: np.random.Generator) -> Array:
        """Draw (n,) numbers by rejection, one from the density of each of the (n,) `indices`."""
        # The envelope is constant on each panel, a little above the density's peak there.
        result = np.empty(len(indices))
        pending = np.arange(len(indices))
        while len(pending):
            slots = np.repeat(pending, 1 if len(pending) > _FEW_PENDING else _TRIES)
            which = indices[slots]
            cumulative = self._cumulative[which]
            targets = (1 - rng.random(len(slots))) * cumulative[:, -1]
            panels = (cumulative < targets[:, None]).sum(axis=1)
            x = self.edges[panels + 1] - rng.random(len(slots)) * np.diff(self.edges)[panels]
            ratios = self._density(which, x) / self._peaks[which, panels]
            if ratios.max() > 1:
                raise SamplingError("a mode exceeded its envelope; it must be piecewise smooth")
            accepted = rng.random(len(slots)) < ratios
            result[slots[accepted]] = x[accepted]
            pending = np.setdiff1d(pending, slots[accepted])
        return result

    def invert(self, index: int, panel: int, fraction: float) -> float:
        """Find the point of a panel below which lies `fraction` of density `index`'s mass there."""
        from scipy.optimize import brentq

        lower, upper = self.edges[panel : panel + 2]
        values = self._density(np.array([index]), lower + (upper - lower) * (_NODES + 1) / 2)
        integral = legendre.legint(_TO_COEFFICIENTS @ (values / values.max()), lbnd=-1)
        start, end = legendre.legval([-1.0, 1.0], integral)
        target = start + fraction * (end - start)
        root = brentq(lambda t: legendre.legval(t, integral) - target, -1, 1, xtol=1e-15)
        return float(lower + (upper - lower) * (root + 1) / 2)

    @functools.cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(self._peaks * np.diff(self.edges), axis=1)

    def _measure(self, lower: Array, upper: Array) -> Array:
        """Each density's integral, peak and unresolved part on each panel."""
        result = np.empty((3, len(lower), self._count))
        halves = (upper - lower)[:, None] / 2
        for part in chunks(len(lower), len(_WITH_ENDS) * self._count, 1 << 21):
            x = lower[part, None] + halves[part] * (_WITH_ENDS + 1)
            values = self._density(np.arange(self._count), x[:, :, None])
            finite = np.isfinite(values).all(axis=2)
            if not finite.all():
                raise KernelError(
                    f"a mode is NaN or infinite at {x[~finite][0]:g}; keep it from overflowing"
                )
            inner = values[:, :_ORDER]
            tails = abs(_TO_COEFFICIENTS[-3:] @ inner).max(axis=1)
            result[:, part] = (
                halves[part] * (_WEIGHTS @ inner),
                values.max(axis=1),
                halves[part] * tails,
            )
        return result
