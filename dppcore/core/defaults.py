"""What the core does for a kernel or a spectrum that leaves an optional method undefined.

The answers must then be found numerically, which is the job of `dppcore.formulas`. The core
reaches that package through a hook, and does not import it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dppcore.core.kernel import Kernel, Locality
    from dppcore.core.method import Method
    from dppcore.core.proposal import Proposal
    from dppcore.core.spectrum import Spectrum
    from dppcore.support.arrays import Array, Indices, Points
    from dppcore.support.cost import Cost
    from dppcore.windows import Window

SEARCHED_SUPPORT = (
    "the kernel's support was found by a search, which can miss a small cluster far from "
    "the other points; name a place near each cluster in the kernel's `landmarks`"
)


class Defaults(ABC):
    """The numerical defaults. The first four are those of the `Kernel` methods of these names."""

    @abstractmethod
    def diagonal(self, kernel: Kernel, x: Points) -> Array: ...

    @abstractmethod
    def expected_count(self, kernel: Kernel, window: Window) -> float: ...

    @abstractmethod
    def spectrum(self, kernel: Kernel, window: Window, tolerance: float) -> Spectrum: ...

    @abstractmethod
    def spectrum_cost(self, kernel: Kernel, window: Window, tolerance: float) -> Cost: ...

    @abstractmethod
    def support(self, kernel: Kernel, window: Window) -> Window:
        """A box that holds all the kernel's sites in an unbounded window, or else that window."""

    @abstractmethod
    def proposals(self, spectrum: Spectrum) -> Callable[[Indices], Proposal]:
        """A picklable function that serves as `spectrum.proposal`."""

    @abstractmethod
    def verify_locality(self, locality: Locality, tolerance: float) -> float:
        """The result of `locality.verify(tolerance)`."""

    @abstractmethod
    def retrying(self, method: Method) -> Method:
        """The result of `method.retrying()`."""


def defaults() -> Defaults:
    """The installed implementation."""
    from dppcore.core import registry  # here, since the registry imports the interfaces

    found: Defaults = registry.plugins.get("defaults", "numerical")
    return found
