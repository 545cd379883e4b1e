"""One kernel on one window, with the things that several checks need."""

import copy
import functools
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from importlib.metadata import distribution
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import Kernel, checked_cover, require_kernel
from dppcore.core.method import Method
from dppcore.core.registry import plugins
from dppcore.core.sampler import Sampler
from dppcore.core.spectrum import Spectrum
from dppcore.errors import KernelError, NotApplicableError, ToleranceError, TooLargeError
from dppcore.formulas.balance import balanced
from dppcore.formulas.formula import evaluate
from dppcore.formulas.gauge import hermitian_form
from dppcore.formulas.mass import holding_box
from dppcore.formulas.stationarity.check import Effort
from dppcore.support import validate
from dppcore.support.arrays import Array, Matrix, Points, Seed
from dppcore.support.work import allowing
from dppcore.testing.default_window import coarse_mass, default_window
from dppcore.testing.groups import SizeGroup, grouped
from dppcore.testing.quadrature import Rule, eigenpairs_of, rules_for
from dppcore.testing.report import NotCheckedError, labelled
from dppcore.windows import Window
from dppcore.windows.layers import layer_count, part_of

_MOST_POINTS = 10_000  # in a pattern; the checks form the kernel between them
_SECONDS = 5.0  # estimated, and so the same in every run
FEW_DRAWS = 30  # the fewest that are drawn, however slow
_USUAL_DRAWS = 1250  # for eight points, as `check_kernel` states; the next two give that
_POINTS_DRAWN, _DRAW_IN_POINTS = 15_000, 4  # in all patterns, and a draw's own cost in points
_MOST_DRAWS = 1500  # of nearly empty patterns
_PROBES = 60  # points at which the formula is tried; some checks take all their triples
_TOLERANCES = 1e-6, 1e-4, 1e-2  # of a spectrum on a cover: the first at which it is quick
_QUICK_SPECTRUM = 0.1  # seconds, estimated
_UNRESOLVED = 0.45  # of ∬ |K|² on a rule's diagonal: its nodes are as far apart as the range
_OF_THE_DRAWS = "sampler", "patterns", "groups"  # the results that a variant does not inherit
_T = TypeVar("_T")


@dataclass(frozen=True)
class Depth:
    """The resolution of the checks that need no draws.

    Attributes:
        operator_nodes: Quadrature nodes that discretise the kernel: on a line, and elsewhere.
        mode_nodes: The same for integrals of the modes. With more, finer modes can be checked.
        points: The number of points at which all the modes are added up.
        proposals: The number drawn. Four times as many find a bias half as large.
        structure: The effort spent on testing the symmetries that a kernel declares.
    """

    operator_nodes: tuple[int, int]
    mode_nodes: tuple[int, int]
    points: int
    proposals: int
    structure: Effort


# To refit, time the built-in kernels. Aim at 2 s for FULL and 0.05 s for BRIEF.
FULL = Depth((400, 1100), (600, 6000), 60, 60_000, Effort(places=1e7, pairs=2e6, offsets=1e6))
BRIEF = Depth((120, 330), (200, 1500), 16, 6000, Effort(places=1e4, pairs=1e4, offsets=5e3))


Check: TypeAlias = Callable[["Case"], None]


def cached(compute: Callable[["Case"], _T]) -> Callable[["Case"], _T]:
    """Cache the result, or the error, so that a slow failure is not repeated by each check."""

    @functools.wraps(compute)
    def look_up(case: "Case") -> _T:
        if compute.__name__ not in case.results:
            try:
                case.results[compute.__name__] = compute(case)
            except Exception as error:
                case.results[compute.__name__] = error
        result: _T | Exception = case.results[compute.__name__]
        if isinstance(result, Exception):
            raise result
        return result

    return look_up


def affordable(sampler: Sampler, draws: int, seconds: float) -> int:
    """The number of draws, at most `draws`, that fit in `seconds` by the sampler's estimate."""
    return int(min(draws, max(FEW_DRAWS, seconds / (sampler.draw_seconds + 1e-9))))


