"""The Solver interface: determinants and traces of a kernel, without its eigenvalues."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from dppcore.core.kernel import Kernel
from dppcore.errors import NotApplicableError
from dppcore.support.arrays import Array, Points
from dppcore.support.cost import Cost
from dppcore.windows import Window


@dataclass(frozen=True, eq=False)
class Solver(ABC):
    """A way to compute the values of `dppcore.theory`, offered through the hook `dpp_solvers`.

    A subclass defines `estimate`, and as many of the other methods as it can. Each returns a value
    and an estimate of its absolute error, which is infinite if the value is lost in rounding. Any
    of them may decline by raising `NotApplicableError`.

    `theory` makes an instance for each value. It turns to solvers, the fastest first, where the
    eigenvalues would be slow, fail to converge or do not exist, and takes the first value whose
    error is allowed.

    Attributes:
        kernel: The kernel K. It need not be Hermitian, so a solver that relies on that must check.
        window: The window to which K is restricted.
        allowed_error: Maps a value to the absolute error that the caller accepts in it.
        lacks_symmetry: Whether K is already known not to be Hermitian.
        least_seconds: A class attribute, for a solver whose `estimate` is slow. It is not asked
            until every route that takes less time than this has been tried.

    Examples:
        A kernel of rank one has a single eigenvalue, which is the mean count.

        >>> class RankOne(Solver):
        ...     def estimate(self, quantity):
        ...         if self.kernel != dpp.make_kernel("cue", n=1):
        ...             raise dpp.NotApplicableError("it needs one point on the circle")
        ...         return dpp.Cost(seconds=1e-5)
        ...
        ...     def count_variance(self):
        ...         mean = self.window.volume / self.kernel.domain.volume
        ...         return mean * (1 - mean), 0.0
        >>> RankOne(dpp.make_kernel("cue", n=1), dpp.Box(0, np.pi), lambda _: 1e-8).count_variance()
        (0.25, 0.0)
    """

    kernel: Kernel
    window: Window
    allowed_error: Callable[[Any], float]
    lacks_symmetry: bool = False
    least_seconds: ClassVar[float] = 0.0

    @abstractmethod
    def estimate(self, quantity: str) -> Cost:
        """The cost of calling the method whose name is `quantity`, found quickly.

        It is asked only about methods that the subclass defines. A solver that gives infinite
        seconds is tried only after the eigenvalues have failed.
        """

    def log_hole_probability(self) -> tuple[float, float]:
        """log Det(I - K), and its error."""
        raise NotApplicableError("the solver offers no hole probability")

    def log_density(self, points: Points) -> tuple[float, float]:
        """The log of the Janossy density of these distinct points in the window, and its error."""
        raise NotApplicableError("the solver offers no density")

    def log_density_given_size(self, points: Points) -> tuple[float, float]:
        """`log_density` less the log of the probability of so many points, and its error."""
        raise NotApplicableError("the solver offers no density for a given size")

    def count_variance(self) -> tuple[float, float]:
        """tr K - tr K², and its error."""
        raise NotApplicableError("the solver offers no variance")

    def count_pmf(self) -> tuple[Array, float]:
        """The probabilities of 0, 1, 2, ... points, and the largest error of any."""
        raise NotApplicableError("the solver offers no law of the count")

    def conditional_kernel(self, points: Points, places: Points) -> tuple[Kernel, float]:
        """For `given`: the kernel outside the window if that holds just `points`, and its error.

        The result must be one smooth formula, which need hold only at `places` and within the
        kernel's resolution of them. The error is relative to the largest intensity there.
        """
        raise NotApplicableError("the solver offers no conditional kernel")
