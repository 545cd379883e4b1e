"""What the finite kernels share."""

import functools
from abc import abstractmethod
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, finite_array, index_of, require_memory


class FiniteKernel(dpp.Kernel):
    """A kernel on items whose whole spectrum is found once and kept."""

    @abstractmethod
    def whole_spectrum(self) -> dpp.Spectrum:
        """The spectrum on the whole domain."""

    @functools.cached_property
    def _spectrum(self) -> dpp.Spectrum:
        return self.whole_spectrum()

    def spectrum(self, window: dpp.Window, tolerance: float = 1e-6) -> dpp.Spectrum:
        return self._spectrum if window == self.domain else self.part_spectrum(items_of(window))

    @abstractmethod
    def part_spectrum(self, window: dpp.Items) -> dpp.Spectrum:
        """The spectrum on a part of the domain."""


def items_of(window: dpp.Window) -> dpp.Items:
    if not isinstance(window, dpp.Items):
        raise dpp.InputError(f"kernel must be finite, with Items for its domain, got {window}")
    return window


def ground_set(kernel: dpp.Kernel) -> dpp.Items:
    if not isinstance(kernel, dpp.Kernel):
        raise dpp.InputError(
            f"kernel must be a finite Kernel, got {type(kernel).__name__}; "
            "make one with make_kernel('l-ensemble', matrix=...)"
        )
    return items_of(kernel.domain)


def checked_items(name: str, items: ArrayLike, domain: dpp.Items) -> Indices:
    """Sorted, distinct indices that all belong to `domain`."""
    indices = np.unique(domain.as_points(items, name))
    outside = indices[~domain.contains(indices)]
    if len(outside):
        raise dpp.InputError(f"{name} must hold items of {domain}, got {outside[0]}")
    return indices


def columns_in_row_order(name: str, matrix: Any) -> Any:
    """A square DataFrame may list the same items in one order down and in another across."""
    index = index_of(matrix)
    if index is None or len(matrix.shape) != 2:
        return matrix
    matrix = matrix if hasattr(matrix, "iloc") else matrix.to_pandas()  # from xarray or narwhals
    if index.equals(matrix.columns):
        return matrix
    if len(index) != len(matrix.columns) or set(index) != set(matrix.columns):
        return matrix
    if not index.is_unique or matrix.columns.tolist() == list(range(len(index))):
        raise dpp.InputError(
            f"{name} must list its items in one order down and across; pass {name}.to_numpy() if "
            f"it does, or else {name}[{name}.index]"
        )
    return matrix[index]


def own_matrix(name: str, value: ArrayLike, *, square: bool) -> Matrix:
    """A checked, read-only copy, so that neither we nor the caller can change the other's."""
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2:
        copies = 4 if square else 1
        require_memory(8.0 * copies * shape[0] * shape[1], f"a copy of {name}", "use fewer items")
    value = columns_in_row_order(name, value) if square else value
    array = finite_array(name, value, allow_complex=True)
    if array.ndim != 2 or not len(array) or (square and array.shape[0] != array.shape[1]):
        rule = "a square matrix" if square else "a matrix with one row for each item"
        raise dpp.InputError(f"{name} must be {rule}, got shape {array.shape}")
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    converted = getattr(value, "dtype", array.dtype) != array.dtype and array.flags.owndata
    array = np.array(array, order="C", copy=None if converted else True)
    array.flags.writeable = False
    return array


def block(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    return np.asarray(matrix[np.ix_(np.ravel(rows), np.ravel(columns))])


def random_columns(st: ModuleType, name: str, build: Any) -> Any:
    """A strategy for `{name: build(columns)}`, with a small random matrix of full column rank."""

    def parameters(items: int, spare: int, is_complex: bool, seed: int) -> dict[str, Array]:
        parts = np.random.default_rng(seed).standard_normal((2, items, max(1, items - spare)))
        return {name: build(parts[0] + 1j * parts[1] if is_complex else parts[0])}

    return st.builds(
        parameters, st.integers(1, 8), st.integers(0, 5), st.booleans(), st.integers(0, 999)
    )
