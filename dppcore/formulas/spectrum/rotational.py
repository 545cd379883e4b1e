"""The spectrum of a rotation-invariant formula on a centred disc.

The kernel splits into one radial kernel for each angular order. A Fourier transform around one
circle gives a column of them all at once, and a few such reference circles give Nyström factors.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import legvander

from dppcore.core.kernel import Kernel
from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError
from dppcore.formulas.formula import evaluate
from dppcore.formulas.quadrature import Rule
from dppcore.formulas.rotation import check_rotation, harmonics, on_circles, orders_at
from dppcore.formulas.spectrum.cost import rotational_cost
from dppcore.formulas.spectrum.factor import SIZE_ADVICE, is_significant
from dppcore.spectra.proposal import mixture_proposal
from dppcore.spectra.radial import in_any_direction, radial_table
from dppcore.spectra.table import DensityTable
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, squared_norms
from dppcore.support.resources import require_memory
from dppcore.support.special import phasors
from dppcore.windows import Ball, Window

_ORDER = 20  # nodes in a panel: more need fewer panels, and more work for each value of a mode
_RANK_NOISE = 1e-13  # of the intensity on a reference circle; smaller eigenvalues are rounding
_MAX_CIRCLES = 120  # with more, each order has so many modes that nothing is gained
_ROUNDS = 6  # of halving the panels
_PROBES = 300  # probe points: more find narrower errors, at a quadratic cost
_RESIDUAL_SHARE = 0.05  # of the tolerance, for each point; the whole error is checked afterwards
_PANEL_SHARE = 1e-2  # of the root of that residual, above which a panel is halved
_GRADING, _GRADED_PANELS = 0.2, 5  # the ratio and the number of the panels that close in on 0


class RotationalSpectrum(Spectrum):
    """Modes f_j(r) exp(i orders[j] θ), where f_j is a polynomial on each panel of the radius.

    It is no `RadialSpectrum`, whose users rely on real profiles and on one mode for each order.
    """

    size_advice = SIZE_ADVICE

    def __init__(
        self, window: Window, edges: Array, orders: Indices, series: Array, **details: Any
    ) -> None:
        super().__init__(window, **details)
        self._edges, self._orders, self._series = edges, orders, series

    def modes(self, points: Points, indices: Indices) -> Matrix:
        radii = np.hypot(*points.T)
        panels, polynomials = self._locate(radii)
        values = np.empty((len(points), len(indices)), dtype=self._series.dtype)
        for panel in np.unique(panels):
            values[panels == panel] = polynomials[panels == panel] @ self._series[panel][:, indices]
        values[radii > self._edges[-1] * (1 + 1e-12)] = 0
        turns = np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi)
        return np.asarray(values * phasors(np.outer(turns, self._orders[indices])))

    def proposal(self, indices: Indices) -> Proposal:
        return mixture_proposal(indices, self._points_from)

    def _points_from(self, indices: Indices, rng: np.random.Generator) -> Points:
        return in_any_direction(self._table.draw(indices, rng), rng)

    @functools.cached_property
    def _table(self) -> DensityTable:
        return radial_table(self._moduli, len(self._orders), self._edges)

    def _moduli(self, indices: Indices, radii: Array) -> Array:
        panels, polynomials = self._locate(radii)
        values = sum(polynomials[..., n] * self._series[panels, n, indices] for n in range(_ORDER))
        return np.asarray(abs(values))

    def _locate(self, radii: Array) -> tuple[Indices, Array]:
        """The panel of each radius, and the Legendre polynomials there."""
        panels = np.clip(np.searchsorted(self._edges, radii) - 1, 0, len(self._edges) - 2)
        shares = np.minimum((radii - self._edges[panels]) / np.diff(self._edges)[panels], 1)
        return panels, legvander(2 * shares - 1, _ORDER - 1)


def rotational_spectrum(
    kernel: Kernel, window: Window, radius: float, count: float, tolerance: float
) -> Spectrum:
    """The spectrum on the disc of this radius, which holds the window's `count` points.

    Raises:
        NotApplicableError: If the formula does not give it within the tolerance.
    """
    allowed = max(_RESIDUAL_SHARE * tolerance / max(count, 1), 1e-12)
    edges, circles = _first_edges(kernel, radius, count), None
    for _ in range(_ROUNDS):
        found = _RadialFeatures.on(kernel, edges, allowed, circles)
        if not (rough := found.panel_errors() > allowed**0.5 * _PANEL_SHARE).any():
            break
        circles = found.circles
        edges = np.sort(np.append(edges, (edges[:-1] + np.diff(edges) / 2)[rough]))
    spectrum = found.spectrum(window, tolerance)
    spectrum.kernel_error = max(_probed_error(kernel, spectrum, radius), spectrum.kernel_error)
    if not spectrum.error_bound <= tolerance:
        raise NotApplicableError("the radial problems do not converge")
    remaining, seconds = tolerance - spectrum.error_bound, rotational_cost(count).seconds
    invariance = check_rotation(kernel, radius, remaining, seconds).require()
    spectrum.kernel_error += invariance.error
    spectrum.assumptions = invariance.assumptions
    return spectrum


def _first_edges(kernel: Kernel, radius: float, count: float) -> Array:
    """Panels that are even in the radius and in the root of the mass, and geometric near 0."""
    radii = radius * np.sin(np.linspace(0, np.pi / 2, 2001)[1:] * (1 - 1e-7))
    masses = np.cumsum(kernel.diagonal(on_circles(radii, 0.0)) * radii * np.diff(radii, prepend=0))
    panels = 4 + int(math.sqrt(count) / 2)
    progress = np.sqrt(masses / masses[-1]) + radii / radius
    edges = np.interp(np.linspace(0, 2, panels + 1)[1:-1], progress, radii)
    graded = edges[0] * _GRADING ** np.arange(_GRADED_PANELS, 0, -1)
    return np.concatenate([[0], graded, edges, [radius]])


@dataclass(frozen=True, eq=False)
class _RadialFeatures:
    """For each angular order, a low-rank factor (`features`) of its kernel on the radial nodes."""

    edges: Array
    weights: Array
    intensities: Array
    circles: Array
    features: dict[int, Matrix]
    residuals: Array

    @classmethod
    def on(cls, kernel: Kernel, edges: Array, allowed: float, circles: Array | None) -> Self:
        """The features from these reference `circles`, and from as many more as they need."""
        radii = (edges[:-1, None] + np.diff(edges)[:, None] * Rule.gauss(_ORDER).nodes).ravel()
        weights = 2 * np.pi * radii * np.outer(np.diff(edges), Rule.gauss(_ORDER).weights).ravel()
        intensities = kernel.diagonal(on_circles(radii, 0.0))
        shares = intensities * weights / (intensities @ weights)
        chosen = [int(shares.argmax())]
        if circles is not None:
            chosen = [*abs(radii[:, None] - circles).argmin(axis=0)]
        columns: dict[int, dict[int, Array]] = {}
        fresh = chosen = sorted(set(chosen))
        while fresh and len(chosen) <= _MAX_CIRCLES:
            for node in fresh:
                _add_circle(kernel, radii, node, columns)
            features = {order: _low_rank(parts, intensities) for order, parts in columns.items()}
            residuals = intensities - sum(map(squared_norms, features.values()))
            # A node counts by its share of the mass, and against the largest intensity.
            scores = abs(residuals) * np.maximum(
                weights * len(radii) / (intensities @ weights), 1 / intensities.max()
            )
            scores[chosen] = 0
            fresh = _worst_apart(scores, allowed, 1 + len(chosen) // 2)
            chosen = [*chosen, *fresh]
        if fresh:
            raise NotApplicableError("the kernel has too many radial modes")
        return cls(edges, weights, intensities, radii[chosen], features, residuals)

    def panel_errors(self) -> Array:
        """Each panel's L² error, from the last two Legendre terms, over the root of the mass."""
        panels = len(self.edges) - 1
        tails = sum(
            squared_norms(
                (Rule.gauss(_ORDER).to_series[-2:] @ x.reshape(panels, _ORDER, -1)).reshape(
                    panels, -1
                )
            )
            for x in self.features.values()
        )
        areas = np.pi * np.diff(self.edges**2)
        return np.asarray(np.sqrt(tails * areas / (self.intensities @ self.weights)))

    def spectrum(self, window: Window, tolerance: float) -> Spectrum:
        """The eigenpairs of all orders, each from the Gram matrix of its features."""
        parts = []
        for order, features in self.features.items():
            lambdas, vectors = linalg.eigh((features.conj().T * self.weights) @ features)
            parts.append((np.full(len(lambdas), order), lambdas, features @ vectors))
        orders, eigenvalues, values = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        kept = np.flatnonzero(is_significant(eigenvalues, tolerance))
        modes = (values[:, kept] / np.sqrt(eigenvalues[kept])).reshape(-1, _ORDER, len(kept))
        missed = float(abs(self.residuals) @ self.weights)
        return RotationalSpectrum(
            window,
            self.edges,
            orders[kept],
            Rule.gauss(_ORDER).to_series @ modes,
            eigenvalues=eigenvalues[kept],
            dropped_mass=missed + float(abs(np.delete(eigenvalues, kept)).sum()),
            eigenvalue_error=missed + (self.panel_errors() ** 2).sum() * eigenvalues.sum() + 1e-13,
        )


