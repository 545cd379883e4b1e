"""Arrays, DataFrames and sparse matrices as rows of numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, finite_array

Rows: TypeAlias = Any
"""A NumPy array with two axes, or a SciPy sparse array in CSR format."""


def as_rows(data: Any, least: type | None) -> Rows:
    """Floats of at least this precision, with no copy if they are. They may still hold NaN."""
    if hasattr(data, "tocsr"):
        from scipy.sparse import csr_array

        rows = csr_array(data.reshape(-1, 1) if data.ndim == 1 else data)
        if rows.dtype.kind == "c":
            finite_array("data", rows.data)
    else:
        try:
            rows = np.asarray(data)
        except (TypeError, ValueError):
            rows = finite_array("data", data)
        rows = rows if rows.dtype.kind in "biuf" else _numbers(data)
        rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.shape[1]:
        raise dpp.InputError(f"data must have shape (rows, columns), got {rows.shape}")
    if least is None:
        return rows
    small = least is np.float32 and rows.dtype.itemsize <= (4 if rows.dtype.kind == "f" else 2)
    return rows.astype(np.float32 if small else float, copy=False)


def _numbers(data: Any) -> Array:
    for name, column in data.items() if hasattr(data, "columns") else ():
        try:
            finite_array(f"data's column {name!r}", column)
        except dpp.InputError as error:
            raise dpp.InputError(f"{error}; drop or encode it, or fill its gaps") from None
    return finite_array("data", data)


def one_for_each_row(name: str, values: ArrayLike, count: int) -> Array:
    array = finite_array(name, values)
    if array.shape != (count,):
        raise dpp.InputError(
            f"{name} must hold one score for each of {count} rows, got shape {array.shape}"
        )
    return array


def count_rows(data: Any) -> int:
    try:
        return int(data.shape[0] if hasattr(data, "shape") else len(data))
    except (TypeError, IndexError):
        raise dpp.InputError(f"data must have shape (rows, columns), got {data!r}") from None


def dense(values: Any) -> Array:
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)


def row_squares(rows: Rows) -> Array:
    with np.errstate(all="ignore"):  # the caller looks at the result
        if isinstance(rows, np.ndarray):
            return np.asarray(np.vecdot(rows, rows))
        return np.asarray(rows.multiply(rows).sum(axis=1)).ravel()
