"""What depends on the size of a sample: inclusion probabilities, and the scale of L.

Multiplying all odds by one factor, a tilt, moves the mean size and keeps the law given the size.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, chunks, integer, linalg, number, require_memory
from dppcore_finite.base import ground_set
from dppcore_finite.dense import DenseKernel, LEnsemble
from dppcore_finite.low_rank import FeatureEnsemble
from dppcore_finite.subsets import Complement

_TOLERANCE = 1e-8  # of a probability, where the eigenvalues carry rounding
_RAREST = 1e-4  # chance of the size after tilting; a draw takes its inverse in tries
_NEAR = 0.2  # a mean this close to a size makes it likely, and needs no endless tilt at the ends
_STEEPEST = 20.0  # log of the tilt of a matrix; beyond, rounding would pass for probability
_HALVINGS = 70  # take any range of log-odds down to rounding
_REFINEMENTS = 3  # steps of iterative refinement; the last measures the error
_DEVIATIONS = 3  # of the tilted count, within which the size must lie


def inclusion_probabilities(kernel: dpp.Kernel, size: int | None = None) -> Array:
    r"""Each item's exact chance of being in `sample(kernel, size=size)`.

    Without a size this is the diagonal of K. Given the size k, and for a Hermitian L with
    eigenvalues λ and unit eigenvectors v, it is

    $$P(i \in X) = \sum_j |v_j(i)|^2 \, \lambda_j \, e_{k-1}(\lambda_{-j}) / e_k(\lambda)$$

    where e is the elementary symmetric polynomial, and the index -j leaves out eigenvalue j. See
    Kulesza and Taskar, "Determinantal point processes for machine learning". It is computed in a
    way that works at any scale of L. A size with N items takes time N⁴ if K is not Hermitian.

    Args:
        kernel: A finite kernel.
        size: The number of items in the sample, or `None` to leave it random.

    Returns:
        The probabilities, of shape (N,), in the order of `kernel.domain.indices`.

    Raises:
        ToleranceError: If the size is so unlikely that rounding would spoil the result.

    Examples:
        >>> kernel = LEnsemble(np.diag([1e30, 1e30, 2e30]))
        >>> inclusion_probabilities(kernel, size=2).round(6).tolist()
        [0.6, 0.6, 0.8]
    """
    domain = ground_set(kernel)
    items = domain.indices
    if size is None:
        return np.clip(kernel.diagonal(items), 0, 1)
    size = integer("size", size, at_most=len(items))
    kernel = kernel.up_to_scale
    if isinstance(kernel, Complement):
        return 1 - inclusion_probabilities(kernel.parent, len(items) - size)
    try:
        kernel.spectrum_cost(domain, _TOLERANCE)  # which the sampler asks, and which may decline
        spectrum = kernel.spectrum(domain, _TOLERANCE)
    except dpp.NotApplicableError:
        return _without_modes(kernel, size)
    _require_reachable(kernel, size)
    chances = _chances_of_modes(spectrum.log_eigenvalues - spectrum.log_complements, size)
    modes, result = np.arange(len(chances)), np.zeros(len(items))
    for rows in chunks(len(items), len(modes)):
        result[rows] = abs(spectrum.modes(items[rows], modes)) ** 2 @ chances
    return np.asarray(np.minimum(result, 1))


def _require_reachable(kernel: dpp.Kernel, size: int) -> None:
    """The sampler judges whether the size is possible, and the eigenvalues good enough for it."""
    try:
        dpp.Sampler(kernel, size=size, method="rejection", tolerance=_TOLERANCE)
    except dpp.ToleranceError:
        raise _too_rounded(size) from None


def _too_rounded(size: int) -> dpp.ToleranceError:
    return dpp.ToleranceError(
        f"the eigenvalues are too rounded for size={size}; ask for a size nearer the mean, or draw "
        "without one until the count fits"
    )


def _chances_of_modes(log_odds: Array, size: int) -> Array:
    """The chance of success of each independent Bernoulli trial, given `size` successes in all.

    A trial succeeds with one fewer among the others, whose law is the convolution of those of the
    trials before it and after it.
    """
    chances, free = (log_odds == math.inf).astype(float), np.isfinite(log_odds)
    wanted, odds = size - int(chances.sum()), log_odds[free]
    if wanted <= 0 or wanted >= len(odds):
        return np.where(free, wanted > 0, chances) if size else np.zeros(len(chances))
    require_memory(8.0 * len(odds) * (wanted + 1), "the table of counts", "use a smaller size")
    # Tilting changes nothing given the count, and keeps its chance far from underflow.
    odds = odds + _exact_shift(odds, wanted)
    successes, failures = expit(odds), expit(-odds)
    before = np.zeros((len(odds) + 1, wanted + 1))
    before[0, 0] = 1
    for k in range(len(odds)):
        before[k + 1] = before[k] * failures[k]
        before[k + 1, 1:] += before[k, :-1] * successes[k]
    after, others = before[0, :wanted].copy(), np.empty(len(odds))
    for k in reversed(range(len(odds))):
        others[k] = before[k, :wanted] @ after[::-1]
        after = after * failures[k] + np.append(0, after[:-1]) * successes[k]
    chances[free] = successes * others / before[-1, wanted]
    return np.asarray(chances)


def _without_modes(kernel: dpp.Kernel, size: int) -> Array:
    """The inclusion probabilities for any K = A (A + B)^-1, by a Fourier sum.

    E[z^count] is in proportion to det(z A + B), and E[z^count; i is in the sample] is that times
    entry (i, i) of (z A + B)^-1 z A. The result is the ratio of their coefficients of z^size.
    """
    items = ground_set(kernel).indices
    if isinstance(kernel, DenseKernel):
        pencil = kernel.pencil()
    else:
        require_memory(96.0 * len(items) ** 2, "the kernel's matrix", "use fewer items")
        pencil = (matrix := kernel(items, items)), np.eye(len(items)) - matrix
    inside, outside = _tilted(*pencil, size)
    log_norm = linalg.slogdet(inside + outside)[1]
    sums, total = np.zeros(len(items), dtype=complex), 0j
    # The offset avoids z = -1 and other round angles, at which the matrix is often singular.
    for z in np.exp(2j * np.pi * (np.arange(len(items) + 1) + 0.2071) / (len(items) + 1)):
        sign, log = linalg.slogdet(z * inside + outside)
        if log - log_norm > -50:  # smaller terms are lost in rounding
            weight = sign * math.exp(log - log_norm) / z**size
            sums += weight * z * linalg.solve(z * inside + outside, inside).diagonal()
            total += weight
    if not abs((sums / total).imag).max() <= _TOLERANCE:  # that part is all rounding
        raise _too_rounded(size)
    chances = (sums / total).real
    if abs(chances - 0.5).max() > 0.5 + _TOLERANCE:
        raise dpp.KernelError(
            "matrix gives a probability outside [0, 1], so it is not valid; correct it"
        )
    return np.asarray(np.clip(chances, 0, 1))


def scale_to_mean(kernel: dpp.Kernel, mean: float) -> dpp.Kernel:
    r"""Multiply L by the number c that gives a draw `mean` items on average.

    With λ the eigenvalues of L, c solves

    $$\sum_j c \lambda_j / (1 + c \lambda_j) = \mathrm{mean}$$

    The law of a draw of any given size stays the same.

    Args:
        kernel: An `LEnsemble` or a `FeatureEnsemble`.
        mean: The mean number of items, above 0 and below the rank of L.

    Returns:
        A new kernel of the same class.

    Examples:
        >>> scaled = scale_to_mean(LEnsemble(np.eye(4)), 3)
        >>> scaled.matrix.diagonal().round(6).tolist()  # each item has the chance 3 / (1 + 3)
        [3.0, 3.0, 3.0, 3.0]
    """
    if not isinstance(kernel, LEnsemble | FeatureEnsemble):
        raise dpp.InputError(
            "kernel must be an 'l-ensemble' or a 'feature-ensemble'; scale it before any "
            "transform, or lower the mean with thin"
        )
    mean = number("mean", mean, above=0)
    if isinstance(kernel, LEnsemble) and not kernel.hermitian:
        values = linalg.eigvals(kernel.matrix).astype(complex)
        logs = np.log(values[abs(values) > 1e-7 * abs(values).max()])
    else:
        spectrum = kernel.up_to_scale.spectrum(kernel.domain)
        logs = spectrum.log_eigenvalues - spectrum.log_complements
    if not mean < len(logs):
        raise dpp.InputError(
            f"mean must be below {len(logs)}, the usable rank of L, got {mean:g}; add a ridge to "
            "the diagonal for more"
        )
    shift = _exact_shift(logs, mean)
    with np.errstate(over="ignore", invalid="ignore"):
        root = np.exp(shift / 2)
        if isinstance(kernel, FeatureEnsemble):
            return FeatureEnsemble(kernel.features * root)
        return dataclasses.replace(kernel, matrix=kernel.matrix * root * root)


def tilted_marginals(inside: Matrix, outside: Matrix, size: int) -> tuple[Matrix, float]:
    """A marginal kernel with the same law given `size`, which it makes common, and its error.

    That is the error in the chance of one item or of two, which is the same in every gauge.
    """
    inside, outside = _tilted(inside, outside, size)
    whole = inside + outside
    marginals = linalg.solve(whole, inside)
    # Partial pivoting can let errors grow exponentially, as it does for Toeplitz matrices.
    for _ in range(_REFINEMENTS):
        marginals += (step := linalg.solve(whole, inside - whole @ marginals))
    with np.errstate(over="ignore", invalid="ignore"):
        error = max(abs(step.diagonal()).max(), abs(step * marginals.T).max())
        variance = abs(marginals.trace() - (marginals * marginals.T).sum())
    # The tilt came from eigenvalues, which may be ill-conditioned. Draws would then never fit.
    if not abs(marginals.trace() - size) <= 1 + _DEVIATIONS * variance**0.5:
        raise _too_rounded(size)
    return marginals, float(error)


def _tilted(inside: Matrix, outside: Matrix, size: int) -> tuple[Matrix, Matrix]:
    """The matrices A and B of K = A (A + B)^-1, scaled so that `size` is a common count.

    Multiplying A by t multiplies each subset's weight by t^|subset|.
    """
    count = len(inside)
    if size > count:
        raise dpp.InputError(f"size must be at most {count}, the number of items, got {size}")
    inside = inside / max(abs(inside).max(), 1e-300)
    outside = outside / max(abs(outside).max(), 1e-300)
    tops, bottoms = linalg.pencil_eigvals(inside, outside)

    def eigenvalues(shift: float) -> Array:
        return np.asarray(tops / (tops + bottoms * math.exp(-shift)))

    mean = min(max(size, _NEAR), count - _NEAR)
    shift = _shift_to_mean(eigenvalues, mean, -_STEEPEST, _STEEPEST, within=_NEAR)
    law = np.ones(1)  # of the count
    for eigenvalue in eigenvalues(shift):
        law = np.convolve(law, [1 - eigenvalue, eigenvalue])
    if not law[size].real > _RAREST:
        if abs(law).sum() > 1 + _RAREST:  # no law at all, as from ill-conditioned eigenvalues
            raise _too_rounded(size)
        raise dpp.InputError(
            f"size must be a count that this kernel can produce, and {size} has next to no "
            f"probability; the nearest likely size is {law.real.argmax()}"
        )
    return math.exp(shift) * inside, outside


def _exact_shift(log_odds: Array, mean: float) -> float:
    """What to add to finite log-odds for this mean. They are complex if L is not Hermitian."""

    def eigenvalues(shift: float) -> Array:
        if log_odds.dtype.kind == "c":
            return np.asarray((1 + np.tanh((log_odds + shift) / 2)) / 2)
        return np.asarray(expit(log_odds + shift))

    slack = math.log(len(log_odds) / min(mean, len(log_odds) - mean)) + 2
    low, high = -log_odds.real.max() - slack, -log_odds.real.min() + slack
    return _shift_to_mean(eigenvalues, mean, low, high, within=0.0)


def _shift_to_mean(
    eigenvalues: Callable[[float], Array], mean: float, low: float, high: float, *, within: float
) -> float:
    """The first shift that bisection finds at which the eigenvalues sum to about `mean`."""
    for _ in range(_HALVINGS):
        shift = (low + high) / 2
        shortfall = mean - eigenvalues(shift).real.sum()
        if abs(shortfall) < within or not shortfall:
            break
        low, high = (shift, high) if shortfall > 0 else (low, shift)
    return shift
