"""The locality of a formula that declares none."""

import functools
from dataclasses import dataclass

import numpy as np

from dppcore import Euclidean, Kernel, Locality, NotApplicableError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array, Matrix, Points, linalg

_ROOM = 1.05  # on the reach, since a scan sees few directions and radii


def found_locality(model: StationaryModel, tolerance: float) -> Locality:
    """The locality of a model with a magnetic phase. Any other is better served by `front`."""
    if model.varies or not model.field:
        raise NotApplicableError("the kernel declares no locality, and shows no magnetic phase")
    reach = _ROOM * model.extent(tolerance / 2) * float(linalg.svdvals(model.frame)[0])
    if not reach < np.inf:
        raise NotApplicableError("the kernel's range is too long for tiles")
    kernel = _InSymmetricGauge(model)
    return Locality(kernel, reach, kernel.phase)


@dataclass(frozen=True, eq=False)
class _InSymmetricGauge(Kernel):
    """The model as a kernel in true coordinates, whose phase under a shift is known."""

    model: StationaryModel
    domain = Euclidean(2)

    @functools.cached_property
    def _to_local(self) -> Matrix:
        return linalg.inv(self.model.frame).T

    def __call__(self, x: Points, y: Points) -> Matrix:
        return self.model.intensity * self.model.between(x @ self._to_local, y @ self._to_local)

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.model.intensity)

    def phase(self, points: Points, shift: Array) -> Array:
        return self.model.phases(points @ self._to_local, shift[None] @ self._to_local)[:, 0]
