"""Kernels g(x) H(x, y) / g(y), which give the same process as the Hermitian H."""

from __future__ import annotations

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import KernelError
from dppcore.formulas.formula import Rewritten, checked_matrix, evaluate, with_limits
from dppcore.support.arrays import Matrix, Points
from dppcore.windows import Window
from dppcore.windows.layers import layer_count, one_layer
from dppcore.windows.queries import periods_of

_CLUSTERS, _CLUSTER = 40, 6  # of points in which cycles are compared, at various scales


class Balanced(Rewritten):
    """The phase of K(x, y) times the root of |K(x, y) K(y, x)|, in which g cancels."""

    @property
    def _unthinned(self) -> Kernel:
        return self

    def __call__(self, x: Points, y: Points) -> Matrix:
        forward, backward = with_limits(self.kernel, x, y), with_limits(self.kernel, y, x).T
        is_zero = (forward == 0) | (backward == 0)  # the other may be 0 times an overflow
        forward, backward = np.where(is_zero, 0, forward), np.where(is_zero, 0, backward)
        return np.asarray(np.sign(forward) * np.sqrt(abs(forward)) * np.sqrt(abs(backward)))


def hermitian_form(kernel: Kernel, probes: Points) -> Kernel:
    """The Hermitian kernel H for which K(x, y) = g(x) H(x, y) / g(y), with some function g.

    Both give the same process. This is checked at the `probes`, and in clusters around them.

    Args:
        kernel: The kernel K, on a continuous domain.
        probes: A few dozen points at which its intensity is not negligible.

    Returns:
        The kernel itself if it is Hermitian there, or else H, which is meant only to be evaluated.

    Raises:
        KernelError: If there is no such H. On a line, it is a `NotHermitianError`.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre")
        >>> hermitian_form(ginibre, dpp.Ball(2).uniform(24, rng=0)) is ginibre
        True
    """
    clusters = _clusters(kernel.domain, probes)
    try:
        for points in (probes, np.concatenate(clusters[::4])):
            checked_matrix(kernel, points)
    except KernelError:
        # Around a torus, g could fail to come back to its value.
        if periods_of(one_layer(kernel.domain)) or not all(
            _is_gauged(kernel, x) for x in [probes[:30], *clusters]
        ):
            raise
        return Balanced(kernel)
    return kernel


def _clusters(domain: Window, probes: Points) -> list[Points]:
    """Small clusters around the probes, at many scales since the kernel's range is not known."""
    scales = np.geomspace(1e-4, 1, _CLUSTERS)
    centers = np.resize(probes, (_CLUSTERS, probes.shape[1]))
    others = np.resize(probes[::-1], (_CLUSTERS, _CLUSTER, probes.shape[1]))
    steps = scales[:, None, None] * (others - centers[:, None])
    if layer_count(domain):  # the others keep their layers
        steps[..., -1] = others[..., -1] - centers[:, -1:]
    groups = centers[:, None] + steps
    return [
        np.vstack([center, x[domain.contains(x)]])
        for center, x in zip(centers, groups, strict=True)
    ]


def _is_gauged(kernel: Kernel, points: Points) -> bool:
    """Whether the balanced kernel is Hermitian, and has the same products around triangles."""
    given, balanced = evaluate(kernel, points, points), Balanced(kernel)(points, points)
    scale = max(abs(balanced.diagonal()).max(), 1e-100)
    cycles = (np.einsum("ij,jk,ki->ijk", *[matrix / scale] * 3) for matrix in (given, balanced))
    gaps = abs(balanced - balanced.conj().T).max() / scale, abs(np.subtract(*cycles)).max()
    return bool(max(gaps) < 1e-8)
