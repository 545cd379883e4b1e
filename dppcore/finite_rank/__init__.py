"""Kernels of finite rank, from their functions.

`functions.py` checks what the user gives, `rules.py` and `gram.py` integrate the products, and
`span.py` and `biorthogonal.py` make from those the kernels of `kernel.py`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel
from dppcore.errors import InputError
from dppcore.finite_rank.biorthogonal import biorthogonal_sum
from dppcore.finite_rank.functions import Functions
from dppcore.finite_rank.span import located, occupied, projection
from dppcore.support import validate
from dppcore.support.arrays import Points
from dppcore.windows import Window


def from_functions(
    functions: Callable[[Points], ArrayLike],
    domain: Window,
    *,
    occupations: ArrayLike | None = None,
    duals: Callable[[Points], ArrayLike] | None = None,
    landmarks: ArrayLike = (),
) -> Kernel:
    r"""The kernel of n functions: by default the projection on their span, which has n points.

    With the row $f(x)$ of their values and their Gram matrix $G = \int f^* f$, it is

    $$K(x, y) = f(x) \, G^{-1} f(y)^*$$

    The points have a density in proportion to $|\det f_k(x_i)|^2$, as fermions in these orbitals
    do. With `occupations` it is $\sum_k p_k f_k(x) \overline{f_k(y)}$. With `duals` the density is
    in proportion to $\det f_k(x_i) \det g_k(x_i)$, with no conjugate; see Borodin, "Biorthogonal
    ensembles".

    The integrals are found here and now, by quadrature, to about 12 digits less those that the
    functions' dependence costs. The kernel's `entry_error` says what was reached. Monomials keep
    ten digits up to 9 of them on [0, 1], 17 on [-1, 1] and 26 under a Gaussian, and are refused
    beyond 14, 28 and 43; `log_gas` has no such limit. A jump is slow in the plane and refused in
    space, so make a wall the domain's edge. On a lattice, the functions must be 0, if only by
    underflow, beyond a million sites.

    Args:
        functions: Maps (m, d) points to the (m, n) real or complex values. They include the root
            of any weight. On `Items` the points are (m,) indices.
        domain: Where they live. Any window will do, and on a part of it the spectrum comes from
            an n x n Gram matrix.
        occupations: For orthonormal functions, the n chances with which each is kept.
        duals: A second family g, given like `functions`. The density must nowhere be negative,
            which is tried on random patterns, and again in every draw.
        landmarks: The (k, d) places of any narrow feature, and of any mass far from the origin.

    Returns:
        A kernel on `domain`. It keeps the functions, whose values must not change afterwards.

    Raises:
        KernelError: If the functions are dependent or cannot be integrated, if they have
            `occupations` but are not orthonormal, or if with `duals` the density is negative.

    Examples:
        >>> def oscillator(x):  # the lowest three states, neither normalised nor orthogonal
        ...     return x ** np.arange(3) * np.exp(-(x**2) / 2)
        >>> fermions = from_functions(oscillator, dpp.Euclidean(1))
        >>> dpp.sample(fermions, rng=0).shape
        (3, 1)
        >>> def waves(x):
        ...     return np.sqrt(2) * np.sin(np.pi * x * np.arange(1, 4))
        >>> warm = from_functions(waves, dpp.Box(0, 1), occupations=[0.9, 0.5, 0.1])
        >>> round(dpp.theory.count_variance(warm), 6)
        0.43
    """
    if not isinstance(domain, Window):
        raise InputError(f"domain must be a Window such as Euclidean(1) or a Box, got {domain!r}")
    for name, given in ("functions", functions), ("duals", functions if duals is None else duals):
        if not callable(given):
            raise InputError(
                f"{name} must be one function that gives a column for each of the n, got a "
                f"{type(given).__name__}; join several with np.column_stack"
            )
    if duals is not None and occupations is not None:
        raise InputError("occupations need orthonormal functions, so give either them or duals")
    places = np.array(domain.as_points(landmarks, "landmarks"))
    checked = Functions.on(domain, functions, "functions")
    if duals is not None:
        return biorthogonal_sum(checked, Functions.on(domain, duals, "duals"), domain, places)
    if occupations is None:
        return projection(located(checked, domain, places), domain, places)
    chances = np.array(validate.finite_array("occupations", occupations))
    if chances.shape not in ((), (checked.count,)) or chances.min() < 0 or chances.max() > 1:
        raise InputError(
            f"occupations must be {checked.count} numbers in [0, 1], one for each function, got "
            f"shape {chances.shape}, from {chances.min(initial=np.inf):g} to "
            f"{chances.max(initial=-np.inf):g}"
        )
    return occupied(located(checked, domain, places), domain, places, chances)
