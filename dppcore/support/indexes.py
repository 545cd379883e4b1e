"""Matching arguments that describe the same rows, by their row labels."""

from typing import Any

import numpy as np

from dppcore.errors import InputError


def index_of(*values: Any) -> Any:
    """Find the row labels to which `aligned` should match other arguments.

    Args:
        *values: The user's arguments, of any type.

    Returns:
        The pandas index of the first among them that has one, or `None`. That may be a Series or
        DataFrame, also inside narwhals, or an xarray DataArray with labels on its first axis.

    Examples:
        >>> index_of([3, 1, 2], np.ones(3)) is None
        True
    """
    for value in values:
        own = value.to_native() if hasattr(type(value), "to_native") else value
        if hasattr(own, "iloc") and hasattr(own.index, "get_indexer"):
            return own.index
        if hasattr(type(own), "indexes") and own.dims and next(iter(own.dims)) in own.indexes:
            return own.indexes[next(iter(own.dims))]
    return None


def aligned(name: str, values: Any, index: Any) -> Any:
    """Put a labelled Series, frame or array into the order of the rows that it describes.

    Rows are matched by position if either side has no index, or if one side is only numbered
    0, 1, 2, ... and the other has different labels. Lengths are left for the caller to check.

    Args:
        name: What errors call the argument.
        values: What the user gave, with one entry for each row.
        index: The labels of the rows, from `index_of`, or `None`.

    Returns:
        `values`, reordered if it has the same labels in another order, and otherwise as it is.

    Raises:
        InputError: If the labels do not match. Also if `values` is numbered 0, 1, 2, ... and
            `index` has those numbers in another order, since either order could then be meant.

    Examples:
        >>> aligned("scores", [0.9, 0.1], index_of(np.eye(2)))  # no labels, so by position
        [0.9, 0.1]
    """
    own = None if index is None else index_of(values)
    if own is None or len(own) != len(index) or own.equals(index):
        return values
    labels, wanted, count = own.tolist(), index.tolist(), list(range(len(own)))
    places = {label: place for place, label in enumerate(labels)}
    order = np.array([places.get(label, -1) for label in wanted])
    if np.array_equal(order, count):
        return values
    is_numbered = list(places) == count
    if np.array_equal(np.sort(order), count):
        # A fresh Series is numbered too, so beside a shuffled frame it could mean either order.
        if not is_numbered:
            return values.iloc[order] if hasattr(values, "iloc") else values[order]
        raise InputError(
            f"{name} is numbered 0, 1, 2, ..., and the rows that it describes have those labels "
            f"in another order; pass {name}.to_numpy() to match by position, or "
            f"{name}.loc[frame.index] to match by label"
        )
    if is_numbered or list(dict.fromkeys(wanted)) == count:
        return values
    row = int(order.argmin())
    fault = f"lacks {wanted[row]!r}" if order[row] < 0 else "repeats labels in another order"
    raise InputError(
        f"{name} must have the index of the rows that it describes, but its own {fault}; give it "
        f"that index, or pass {name}.to_numpy() to match by position"
    )
