"""Fixed-size draws from kernels that are not Hermitian."""

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Matrix, linalg

_RAREST = 1e-4  # chance of the size after tilting; a draw takes its inverse in tries


def tilted_marginals(inside: Matrix, outside: Matrix, size: int) -> Matrix:
    """A marginal kernel with the same law given `size`, under which that size is common.

    For K = A (A + B)^-1, multiplying A by t multiplies each subset's weight by t^|subset|.
    """
    count = len(inside)
    if size > count:
        raise dpp.InputError(f"size must be at most {count}, the number of items, got {size}")
    inside = inside / max(abs(inside).max(), 1e-300)
    outside = outside / max(abs(outside).max(), 1e-300)
    tops, bottoms = linalg.pencil_eigvals(inside, outside)
    target = np.clip(size, 0.2, count - 0.2)
    low, high = -20.0, 20.0  # beyond these, rounding would pass for probability
    for _ in range(40):
        tilt = np.exp(middle := (low + high) / 2)
        eigenvalues = tilt * tops / (tilt * tops + bottoms)
        shortfall = target - eigenvalues.real.sum()
        if abs(shortfall) < 0.2:
            break
        low, high = (middle, high) if shortfall > 0 else (low, middle)
    law = np.ones(1)
    for eigenvalue in eigenvalues:
        law = np.convolve(law, [1 - eigenvalue, eigenvalue])
    if not law[size].real > _RAREST:
        raise dpp.InputError(
            f"size must be a count that this kernel can produce, and {size} has next to no "
            f"probability; the nearest likely size is {law.real.argmax()}"
        )
    return linalg.solve(tilt * inside + outside, tilt * inside)
