"""The greedy search for a likely subset."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, integer, linalg, require_memory, squared_norms
from dppcore_finite.base import ground_set
from dppcore_finite.dense import LEnsemble

_SINGLE_ROUNDING = 1e-2  # of an item's first gain: less may be rounding in single precision
_DOUBLE_ROUNDING = 1e-12  # likewise: less is rounding in double precision
_CERTAIN = 18.0  # log-odds by which an eigenvalue of 1 leads the others


def most_likely(kernel: dpp.Kernel, size: int | None = None) -> Indices:
    r"""Find a likely subset, by adding at each step the item that raises its probability most.

    With A the items so far and L = K (I - K)⁻¹, the next is the item i with the largest gain

    $$\det L_{A \cup \{i\}} / \det L_A$$

    The likeliest subset is NP-hard to find, and this may fall short of it. The gains are updated as
    in Chen, Zhang and Zhou, "Fast greedy MAP inference for determinantal point process to improve
    recommendation diversity".

    Args:
        kernel: A finite kernel.
        size: The number of items, up to the rank of L. By default the search stops when no item
            raises the probability.

    Returns:
        The sorted indices of the items, of shape (n,).

    Examples:
        >>> kernel = LEnsemble([[4, 3, 0], [3, 3, 0], [0, 0, 2]])  # items 0 and 1 are alike
        >>> most_likely(kernel).tolist()
        [0, 2]
    """
    items = ground_set(kernel).indices
    steps = len(items) if size is None else integer("size", size, at_most=len(items))
    gains, column_and_row, rank, log_scale = _likelihoods(kernel, items)
    steps = min(steps, rank) if size is None else steps
    require_memory(32.0 * min(steps, rank) * len(items), "the greedy search", "lower the size")
    floor, rounding = _DOUBLE_ROUNDING * gains, _SINGLE_ROUNDING * gains
    chosen: list[int] = []
    # An LU factorisation that grows by one column and row a step, as L need not be Hermitian.
    kind = column_and_row(0)[0].dtype if steps else float
    columns, rows = np.zeros((2, min(steps, rank), len(items)), dtype=kind)
    for step in range(steps):
        usable = np.where(gains > floor, gains, 0)
        best = int(usable.argmax())
        if usable[best] < rounding[best]:
            rank = min(rank, _usable_rank(kernel))
        exhausted = step >= rank or usable[best] <= 0
        if size is None and (exhausted or math.log(usable[best]) + log_scale <= 0):
            break
        if exhausted:
            raise dpp.InputError(
                f"size must be at most {min(step, rank)}, the kernel's usable rank, got {size}; "
                "add a ridge to the diagonal or ask for fewer items"
            )
        column, row = column_and_row(best)
        columns[step] = column - rows[:step, best] @ columns[:step]
        rows[step] = (row - columns[:step, best] @ rows[:step]) / gains[best]
        gains = gains - (columns[step] * rows[step]).real
        floor[best] = math.inf
        chosen.append(best)
    return np.sort(items[chosen])


def _usable_rank(kernel: dpp.Kernel) -> int:
    """A Hermitian L's rank above rounding, as the sampler finds it; else the number of items."""
    if isinstance(kernel, LEnsemble) and kernel.hermitian:
        return len(kernel.up_to_scale.spectrum(kernel.domain).eigenvalues)
    return len(ground_set(kernel).indices)


def _likelihoods(
    kernel: dpp.Kernel, items: Indices
) -> tuple[Array, Callable[[int], tuple[Array, Array]], int, float]:
    """L / c for some c > 0: its diagonal, an item's column and row, a bound on its rank, log c."""
    if isinstance(kernel, LEnsemble):
        return _from_matrix(kernel.matrix)
    try:
        spectrum = kernel.spectrum(kernel.domain)
    except dpp.NotApplicableError:
        marginals = kernel(items, items)
        return _from_matrix(linalg.solve((1 + 1e-9) * np.eye(len(items)) - marginals, marginals))
    log_odds = spectrum.log_eigenvalues - spectrum.log_complements
    finite = log_odds[np.isfinite(log_odds)]
    log_odds = np.minimum(log_odds, finite.max(initial=0.0) + _CERTAIN)
    log_scale = float(log_odds.max()) if len(log_odds) else 0.0
    log_scale = log_scale if math.isfinite(log_scale) else 0.0
    features = spectrum.modes(items, np.arange(len(log_odds))) * np.exp((log_odds - log_scale) / 2)
    if spectrum.eigenvalue_error:  # an eigensolver leaves rounding where an item has no chance
        features[kernel.diagonal(items) == 0] = 0

    def column_and_row(item: int) -> tuple[Array, Array]:
        column = features @ features[item].conj()
        return column, column.conj()

    return squared_norms(features), column_and_row, len(log_odds), log_scale


def _from_matrix(matrix: Matrix) -> tuple[Array, Callable[[int], tuple[Array, Array]], int, float]:
    return matrix.diagonal().real, lambda item: (matrix[:, item], matrix[item]), len(matrix), 0.0
