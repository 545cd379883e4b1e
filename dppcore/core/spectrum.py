"""The Spectrum interface: a kernel's eigenvalues and modes on one window."""

from __future__ import annotations

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.defaults import defaults
from dppcore.core.proposal import Proposal
from dppcore.errors import KernelError
from dppcore.support.arrays import Array, Indices, Matrix, Points, chunks, quiet_log, squared_norms
from dppcore.support.containers import as_array
from dppcore.windows import Window

_ROUNDING = 1e-9  # by which an eigenvalue may lie outside [0, 1] and be clipped


class Spectrum(ABC):
    r"""A Hermitian kernel's eigenvalues and modes (eigenfunctions) on one window.

    $$K(x, y) = \sum_k \lambda_k \, \phi_k(x) \, \overline{\phi_k(y)}$$

    The modes $\phi_k$ are orthonormal on the window. The process exists if every $\lambda_k$ lies
    in [0, 1], and its count is then a sum of independent Bernoulli variables with those means
    (Hough, Krishnapur, Peres and Virág, "Determinantal processes and independence").

    A subclass calls `__init__` and defines `modes`. It may override `proposal` and `bands` for
    speed, and `extended` if it can list more modes on demand. Each argument is also an attribute,
    in both its plain and its logarithmic form where there are two.

    Args:
        window: Where the modes are orthonormal.
        eigenvalues: The λ_k in [0, 1], as a flat array in any order. Mode k belongs to entry k.
        log_eigenvalues: log λ_k, in place of `eigenvalues` where they would underflow.
        log_complements: log(1 - λ_k). Give it, or `log_eigenvalues`, if any λ_k rounds to 1 without
            being 1.
        dropped_mass: The sum of the eigenvalues that are not listed.
        log_dropped_mass: Its logarithm, in its place where it would underflow.
        kernel_error: The largest error of the expansion, relative to the largest intensity.
        eigenvalue_error: The absolute error of each λ_k; 0 if λ_k and 1 - λ_k both have full
            relative accuracy.

    Raises:
        KernelError: If an eigenvalue lies outside [0, 1] by more than rounding and
            `eigenvalue_error` explain.

    Examples:
        >>> class Cosines(Spectrum):
        ...     def modes(self, points, indices):
        ...         return np.sqrt(2) * np.cos(np.pi * points * (indices + 1))
        >>> spectrum = Cosines(dpp.Box(0, 1), eigenvalues=[1.0, 0.9, 0.4])
        >>> spectrum.modes(np.array([[0.0], [1.0]]), np.arange(3)).round(2)
        array([[ 1.41,  1.41,  1.41],
               [-1.41,  1.41, -1.41]])
    """

    size_advice = "ask for fewer points"
    """What to tell a user whose `size` exceeds the rank."""

    likelihood_error = 0.0
    """For a spectrum found from L = K (I - K)^-1: the rounding in L, relative to its diagonal."""

    rank_is_uncertain = False
    """Whether some eigenvalues that were dropped as rounding errors may in truth be positive."""

    assumptions: tuple[str, ...] = ()
    """A sentence for each property of the kernel that was relied on, but not proved."""

    is_thread_safe = False
    """Set it if `modes` and `proposal` call no function of a user's and change nothing shared.

    `sample_many` may then use threads as its workers. A subclass must set it anew.
    """

    _least_error = 0.0  # the least error that refinement can reach, divided by the mean count

    def __init__(
        self,
        window: Window,
        eigenvalues: ArrayLike | None = None,
        *,
        log_eigenvalues: Array | None = None,
        log_complements: Array | None = None,
        dropped_mass: float = 0.0,
        log_dropped_mass: float | None = None,
        kernel_error: float = 0.0,
        eigenvalue_error: float = 0.0,
    ) -> None:
        self.window = window
        self.eigenvalues = _within_unit_interval(
            eigenvalues if log_eigenvalues is None else np.exp(log_eigenvalues), eigenvalue_error
        )
        if log_complements is None:
            log_complements = _log_complements(self.eigenvalues, log_eigenvalues)
        if log_eigenvalues is None:
            log_eigenvalues = quiet_log(self.eigenvalues)
        if log_dropped_mass is None:
            log_dropped_mass = float(quiet_log(dropped_mass))
        self.log_eigenvalues: Array = log_eigenvalues
        self.log_complements: Array = log_complements
        self.log_dropped_mass = log_dropped_mass
        self.kernel_error = kernel_error
        self.eigenvalue_error = eigenvalue_error

    @abstractmethod
    def modes(self, points: Points, indices: Indices) -> Matrix:
        """The (n, m) real or complex values at (n, d) points, of the modes at m sorted indices.

        It is called with many points at a time, so it needs whole arrays and no compiling.
        """

    def proposal(self, indices: Indices) -> Proposal:
        """A source of candidate points, for drawing the modes with these indices by rejection.

        The default estimates an upper bound on Σ |φ_k(x)|² from a grid, once for all draws, and can
        miss a narrow peak. On a finite set it reads every item. If you can draw from each |φ_k|²,
        return `dppcore.toolkit.mixture_proposal`, which needs no bound.
        """
        return self._default_proposals(indices)

    def bands(self, points: Points) -> tuple[Array, Array] | None:
        """For each point, the range of indices outside which modes are below rounding, if known.

        The drawer skips the other modes.

        Args:
            points: An array of shape (n, d).

        Returns:
            The starts and the ends of the ranges, each of shape (n,), or by default `None`. A range
            includes its start and excludes its end.
        """
        return None

    def extended(self) -> Spectrum | None:
        """The same spectrum with more modes listed, or `None` if that needs `Kernel.spectrum`."""
        return None

    @property
    def dropped_mass(self) -> float:
        """The sum of the eigenvalues that are not listed: the expected number of points lost."""
        return math.exp(self.log_dropped_mass)

    @property
    def error_bound(self) -> float:
        """The largest of `dropped_mass`, `kernel_error` and `eigenvalue_error`."""
        return max(self.dropped_mass, self.kernel_error, self.eigenvalue_error)

    def thinned(self, retention: float) -> Self:
        """The spectrum of `retention` times the kernel: the same modes, smaller eigenvalues."""
        if retention == 1:
            return self
        result = copy.copy(self)
        shift = float(quiet_log(retention))
        result.eigenvalues = retention * self.eigenvalues
        result.log_eigenvalues = self.log_eigenvalues + shift
        result.log_complements = np.where(
            result.eigenvalues < 0.5,
            np.log1p(-result.eigenvalues),
            np.logaddexp(math.log1p(-retention), self.log_complements + shift),
        )
        result.log_dropped_mass = self.log_dropped_mass + shift
        result.eigenvalue_error = retention * self.eigenvalue_error
        result.extended = functools.partial(_extend_and_thin, self, retention)  # type: ignore[method-assign]
        return result

    def source(self) -> tuple[Spectrum, Callable[[Array], Array]]:
        """The spectrum that drawers should work on, and the function that moves its points here."""
        return self, np.asarray

    def mode_density(self, points: Points, indices: Indices) -> Array:
        """Σ |φ_k(x)|² over the modes with these sorted indices: n values for (n, d) points."""
        result = np.zeros(len(points))
        for rows in chunks(len(points), len(self.eigenvalues), 1 << 18):
            result[rows] = squared_norms(self.modes(points[rows], indices))
        return result

    def _modes_in_draws(self, points: Points, indices: Indices) -> Matrix:
        """`modes` for stage two. It may be compiled; `modes` is not, as `theory` loads no Numba."""
        return self.modes(points, indices)

    def _mode_seconds(self, count: float) -> float:
        """Seconds for the modes in a draw of `count` points, beyond the drawer's own estimate."""
        return 0.0

    @functools.cached_property
    def _default_proposals(self) -> Callable[[Indices], Proposal]:
        return defaults().proposals(self)


