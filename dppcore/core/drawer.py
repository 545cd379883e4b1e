"""The PointDrawer interface: stage two of the sampler."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from dppcore.core.spectrum import Spectrum
from dppcore.support.arrays import Indices, Points
from dppcore.support.cost import Cost

_ENTRY_BYTES = 48  # three complex matrices, with an entry for each pair of points


class PointDrawer(ABC):
    r"""The second stage of the two-stage sampler: it places one point for each selected mode.

    The first stage keeps each mode (eigenfunction) $\phi_k$ of a `Spectrum` with the probability
    of its eigenvalue. For the set $I$ of those kept, a drawer samples the process with the kernel

    $$K_I(x, y) = \sum_{k \in I} \phi_k(x) \, \overline{\phi_k(y)}$$

    Together they give the exact law (Hough, Krishnapur, Peres and Virág, "Determinantal processes
    and independence").

    A subclass defines `draw`, and is offered through the hook `dpp_drawers`. Users then choose
    it with `method=`, which also takes an instance. It may override `prepare` and `cost`.
    """

    error_bound: float = 0.0
    """The total variation distance from the exact law that a prepared drawer may cause."""

    @abstractmethod
    def draw(self, spectrum: Spectrum, indices: Indices, rng: np.random.Generator) -> Points:
        """Draw the points of the selected modes.

        Args:
            spectrum: The modes, and the window on which they live.
            indices: The sorted indices of the n selected modes. There is at least one.
            rng: The only source of randomness that the drawer may use.

        Returns:
            Exactly n points, of shape (n, d), or (n,) on `Items`.
        """

    def prepare(self, spectrum: Spectrum, tolerance: float) -> PointDrawer:
        """Do the set-up that all draws from `spectrum` share.

        Args:
            spectrum: The spectrum that `draw` will be given.
            tolerance: The absolute cap on the result's `error_bound`, a total variation distance.

        Returns:
            The drawer to use for those draws. By default it is this one.

        Raises:
            NotApplicableError: If it cannot work with that spectrum.
        """
        return self

    def cost(self, count: float) -> Cost:
        """The cost of drawing `count` points. By default `method="auto"` tries it last."""
        return Cost(math.inf, _ENTRY_BYTES * count * count)
