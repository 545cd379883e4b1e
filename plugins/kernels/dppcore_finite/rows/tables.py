"""Arrays, DataFrames and sparse matrices as rows of numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, aligned, as_array, finite_array, index_of
from dppcore_finite.base import columns_in_row_order

Rows: TypeAlias = Any
"""A NumPy array with two axes, or a SciPy sparse array in CSR format."""

METRICS = ("euclidean", "cosine", "tanimoto", "precomputed")


def checked_data(data: Any, metric: object) -> Rows:
    """The user's data as an array, or as a sparse matrix of our own. The metric is checked too."""
    if not (callable(metric) or (isinstance(metric, str) and metric in METRICS)):
        raise dpp.InputError(
            f"metric must be one of {', '.join(METRICS)}, or a function of two arrays of rows, got "
            f"{metric!r}"
        )
    data = columns_in_row_order("data", data) if metric == "precomputed" else data
    rows = as_array("data", data, keep_sparse=True, cells="any" if callable(metric) else "numbers")
    if not rows.ndim:
        raise dpp.InputError(f"data must have shape (rows, columns), got {data!r}")
    return rows


def as_rows(rows: Rows, least: type | None) -> Rows:
    """The data with two axes, as floats, which may still hold NaN. No needless copy is made.

    With `least=np.float32`, types that fit in single precision get that. `None` keeps the type.
    """
    rows = rows.reshape(-1, 1) if rows.ndim == 1 else rows
    if not isinstance(rows, np.ndarray):
        from scipy.sparse import csr_array

        rows = csr_array(rows)
    if rows.dtype.kind not in "biuf":
        finite_array("data", rows if isinstance(rows, np.ndarray) else rows.data)
    if rows.ndim != 2 or not rows.shape[1]:
        raise dpp.InputError(f"data must have shape (rows, columns), got {rows.shape}")
    if least is None:
        return rows
    small = least is np.float32 and rows.dtype.itemsize <= (4 if rows.dtype.kind == "f" else 2)
    return rows.astype(np.float32 if small else float, copy=False)


def one_for_each_row(
    name: str, values: ArrayLike, data: Any, count: int, *, may_mask: bool = False
) -> Array:
    """Finite scores, or if `may_mask` also -inf."""
    array: Array = as_array(name, aligned(name, values, index_of(data)))
    # The largest is NaN if any is.
    if may_mask and array.dtype.kind == "f" and array.size and array.item(array.argmax()) < np.inf:
        array = array.astype(float, copy=False)
    else:
        array = finite_array(name, array)
    array = array[:, 0] if array.shape[1:] == (1,) else array
    if array.shape != (count,):
        raise dpp.InputError(
            f"{name} must hold one score for each of {count} rows, got shape {array.shape}"
        )
    return array


def dense(values: Any) -> Array:
    return np.asarray(values if isinstance(values, np.ndarray) else values.toarray())


def row_squares(rows: Rows) -> Array:
    with np.errstate(all="ignore"):  # the caller looks at the result
        if isinstance(rows, np.ndarray):
            return np.asarray(np.vecdot(rows, rows))
        return np.asarray(rows.multiply(rows).sum(axis=1)).ravel()
