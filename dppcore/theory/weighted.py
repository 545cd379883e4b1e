"""The operator w K, for a real function w on a window: its determinant and its traces.

In the kernel's modes it is a small matrix of integrals, for a w of any sign and with jumps. Where
there are no modes, or too many, the same values come from the kernel thinned by a multiple of w.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError, NotApplicableError, ToleranceError, TooLargeError
from dppcore.finite_rank.biorthogonal import BiorthogonalSum
from dppcore.finite_rank.functions import Features
from dppcore.finite_rank.gram import Gram
from dppcore.formulas.formula import NotHermitianError
from dppcore.formulas.mass import Mass, mass_with
from dppcore.formulas.probes import Intensity
from dppcore.formulas.trace import trace
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points, quiet_log
from dppcore.theory.accuracy import (
    accurate_spectrum,
    has_closed_form,
    inaccurate,
    not_negative,
    whole_matrix,
)
from dppcore.theory.counts import count_mean, count_variance
from dppcore.theory.holes import log_hole_probability
from dppcore.transforms.derived import pixelwise
from dppcore.transforms.thinning import thin
from dppcore.windows import Window
from dppcore.windows.queries import periods_of

_MANY_POINTS, _SLOW = 1000, 5.0  # beyond this count or seconds of a spectrum, thinning goes first
_PROBES, _HEADROOM = 5000, 1.5  # random points, and the factor by which |w| may exceed them
_ROUGH = 1e-2  # relative error of a mere scale
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Weighted:
    """The kernel on a window, times the function `weight`."""

    kernel: Kernel
    weight: Intensity
    window: Window
    tolerance: float

    @functools.cached_property
    def mean(self) -> float:
        """tr wK, which is the mean of Σ w(x)."""
        return self._integral(lambda w: w, self.tolerance / 10)

    @functools.cached_property
    def mean_of_squares(self) -> float:
        """tr w²K, which is the mean of Σ w(x)²."""
        return self._integral(np.square, self.tolerance / 10)

    def variance(self) -> float:
        """tr w²K - tr (wK)², within the tolerance times the first term."""
        if not self.mean_of_squares:
            return 0.0
        variance = self.mean_of_squares - self._first_of(self._square, self._square_by_thinning)
        return not_negative("the variance", variance, 2 * self.tolerance * self.mean_of_squares)

    def log_determinant(self) -> float:
        """log Det(I - wK), for a w of at most 1."""
        if not self.size:
            return 0.0
        return self._first_of(self._log_determinant, self._log_determinant_by_thinning)

    def _first_of(self, by_matrix: Callable[[], float], by_thinning: Callable[[], float]) -> float:
        """The value from the faster route, or if that declines from the other."""
        if self._is_made_periodic:  # it cannot be thinned by a function
            return by_matrix()
        first, second = (by_thinning, by_matrix) if self._is_large() else (by_matrix, by_thinning)
        try:
            return first()
        except (NotApplicableError, ToleranceError, TooLargeError) as refusal:
            try:
                return second()
            except (NotApplicableError, TooLargeError) as other:
                # A lack of symmetry is no fault, so the other reason is the one to act on.
                raise (other if isinstance(refusal, NotHermitianError) else refusal) from None

    def _is_large(self) -> bool:
        """Whether to try thinned kernels before the matrix of wK."""
        if self._reads_raster:
            return True
        if self.window.is_discrete or math.isinf(self.window.volume):
            return False
        if has_closed_form(self.kernel, self.window):
            return False  # the thinned kernel would lose the closed form
        seconds = self.kernel.spectrum_cost(self.window, self.tolerance).seconds
        return seconds > _SLOW or self.kernel.expected_count(self.window) > _MANY_POINTS

    @functools.cached_property
    def size(self) -> float:
        """Roughly tr |w|K."""
        return self._integral(np.abs, _ROUGH)

    def _integral(self, function: Callable[[Array], Array], tolerance: float) -> float:
        """The mean of Σ function(w(x)), for a function whose modulus grows with |w|."""
        if not self._reads_raster:
            return self._by_quadrature(functools.partial(self._values, function), tolerance)
        largest = float(function(np.array(self._bound)))
        above, below = (
            count_mean(self._positive_part(function, scale), self.window, tolerance=tolerance)
            for scale in (largest, -largest)
        )
        return largest * (above - below)

    def _values(self, function: Callable[[Array], Array], points: Points) -> Array:
        """function(w), which may overflow only where no point can lie."""
        with np.errstate(over="ignore"):
            values = function(self.weight(points))
        if (is_vast := np.isinf(values)).any():
            if len(places := points[is_vast][self.kernel.diagonal(points[is_vast]) > 0]):
                raise InputError(
                    f"the square of f overflows at {places[0].tolist()}, so its sum may have no "
                    "finite mean; keep the window away from there, or scale f down"
                )
            values[is_vast] = 0
        return values

    def _by_quadrature(self, weight: Intensity, tolerance: float) -> float:
        kernel, window = self.kernel, self.window
        in_space = window.intrinsic_dim == 3 and not (window.is_discrete or self._is_made_periodic)
        if in_space or math.isinf(window.volume):
            rough = mass_with(kernel, lambda x: weight(x) * kernel.diagonal(x), window)
            if rough is None:
                raise InputError(
                    f"the sum of f, or of its square, over the points in {window} has no finite "
                    "mean; give a bounded window, or an f that decays faster"
                )
            if in_space and (integral := self._in_space(weight, tolerance, rough)) is not None:
                return integral
        integral = trace(kernel, window, tolerance, weight)
        if self._is_made_periodic and integral:  # its images change the constant intensity
            plain = window.volume * float(kernel.diagonal(window.uniform(1, rng=0))[0])
            integral *= count_mean(kernel, window, tolerance=tolerance) / plain
        return integral

    def _in_space(self, weight: Intensity, tolerance: float, rough: Mass) -> float | None:
        """∫ weight(x) K(x, x) dx in three dimensions, where adaptive rules are slow; or `None`.

        It is the trace of the weight's matrix in known modes, if the rough integral agrees.
        """
        if tolerance >= _ROUGH:
            return rough.total or None
        if not has_closed_form(self.kernel, self.window):
            return None
        matrix, error = Weighted(self.kernel, weight, self.window, tolerance)._matrix
        integral = float(np.trace(matrix).real)
        agrees = abs(integral - rough.total) <= 3 * rough.error + tolerance * rough.size
        return integral if agrees and error <= 10 * tolerance else None

    @property
    def _is_made_periodic(self) -> bool:
        """Whether a stationary kernel is summed over its images on a torus."""
        return bool(periods_of(self.window)) and not self.kernel.domain.encloses(self.window)

    # From the matrix of wK.

    @functools.cached_property
    def _matrix(self) -> tuple[Matrix, float]:
        """A matrix with the eigenvalues of wK, and its error relative to its norm."""
        kernel, window = self.kernel, self.window
        if isinstance(kernel, BiorthogonalSum):
            gram = self._gram(kernel.balanced, 2 * kernel.count)
            products = gram.matrix[kernel.count :, : kernel.count]
            return kernel.middle @ products, gram.error + kernel.error
        try:
            spectrum = accurate_spectrum(kernel, window, self.tolerance / 20)
        except NotApplicableError:
            if not window.is_discrete:
                raise
            weights = self.weight(window.quadrature(0)[0])
            return weights[:, None] * whole_matrix(kernel, window), kernel.entry_error
        kept = np.flatnonzero(spectrum.eigenvalues)
        roots = np.sqrt(spectrum.eigenvalues[kept])
        gram = self._gram(lambda x: spectrum.modes(x, kept) * roots, len(kept))
        return gram.matrix, gram.error + spectrum.error_bound

    def _gram(self, features: Features, count: int) -> Gram:
        landmarks = self.kernel.domain.as_points(self.kernel.landmarks, "landmarks")
        share = self.tolerance / 10  # also as the noise, since numerical modes have no more digits
        return Gram(features, count, self.window, landmarks, self.weight, share, share)

    def _checked_matrix(self, what: str) -> tuple[Matrix, float]:
        """`_matrix`, checked by its trace against `mean`, which shows any missed part of w."""
        matrix, error = self._matrix
        missed = abs(np.trace(matrix).real - self.mean) / self.size
        if not (excess := max(missed, 2 * error) / self.tolerance) <= 1:
            raise inaccurate(what, excess, "use a smaller window, or one that ends where f jumps")
        return matrix, error + _ROUNDING

    def _square(self) -> float:
        matrix, _ = self._checked_matrix("the variance")
        return float((matrix * matrix.T).sum().real)

    def _log_determinant(self) -> float:
        matrix, error = self._checked_matrix(what := "the Laplace functional")
        shifted = np.eye(len(matrix)) - matrix
        sign, log = linalg.slogdet(shifted)
        # To first order, a perturbation moves the determinant by way of its least singular value.
        values = linalg.svdvals(shifted)
        log_error = quiet_log(values[:-1]).sum() + math.log(2 * error * linalg.svdvals(matrix)[0])
        log_allowed = math.log(self.tolerance) + (log + math.log(log) if log > 1 else 0)
        if log_error > log_allowed:
            excess = math.exp(min(log_error - log_allowed, 700))
            raise inaccurate(what, excess, "use an f that is less negative")
        if sign.real > 0:
            return float(log)
        not_negative(what, -math.exp(min(log, 700)), self.tolerance)
        return -math.inf

    # From thinned kernels.

    @functools.cached_property
    def _reads_raster(self) -> bool:
        """Whether w or the kernel reads a raster, whose pixels only thinning sums exactly."""
        if self._is_made_periodic:
            return False
        thinned = thin(self.kernel, lambda x: np.minimum(abs(self.weight(x)), 1))
        return pixelwise(thinned, self.window) is not None

    @functools.cached_property
    def _bound(self) -> float:
        """A bound on |w|, which `_thinned` checks wherever it is used."""
        if math.isinf(self.window.volume):
            raise NotApplicableError("window must be bounded for this kernel and f; bound it")
        return _HEADROOM * float(abs(self.weight(self.window.uniform(_PROBES, rng=0))).max()) or 1.0

    def _thinned(self, function: Callable[[Array], Array]) -> Kernel:
        """The kernel thinned by function(w), which is checked to lie in [0, 1] when called."""

        def retention(points: Points) -> Array:
            chances = function(self.weight(points))
            if ((chances < 0) | (chances > 1)).any():
                raise NotApplicableError(
                    "in a large window, or for a kernel that is not Hermitian, f must have no "
                    "narrow peak, and for the Laplace functional no negative value; change f, or "
                    "use a smaller window if the kernel is Hermitian"
                )
            return chances

        return thin(self.kernel, retention)

    def _positive_part(self, function: Callable[[Array], Array], scale: float) -> Kernel:
        return self._thinned(lambda w: np.maximum(function(w) / scale, 0))

    def _log_determinant_by_thinning(self) -> float:
        return log_hole_probability(
            self._thinned(np.asarray), self.window, tolerance=self.tolerance
        )

    def _square_by_thinning(self) -> float:
        """tr (wK)² by the parallelogram law, from the retentions 1 and (1 ± w / bound) / 2."""
        bound, count = self._bound, count_mean(self.kernel, self.window, tolerance=_ROUGH)
        tolerance = self.tolerance * self.mean_of_squares / (4 * bound**2 * count)
        halves = (
            self._thinned(lambda w: (1 + w / bound) / 2),
            self._thinned(lambda w: (1 - w / bound) / 2),
        )
        whole, above, below = (
            count_variance(kernel, self.window, tolerance=tolerance)
            for kernel in (self.kernel, *halves)
        )
        # Each tr K² is a mean less a variance, and the halves' means add up to the whole's.
        mean = count_mean(self.kernel, self.window, tolerance=tolerance)
        return bound**2 * (mean + whole - 2 * above - 2 * below)
