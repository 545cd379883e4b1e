"""Kernels from two families of functions, which are not Hermitian, and their sampler."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from dppcore.core.method import Method, Plan, Request
from dppcore.core.proposal import Proposal
from dppcore.errors import InputError, KernelError, NotApplicableError, SamplingError
from dppcore.finite_rank.functions import Features, Functions
from dppcore.finite_rank.gram import Gram
from dppcore.finite_rank.kernel import Combinations, FiniteSum, Modes
from dppcore.finite_rank.span import LOOSEST, all_of, checked_basis, located
from dppcore.support import linalg
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.support.cost import Cost
from dppcore.support.progress import report_progress
from dppcore.windows import Window

_ROUNDS = 2  # of balancing; more hardly lower the norm of the kernel
_LEAST_BATCH, _MOST_BATCH = 64, 50_000  # candidates
_TRIAL_POINTS, _LEAST_TRIALS = 150, 3  # in the draws by which the density's sign is tried
_MOST_CANDIDATES = 1e8  # expected for one point
_POINT_SECONDS = 3e-4  # refit it by the last draw of tests/benchmarks/functions.py
_NOT_NEGATIVE = (
    "the density det f(x) det g(x) was seen not to be negative only near random patterns"
)


@dataclass(frozen=True, eq=False)
class _Balanced:
    """f s and conj(g) / s side by side, where the gauge s gives both rows the same norm.

    Neither family need be square integrable by itself, but these are. The gauge cancels in the
    density.
    """

    left: Features
    right: Features

    def __call__(self, points: Points) -> Matrix:
        left, right = self.left(points), self.right(points).conj()
        sizes = [np.hypot.reduce(abs(x), axis=1, keepdims=True) for x in (left, right)]
        mean = np.sqrt(sizes[0]) * np.sqrt(sizes[1])
        values = np.hstack([left / sizes[0] * mean, right / sizes[1] * mean])
        return np.where((sizes[0] == 0) | (sizes[1] == 0), 0, values)


def _columns(pair: Functions, columns: slice, points: Points) -> Matrix:
    return pair(points)[:, columns]


@dataclass(frozen=True, eq=False, repr=False)
class BiorthogonalSum(FiniteSum):
    """Σ f_k(x) g_k(y), where ∫ f_j g_k is 1 if j = k, and otherwise 0.

    Attributes:
        left: The f_k.
        right: The g_k.
        balanced: Orthonormal bases F and conj(G) of the two spans in another gauge, side by side.
        middle: The matrix Q for which F(x) Q G(y)^T is the kernel in that gauge.
        support: A bounded window over which they are evenly enough spread, if one is known.
    """

    left: Features
    right: Features
    balanced: Features
    middle: Matrix
    support: Window | None

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(self.left(x) @ self.right(y).T)

    def diagonal(self, x: Points) -> Array:
        left, right = np.hsplit(self.balanced(x), 2)
        return np.asarray(((left @ self.middle) * right.conj()).sum(axis=1).real.clip(0))

    def expected_count(self, window: Window) -> float:
        return self.count  # an upper bound on a part of the domain

    def _probe_assumptions(self) -> tuple[str, ...]:
        return (*super()._probe_assumptions(), _NOT_NEGATIVE)

    @functools.cached_property
    def _proposal(self) -> Proposal:
        """Candidates under an envelope of |F|² + |G|²."""
        both = Modes(self, self._all_sites, self.balanced, np.ones(2 * self.count), self.support)
        return both.proposal(np.arange(2 * self.count))

    def _draw(self, rng: np.random.Generator) -> Points:
        """Draw all the points by the chain rule. Conditioning on one is a rank-one update of Q."""
        middle, points = self.middle, []
        for remaining in range(self.count, 0, -1):
            point, left, right = self._next_point(middle, remaining, rng)
            middle = middle - np.outer(middle @ right, left @ middle) / (left @ middle @ right)
            points.append(point)
            report_progress(len(points) / self.count)
        return np.array(points)

    def _next_point(
        self, middle: Matrix, remaining: int, rng: np.random.Generator
    ) -> tuple[Points, Array, Array]:
        """A point from the density F(x) Q G(x)^T / remaining, with F and G there."""
        bound = linalg.svdvals(middle)[0] / 2
        expected = bound * self._proposal.mass / remaining
        if expected > _MOST_CANDIDATES:
            raise _singular()
        size = int(np.clip(2 * expected, _LEAST_BATCH, _MOST_BATCH))
        while True:
            points, envelope = self._proposal.draw(size, rng)
            left, right = np.hsplit(self.balanced(points), 2)
            shares = ((left @ middle) * right.conj()).sum(axis=1) / (bound * np.asarray(envelope))
            errors = np.maximum(-shares.real, abs(shares.imag))
            if errors.max() > 100 * self.error + 1e-10:
                raise KernelError(
                    "the density det f(x) det g(x) must have one sign, but is negative or complex "
                    f"for some patterns with a point at {points[errors.argmax()].tolist()}, so no "
                    "such process exists; check the functions and the duals, or narrow the domain"
                )
            if shares.real.max() > 1:
                raise SamplingError(
                    "a function exceeded its envelope; name its peak in `landmarks`"
                )
            if (accepted := np.maximum(rng.random(size), 1e-13) < shares.real).any():
                first = accepted.argmax()
                return points[first], left[first], right[first].conj()


def biorthogonal_sum(
    left: Functions, right: Functions, domain: Window, landmarks: Points
) -> BiorthogonalSum:
    """The kernel of the density det f(x) det g(x)."""
    count = left.count
    if right.count != count:
        raise InputError(f"duals must be as many as the {count} functions, got {right.count}")
    first = second = np.eye(count)
    for done in range(_ROUNDS + 1):
        both = _Balanced(Combinations(left.unchecked, first), Combinations(right.unchecked, second))
        pair = Functions(both, "functions and duals", 2 * count, domain)
        pair = located(pair, domain, landmarks)
        halves = [
            Functions(functools.partial(_columns, pair, columns), name, count, domain)
            for columns, name in ((slice(count), "functions"), (slice(count, None), "duals"))
        ]
        bases = [checked_basis(half, domain, landmarks) for half in halves]
        first, second = first @ bases[0].mixing, second @ bases[1].mixing.conj()
        if not done:
            noise = bases[0].noise + bases[1].noise
    zeros = np.zeros((count, count))
    balanced = Combinations(pair, np.block([[bases[0].mixing, zeros], [zeros, bases[1].mixing]]))
    gram = Gram(balanced, 2 * count, all_of(pair, domain, landmarks), landmarks, tolerance=noise)
    products = gram.matrix[count:, :count]
    if not (error := (noise + gram.error) / (linalg.svdvals(products)[-1] + 1e-300)) <= LOOSEST:
        raise _singular()
    middle = linalg.inv(products)
    left, right = (dataclasses.replace(x, reach=pair.reach) for x in (left, right))
    raw = Combinations(left, first @ middle), Combinations(right, second)
    kernel = BiorthogonalSum(domain, count, landmarks, error, *raw, balanced, middle, gram.support)
    rng = np.random.default_rng(0)
    for _ in range(max(_TRIAL_POINTS // count, _LEAST_TRIALS)):
        kernel._draw(rng)
    return kernel


def _singular() -> KernelError:
    return KernelError(
        "the matrix of the integrals of f_j g_k is singular, or too nearly so for float64: the "
        "density integrates to 0, and so is negative somewhere, or the digits are lost; use fewer "
        "functions, or bases that are nearer to orthogonal"
    )


class BiorthogonalMethod(Method):
    r"""The chain rule with rejection, for a kernel from `functions` and `duals`.

    With orthonormal rows F(x) and G(x) for the two spans, the kernel given the points so far is
    $F(x) \, Q \, G(y)^T$, and each point lowers the rank of Q by one. The next point's density is
    at most $\|Q\| (|F|^2 + |G|^2) / 2$, from which its candidates are drawn.
    """

    def estimate(self, request: Request) -> Cost:
        kernel = request.process
        if not isinstance(kernel, BiorthogonalSum):
            raise NotApplicableError("it needs a kernel from functions and their duals")
        if not _is_certain(request, kernel):
            return self.retrying().estimate(request)
        return Cost(_POINT_SECONDS * kernel.count)

    def prepare(self, request: Request) -> Plan:
        kernel = request.process
        assert isinstance(kernel, BiorthogonalSum)
        if not _is_certain(request, kernel):
            return self.retrying().prepare(request)
        seconds = self.estimate(request).seconds
        return Plan(kernel._draw, kernel.error, seconds, kernel._probe_assumptions())


def _is_certain(request: Request, kernel: BiorthogonalSum) -> bool:
    """Whether every draw has the size that was asked for, if any. Raises if none can have it."""
    if request.size is None or request.window != kernel._all_sites:
        return request.size is None
    if request.size != kernel.count:
        raise InputError(f"size must be {kernel.count}, the number of functions, or be left out")
    return True
