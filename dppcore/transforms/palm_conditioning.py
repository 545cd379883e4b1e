"""Conditioning on points being present."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, Locality, require_kernel
from dppcore.core.proposal import Proposal
from dppcore.core.spectrum import Spectrum
from dppcore.errors import InputError, NotApplicableError, ToleranceError
from dppcore.formulas.formula import evaluate, with_limits
from dppcore.formulas.possible import no_process
from dppcore.formulas.rounding import FEWER_LOSSES, has_close_pair, pair_rounding
from dppcore.spectra.truncation import ListingCost
from dppcore.support import linalg
from dppcore.support.arrays import Array, Indices, Matrix, Points, squared_norms
from dppcore.support.cost import Cost, Rates
from dppcore.support.resources import require_memory
from dppcore.transforms import conditioning
from dppcore.transforms.conditioning.base import Given
from dppcore.transforms.derived import Transformed
from dppcore.windows import Box, Window

_RATES = Rates(call=2e-3, products=1.5e-9)
_MIXING_BYTES = 80  # for each pair of modes
_MODES_PER_POINT, _EDGE_MODES = 1.3, 30  # a guess at the fewest modes that a parent has

_SMALLEST_SEPARATION = 1e-10  # dividing by less would leave under six digits
_LARGEST_ENTRY_ERROR = 1e-5  # likewise five digits, after the parent's own errors are magnified
_CLEARLY_NEGATIVE, _MARGIN = 1e-4, 10  # of the intensity; a factor on its measured rounding
_MEASURED_BELOW = 1e-2  # at a greater separation, the formula's rounding is hardly magnified
_PARENT_SHARE = 0.01  # of the tolerance; a first try, since the error is measured afterwards
_REFINEMENTS = 8  # each squares the parent's tolerance
_LARGEST_ERROR = 1e-3  # beyond, the parent's modes are refused whatever the tolerance
_GRAM_BYTES = 200.0  # for each pair of Palm points


def palm(kernel: Kernel, points: ArrayLike) -> Kernel:
    """The process of the other points, given that there is one at each of some places P.

    $$K'(x, y) = K(x, y) - K(x, P) K(P, P)^{-1} K(P, y)$$

    This is the reduced Palm kernel (Shirai and Takahashi, "Random point fields associated with
    certain Fredholm determinants I: fermion, Poisson and boson point processes").

    Args:
        kernel: The process to condition.
        points: The places P in its domain, of shape (p, d), or p indices for a kernel on `Items`.

    Returns:
        A kernel on the same domain. Its patterns do not include `points`.

    Raises:
        InputError: If the process cannot contain these points: they repeat, lie too close
            together, are too many, or lie where the intensity is 0.
        ToleranceError: If the formula's own rounding would leave the result under five digits.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> dpp.theory.intensity(palm(ginibre, [[0, 0]]), [[0, 0], [9, 0]]).round(6).tolist()
        [0.0, 1.0]
    """
    domain = require_kernel(kernel).domain
    given = np.array(domain.wrap_points(domain.as_points(points)))
    if not len(given):
        return kernel
    given.flags.writeable = False
    if not domain.contains(given).all():
        raise InputError(f"points must lie in the kernel's domain {domain}")
    if isinstance(kernel, Palm):  # nested, a repeated point would give a pivot of pure rounding
        return palm(kernel.parent, np.concatenate([kernel.points, given]))
    if kernel._before_given is not kernel:  # the two commute, and methods must see the jump
        if isinstance(kernel, Transformed):
            if not (kernel._weights(given) > 0).all():
                raise InputError("points must not lie where the intensity is 0; drop those that do")
            return dataclasses.replace(kernel, parent=palm(kernel.parent, kernel._origins(given)))
        assert isinstance(kernel, Given)
        if kernel.is_surveyed(given).any():
            raise InputError(f"points must lie outside {kernel.window}, whose pattern is given")
        survey = kernel.points, kernel.window
        return conditioning.given(palm(kernel.parent, given), *survey, tolerance=kernel.tolerance)
    require_memory(
        _GRAM_BYTES * len(given) ** 2,
        f"conditioning on {len(given)} points",
        "keep those near the window",
    )
    conditioned = Palm(kernel, given)
    if conditioned.separation < _SMALLEST_SEPARATION:
        raise InputError(
            "points must be a pattern that the process can contain, but they repeat, lie too close "
            "together, are too many or lie where the intensity is 0; drop some"
        )
    if conditioned.entry_error > _LARGEST_ENTRY_ERROR:
        raise ToleranceError(
            "points lie too close together or are too many for the formula's digits: conditioning "
            f"magnifies its rounding to {conditioned.entry_error:.1g}; drop some, or {FEWER_LOSSES}"
        )
    if isinstance(kernel, Transformed) and not kernel.domain.is_discrete and kernel._split(given):
        # Conditioning commutes with thinning and moving, and `pixelwise` needs those outermost.
        return dataclasses.replace(kernel, parent=palm(kernel.parent, kernel._origins(given)))
    return conditioned


@dataclass(frozen=True, eq=False)
class Palm(Kernel):
    """K(x, y) - K(x, P) K(P, P)^-1 K(P, y)."""

    parent: Kernel
    points: Points

    @property
    def domain(self) -> Window:
        return self.parent.domain

    @property
    def may_be_stationary(self) -> bool:
        return False

    @property
    def palm_parent(self) -> tuple[Kernel, Points]:
        return self.parent, self.points

    @property
    def landmarks(self) -> ArrayLike:
        return np.concatenate([self.domain.as_points(self.parent.landmarks), self.points])

    @functools.cached_property
    def entry_error(self) -> float:
        parent, intensities, rounding = self.parent, abs(self._gram.diagonal()), 2e-16
        if self.separation < _MEASURED_BELOW or has_close_pair(parent, self.points, intensities):
            rounding = max(rounding, pair_rounding(parent, self.points).max())
        return float((parent.entry_error / intensities.min() + rounding) / self.separation)

    @property
    def terms_per_entry(self) -> float:
        return self.parent.terms_per_entry

    @functools.cached_property
    def _gram(self) -> Matrix:
        return evaluate(self.parent, self.points, self.points)

    @functools.cached_property
    def separation(self) -> float:
        """The least singular value of the points' correlations: 1 if far apart, 0 if repeated."""
        scales = np.sqrt(abs(self._gram.diagonal()))
        if not scales.min() > 1e-125:
            return 0.0
        return float(linalg.svdvals(self._gram / np.outer(scales, scales))[-1])

    def __call__(self, x: Points, y: Points) -> Matrix:
        weights = linalg.solve(self._gram, with_limits(self.parent, self.points, y))
        values = with_limits(self.parent, x, y) - with_limits(self.parent, x, self.points) @ weights
        if self.domain.is_discrete:  # an item that is ruled out must not be left a chance
            values *= np.outer(self.diagonal(x) > 0, self.diagonal(y) > 0)
        return np.asarray(values)

    def diagonal(self, x: Points) -> Array:
        weights = linalg.solve(self._gram, with_limits(self.parent, self.points, x))
        explained = np.einsum("ij,ji->i", with_limits(self.parent, x, self.points), weights).real
        before = self.parent.diagonal(x)
        rounding = 4e-16 * len(self.points) / self.separation * before
        scales = np.maximum(before, abs(self._gram.diagonal()).max())
        if len(x) and (deficits := (explained - before) / scales).max() > _CLEARLY_NEGATIVE:
            self._require_rounding(x[[deficits.argmax()]], deficits.max())
        return np.where(before - explained > rounding, before - explained, 0.0)

    def _require_rounding(self, place: Points, deficit: float) -> None:
        """Refuse a negative intensity of this relative size, unless rounding accounts for it."""
        points = np.concatenate([self.points, place])
        rounding = self.entry_error + pair_rounding(self.parent, points).max() / self.separation
        if deficit > _MARGIN * len(points) * rounding:
            raise no_process(points)

    def check_window(self, window: Window) -> None:
        self.parent.check_window(window)
        super().check_window(window)

    def expected_count(self, window: Window) -> float:
        return self.parent.expected_count(window)

    def cover(self, window: Window, tolerance: float = 1e-6) -> Window | None:
        tolerance = self.parent_tolerance(tolerance)
        if window.contains(self.points).all():
            return self.parent.cover(window, tolerance)
        wider = self.domain
        if window.flat_region is window:
            corners = np.vstack([self.points, *window.coordinate_bounds])
            box = Box(corners.min(axis=0), corners.max(axis=0))
            wider = box if self.domain.encloses(box) else wider
        try:
            cover = self.parent.cover(self.parent.resolve_window(wider), tolerance)
        except InputError:
            return None
        return cover if cover is not None and cover.contains(self.points).all() else None

    def spectrum_cost(self, window: Window, tolerance: float) -> Cost:
        if window.is_discrete:
            self.parent.spectrum_cost(window, tolerance)  # refuses one that is not Hermitian
        if self.cover(window, tolerance) != window:
            return super().spectrum_cost(window, tolerance)
        listing = self.parent.spectrum_cost(window, tolerance)
        fewest = _MODES_PER_POINT * self.expected_count(window) + _EDGE_MODES
        listed = listing.modes if isinstance(listing, ListingCost) else 0.0
        modes = min(max(fewest, listed), 1e50)  # so that its cube is finite
        return listing + Cost(_RATES.seconds(products=modes**3), _MIXING_BYTES * modes**2)

    def spectrum(self, window: Window, tolerance: float = 1e-6) -> Spectrum:
        if self.cover(window, tolerance) != window:
            return super().spectrum(window, tolerance)
        return _PalmSpectrum(*self.in_parent_modes(window, tolerance), self.separation)

    def parent_tolerance(self, tolerance: float) -> float:
        """The tolerance for the parent. It is smaller for close points, which magnify errors."""
        return max(_PARENT_SHARE * tolerance * self.separation / len(self.points), 1e-300)

    def in_parent_modes(self, window: Window, tolerance: float) -> tuple[Spectrum, Array, float]:
        """The parent's spectrum, a basis of the vectors sqrt(λ) conj(φ(p)), and the error."""
        asked = self.parent_tolerance(tolerance)
        for _ in range(_REFINEMENTS):
            base = self.parent.spectrum(window, asked)
            columns = base.modes(self.points, np.arange(len(base.eigenvalues))) * np.sqrt(
                base.eigenvalues
            )
            # Where the intensity is low, a small absolute error is a large relative one.
            missed = abs(1 - squared_norms(columns) / self._gram.diagonal().real).max()
            error = max(base.error_bound, 2 * len(self.points) * missed) / self.separation
            if error <= tolerance or missed < 1e-13:
                break
            asked = max(asked**2, 1e-300)
        if error > _LARGEST_ERROR or len(base.eigenvalues) < len(self.points):
            raise NotApplicableError("the parent's modes are too weak at the Palm points")
        return base, linalg.qr(columns.conj().T)[0], float(error)

    def locality(self, tolerance: float) -> Locality | None:
        base = self.parent.locality(tolerance)
        if base is None:
            return None
        earlier = () if base.palm_points is None else (base.palm_points,)
        return dataclasses.replace(base, palm_points=np.vstack([*earlier, self.points]))


class _PalmSpectrum(Spectrum):
    """Combinations of the parent's modes, which span K(x, p) for each p in the window."""

    def __init__(self, base: Spectrum, columns: Matrix, error: float, separation: float) -> None:
        count, known = columns.shape
        require_memory(
            _MIXING_BYTES * count**2, f"conditioning {count} modes", "use a smaller window"
        )
        self.assumptions = base.assumptions
        self._base, self._all = base, np.arange(count)
        removed = np.sqrt(base.eigenvalues)[:, None] * columns
        eigenvalues, vectors = linalg.eigh(np.diag(base.eigenvalues) - removed @ removed.conj().T)
        # Each point removes one dimension exactly; what is left of it is rounding.
        kept = np.arange(count - 1, known - 1, -1)
        self._vectors = vectors[:, kept]
        super().__init__(
            base.window,
            eigenvalues[kept],
            dropped_mass=base.dropped_mass / separation,
            kernel_error=error,
            eigenvalue_error=base.eigenvalue_error + 1e-15 * math.sqrt(count / separation),
        )

    def modes(self, points: Points, indices: Indices) -> Matrix:
        return np.asarray(self._base.modes(points, self._all) @ self._vectors[:, indices])

    def proposal(self, indices: Indices) -> Proposal:
        wider = self._base.proposal(self._all)
        return Proposal(wider.mass, functools.partial(self._draw, wider), wider.estimated)

    def _draw(self, wider: Proposal, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points, envelope = wider.draw(count, rng)
        return points, self._base.mode_density(points, self._all) if envelope is None else envelope
