"""Where the rejection drawer's candidate points come from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.arrays import Array


@dataclass(frozen=True)
class Proposal:
    """Independent candidate points with density e(x) / mass, where e(x) >= Σ |mode(x)|².

    Attributes:
        mass: The integral of the envelope e. For the exact mixture, the number of modes.
        draw: `draw(count, rng)` returns the points and e at each. It returns `None` for e when
            the points follow the mixture Σ |mode(x)|² itself, which is the fastest choice.
    """

    mass: float
    draw: Callable[[int, np.random.Generator], tuple[Array, Array | None]]