@functools.cache
def _shipped_packages() -> set[str]:
    return {point.module.partition(".")[0] for point in distribution("dppcore").entry_points}


def is_general(method: str, kernel: Kernel) -> bool:
    """Whether a method ships with dppcore and was not written for this kernel.

    Such a method uses only parts of the kernel that other checks test directly, so it gets less
    time. `matrix` is not one, since it runs the kernel's own matrix model.
    """
    package, kernels_package = (
        type(x).__module__.partition(".")[0] for x in (plugins.get("method", method), kernel)
    )
    if package == "dppcore":
        return method != "matrix"
    return package in _shipped_packages() and package != kernels_package


class Case:
    """A kernel, a window and a way to draw, with a cache of what the checks compute from them."""

    def __init__(
        self,
        kernel: Kernel,
        window: Window | None = None,
        method: str | Method | PointDrawer = "auto",
        draws: int | None = None,
        rng: Seed = 0,
        depth: Depth = FULL,
    ) -> None:
        self.kernel, self.method, self.depth = require_kernel(kernel), method, depth
        self.tries_general_methods = True  # those for which `is_general` holds
        self.results: dict[str, Any] = {}  # of `cached` functions, by name
        self._window, count = window, 0.0
        if window is not None and depth is FULL:  # a brief case's window has been counted
            count = kernel.expected_count(kernel.resolve_window(window))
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
        self.route_seconds = _SECONDS / 4 * max(1, (self._draws or 0) / _USUAL_DRAWS)
        self.has_own_window, self._has_given_patterns = window is not None, False

    def with_method(self, method: str, draws: int | None) -> "Case":
        other = self._variant()
        other.method, other._draws, other.has_own_window = method, draws or self._draws, False
        other._seconds = self.route_seconds
        return other

    def with_patterns(self, patterns: list[Array]) -> "Case":
        other = self._variant(patterns=patterns, sampler=self.sampler())
        other._has_given_patterns = True
        return other

    def with_spectrum(self, spectrum: Spectrum) -> "Case":
        return self._variant(spectrum=spectrum)

    def _variant(self, **results: object) -> "Case":
        """A copy with draws of its own, which takes these results as known."""
        other = copy.copy(self)
        other.results = {key: x for key, x in self.results.items() if key not in _OF_THE_DRAWS}
        other.results |= results
        return other

    def on(self, window: Window) -> "Case":
        """A new case for the same kernel on another window."""
        return Case(self.kernel, window, depth=self.depth)

    def recheck(self, checks: Iterable[Check], label: str) -> None:
        """Run checks on a variant of a case. A failure starts with `label`; a skip is silent."""
        for check in checks:
            with suppress(NotCheckedError), labelled(label):
                check(self)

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
        """A generator for this purpose alone, so that a check draws the same when run by itself."""
        return np.random.default_rng([*self._seed, zlib.crc32(purpose.encode())])

    @cached
    def window(self) -> Window:
        window = self._window or default_window(self.kernel, coarse=self.depth is BRIEF)
        return part_of(self.kernel.domain, window)

    @cached
    def region(self) -> Window:
        """The window, or if that is unbounded, a box beyond which the intensity is negligible."""
        window = self.window()
        if math.isfinite(window.volume):
            return window
        is_brief = self.depth is BRIEF and not layer_count(window)
        box = coarse_mass(self.kernel, window)[0] if is_brief else None
        return part_of(window, box or holding_box(self.kernel, window, 1e-10))

    @cached
    def probes(self) -> Points:
        region = self.region()
        if region.is_discrete:
            return self.rng("probes").permutation(region.quadrature(0)[0])[:_PROBES]
        return region.uniform(_PROBES, rng=self.rng("probes"))

    @cached
    def formula(self) -> Kernel:
        """The kernel, in a gauge in which it is Hermitian if one is found."""
        if not self.region().is_discrete:
            with suppress(KernelError):  # which the check of symmetry reports
                return hermitian_form(self.kernel, self.probes())
        return self.kernel

    @cached
    def spectrum(self) -> Spectrum:
        """The spectrum that the sampler is likely to use: on the kernel's cover, if it has one."""
        # A brief case does without a numerical one, which is slow and not the author's work.
        with nullcontext() if self.depth is FULL else allowing(0.0):
            return self._spectrum()
        raise NotCheckedError("there is no closed-form spectrum on this window")

    def _spectrum(self) -> Spectrum:
        kernel, window = self.kernel, self.window()
        problem: Exception | None = None
        for tolerance in _TOLERANCES:
            try:
                place = checked_cover(kernel, window, tolerance) or window
            except KernelError:
                raise NotCheckedError("it needs a right cover") from None
            try:
                if (
                    place == window
                    or kernel.spectrum_cost(place, tolerance).seconds < _QUICK_SPECTRUM
                    or tolerance == _TOLERANCES[-1]
                ):
                    return kernel.spectrum(place, tolerance)
            except (NotApplicableError, TooLargeError, ToleranceError) as error:
                problem = error
                if not isinstance(error, TooLargeError):
                    break
        raise NotCheckedError(f"there is no spectrum to check ({problem})")

    @cached
    def sampler(self) -> Sampler:
        return Sampler(self.kernel, self.window(), method=self.method)

    @cached
    def patterns(self) -> list[Array]:
        return self._drawn(self.rng("patterns"))

    @cached
    def groups(self) -> list[SizeGroup]:
        return grouped(self.patterns(), self.region(), self.formula())

    def batches(self) -> Iterator[list[SizeGroup]]:
        """Yield the patterns, and then further batches as large, unless they were given."""
        yield self.groups()
        rng = self.rng("further patterns")
        while not self._has_given_patterns:
            yield grouped(self._drawn(rng), self.region(), self.formula())

    def _drawn(self, rng: np.random.Generator) -> list[Array]:
        sampler = self.sampler()
        wanted = _POINTS_DRAWN / (sampler.expected_count + _DRAW_IN_POINTS)
        usual = int(np.clip(wanted, FEW_DRAWS, _MOST_DRAWS))
        uses_formula_only = self.method == "auto" and type(self.kernel).spectrum is Kernel.spectrum
        is_brief = uses_formula_only and not self.tries_general_methods and self._draws is None
        is_brief = is_brief and is_general(sampler.method, self.kernel)
        seconds = self.route_seconds / 2 if is_brief else self._seconds
        count = affordable(sampler, self._draws or usual, seconds)
        return [sampler.draw(rng=rng) for _ in range(count)]

    @cached
    def rules(self) -> tuple[Rule, Rule]:
        """A coarse and a fine quadrature rule, with few enough nodes for determinants."""
        nodes = self.depth.operator_nodes[self.region().dim > 1]
        if self.region().is_discrete:
            nodes = FULL.operator_nodes[0]
        return rules_for(self.region(), nodes, self.kernel.diagonal)

    @cached
    def operators(self) -> list[Array]:
        """sqrt(w) K sqrt(w) on each rule, from the formula alone, in a balanced gauge."""
        if self.is_hermitian():
            return self._given_operators()
        return list(map(balanced, self._given_operators(), (x for x, _ in self.rules())))

    @cached
    def _given_operators(self) -> list[Array]:
        self.skip_if_periodic()
        matrices = [
            evaluate(self.formula(), x, x) * np.sqrt(np.outer(w, w)) for x, w in self.rules()
        ]
        squares = abs(matrices[1] * matrices[1].T)
        if not self.region().is_discrete and np.trace(squares) > _UNRESOLVED * squares.sum():
            raise NotCheckedError(
                "the kernel's range is too short for this window; check a smaller one"
            )
        return matrices

    @cached
    def is_hermitian(self) -> bool:
        return np.allclose(self._given_operators()[1], self._given_operators()[1].conj().T)

    @cached
    def eigenpairs(self) -> list[tuple[Array, Matrix]]:
        """The eigenvalues and eigenvectors of each of the `operators`, if they are Hermitian."""
        return [eigenpairs_of(matrix) for matrix in self.operators()]
