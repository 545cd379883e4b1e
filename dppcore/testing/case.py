"""One kernel on one window, with the things that several checks need."""

import copy
import functools
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dppcore.errors import (
    KernelError,
    NotApplicableError,
    ToleranceError,
    TooLargeError,
)
from dppcore.interfaces.drawer import PointDrawer
from dppcore.interfaces.kernel import Kernel, require_kernel
from dppcore.interfaces.method import Method
from dppcore.probing.formula import Probed, evaluate
from dppcore.probing.gauge import hermitian_form
from dppcore.probing.mass import holding_box
from dppcore.sampling.sampler import Sampler
from dppcore.spectra.spectrum import Spectrum
from dppcore.support import linalg, validate
from dppcore.support.arrays import Array, Matrix, Points, Seed
from dppcore.support.threads import single_threaded_blas
from dppcore.testing.default_window import default_window
from dppcore.testing.quadrature import Rule, rules_for
from dppcore.testing.report import CheckError, NotCheckedError
from dppcore.windows import Window

_MOST_POINTS = 10_000  # in a pattern; the checks form the kernel between them
_SECONDS = 5.0  # estimated, and so the same in every run
FEW_DRAWS = 30  # the fewest that are drawn, however slow
_USUAL_DRAWS = 1250  # for eight points, as `check_kernel` states; the next two give that
_POINTS_DRAWN, _DRAW_IN_POINTS = 15_000, 4  # in all patterns, and a draw's own cost in points
_MOST_DRAWS = 1500  # of nearly empty patterns
_PROBES = 60  # places at which the formula is tried; some checks take all their triples
_T = TypeVar("_T")


Check: TypeAlias = Callable[["Case"], None]


def _remembering(store: str, compute: Callable[["Case"], _T]) -> Callable[["Case"], _T]:
    """Remembers the result, or the error, so that a slow failure is not repeated by each check."""

    @functools.wraps(compute)
    def remembered(case: "Case") -> _T:
        memory, key = getattr(case, store), compute.__name__
        if key not in memory:
            try:
                memory[key] = compute(case), None
            except Exception as error:
                memory[key] = None, error
        result, failure = memory[key]
        if failure is not None:
            raise failure
        return result  # type: ignore[no-any-return]

    return remembered


def shared(compute: Callable[["Case"], _T]) -> Callable[["Case"], _T]:
    """For what comes from the formula, and so serves the variants of a case too."""
    return _remembering("memory", compute)


def _per_variant(compute: Callable[["Case"], _T]) -> Callable[["Case"], _T]:
    return _remembering("own_memory", compute)


def affordable(sampler: Sampler, draws: int, seconds: float) -> int:
    """Fewer draws, if by the sampler's estimate they would take longer than this."""
    return int(min(draws, max(FEW_DRAWS, seconds / (sampler.draw_seconds + 1e-9))))


