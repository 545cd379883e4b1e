"""The Method interface: any way to turn a request into draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.core.defaults import defaults
from dppcore.core.kernel import Kernel
from dppcore.core.process import PointProcess
from dppcore.errors import NotApplicableError
from dppcore.support.arrays import Indices, Points
from dppcore.support.cost import Cost
from dppcore.windows import Window


@dataclass(frozen=True)
class Request:
    """What a user asked a `Sampler` for, already validated. A `Method` is given one.

    Attributes:
        process: What to sample, which is nearly always a `Kernel`.
        window: Where to draw. On a lattice it is the set of sites in the user's region: `volume`
            counts them, and `quadrature(1)` lists them.
        size: The number of points in the window to condition on, or `None`.
        tolerance: The cap on each approximation, absolute or relative as `Sampler` describes.
        repeated: Whether many draws will share the set-up.
    """

    process: PointProcess
    window: Window
    size: int | None
    tolerance: float
    repeated: bool

    def __post_init__(self) -> None:
        process = self.process
        if isinstance(process, Kernel) and self.size is not None and self.window == process.domain:
            object.__setattr__(self, "process", process.up_to_scale)

    @property
    def kernel(self) -> Kernel:
        """The process as a kernel. Raises `NotApplicableError` if it is not determinantal."""
        if not isinstance(self.process, Kernel):
            raise NotApplicableError("the process is not determinantal")
        return self.process


@dataclass(frozen=True)
class Plan:
    """A method's finished set-up. It must be safe to share between threads.

    Worker processes get it by cloudpickle, so `draw` may be a closure.

    Attributes:
        draw: `draw(rng)` returns one pattern, of shape (n, d), or (n,) on `Items`. It may have
            points outside the window, which the sampler drops, unless the request has a `size` or
            is for the whole domain.
        error_bound: The largest approximation error. It must be at most the request's tolerance.
        draw_seconds: An estimate for one draw, or 0 if there is none. `dppcore.testing` takes
            fewer draws where they are slow.
        assumptions: A sentence for each property of the kernel that the method relies on but has
            not proved. They become the `Sampler`'s.
        batch_size: How many patterns `draw_batch` makes, if that is faster than one at a time.
        draw_batch: `draw_batch(count, rng)` returns `count` independent patterns, joined along the
            first axis, and the size of each. `sample_many` uses it if `batch_size` is above 1.
    """

    draw: Callable[[np.random.Generator], Points]
    error_bound: float = 0.0
    draw_seconds: float = 0.0
    assumptions: tuple[str, ...] = ()
    batch_size: int = 1
    draw_batch: Callable[[int, np.random.Generator], tuple[Points, Indices]] | None = None

    def __post_init__(self) -> None:
        sentences: object = self.assumptions
        if isinstance(sentences, str):  # it would be read as a sequence of letters
            object.__setattr__(self, "assumptions", (sentences,) if sentences else ())


class Method(ABC):
    """A whole sampling algorithm, offered through the hook `dpp_methods`.

    A subclass must define `estimate` and `prepare`, and may define `refined_estimate`. With
    `method="auto"`, the sampler asks every method for an estimate and prepares the fastest that
    fits in memory. If that one declines or misses the tolerance, the next is tried. `method=` also
    takes an instance that is not registered.

    Examples:
        A process with a single point can be drawn from its intensity, which here is constant.

        >>> class OnePoint(Method):
        ...     def estimate(self, request):
        ...         if request.kernel != dpp.make_kernel("cue", n=1):
        ...             raise dpp.NotApplicableError("it needs one point on the circle")
        ...         return dpp.Cost(seconds=1e-5)
        ...
        ...     def prepare(self, request):
        ...         return dpp.Plan(lambda rng: request.kernel.domain.uniform(1, rng=rng))
        >>> dpp.sample(dpp.make_kernel("cue", n=1), method=OnePoint(), rng=0).shape
        (1, 1)
    """

    probes_formula: bool = False
    """Set it to `True` if the method knows a kernel only from the formula's values at some points.

    The sampler then declines for it a kernel that is thinned by a raster, whose pixels it could
    miss. For one that is thinned by a function, it adds a sentence to the plan's `assumptions`.
    """

    @abstractmethod
    def estimate(self, request: Request) -> Cost:
        """The cost of the set-up and one draw, found quickly and without allocating.

        Raises:
            NotApplicableError: With the reason, if the method cannot serve the request.
        """

    def refined_estimate(self, request: Request, first: Cost) -> Cost:
        """A better estimate of the cost, if that is slow to find; by default the `first`.

        Only the method whose estimate is the lowest so far is asked for it.
        """
        return first

    @abstractmethod
    def prepare(self, request: Request) -> Plan:
        """Do the set-up that all draws share. It is called only after `estimate` has accepted.

        Raises:
            NotApplicableError: If the set-up shows that the method cannot serve after all. After
                this, a `ToleranceError` or a `TooLargeError`, "auto" tries the next method.
        """

    def retrying(self) -> Method:
        """A method that serves a request with a `size`, by drawing with this one until it fits.

        A method that cannot condition on the count may pass such requests on to the result's
        `estimate` and `prepare`, which call this method's with no size. The estimate is this
        method's, times the expected number of tries. It declines a size over 4 standard deviations
        from the mean, and a kernel that is given as a matrix.
        """
        return defaults().retrying(self)
