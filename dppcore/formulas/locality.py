"""Checking a declared `Locality` at random points."""

import numpy as np

from dppcore.core.kernel import Locality
from dppcore.errors import KernelError
from dppcore.formulas.formula import checked_matrix, evaluate
from dppcore.formulas.ranges import correlations
from dppcore.windows.patch import random_directions

_NEAR_POINTS, _FAR_POINTS = 40, 2000  # at which the phase and the reach are tried


def verify_locality(locality: Locality, tolerance: float) -> float:
    """The result of `locality.verify(tolerance)`."""
    rng = np.random.default_rng(0)
    kernel, reach = locality.kernel, locality.reach
    x = rng.uniform(-reach / 2, reach / 2, (_NEAR_POINTS, 2))
    values = checked_matrix(kernel, x)
    intensity = values[0, 0].real
    for shift in rng.normal(size=(3, 2)) * reach * np.array([[0.3], [1], [5]]):
        phase = np.ones(len(x)) if locality.phase is None else locality.phase(x, shift)
        expected = phase[:, None] * values * phase.conj()
        if not abs(evaluate(kernel, x + shift, x + shift) - expected).max() <= 1e-9 * intensity:
            raise KernelError(
                "Locality.phase is wrong: K(x + t, y + t) must equal g(x) K(x, y) conj(g(y)) "
                "with g = phase(x, t)"
            )
    distances = reach * (1 + 3 * rng.random((_FAR_POINTS, 1)) ** 3)  # mostly just beyond the reach
    others = random_directions(_FAR_POINTS, 2, rng) * distances
    tail = float(correlations(kernel, np.zeros((1, 2)), others).max())
    if tail > tolerance:
        raise KernelError(
            f"Locality.reach is too short: beyond {reach:g} the kernel is still {tail:.2g} of "
            "the intensity, and must be below the tolerance that `locality` is given"
        )
    return tail
