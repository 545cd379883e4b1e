"""Hypothesis strategies for tests of kernels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.core.parameters import ParameterInfo, parameters_of, require_declared
from dppcore.errors import DPPError, InputError
from dppcore.support import linalg
from dppcore.support.arrays import Array
from dppcore.windows import Ball, Box, Polygon, Region, Window

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise DPPError("this needs hypothesis; install it with `pip install hypothesis`") from error

__all__ = ["likelihood_matrices", "marginal_matrices", "parameters", "points", "seeds", "windows"]

_WIDEST_INTEGERS = 12  # such a parameter is often a count of points, and checks want about eight
_INSET = 0.02  # of a range, kept from an open end, where a kernel degenerates


def seeds() -> st.SearchStrategy[int]:
    """Generate seeds for `rng=`.

    Returns:
        A strategy for whole numbers from 0 to 2³² - 1.

    Examples:
        >>> from hypothesis import given
        >>> @given(seeds())
        ... def test_the_count_is_fixed(seed):
        ...     assert len(dpp.sample(dpp.make_kernel("cue", n=3), rng=seed)) == 3
    """
    return st.integers(0, 2**32 - 1)


def windows(
    dim: int = 2, *, size: tuple[float, float] = (0.5, 4.0), offset: float = 3.0
) -> st.SearchStrategy[Region]:
    """Generate balls, boxes and, in the plane, polygons with or without a hole.

    Args:
        dim: The dimension.
        size: The range of radii and half-sides. A polygon's corners lie at 0.6 to 1 times such a
            radius from its centre.
        offset: How far the centre may lie from the origin along each axis.

    Returns:
        A strategy for bounded windows.

    Examples:
        >>> from hypothesis import given
        >>> @given(windows(dim=3))
        ... def test_the_volume_is_positive(window):
        ...     assert window.volume > 0
    """
    lengths = st.floats(*size)
    centers = st.tuples(*[st.floats(-offset, offset, allow_subnormal=False)] * dim).map(np.array)
    halves = st.tuples(*[lengths] * dim).map(np.array)
    shapes: list[st.SearchStrategy[Region]] = [
        st.builds(Ball, lengths, centers),
        st.builds(lambda center, half: Box(center - half, center + half), centers, halves),
    ]
    if dim == 2:
        spokes = st.lists(st.floats(0.6, 1), min_size=3, max_size=7)
        shapes.append(st.builds(_star, centers, lengths, spokes, st.booleans()))
    return st.one_of(shapes)


def points(window: Window, *, min_size: int = 0, max_size: int = 10) -> st.SearchStrategy[Array]:
    """Generate independent uniform points in a window.

    Args:
        window: A window of finite volume.
        min_size: The fewest points.
        max_size: The most points.

    Returns:
        A strategy for arrays of shape (n, d), or (n,) on `Items`.

    Examples:
        >>> from hypothesis import given
        >>> @given(points(dpp.Ball(2), min_size=1))
        ... def test_the_kernel_is_hermitian(x):
        ...     matrix = dpp.make_kernel("ginibre")(x, x)
        ...     assert np.allclose(matrix, matrix.conj().T)
    """
    return st.builds(
        lambda count, seed: window.uniform(count, rng=seed),
        st.integers(min_size, max_size),
        seeds(),
    )


def marginal_matrices(*, max_items: int = 8) -> st.SearchStrategy[Array]:
    """Generate kernel matrices K, whose eigenvalues lie in [0, 1] and are often exactly 0 or 1.

    Args:
        max_items: The largest number n of rows. The smallest is 1.

    Returns:
        A strategy for real or complex Hermitian arrays of shape (n, n).

    Examples:
        >>> from hypothesis import given
        >>> @given(marginal_matrices(max_items=4))
        ... def test_the_determinant_is_a_probability(matrix):
        ...     assert -1e-9 < np.linalg.det(matrix).real < 1 + 1e-9
    """
    return _hermitian(st.floats(0.02, 0.98) | st.sampled_from([0.0, 1.0]), max_items)


def likelihood_matrices(*, max_items: int = 8) -> st.SearchStrategy[Array]:
    """Generate matrices L of L-ensembles, with eigenvalues from 0 to 20. They are often singular.

    Args:
        max_items: The largest number n of rows. The smallest is 1.

    Returns:
        A strategy for real or complex positive semidefinite arrays of shape (n, n).

    Examples:
        >>> from hypothesis import given
        >>> @given(likelihood_matrices(max_items=4))
        ... def test_the_normaliser_is_at_least_one(matrix):
        ...     assert np.linalg.det(np.eye(len(matrix)) + matrix).real > 1 - 1e-9
    """
    return _hermitian(st.floats(0.05, 20) | st.just(0.0), max_items)


def parameters(
    family: type[Kernel], fixed: Mapping[str, Any] | None = None
) -> st.SearchStrategy[dict[str, Any]]:
    """Generate valid parameters for a kernel class.

    They come from the class's `parameter_strategy`, if it has one. Otherwise a number varies over
    the `typical` range of its `Parameter`, or else between its bounds; without `typical`, a whole
    number goes at most 12 above its lower bound. A boolean takes both values, and any other field
    keeps its default.

    Args:
        family: The kernel class.
        fixed: A dict of parameters to hold at the given values. If the class has its own strategy,
            this must name all that have no default, and nothing is then varied.

    Returns:
        A strategy for dicts of keyword arguments for `family`.

    Raises:
        InputError: If a parameter has no range, no default and no fixed value.

    Examples:
        >>> from hypothesis import given
        >>> CUE = type(dpp.make_kernel("cue", n=1))
        >>> @given(parameters(CUE))
        ... def test_the_mean_count_is_n(values):
        ...     kernel = CUE(**values)
        ...     assert np.isclose(kernel.expected_count(kernel.domain), values["n"])
    """
    declared, held = parameters_of(family), dict(fixed or {})
    require_declared(family, held)
    own = family.parameter_strategy(st)
    # A class's own strategy ties its parameters together, so none can be swapped out of it.
    if own is not None and not held:
        strategy: st.SearchStrategy[dict[str, Any]] = own
        return strategy
    varied = {name: info for name, info in declared.items() if name not in held}
    if own is not None:
        if missing := [name for name, info in varied.items() if info.required]:
            raise InputError(f"give {', '.join(missing)} too, or no parameter at all")
        return st.just(held)
    return st.fixed_dictionaries(
        {name: st.just(x) for name, x in held.items()}
        | {name: _values(info) for name, info in varied.items()}
    )


def _values(parameter: ParameterInfo) -> st.SearchStrategy[Any]:
    rules = parameter.rules
    low, high = rules.typical or rules.bounds
    if parameter.kind is int and math.isfinite(low):
        first = math.ceil(low) + 1 if rules.above == low else math.ceil(low)
        high = high - 1 if rules.below == high else high
        return st.integers(first, int(high if rules.typical else min(high, low + _WIDEST_INTEGERS)))
    if parameter.kind is bool:
        return st.booleans()
    if parameter.kind is float and math.isfinite(high - low):
        inset = _INSET * (high - low)
        low = low + inset if rules.above == low else low
        high = high - inset if rules.below == high else high
        return st.floats(low, high, allow_subnormal=False)
    if parameter.required:
        raise InputError(
            f"parameter {parameter.name!r} needs a value, a default, Parameter(typical=...) or a "
            "parameter_strategy before it can be checked"
        )
    return st.just(parameter.default)


def _star(center: Array, radius: float, spokes: list[float], pierced: bool) -> Polygon:
    angles = 2 * np.pi * np.arange(len(spokes)) / len(spokes)
    outline = radius * np.array(spokes)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return Polygon(center + outline, [center + 0.3 * outline] if pierced else [])


def _hermitian(eigenvalues: st.SearchStrategy[float], max_items: int) -> st.SearchStrategy[Array]:
    def build(values: list[float], is_complex: bool, seed: int) -> Array:
        parts = np.random.default_rng(seed).standard_normal((2, len(values), len(values)))
        vectors = linalg.qr(parts[0] + 1j * parts[1] if is_complex else parts[0])[0]
        matrix = (vectors * values) @ vectors.conj().T
        return np.asarray((matrix + matrix.conj().T) / 2)

    return st.builds(
        build, st.lists(eigenvalues, min_size=1, max_size=max_items), st.booleans(), seeds()
    )
