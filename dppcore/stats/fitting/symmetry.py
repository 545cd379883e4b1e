"""The symmetry that a search assumes: checked quickly for each member, and fully for the best.

The full check takes close pairs all over the windows, and a sample of distant ones. The close pairs
are sampled too if they are very many, as for a fit near to independent points.
"""

import enum
from dataclasses import dataclass

from dppcore.core.kernel import Kernel
from dppcore.formulas.formula import declares
from dppcore.formulas.stationarity.check import Effort, StationarityCheck, check_of
from dppcore.stats.dataset import Dataset
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.windows import Window

_QUICK_CHECK = Effort(places=1e4, pairs=0.0, offsets=5e3)  # milliseconds
# Budgets of kernel values, between close points and between distant ones.
_PLACES, _PLACES_PER_POINT = 2e7, 5e3  # enough for a whole window, unless close to Poisson
_FAR_VALUES = 2e6  # a sample will do, since a fit sums over close pairs


class Symmetry(enum.IntEnum):
    """Levels of symmetry of a kernel. Each includes those before it."""

    NONE = 0
    STATIONARY = 1
    ISOTROPIC = 2  # the pair correlation depends on the distance alone

    def shown_by(self, check: StationarityCheck) -> bool:
        if self is Symmetry.STATIONARY:
            return check.is_declared or bool(check._homogeneous)
        return check._isotropic

    def passes_quick_check(self, kernel: Kernel, data: Dataset) -> bool:
        """Whether the kernel has this symmetry at a few probe points of the largest window."""
        window = max(data.by_window(), key=lambda window: window.volume)
        return self.shown_by(check_of(kernel, window.flat_region, effort=_QUICK_CHECK))

    def confirmed_for(self, kernel: Kernel, data: Dataset) -> "Symmetry":
        """This level, or a lower one if a full check in some window contradicts the quick one."""
        windows, checks = data.by_window(), []
        for window, patterns in windows.items():
            places = _PLACES / len(windows) + _PLACES_PER_POINT * max(map(len, patterns))
            effort = Effort(places, _FAR_VALUES / len(windows), _FAR_VALUES / len(windows))
            checks.append(check_of(kernel, window.flat_region, effort=effort))
        for level in map(Symmetry, range(1, self + 1)):
            was_assumed = level is Symmetry.STATIONARY or level.passes_quick_check(kernel, data)
            if was_assumed and not all(map(level.shown_by, checks)):
                return Symmetry(level - 1)
        return self

    def declared_on(self, kernel: Kernel, data: Dataset) -> Kernel:
        """A member of a stationary family, in a form that `theory` does not check again."""
        if declares(kernel, "is_stationary") and (
            data.dim == 1 or declares(kernel, "is_isotropic")
        ):
            return kernel
        may_be = self >= Symmetry.ISOTROPIC
        return _Declared(kernel, may_be and Symmetry.ISOTROPIC.passes_quick_check(kernel, data))


@dataclass(frozen=True)
class _Declared(Kernel):
    """A kernel that declares the symmetry which was found for it."""

    kernel: Kernel
    is_isotropic: bool = False
    is_stationary = True

    @property
    def domain(self) -> Window:
        return self.kernel.domain

    def __call__(self, x: Points, y: Points) -> Matrix:
        return self.kernel(x, y)

    def diagonal(self, x: Points) -> Array:
        return self.kernel.diagonal(x)
