"""Projections onto plane waves on a torus."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any, TypeGuard

import numpy as np

import dppcore as dpp
from dppcore.spectra import FourierSpectrum
from dppcore.toolkit import (
    Array,
    CircularEnsemble,
    Indices,
    Matrix,
    Points,
    chunks,
    linalg,
    plane_wave_average,
    require_memory,
    squared_distances,
)
from dppcore_fermi.lattice import require_closed, shortest_vectors
from dppcore_fermi.precise import log_hole_on_torus

Dimension = Annotated[
    int, dpp.Parameter("Dimension of space.", at_least=1, at_most=32, typical=(1, 3))
]
Intensity = Annotated[float, dpp.Parameter("Points per unit volume.", above=0, typical=(0.1, 10))]

_OVERLAPS_UP_TO = 1500  # frequencies; beyond, a small window is cheaper by quadrature
_ABOVE_NOISE = 100  # times its rounding, so that an eigenvalue that is kept has two digits


class _PlaneWaves(dpp.Kernel):
    """The projection onto n plane waves on a torus."""

    n: int
    is_stationary = True

    @property
    @abstractmethod
    def domain(self) -> dpp.Torus: ...

    @property
    @abstractmethod
    def _frequencies(self) -> Array: ...

    @functools.cached_property
    def _whole(self) -> dpp.Spectrum:
        return self.spectrum(self.domain)

    @property
    def _is_unitary(self) -> bool:
        """Whether the frequencies are consecutive ones on a circle, as in `cue`."""
        return False

    @property
    def terms_per_entry(self) -> float:
        return 0.0 if self._is_unitary else self.n

    def __call__(self, x: Points, y: Points) -> Matrix:
        if self._is_unitary:
            return _dirichlet(self.n, (x - y.T) / self.domain.volume) / self.domain.volume
        values = np.zeros((len(x), len(y)))
        for part in chunks(self.n, len(x) + len(y), 1 << 22):
            indices = np.arange(part.start, part.stop)
            values += self._whole.modes(x, indices) @ self._whole.modes(y, indices).T
        return values

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.n / self.domain.volume)

    def expected_count(self, window: dpp.Window) -> float:
        return self.n * window.volume / self.domain.volume

    def cover(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Window | None:
        return self.domain.around(window)

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        if isinstance(window, dpp.Torus):
            return FourierSpectrum(window, self._frequencies, np.ones(self.n))
        if _is_ball_or_box(window) and (self.n <= _OVERLAPS_UP_TO or window.dim > 3):
            return RestrictedWaves(self.domain, self._frequencies, window)
        return super().spectrum(window, tolerance)

    def matrix_model(self, window: dpp.Window, tolerance: float) -> dpp.MatrixModel:
        if not self._is_unitary:
            return super().matrix_model(window, tolerance)
        ensemble = CircularEnsemble(self.n, 2.0)
        return dpp.MatrixModel(
            functools.partial(_on_circle, ensemble, self.domain.around(window)),
            ensemble.cost,
            size=self.n if isinstance(window, dpp.Torus) else None,
        )

    def precise_hole(self, window: dpp.Window) -> tuple[float, float] | None:
        if not _is_ball_or_box(window):
            return None
        return log_hole_on_torus(self.domain, self._frequencies, window)


class _OnCubicTorus(_PlaneWaves):
    dim: int
    intensity: float

    @functools.cached_property
    def domain(self) -> dpp.Torus:
        """The torus with equal sides and the volume n / intensity."""
        return dpp.Torus([(self.n / self.intensity) ** (1 / self.dim)] * self.dim)


@dataclass(frozen=True)
class FermiSphere(_OnCubicTorus):
    r"""The ground state of n free fermions on a torus.

    $$K(x, y) = L^{-d} \sum_k \cos(2π k · (x - y) / L)$$

    The sum is over the n shortest integer vectors k in d dimensions. The torus is a cube of side L
    and volume n / intensity, and holds exactly n points. All vectors of one length form a shell,
    which must be taken whole. So n is odd on a circle, and one of 1, 5, 9, 13, 21, 25, 29, 37, ...
    in two dimensions.

    Its name for `make_kernel` is `fermi-sphere`. See Scardicchio, Zachary and Torquato,
    "Statistical properties of determinantal point processes in high-dimensional Euclidean spaces".

    Args:
        n: The number of points. One that ends inside a shell raises `InputError`, whose message
            gives the nearest valid numbers.
        dim: The dimension d of space, from 1 to 32.
        intensity: Points per unit volume, above 0.

    Examples:
        >>> kernel = FermiSphere(n=9)
        >>> kernel.domain.sides
        (3.0, 3.0)
        >>> dpp.sample(kernel, rng=0).shape
        (9, 2)
    """

    n: Annotated[int, dpp.Parameter("Number of points; it must close a shell.", at_least=1)]
    dim: Dimension = 2
    intensity: Intensity = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_closed("n", self.n, self.dim)

    @property
    def _is_unitary(self) -> bool:
        return self.dim == 1

    @property
    def _frequencies(self) -> Array:
        return shortest_vectors(self.n, self.dim)[0][: self.n]

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        def parameters(dim: int, shells: int, intensity: float) -> dict[str, Any]:
            closing = shortest_vectors(24, dim)[1]
            n = int(closing[closing <= 24][: shells + 1][-1])
            return {"n": n, "dim": dim, "intensity": intensity}

        return st.builds(parameters, st.integers(1, 4), st.integers(1, 5), st.floats(0.1, 10))


@dataclass(frozen=True)
class FermiShell(_OnCubicTorus):
    r"""Free fermions on a torus with a gap among their frequencies.

    $$K(x, y) = L^{-d} \sum_k \cos(2π k · (x - y) / L)$$

    The sum is over n integer vectors k in d dimensions. In order of length, the first `core` are
    taken, the next `gap` are left out, and the next `n - core` are taken. Each of the three groups
    must hold whole shells, where a shell is all vectors of one length. The torus is a cube of side
    L and volume n / intensity, and holds exactly n points.

    Its name for `make_kernel` is `fermi-shell`. See Torquato, Scardicchio and Zachary, "Point
    processes in arbitrary dimension from fermionic gases, random matrix theory, and number theory".

    Args:
        n: The number of points, at least 1.
        gap: The number of vectors that are left out. At 0 this is `FermiSphere`.
        core: The number of vectors that are taken below the gap, from 0 to n.
        dim: The dimension d of space, from 1 to 32.
        intensity: Points per unit volume, above 0.

    Examples:
        The shells in two dimensions hold 1, 4, 4, 4, 8, ... vectors. This leaves out the second.

        >>> dpp.sample(FermiShell(n=9, gap=4, core=1), rng=0).shape
        (9, 2)
    """

    n: Annotated[int, dpp.Parameter("Number of points.", at_least=1)]
    gap: Annotated[int, dpp.Parameter("Number of empty frequencies.", at_least=0)]
    core: Annotated[int, dpp.Parameter("Number of filled ones below the gap.", at_least=0)] = 0
    dim: Dimension = 2
    intensity: Intensity = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.core > self.n:
            raise dpp.InputError(f"core must be at most n = {self.n}, got {self.core}")
        require_closed("core", self.core, self.dim)
        require_closed("gap", self.gap, self.dim, self.core)
        require_closed("n", self.n, self.dim, self.gap)

    @property
    def _frequencies(self) -> Array:
        vectors = shortest_vectors(self.n + self.gap, self.dim)[0]
        return np.vstack([vectors[: self.core], vectors[self.core + self.gap : self.n + self.gap]])

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        def parameters(dim: int, inner: int, empty: int) -> dict[str, Any]:
            closing = shortest_vectors(40, dim)[1].tolist()
            core, start, end = closing[inner], closing[inner + empty], closing[inner + empty + 1]
            return {"n": core + end - start, "gap": start - core, "core": core, "dim": dim}

        return st.builds(parameters, st.integers(1, 2), st.integers(0, 2), st.integers(1, 2))


@dataclass(frozen=True)
class CUE(_PlaneWaves):
    r"""The eigenvalue angles of a random n x n unitary matrix, in [0, 2π).

    $$K(x, y) = \sin(n (x - y) / 2) / (2π \sin((x - y) / 2))$$

    This is the circular unitary ensemble, whose matrix is uniform (Haar distributed) on the unitary
    group. There are exactly n angles, in radians.

    Its name for `make_kernel` is `cue`. See Dyson, "Statistical theory of the energy levels of
    complex systems".

    Args:
        n: The number of points, at least 1.

    Examples:
        >>> angles = dpp.sample(CUE(n=8), rng=0)
        >>> angles.shape, bool(0 <= angles.min() and angles.max() < 2 * np.pi)
        ((8, 1), True)
    """

    n: Annotated[int, dpp.Parameter("Number of points.", at_least=1, typical=(1, 12))]

    _is_unitary = True

    @functools.cached_property
    def domain(self) -> dpp.Torus:
        """The circle of angles, as a `Torus` of side 2π."""
        return dpp.Torus(2 * math.pi)

    @property
    def _frequencies(self) -> Array:
        require_memory(100.0 * self.n, f"a list of {self.n} frequencies", "lower n")
        # Half-integers for even n: they are orthonormal too, and keep the kernel real.
        return np.arange(self.n)[:, None] - (self.n - 1) / 2


class RestrictedWaves(dpp.Spectrum):
    """The spectrum on a ball or a box, from the eigenvectors of the waves' Gram matrix there.

    The waves' phases are taken from the window's midpoint, which makes that matrix real.
    """

    def __init__(self, torus: dpp.Torus, frequencies: Array, window: dpp.Ball | dpp.Box) -> None:
        require_memory(64.0 * len(frequencies) ** 2, "the waves' overlaps", "lower n")
        self._waves = 2 * np.pi * frequencies / torus.sides
        self._midpoint = window.midpoint
        if isinstance(window, dpp.Ball):
            gaps = np.sqrt(squared_distances(self._waves, self._waves))
            overlaps = plane_wave_average(window.dim / 2, gaps * window.radius)
        else:
            turns = (frequencies * window.sides / torus.sides).T
            overlaps = functools.reduce(
                np.multiply, (np.sinc(axis[:, None] - axis) for axis in turns)
            )
        eigenvalues, vectors = linalg.eigh(overlaps * (window.volume / torus.volume))
        noise = 4e-16 * math.sqrt(len(eigenvalues)) * eigenvalues[-1]
        kept = np.flatnonzero(eigenvalues > _ABOVE_NOISE * noise)[::-1]
        dropped = float(abs(np.delete(eigenvalues, kept)).sum())
        super().__init__(
            window,
            eigenvalues[kept],
            dropped_mass=dropped,
            kernel_error=dropped / eigenvalues[-1],
            eigenvalue_error=noise,
        )
        self._mixing = vectors[:, kept] / np.sqrt(eigenvalues[kept] * torus.volume)

    def modes(self, points: Points, indices: Indices) -> Matrix:
        # For frequencies closed under negation, cos + sin has the overlaps of the complex waves.
        angles = (points - self._midpoint) @ self._waves.T
        return np.asarray(math.sqrt(2) * np.cos(angles - np.pi / 4) @ self._mixing[:, indices])


def _dirichlet(n: int, turns: Array) -> Array:
    """sin(π n t) / sin(π t), with t brought near 0 so that the digits are kept."""
    whole = np.rint(turns)
    values = n * np.sinc(n * (turns - whole)) / np.sinc(turns - whole)
    return np.asarray(values if n % 2 else np.where(whole % 2, -values, values))


def _is_ball_or_box(window: dpp.Window) -> TypeGuard[dpp.Ball | dpp.Box]:
    return dpp.Ball.is_shape_of(window) or dpp.Box.is_shape_of(window)


def _on_circle(ensemble: CircularEnsemble, circle: dpp.Torus, rng: np.random.Generator) -> Points:
    return np.asarray(circle.origin + ensemble.draw(rng)[:, None] * circle.volume / (2 * math.pi))
