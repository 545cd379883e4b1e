"""Proposals for a spectrum that defines none, from piecewise-constant envelopes of its modes."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from dppcore.core.proposal import Proposal, scaled_proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import KernelError
from dppcore.formulas.mass import intensity_mass
from dppcore.spectra.proposal import item_proposal
from dppcore.support.arrays import Array, Indices, Points, chunks, quiet_log
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.patch import Patch, product_grid

_UNFOUND = 1e-2  # the mass that a search may miss, out of 1 for each mode; it allows for rounding
_UNRESOLVED, _FEW_MODES = 1e-5, 100  # the mass a grid may miss; the most modes it is checked for
_RIDGES = (1e-1, 1e-2, 1e-3, 1e-5)  # relative to the largest eigenvalue
_NOISY = 1e-10  # the last ridge of computed modes: weaker ones are too noisy to bound on a grid
_MARGIN = 1.1  # a higher one is safer, and wastes that share of proposals
_INSET = 0.02  # of the first cell; the margin covers what a smooth mode gains over it
_SPILL = 0.3  # of a neighbour's height: on a steep flank, a ridge can hide between nodes
_FLOOR = 1e-3  # of the mean height, added everywhere so that no cell goes without proposals
_DENSITY_GROWTH, _LEVEL_STEP = 1.4, 3  # a refinement: in the plane, about twice the cells
_PROBES = 1500  # more find rarer violations, and slow every set-up
_CLOSEST = 0.95  # a grid that lets a probe come closer than this is too coarse
_LEAST_CELLS = 3000  # a few modes may be far narrower than their support
_MAX_CELLS = 4e6  # caps the memory and the time of refining


class EnvelopeProposals:
    """Proposals above Σ w_k |φ_k|², for several weights w_k = λ_k / (λ_k + ridge).

    Modes of small eigenvalue are many and peaked but seldom selected, so most draws can use an
    envelope that all but omits them. Smooth weights keep the sum smooth, and safe to bound.

    `support` is the part of the window that holds the modes' mass, if that is known already.
    Otherwise it is searched for, around the `landmarks` too.
    """

    def __init__(
        self, spectrum: Spectrum, support: Window | None = None, landmarks: ArrayLike = ()
    ) -> None:
        count = len(spectrum.eigenvalues)
        is_noisy_on_grid = spectrum.eigenvalue_error and not spectrum.window.is_discrete
        logs, last = spectrum.log_eigenvalues, _NOISY if is_noisy_on_grid else 0.0
        log_ridges = logs.max() + quiet_log(np.array([*_RIDGES, last]))
        with np.errstate(invalid="ignore"):  # an eigenvalue of 0 over a ridge of 0
            weights = np.nan_to_num(expit(logs[:, None] - log_ridges), nan=1.0)
        self._weights = np.maximum(weights, 1e-200)
        sums = functools.partial(_weighted_sums, spectrum, self._weights)
        if isinstance(window := spectrum.window, FiniteSet):
            self._proposals = [item_proposal(window, column) for column in sums(window.indices).T]
        else:
            places = window.as_points(landmarks)
            support = support or _support_of(spectrum, places)
            if len(places) and count <= _FEW_MODES and window.intrinsic_dim <= 3:
                support = _resolving(spectrum, support, places)
            self._proposals = _grid_proposals(support, sums, _first_density(support, count))

    def __call__(self, indices: Indices) -> Proposal:
        """The proposal of least mass among those that lie above the modes with these indices."""
        factors = 1 / self._weights[indices].min(axis=0)
        best = int(np.argmin(factors * [proposal.mass for proposal in self._proposals]))
        return scaled_proposal(self._proposals[best], float(factors[best]))


def _weighted_sums(spectrum: Spectrum, weights: Array, points: Points) -> Array:
    everything = np.arange(len(weights))
    parts = chunks(len(points), len(weights), 1 << 18)
    blocks = (spectrum.modes(points[part], everything) for part in parts)
    return np.concatenate([(values * values.conj()).real @ weights for values in blocks])


def _support_of(spectrum: Spectrum, landmarks: Points) -> Window:
    """Where the modes' mass lies. They have norm 1, which tells whether all was found."""
    window, count = spectrum.window, len(spectrum.eigenvalues)
    if window.intrinsic_dim > 3:
        return window
    density = functools.partial(spectrum.mode_density, indices=np.arange(count))
    mass = intensity_mass(density, window, landmarks)
    if mass is None or mass.total + mass.error < count - _UNFOUND:
        raise KernelError(
            f"the modes must have norm 1 on {window}, but their squares integrate to less: "
            "normalise them, or if they have narrow peaks, override Spectrum.proposal"
        )
    return mass.worth_a_grid(window)[0]


def _first_density(support: Window, count: int) -> float:
    """The cells per unit length of the first grid for so many modes."""
    axes = len(support.patches()[0].lengths)
    return float((max(2**axes * count, _LEAST_CELLS) / support.volume) ** (1 / axes))


def _resolving(spectrum: Spectrum, support: Window, landmarks: Points) -> Window:
    """The support, or finer cells if its first grid misses mass, as in a light and narrow peak."""
    window, count = spectrum.window, len(spectrum.eigenvalues)
    density = functools.partial(spectrum.mode_density, indices=np.arange(count))
    nodes, weights = support.quadrature(_first_density(support, count))
    if abs(weights @ density(nodes) - count) <= _UNRESOLVED:
        return support
    mass = intensity_mass(density, window, landmarks, _UNRESOLVED / count)
    if mass is None or mass.error > 10 * _UNRESOLVED:  # a jump, which finer cells would not help
        return support
    return mass.effective_support(window.dim)[0]


