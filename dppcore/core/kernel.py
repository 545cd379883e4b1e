"""The Kernel interface."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.defaults import defaults
from dppcore.core.parameters import parameters_of
from dppcore.core.process import PointProcess
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, KernelError, NotApplicableError, SamplingError
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.cost import Cost
from dppcore.windows import Window
from dppcore.windows.layers import part_of
from dppcore.windows.queries import periods_of


class Kernel(PointProcess):
    r"""A determinantal point process, given by its kernel K on a domain.

    The joint intensity of any n points is a determinant (Macchi, "The coincidence approach to
    stochastic point processes"):

    $$\rho_n(x_1, \dots, x_n) = \det [K(x_i, x_j)]_{i, j = 1}^n$$

    A subclass is a frozen dataclass whose fields are its parameters. It must define `domain`, the
    `Window` on which it lives, and `__call__`, the formula.

    All else is optional. Three members matter most, as they make a large window far faster:

    - `is_stationary`, if moving all points together leaves the law as it is;
    - `spectrum`, if the eigenfunctions are known on some windows;
    - `cover`, to name such a window around any other.

    The others, by purpose:

    - To enable another method: `locality`, `matrix_model`, `palm_parent`, `given_parent`.
    - To spare the core a search or an estimate: `diagonal`, `expected_count`, `spectrum_cost`,
      `is_isotropic`, `may_be_stationary`, `landmarks`, `terms_per_entry`.
    - For accuracy: `precise_hole`, `entry_error`; on finite sets `opposite`, `up_to_scale`.
    - For fitting and for `dppcore.testing`: `parameter_bounds`, `parameter_strategy`.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Sine(dpp.Kernel):
        ...     intensity: float = 1.0
        ...     domain = dpp.Euclidean(1)
        ...
        ...     def __call__(self, x, y):
        ...         return self.intensity * np.sinc(self.intensity * (x - y.T))
        >>> x = np.array([[0.0], [0.5]])
        >>> round(float(np.linalg.det(Sine()(x, x))), 4)  # 1 - (2 / π)²
        0.5947
    """

    # Required, with `domain`.

    @abstractmethod
    def __call__(self, x: Points, y: Points) -> Matrix:
        """The (n, m) matrix K(x_i, y_j), real or complex, for points of shapes (n, d) and (m, d).

        On `Items` the points are indices, of shapes (n,) and (m,).
        """

    # The three that matter most: they make a large window far faster.

    @property
    def is_stationary(self) -> bool:
        """Declare `True` to spare sampling and `theory` from checking it over each window.

        It says that moving all points together leaves the law as it is; on the sphere, turning
        them. It is taken on trust, but not from a base class whose formula has been overridden.
        """
        return False

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        """The eigenvalues and modes (eigenfunctions) on exactly this window.

        The default is numerical. An override returns `super().spectrum(window, tolerance)` for
        windows on which it knows no closed form.

        Args:
            window: A part of the domain that holds finitely many points.
            tolerance: The cap on the result's `error_bound`: absolute for each eigenvalue and the
                sum of those left out, and relative to the largest intensity for kernel values.

        Returns:
            A spectrum whose `window` is the one given.

        Examples:
            >>> spectrum = dpp.make_kernel("ginibre", intensity=1 / np.pi).spectrum(dpp.Ball(1))
            >>> round(float(spectrum.eigenvalues.max()), 4)  # 1 - 1 / e
            0.6321
        """
        spectrum = defaults().spectrum(self, self._window_for(window), tolerance)
        return self._with_assumptions(spectrum)

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        """A window that holds `window` and has a closed-form spectrum, or `None`.

        The sampler may draw on that larger window and drop the points outside `window`, which is
        exact. By default a kernel that overrides `spectrum` is taken to know it on every window.
        `tolerance` is the one that `spectrum` will be given.

        Examples:
            >>> dpp.make_kernel("ginibre").cover(dpp.Box((-3, -4), (3, 4)))
            Ball(radius=5.0, center=(0.0, 0.0))
        """
        return None if type(self).spectrum is Kernel.spectrum else window

    # To enable another method.

    def locality(self, tolerance: float) -> Locality | None:
        """A planar kernel's range and its rule under translation, or `None`.

        Beyond the range, |K| is below `tolerance` relative to the intensity. It enables the method
        `tiled`, though a real kernel usually goes to `front`.
        """
        return None

    def matrix_model(self, window: Window, tolerance: float) -> MatrixModel:
        """A random matrix whose eigenvalues follow this law in `window`, for the method `matrix`.

        `tolerance` is absolute: it caps the expected number of points that the matrix loses.

        Raises:
            NotApplicableError: If none is known for this window, which is the default.
        """
        raise NotApplicableError(f"no random matrix is known for {type(self).__name__}")

    @property
    def palm_parent(self) -> tuple[Kernel, Points] | None:
        """For the reduced Palm version of another kernel: that kernel, and the (p, d) points.

        It lets the method `front` draw the Palm version of a stationary kernel.
        """
        return None

    @property
    def given_parent(self) -> tuple[Kernel, Points, Window] | None:
        """For a result of `given`: the kernel, the points and the window that it was made from.

        It enables the method `completion`.
        """
        return None

    # To spare the core a search or an estimate.

    def diagonal(self, x: Points) -> Array:
        """The intensity K(x_i, x_i) at each of the (n, d) points, as n real numbers."""
        return defaults().diagonal(self, x)

    def expected_count(self, window: Window) -> float:
        return defaults().expected_count(self, self._window_for(window))

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        """An estimate of the time and memory that `spectrum` would take with these arguments."""
        return defaults().spectrum_cost(self, window, tolerance)

    @property
    def is_isotropic(self) -> bool:
        """Declare `True` if |K(x, y)| depends on the distance alone, and has no distant peak.

        That is, it does not decay and then grow again. This spares a stationary kernel from being
        evaluated at all offsets x - y, and is trusted in the same way as `is_stationary`.

        Examples:
            >>> dpp.make_kernel("ginibre").is_isotropic
            True
        """
        return False

    @property
    def may_be_stationary(self) -> bool:
        """Declare `False` to spare the core from trying whether the kernel is stationary."""
        return True

    @property
    def landmarks(self) -> ArrayLike:
        """The (k, d) places near which the intensity is concentrated, or has a narrow feature.

        They guide searches in wide windows. The origin and a window's ends and corners are searched
        in any case, at every scale. On a line, integrals are also cut at up to 64 of them, so the
        kernel may have a kink, a jump or a pole there.
        """
        return []

    def _require_smooth(self, window: Window) -> None:
        """Raise `NotApplicableError` if the formula is known to jump, where probes may miss it."""

    def _reduced(self, window: Window, tolerance: float) -> tuple[Kernel, Window]:
        """The kernel and window to draw with, less the part that `given` has left empty."""
        return self, window

    @property
    def _before_given(self) -> Kernel:
        """This kernel with its conditioning by `given` undone; `self` if it has none."""
        return self

    def _probe_assumptions(self) -> tuple[str, ...]:
        """The assumptions of any method that knows the formula only at probe points."""
        return () if self.palm_parent is None else self.palm_parent[0]._probe_assumptions()

    def _with_assumptions(self, spectrum: Spectrum) -> Spectrum:
        """Add `_probe_assumptions` to a spectrum computed from the formula, and return it."""
        sentences = (*spectrum.assumptions, *self._probe_assumptions())
        spectrum.assumptions = tuple(dict.fromkeys(sentences))
        return spectrum

    def _window_for(self, window: Window) -> Window:
        if self.domain.is_discrete and math.isinf(window.volume):
            window = defaults().support(self, window)
        return part_of(self.domain, window)

    @property
    def _unthinned(self) -> Kernel:
        """The kernel before any thinning, whose declarations hold for the correlations here."""
        return self

    @property
    def terms_per_entry(self) -> float:
        """If each value of the formula is a long sum, the number of its terms; otherwise 0.

        Methods that evaluate the formula often then estimate their cost better.
        """
        return 0.0

    # For accuracy, where the formula would lose digits.

    def precise_hole(self, window: Window) -> tuple[float, float] | None:
        """log P(no point in `window`), and the same given a point at its midpoint; or `None`.

        `theory` asks for this where double precision is not enough. Compute it with mpmath.
        """
        return None

    @property
    def opposite(self) -> Kernel | None:
        """For a finite kernel that is I - K: that K, whose digits the difference would lose."""
        return None

    @property
    def up_to_scale(self) -> Kernel:
        """A kernel with the same law given any size on the whole domain; by default this one.

        That law does not depend on the scale of L = K (I - K)^-1, so a kernel that checks its
        scale may return a copy that does not.
        """
        return self

    @property
    def entry_error(self) -> float:
        """For a kernel whose entries are computed with loss: their absolute error."""
        return 0.0

    # For fitting and the harness.

    @classmethod
    def parameter_bounds(cls, known: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        """The ranges within which `stats.fit` searches.

        The default reads the `Parameter` annotations. Override it where one parameter limits
        another, as the intensity limits the scale.

        Args:
            known: The values of the parameters that are settled, by name.

        Returns:
            The lower and upper end for each bounded real parameter that is not in `known`.
        """
        return {
            name: parameter.rules.bounds
            for name, parameter in parameters_of(cls).items()
            if parameter.kind is float
            and name not in known
            and np.isfinite(parameter.rules.bounds).any()
        }

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        """A hypothesis strategy for dicts of valid, small parameters, built from `st`.

        `st` is `hypothesis.strategies`, so a plugin need not import it. With the default, `None`,
        `dppcore.testing` uses each `Parameter`'s `typical` range, its bounds or its default.
        """
        return None


@dataclass(frozen=True, eq=False)
class Locality:
    r"""Says that a planar kernel has a short range, and is stationary up to a phase.

    `Kernel.locality` returns it for the method `tiled`, which tries both statements at random
    points. Under a shift t, the kernel must change only by a factor g of modulus 1:

    $$K(x + t, y + t) = g(x) \, K(x, y) \, \overline{g(y)}$$

    Attributes:
        kernel: The stationary kernel: usually `self`.
        reach: The distance beyond which |K(x, y)| is below the tolerance times the intensity.
        phase: `phase(points, shift)` gives the n values of g, for (n, 2) points and a shift of
            shape (2,). It is `None` if the kernel depends on x - y alone.
        palm_points: If given, the process is the reduced Palm version of `kernel` at these (p, 2)
            points.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> round(ginibre.locality(1e-6).reach, 2)  # where exp(-π r² / 2) is 1e-6
        2.97
    """

    kernel: Kernel
    reach: float
    phase: Callable[[Array, Array], Array] | None = None
    palm_points: Points | None = None

    def verify(self, tolerance: float) -> float:
        """Try both statements at random points, and return the largest correlation beyond `reach`.

        Raises:
            KernelError: If the phase is wrong, or that correlation, which is |K| relative to the
                intensity, is above `tolerance`.
        """
        return defaults().verify_locality(self, tolerance)


@dataclass(frozen=True)
class MatrixModel:
    """A way to draw a process as the eigenvalues of a random matrix.

    `Kernel.matrix_model` returns it for the method `matrix`.

    Attributes:
        draw: `draw(rng)` returns the points, of shape (n, d). It must be picklable.
        cost: What one draw costs.
        size: The number of points in the window, if that is fixed.
        error_bound: The expected number of points lost because the matrix is finite.

    Examples:
        >>> cue = dpp.make_kernel("cue", n=4)
        >>> model = cue.matrix_model(cue.domain, 1e-6)
        >>> model.size, model.draw(np.random.default_rng(0)).shape
        (4, (4, 1))
    """

    draw: Callable[[np.random.Generator], Points]
    cost: Cost
    size: int | None = None
    error_bound: float = 0.0


def checked_cover(kernel: Kernel, window: Window, tolerance: float) -> Window | None:
    """The kernel's cover, checked to hold the window, or points would be lost with no error."""
    cover = kernel.cover(window, tolerance)
    if cover is None or cover == window or _holds(kernel, cover, window):
        return cover
    raise KernelError(
        f"{type(kernel).__name__}.cover must return a window that holds {window}, got {cover}; "
        "return None where no such window has a closed-form spectrum"
    )


def _holds(kernel: Kernel, cover: object, window: Window) -> bool:
    """Whether `cover` is a window that contains `window`, up to rounding."""
    if not isinstance(cover, Window):
        return False
    if cover.flat_region is not None and not periods_of(kernel.domain):
        cover = cover.flat_region  # nothing will wrap a torus's points into the window
    if cover.encloses(window):
        return True
    if (region := window.bounded_region) is None:
        return False
    # Far from the origin, the coordinates of a correct cover are rounded.
    lower, upper = region.bounds
    slack = 1e-12 + 1e-14 * abs(region.midpoint).max() / (upper - lower).min()
    return cover.encloses(region.affine(1 - slack, slack * region.midpoint))


def checked_spectrum(kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
    """`kernel.spectrum`, checked to be a `Spectrum` on that very window."""
    spectrum = kernel.spectrum(window, tolerance)
    if not isinstance(spectrum, Spectrum) or spectrum.window != window:
        raise SamplingError(
            f"{type(kernel).__name__}.spectrum must return a Spectrum on the window it is "
            f"given, {window}; call super().spectrum for windows it does not know"
        )
    return spectrum


def require_kernel(kernel: object) -> Kernel:
    """Return `kernel`, or raise an `InputError` that says how to get one."""
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, PointProcess):
        raise InputError(
            f"kernel must be determinantal, and {type(kernel).__name__} in general is not; "
            "sample it and estimate with dppcore.stats"
        )
    shown = repr(kernel) if isinstance(kernel, str | type) else f"a {type(kernel).__name__}"
    raise InputError(
        f"kernel must be a Kernel instance, got {shown}; make one with make_kernel(name, ...)"
    )
