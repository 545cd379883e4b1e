"""The union of independent processes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dppcore.core.kernel import require_kernel
from dppcore.core.method import Request
from dppcore.core.process import PointProcess
from dppcore.errors import InputError
from dppcore.support.arrays import Points
from dppcore.transforms.derived import Derived, unconditioned
from dppcore.windows import Window


def superpose(*kernels: PointProcess) -> PointProcess:
    """The union of independent patterns, one from each process.

    The intensities add up, and points of different processes do not repel each other. The union is
    in general not determinantal, so it has no kernel. It can be sampled, though not with a `size`,
    and its patterns can be studied with `dppcore.stats`.

    Args:
        *kernels: One or more kernels or other processes, on continuous domains of equal dimension.
            A window must lie in all of those domains.

    Returns:
        A process for `sample`, `sample_many` and `Sampler`.

    Examples:
        >>> both = superpose(dpp.make_kernel("cue", n=3), dpp.make_kernel("cue", n=4))
        >>> dpp.sample(both, rng=0).shape
        (7, 1)
    """
    if not kernels:
        raise InputError("kernels must hold at least one kernel, as in superpose(first, second)")
    parts = tuple(k if isinstance(k, PointProcess) else require_kernel(k) for k in kernels)
    for part in parts:
        if part.domain.is_discrete:
            raise InputError("kernels must be continuous: a union of finite draws can repeat items")
        if part.domain.dim != parts[0].domain.dim:
            raise InputError(
                f"kernels must share one space, got {parts[0].domain} and {part.domain}"
            )
    return Superposition(parts)


@dataclass(frozen=True)
class Superposition(Derived):
    """The union of one pattern from each of the `parts`."""

    parts: tuple[PointProcess, ...]

    @property
    def domain(self) -> Window:
        """The domain that lies in the most others."""
        domains = [part.domain for part in self.parts]
        return max(domains, key=lambda inner: sum(outer.encloses(inner) for outer in domains))

    def check_window(self, window: Window) -> None:
        for part in self.parts:
            part.check_window(window)

    def expected_count(self, window: Window) -> float:
        return sum(part.expected_count(window) for part in self.parts)

    def parent_requests(self, request: Request) -> Sequence[Request]:
        shared = dataclasses.replace(request, tolerance=request.tolerance / len(self.parts))
        return [unconditioned(shared, part) for part in self.parts]

    def from_parents(
        self, patterns: Sequence[Points], window: Window, rng: np.random.Generator
    ) -> Points:
        return np.concatenate(patterns)
