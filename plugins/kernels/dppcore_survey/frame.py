"""The columns of a sampling frame, checked, and the order and strata that they give."""

import numbers
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, as_array, finite_array, frame_columns

# Columns whose spreads differ by more, such as income and age, are taken to have different units.
_LARGEST_ASPECT = 300


def number_column(name: str, values: Any, count: int | None = None) -> Array:
    """A copy, with one finite number for each unit."""
    array = as_array(name, values)
    if array.dtype.kind in "US":
        array = as_array(name, array.astype(object))
    if array.dtype.kind not in "biufmM":
        finite_array(name, array)
    column = np.array(array[:, 0] if array.shape[1:] == (1,) else array, dtype=float)
    if column.ndim != 1 or not len(column) or count not in (None, len(column)):
        raise dpp.InputError(f"{name} must hold one number for each unit, got shape {column.shape}")
    if not np.isfinite(column).all():
        row = int(np.isfinite(column).argmin())
        raise dpp.InputError(
            f"{name} must not be missing or infinite, got {column[row]} in row {row}"
        )
    return column


def order_columns(order_by: Any, count: int) -> tuple[Matrix, bool]:
    """The user's columns as numbers in the same order, and whether any of them held dates."""
    columns: list[Array] = []
    has_dates = False
    for key, values in frame_columns("order_by", order_by) or [(None, order_by)]:
        name = "order_by" if key is None else f"column {key!r} of order_by"
        array = as_array(name, values)
        if array.ndim == 2 and array.shape[1] == count != len(array):
            raise dpp.InputError(
                f"{name} must have a row for each of {count} units, got shape {array.shape}; join "
                "columns with numpy.column_stack, or if one holds dates with list(zip(*columns))"
            )
        parts = array.T if array.ndim == 2 and array.shape[1] else [array]
        for part in parts:
            ranked = _ranked_if_dates(name, part)
            has_dates |= ranked is not part
            columns.append(number_column(name, ranked, count))
    return np.column_stack(columns), has_dates


def _ranked_if_dates(name: str, column: Array) -> Array:
    """The ranks of dates or other objects that can be sorted; for numbers or text, `column`."""
    is_other = column.dtype == object and not all(
        isinstance(x, str | numbers.Real) for x in column.flat
    )
    if not (is_other or column.dtype.kind in "mM"):
        return column
    try:
        return np.unique(column, return_inverse=True)[1]
    except (TypeError, ValueError):
        raise dpp.InputError(f"{name} must hold numbers or dates, one kind to a column") from None


def spatial_order(columns: Matrix, standardize: bool | None) -> Indices:
    """One order of the units that keeps those together which are alike in several columns.

    It follows a Hilbert curve through the columns' ranks, so that skew does not matter. If the
    columns share a unit, the ranks are shrunk to the columns' spreads, to keep a region's shape.
    """
    if columns.shape[1] == 1:
        return np.argsort(columns[:, 0], kind="stable")
    bits = len(columns).bit_length()
    ranks = [
        np.searchsorted(np.sort(x), x) + np.searchsorted(np.sort(x), x, "right") for x in columns.T
    ]
    low, high = np.quantile(columns / 4, [0.05, 0.95], axis=0)  # a quarter cannot overflow
    logs = np.log2(np.maximum(high - low, np.finfo(float).tiny))
    if standardize is None:
        standardize = len(logs) > 2 or bool(np.ptp(logs) > np.log2(_LARGEST_ASPECT))
    # By powers of 2, so that the ranks fill whole cells of the curve.
    halvings = np.rint(logs.max() - logs).astype(int).clip(max=0 if standardize else bits)
    places = (np.array(ranks) << bits) // (2 * len(columns))
    axes = _hilbert(list(places >> halvings[:, None]), bits)
    digits = [(axis >> bit & 1).astype(np.uint8) for bit in range(bits) for axis in axes[::-1]]
    return np.lexsort(digits)


def _hilbert(axes: list[Array], bits: int) -> list[Array]:
    """Numbers whose interleaved bits are the place on the curve.

    After Skilling, "Programming the Hilbert curve".
    """
    levels = [1 << bit for bit in range(bits - 1, 0, -1)]
    for level in levels:
        for i in range(len(axes)):
            is_set = axes[i] & level > 0
            swapped = np.where(is_set, 0, (axes[0] ^ axes[i]) & (level - 1))
            axes[0] = axes[0] ^ np.where(is_set, level - 1, swapped)
            axes[i] = axes[i] ^ swapped
    gray = np.bitwise_xor.accumulate(axes)
    flips = np.zeros_like(gray[0])
    for level in levels:
        flips ^= np.where(gray[-1] & level, level - 1, 0)
    return list(gray ^ flips)


def stratum_units(strata: Any, order: Array) -> dict[Any, Array]:
    """The units of each stratum, in the given order."""
    if strata is None:
        return {None: order}
    cells = as_array("strata", strata, cells="labels")
    labels = cells.ravel().tolist()
    if cells.ndim == 2 and len(cells) == len(order) and cells.shape[1] > 1:  # several columns
        labels = list(map(tuple, cells.tolist()))
    if len(labels) != len(order):
        raise dpp.InputError(
            f"strata must hold one label for each of {len(order)} units, got {len(labels)}"
        )
    groups: dict[Any, list[int]] = {}
    try:
        for unit in order.tolist():
            groups.setdefault(labels[unit], []).append(unit)
    except TypeError:
        raise dpp.InputError(
            f"strata must hold names or numbers, got {labels[unit]} in row {unit}"
        ) from None
    return {label: np.array(units) for label, units in groups.items()}