def _grid_proposals(
    window: Window, functions: Callable[[Array], Array], density: float
) -> list[Proposal]:
    """For each column of `functions(points)`, a proposal whose envelope lies above it.

    The grid starts at about `density` cells per unit length, and is refined until random probes
    stay well below the envelopes. That is evidence and not proof, so the drawer compares every
    later proposal with its envelope as well, and raises an envelope that is too low.
    """
    rng = np.random.default_rng(0)
    patches, level = window.patches(), 0
    while True:
        cells = [_bound_cells(patch, functions, density, level) for patch in patches]
        owners = np.repeat(np.arange(len(cells)), [len(heights) for *_, heights in cells])
        corners, sides, heights = map(np.concatenate, zip(*cells, strict=True))
        grid = _EnvelopeCells(window.dim, patches, owners, corners, sides)
        # A peak that hides between nodes is most often beside the cells of most mass.
        shares = heights[:, -1] * sides.prod(axis=1)
        probed = rng.choice(len(shares), _PROBES, p=(shares / shares.sum() + 1 / len(shares)) / 2)
        points, volumes = grid.points_in(probed, rng)
        if np.all(functions(points) * volumes[:, None] <= _CLOSEST * heights[probed]):
            masses = np.cumsum(heights.T * sides.prod(axis=1), axis=1)
            return [
                Proposal(
                    float(cumulative[-1]),
                    functools.partial(grid.draw, column, cumulative),
                    estimated=True,
                )
                for column, cumulative in zip(heights.T, masses, strict=True)
            ]
        density, level = _DENSITY_GROWTH * density, level + _LEVEL_STEP
        if window.quadrature_size(density, level) > _MAX_CELLS:
            raise KernelError(
                f"the modes are too rough or too peaked for an envelope from a grid on {window}; "
                "override Spectrum.proposal"
            )


@dataclass(frozen=True, eq=False)
class _EnvelopeCells:
    """Cells in each patch's cube, finer towards the faces, where modes peak."""

    dim: int
    patches: Sequence[Patch]
    owners: Indices
    corners: Array
    sides: Array

    def draw(
        self, heights: Array, cumulative: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """`Proposal.draw` for cells with these envelope `heights` and `cumulative` masses."""
        cells = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
        points, volumes = self.points_in(cells, rng)
        return points, heights[cells] / volumes

    def points_in(self, cells: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One point in each cell, uniform in the cube, and the volume factor there."""
        offsets = 1 - rng.random((len(cells), self.sides.shape[1]))  # never 0, where volumes vanish
        cube = self.corners[cells] + offsets * self.sides[cells]
        if len(self.patches) == 1:
            return self.patches[0].place(cube)
        points, volumes = np.empty((len(cells), self.dim)), np.empty(len(cells))
        owners = self.owners[cells]
        for owner in np.unique(owners):
            mine = owners == owner
            points[mine], volumes[mine] = self.patches[owner].place(cube[mine])
        return points, volumes


def _bound_cells(
    patch: Patch, functions: Callable[[Array], Array], density: float, level: int
) -> tuple[Array, Array, Array]:
    """The corners and sides of cells in the patch's cube, and the envelopes' heights on each."""
    from scipy.ndimage import maximum_filter1d

    steps = [np.linspace(0, 1, order + 1) for order in patch.orders(density, level)]
    edges = [
        t if axis == patch.circle else np.sin(math.pi / 2 * t) ** 2 for axis, t in enumerate(steps)
    ]
    # A formula may hold only inside the window, so the outer nodes stay just off its faces.
    nodes = [np.clip(axis, _INSET * axis[1], 1 - _INSET * axis[1]) for axis in edges]
    points, volumes = patch.place(product_grid(nodes))
    values = (functions(points) * volumes[:, None]).reshape([*map(len, edges), -1])
    if not np.isfinite(values).all():
        raise KernelError("the modes must be finite inside the window")
    heights = values + sum(_overshoot(values, axis) for axis in range(len(edges)))
    for axis in range(len(edges)):
        heights = np.maximum(np.delete(heights, 0, axis), np.delete(heights, -1, axis))
    for axis in range(len(edges)):
        heights = np.maximum(heights, _SPILL * maximum_filter1d(heights, 3, axis))
    corners = product_grid([axis[:-1] for axis in edges])
    sides = product_grid([np.diff(axis) for axis in edges])
    heights = heights.reshape(len(sides), -1)
    return corners, sides, _MARGIN * heights + _FLOOR * sides.prod(axis=1) @ heights


def _overshoot(values: Array, axis: int) -> Array:
    """Twice the most that a parabola through three neighbours rises between two of them."""
    concavity = np.moveaxis(np.maximum(-np.diff(values, 2, axis), 0), axis, 0)
    padded = np.concatenate([concavity[[0, 0]], concavity, concavity[[-1, -1]]])
    nearby = np.maximum.reduce([padded[:-2], padded[1:-1], padded[2:]])
    return np.asarray(np.moveaxis(nearby, 0, axis) / 4)