def _add_circle(
    kernel: Kernel, radii: Array, node: int, columns: dict[int, dict[int, Array]]
) -> None:
    """Add, for each order that occurs on the node's circle, the kernel from all radii to it."""
    present, shares = orders_at(kernel, radii[node])
    # The columns fall off as the root of the shares, and so need more orders to avoid aliasing.
    margin = len(present) // 2 + 4
    orders = np.arange(present[0] - margin, present[-1] + margin + 1)
    stored = sum(map(len, columns.values())) + 4 * len(orders)
    require_memory(48.0 * stored * len(radii), "the radial spectrum", "use a smaller window")
    values = harmonics(kernel, radii[node], orders, on_circles(radii, 0.0)).conj()
    values = values if abs(values.imag).max() > 1e-11 * abs(values).max() else values.real
    for order in present[shares > _RANK_NOISE].tolist():
        columns.setdefault(order, {})[node] = values[order - orders[0]]


def _low_rank(columns: dict[int, Array], intensities: Array) -> Matrix:
    """The Nyström factor F, with F F^H ≈ one order's kernel, from its reference columns."""
    nodes = list(columns)
    roots = np.sqrt(np.maximum(intensities[nodes], 1e-300))
    scaled = np.column_stack(list(columns.values())) / roots
    gram = scaled[nodes] / roots[:, None]
    eigenvalues, vectors = linalg.eigh((gram + gram.conj().T) / 2)
    kept = eigenvalues > _RANK_NOISE
    return np.asarray(scaled @ (vectors[:, kept] / np.sqrt(eigenvalues[kept])))


def _worst_apart(scores: Array, allowed: float, count: int) -> list[int]:
    """The node of largest score in each of `count` runs of the nodes above `allowed`."""
    failing = np.flatnonzero(scores > allowed)
    stretches = np.array_split(failing, min(count, len(failing))) if len(failing) else []
    return [int(stretch[scores[stretch].argmax()]) for stretch in stretches]


def _probed_error(kernel: Kernel, spectrum: Spectrum, radius: float) -> float:
    """The expansion's largest error between random points, relative to the intensity."""
    points = Ball(radius).uniform(_PROBES, rng=0)
    exact, every = evaluate(kernel, points, points), np.arange(len(spectrum.eigenvalues))
    scale = max(abs(exact).max(), spectrum.eigenvalues.sum() / (np.pi * radius**2))
    for part in chunks(len(every), len(points)):
        modes = spectrum.modes(points, every[part])
        exact = exact - (modes * spectrum.eigenvalues[part]) @ modes.conj().T
    return float(abs(exact).max() / scale)
