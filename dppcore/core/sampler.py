"""The sampler that users call."""

from __future__ import annotations

import math

import numpy as np

from dppcore.core.choice import choose
from dppcore.core.defaults import SEARCHED_SUPPORT
from dppcore.core.drawer import PointDrawer
from dppcore.core.kernel import require_kernel
from dppcore.core.method import Method, Request
from dppcore.core.process import PointProcess
from dppcore.errors import SamplingError
from dppcore.support import validate
from dppcore.support.arrays import Points, Seed
from dppcore.support.memo import remembering
from dppcore.support.patterns import JoinedPatterns
from dppcore.support.progress import progress_bar, stage
from dppcore.windows import Torus, Window
from dppcore.windows.queries import in_order


class Sampler:
    """Does the set-up once, and then draws as often as asked. It keeps no state between draws.

    Args:
        kernel: A kernel, or any other `PointProcess`.
        window: Where to draw. `None` is the whole domain, if that holds finitely many points.
        size: Condition on exactly this many points in the window.
        method: A method or a drawer, or its name; "auto" takes the lowest estimated cost.
        tolerance: The cap on each approximation, between 0 and 1. It is absolute for eigenvalues
            and the expected number of points lost to truncation, relative to the largest intensity
            for kernel values, and for `front` and `neighbors` relative to the number of points.
        progress: Show the set-up's progress on standard error, and announce long work there.
        repeated: Whether many draws will share the set-up. If not, "auto" avoids a costly one.

    Attributes:
        window: The window that points are drawn in.
        method: The name of the method in use.
        error_bound: The largest approximation error, at most `tolerance`.
        assumptions: A sentence for each property of the kernel that the method relies on, and that
            was seen at a sample of places only. It names the declaration that removes the doubt.
        expected_count: Roughly how many points a draw has. `theory.count_mean` is exact.
        cost: The estimate of time and memory on which the method was chosen.
        draw_seconds: The estimate for one draw after the set-up, or 0 if the method gives none.

    Raises:
        KernelError: If the kernel is found to define no process on the window.
        NotApplicableError: If the method that was named cannot serve, or none can.
        ToleranceError: If the tolerance cannot be met.
        TooLargeError: If the job would not fit in memory.

    Examples:
        >>> sampler = Sampler(dpp.make_kernel("cue", n=4))
        >>> [len(sampler.draw(rng=seed)) for seed in range(3)]
        [4, 4, 4]
        >>> sampler.assumptions
        ()
    """

    @remembering()
    def __init__(
        self,
        kernel: PointProcess,
        window: Window | None = None,
        *,
        size: int | None = None,
        method: str | Method | PointDrawer = "auto",
        tolerance: float = 1e-6,
        progress: bool = False,
        repeated: bool = True,
    ) -> None:
        process = kernel if isinstance(kernel, PointProcess) else require_kernel(kernel)
        self.window = process.resolve_window(window)
        self._size = None if size is None else validate.integer("size", size, at_most=2**53)
        tolerance = validate.tolerance(tolerance)
        request = Request(process, self.window, self._size, tolerance, repeated)
        with progress_bar(progress):
            self.method, self.cost, self._plan = choose(request, method)
        assumptions, domain = list(self._plan.assumptions), process.domain
        if self.window.is_discrete and math.isinf((window or domain).volume):
            assumptions.append(SEARCHED_SUPPORT)
        self.assumptions = tuple(dict.fromkeys(assumptions))
        self.error_bound = float(self._plan.error_bound)
        self.draw_seconds = self._plan.draw_seconds
        self.expected_count = process.expected_count(self.window) if size is None else size
        self._space = domain.around(self.window) if isinstance(domain, Torus) else domain
        self._crops = size is None and self.window != domain
        self._batch_size = self._plan.batch_size if self._plan.draw_batch else 1

    def __repr__(self) -> str:
        return f"<Sampler {self.method!r} on {self.window}, error_bound={self.error_bound:.1e}>"

    def draw(self, *, rng: Seed = None) -> Points:
        """Draw one pattern.

        Args:
            rng: A seed or a `numpy.random.Generator`. The same seed gives the same pattern.

        Returns:
            float64 points of shape (n, d). On a `Lattice` they are int64, and on `Items` they are
            sorted int64 indices of shape (n,).
        """
        points = self._checked(self._plan.draw(validate.generator(rng)))
        self._require_size(len(points))
        if self._crops:
            points = points[self.window.contains(points)]
        return in_order(self.window, points)

    def _draw_batch(self, count: int, rng: np.random.Generator) -> list[Points]:
        """`count` independent patterns in one go, if `_batch_size` is above 1."""
        assert self._plan.draw_batch is not None
        points, sizes = self._plan.draw_batch(count, rng)
        batch = JoinedPatterns(self._checked(points), np.asarray(sizes))
        if batch.sizes.shape != (count,) or batch.sizes.sum() != len(batch.points):
            raise SamplingError(
                f"draw_batch of method {self.method!r} must return the sizes of {count} patterns, "
                f"which add up to its {len(batch.points)} points"
            )
        for size in set(batch.sizes.tolist()):
            self._require_size(size)
        if self._crops:
            batch = batch.only(self.window.contains(batch.points))
        return (batch.sorted() if self.window.is_discrete else batch).patterns()

    def _require_size(self, drawn: int) -> None:
        if self._size not in (None, drawn):
            raise SamplingError(
                f"method {self.method!r} returned {drawn} points for size={self._size}; "
                "it must raise NotApplicableError if it cannot condition on size"
            )

    def _checked(self, points: Points) -> Points:
        """A method's points, validated, and on a torus wrapped into the window's period."""
        return self._space.wrap_points(self.window.as_points(points, "a drawn pattern"))


def sampler_for(request: Request, method: str | Method = "auto") -> Sampler:
    """A `Sampler` for `request`, through which a method hands part of its work to another."""
    return Sampler(
        request.process,
        request.window,
        size=request.size,
        method=method,
        tolerance=request.tolerance,
        repeated=request.repeated,
    )


def sample(
    kernel: PointProcess,
    window: Window | None = None,
    *,
    size: int | None = None,
    method: str | Method | PointDrawer = "auto",
    tolerance: float = 1e-6,
    progress: bool = False,
    rng: Seed = None,
) -> Points:
    """Draw one pattern from a point process.

    For several patterns use `sample_many` or a `Sampler`, which do the set-up only once. The errors
    are those of `Sampler`.

    Args:
        kernel: A kernel, or any other `PointProcess`.
        window: Where to draw. `None` is the whole domain, if that holds finitely many points.
        size: Condition on exactly this many points in the window.
        method: A method or a drawer, or its name; "auto" takes the lowest estimated cost.
        tolerance: The cap on each approximation, between 0 and 1. It is absolute for eigenvalues
            and the expected number of points lost to truncation, relative to the largest intensity
            for kernel values, and for `front` and `neighbors` relative to the number of points.
        progress: Show progress on standard error, and announce long work there.
        rng: A seed or a `numpy.random.Generator`.

    Returns:
        float64 points of shape (n, d). On a `Lattice` they are int64, and on `Items` they are
        sorted int64 indices of shape (n,).

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre", intensity=1)
        >>> sample(ginibre, dpp.Ball(3), size=30, rng=0).shape
        (30, 2)
    """
    generator = validate.generator(rng)
    with progress_bar(progress):
        sampler = Sampler(
            kernel, window, size=size, method=method, tolerance=tolerance, repeated=False
        )
        with stage("drawing", sampler.draw_seconds):
            return sampler.draw(rng=generator)
