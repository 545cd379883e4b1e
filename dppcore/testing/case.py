"""One kernel on one window, with the things that several checks need."""

import functools
import math
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from dppcore.errors import InputError, NotApplicableError, ToleranceError, TooLargeError
from dppcore.interfaces.drawer import PointDrawer
from dppcore.interfaces.kernel import Kernel, require_kernel
from dppcore.interfaces.method import Method
from dppcore.probing.formula import evaluate
from dppcore.probing.mass import holding_box
from dppcore.probing.ranges import correlations
from dppcore.sampling.sampler import Sampler
from dppcore.spectra.base import Spectrum
from dppcore.support import validate
from dppcore.support.arrays import Array, Points, Seed
from dppcore.support.threads import single_threaded_blas
from dppcore.testing.quadrature import Rule, rules_for
from dppcore.testing.report import NotCheckedError
from dppcore.windows import Ball, Items, Region, Torus, Window

_TYPICAL_COUNTS = (8, 8, 3)  # by dimension: small windows are mostly boundary, which costs modes
_MOST = 10_000  # points in a pattern; the checks form the kernel between them
_T = TypeVar("_T")


def _once(compute: Callable[["Case"], _T]) -> Callable[["Case"], _T]:
    """Remembers the result, or the error, so that a slow failure is not repeated by each check."""

    @functools.wraps(compute)
    def remembered(case: "Case") -> _T:
        if compute not in case.memory:
            try:
                case.memory[compute] = compute(case), None
            except Exception as error:
                case.memory[compute] = None, error
        result, failure = case.memory[compute]
        if failure is not None:
            raise failure
        return result  # type: ignore[no-any-return]

    return remembered


class Case:
    def __init__(
        self,
        kernel: Kernel,
        window: Window | None,
        method: str | Method | PointDrawer,
        draws: int | None,
        rng: Seed,
    ) -> None:
        self.kernel, self.method = require_kernel(kernel), method
        self._window = None if window is None else kernel.resolve_window(window)
        if self._window is not None and (count := kernel.expected_count(self._window)) > _MOST:
            raise TooLargeError(
                f"window must hold at most {_MOST} points to be checked, got about {count:.3g}; "
                "leave it out: many small draws find more faults than a few large ones"
            )
        self._draws = None if draws is None else validate.integer("draws", draws, at_least=1)
        self._seed = validate.generator(rng).integers(2**32, size=2).tolist()
        self.memory: dict[object, tuple[Any, Exception | None]] = {}

    def __str__(self) -> str:
        name = " ".join(repr(self.kernel).split())
        name = name if len(name) < 100 else type(self.kernel).__name__
        try:
            return f"{name} on {self.window()}"
        except Exception:  # the checks will report it
            return name

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that a check is the same when run alone."""
        return np.random.default_rng([*self._seed, zlib.crc32(purpose.encode())])

    @_once
    def window(self) -> Window:
        return self._window or default_window(self.kernel)

    @_once
    def region(self) -> Window:
        """The window, or if that is unbounded, a box beyond which the intensity is negligible."""
        window = self.window()
        if math.isfinite(window.volume):
            return window
        return holding_box(self.kernel, window, 1e-10)

    @_once
    def probes(self) -> Points:
        region = self.region()
        if isinstance(region, Items):
            return self.rng("probes").permutation(region.indices)[:60]
        return region.uniform(60, rng=self.rng("probes"))

    @_once
    def spectrum(self) -> Spectrum:
        """The spectrum that the sampler is likely to use: on the kernel's cover, if it has one."""
        kernel, window = self.kernel, self.window()
        problem: Exception | None = None
        for tolerance in (1e-6, 1e-4, 1e-2):
            place = kernel.cover(window, tolerance) or window
            try:
                if (
                    place == window
                    or kernel.spectrum_cost(place, tolerance).seconds < 0.1
                    or tolerance == 1e-2
                ):
                    return kernel.spectrum(place, tolerance)
            except (NotApplicableError, TooLargeError, ToleranceError) as error:
                problem = error
                if not isinstance(error, TooLargeError):
                    break
        raise NotCheckedError(f"there is no spectrum to check ({problem})")

    @_once
    def sampler(self) -> Sampler:
        return Sampler(self.kernel, self.window(), method=self.method)

    @_once
    def patterns(self) -> list[Array]:
        sampler, rng = self.sampler(), self.rng("patterns")
        draws = self._draws or int(np.clip(15_000 / (sampler.expected_count + 4), 30, 1500))
        with single_threaded_blas():
            return [sampler.draw(rng=rng) for _ in range(draws)]

    @_once
    def rules(self) -> tuple[Rule, Rule]:
        """Rules with few enough nodes for determinants."""
        return rules_for(
            self.region(), 400 if self.region().dim == 1 else 1100, self.kernel.diagonal
        )

    @_once
    def operators(self) -> list[Array]:
        """sqrt(w) K sqrt(w) on each rule, from the formula alone."""
        if not self.kernel.domain.encloses(self.region()):
            raise NotCheckedError("the formula is not the kernel on a periodic window")
        matrices = [evaluate(self.kernel, x, x) * np.sqrt(np.outer(w, w)) for x, w in self.rules()]
        squares = abs(matrices[1]) ** 2
        if not isinstance(self.region(), Items) and np.trace(squares) > 0.45 * squares.sum():
            raise NotCheckedError(
                "the kernel's range is too short for this window; check a smaller one"
            )
        return matrices


def default_window(kernel: Kernel) -> Window:
    """The whole domain if it holds few points, and otherwise a part that holds about eight."""
    domain = kernel.domain
    if isinstance(domain, Items):
        return domain if domain.volume <= 300 else Items(domain.indices[:300])
    whole = domain.cell if isinstance(domain, Torus) else domain
    if not isinstance(whole, Region) and math.isfinite(whole.volume):
        return domain
    try:
        if kernel.expected_count(kernel.resolve_window(None)) <= 40:
            return domain
    except InputError:
        pass
    shape = whole if isinstance(whole, Region) else Ball(1, [0] * domain.dim)
    wanted = min(_TYPICAL_COUNTS[min(shape.dim, 3) - 1], 0.5 * kernel.expected_count(domain))

    def too_large(log_scale: float) -> bool:
        part = shape.affine(math.exp(log_scale), shape.midpoint * (1 - math.exp(log_scale)))
        return kernel.expected_count(part) >= wanted or _spans_many_ranges(kernel, part)

    # Grown by steps, so that the formula is never tried far beyond where it is needed.
    high = math.log(0.95)
    while shape is not whole and high < 30 and not too_large(high):
        high += 1
    low = high - 1
    while low > -30 and too_large(low):
        low, high = low - 1, low
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (low, middle) if too_large(middle) else (middle, high)
    scale = float(f"{math.exp(low):.2g}")
    return shape.affine(scale, shape.midpoint * (1 - scale))


def _spans_many_ranges(kernel: Kernel, part: Region) -> bool:
    """Whether the kernel has fallen to a half within a small share of the window."""
    center = part.midpoint[None]
    share = (0.02, 0.13, 0.4)[min(part.dim, 3) - 1]
    near = center + share * (part.bounds[1] - center) * np.eye(part.dim)[0]
    return bool(correlations(kernel, center, near)[0] < 0.5)
