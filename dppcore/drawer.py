"""The PointDrawer interface: stage two of the sampler."""

import math
from abc import ABC, abstractmethod

import numpy as np

from dppcore.arrays import Array
from dppcore.cost import Cost
from dppcore.spectrum import Spectrum


class PointDrawer(ABC):
    """Draws the projection process of the selected modes.

    A subclass defines `draw`, and is offered through the hook `dpp_drawers`. Users then choose
    it with `method=`. It may override `prepare` and `cost`.
    """

    error_bound: float = 0.0
    """The total variation distance from the exact law that a prepared drawer may cause."""

    @abstractmethod
    def draw(self, spectrum: Spectrum, indices: Array, rng: np.random.Generator) -> Array:
        """Exactly `len(indices)` points, of which there is at least one, using only `rng`."""

    def prepare(self, spectrum: Spectrum, tolerance: float) -> "PointDrawer":
        """The drawer to use for all draws from `spectrum`.

        Raises:
            NotApplicableError: If it cannot work with that spectrum.
        """
        return self

    def cost(self, count: float) -> Cost:
        """The cost of drawing `count` points. By default `method="auto"` tries it last."""
        return Cost(math.inf, 48 * count * count)