def _log_complements(eigenvalues: Array, logs: Array | None) -> Array:
    """log(1 - λ), from log λ if given. Near 1, log λ has digits that λ has lost."""
    with np.errstate(divide="ignore"):
        plain = np.log1p(-eigenvalues)
    if logs is None:
        return np.asarray(plain)
    return np.where(eigenvalues < 0.5, plain, quiet_log(-np.expm1(np.minimum(logs, 0))))


def _extend_and_thin(spectrum: Spectrum, retention: float) -> Spectrum | None:
    longer = spectrum.extended()
    return None if longer is None else longer.thinned(retention)


def _within_unit_interval(eigenvalues: ArrayLike | None, error: float) -> Array:
    """The eigenvalues clipped to [0, 1]. Raises if one is outside by over `error` and rounding."""
    values = as_array("eigenvalues", eigenvalues)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or np.isnan(values).any():
        raise KernelError("eigenvalues must be a flat array of real numbers without NaN")
    excess = np.maximum(values - 1, -values)
    if len(values) and excess.max() > _ROUNDING + error:
        raise KernelError(
            f"the kernel has the eigenvalue {values[excess.argmax()]:.9g}, outside [0, 1], so no "
            "such process exists; lower its intensity or its range"
        )
    return np.asarray(np.clip(values, 0.0, 1.0))