def draw_patterns(sampler: Sampler, count: int, rng: np.random.Generator) -> list[Array]:
    with single_threaded_blas():
        return [sampler.draw(rng=rng) for _ in range(count)]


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
        count = 0.0 if self._window is None else kernel.expected_count(self._window)
        if count > _MOST_POINTS:
            raise TooLargeError(
                f"window must hold at most {_MOST_POINTS} points to be checked, got about "
                f"{count:.3g}; leave it out: many small draws find more faults than a few "
                "large ones"
            )
        self._draws = None if draws is None else validate.integer("draws", draws, at_least=1)
        self._seed = validate.generator(rng).integers(2**32, size=2).tolist()
        # What the usual route may take for its draws, and each other route.
        self._seconds = _SECONDS if draws is None else math.inf
        self.seconds_aside = _SECONDS / 4 * max(1, (self._draws or 0) / _USUAL_DRAWS)
        self.memory: dict[object, tuple[Any, Exception | None]] = {}
        self.own_memory: dict[str, tuple[Any, Exception | None]] = {}
        self.has_own_window, self._has_given_patterns = window is not None, False

    def with_method(self, method: str, draws: int | None) -> "Case":
        other = self._knowing()
        other.method, other._draws, other.has_own_window = method, draws or self._draws, False
        other._seconds = self.seconds_aside
        return other

    def with_patterns(self, patterns: list[Array]) -> "Case":
        other = self._knowing(patterns=patterns, sampler=self.sampler())
        other._has_given_patterns = True
        return other

    def with_spectrum(self, spectrum: Spectrum) -> "Case":
        return self._knowing(spectrum=spectrum)

    def _knowing(self, **results: object) -> "Case":
        other = copy.copy(self)
        other.own_memory = {key: x for key, x in self.own_memory.items() if key == "spectrum"}
        other.own_memory |= {key: (result, None) for key, result in results.items()}
        return other

    def on(self, window: Window) -> "Case":
        return Case(self.kernel, window, "auto", None, 0)

    def recheck(self, checks: Iterable[Check], setting: str) -> None:
        """Run checks on a variant of a case. A failure names the setting, and a skip is silent."""
        for check in checks:
            try:
                with suppress(NotCheckedError):
                    check(self)
            except CheckError as error:
                raise CheckError(f"{setting}, {error}") from None

    def skip_if_periodic(self) -> None:
        if not self.kernel.domain.encloses(self.region()):
            raise NotCheckedError("the formula is not the kernel on a periodic window")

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

    @shared
    def window(self) -> Window:
        return self._window or default_window(self.kernel)

    @shared
    def region(self) -> Window:
        """The window, or if that is unbounded, a box beyond which the intensity is negligible."""
        window = self.window()
        if math.isfinite(window.volume):
            return window
        return holding_box(self.kernel, window, 1e-10)

    @shared
    def probes(self) -> Points:
        region = self.region()
        if region._is_discrete:
            return self.rng("probes").permutation(region.quadrature(0)[0])[:_PROBES]
        return region.uniform(_PROBES, rng=self.rng("probes"))

    @shared
    def formula(self) -> Probed:
        """The kernel, out of any gauge that hides its symmetry."""
        if not self.region()._is_discrete:
            with suppress(KernelError):  # which the check of symmetry reports
                return hermitian_form(self.kernel, self.probes())
        return self.kernel

    @_per_variant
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

    @_per_variant
    def sampler(self) -> Sampler:
        return Sampler(self.kernel, self.window(), method=self.method)

    @_per_variant
    def patterns(self) -> list[Array]:
        return self._drawn(self.rng("patterns"))

    def batches(self) -> Iterator[list[Array]]:
        """The patterns, and then as many again and again, if they are the sampler's own."""
        yield self.patterns()
        rng = self.rng("further patterns")
        while not self._has_given_patterns:
            yield self._drawn(rng)

    def _drawn(self, rng: np.random.Generator) -> list[Array]:
        sampler = self.sampler()
        wanted = _POINTS_DRAWN / (sampler.expected_count + _DRAW_IN_POINTS)
        usual = int(np.clip(wanted, FEW_DRAWS, _MOST_DRAWS))
        return draw_patterns(sampler, affordable(sampler, self._draws or usual, self._seconds), rng)

    @shared
    def rules(self) -> tuple[Rule, Rule]:
        """Rules with few enough nodes for determinants."""
        return rules_for(
            self.region(), 400 if self.region().dim == 1 else 1100, self.kernel.diagonal
        )

    @shared
    def operators(self) -> list[Array]:
        """sqrt(w) K sqrt(w) on each rule, from the formula alone."""
        self.skip_if_periodic()
        matrices = [
            evaluate(self.formula(), x, x) * np.sqrt(np.outer(w, w)) for x, w in self.rules()
        ]
        squares = abs(matrices[1]) ** 2
        if not self.region()._is_discrete and np.trace(squares) > 0.45 * squares.sum():
            raise NotCheckedError(
                "the kernel's range is too short for this window; check a smaller one"
            )
        return matrices

    @shared
    def is_hermitian(self) -> bool:
        return np.allclose(self.operators()[1], self.operators()[1].conj().T)

    @shared
    def eigenpairs(self) -> list[tuple[Array, Matrix]]:
        """Of the operators, if they are Hermitian."""
        return [linalg.eigh(matrix) for matrix in self.operators()]
