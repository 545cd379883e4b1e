"""Converting other libraries' arrays, frames and sparse matrices to NumPy arrays.

None of those libraries is imported, and nothing here writes to what it is given.
"""

import itertools
import math
import numbers
import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dppcore.errors import InputError
from dppcore.support.resources import require_memory

_NUMERIC = "biufc"
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_DEEPEST = 3  # levels of a list that are searched for masks: patterns, points, coordinates


def as_array(
    name: str,
    value: Any,
    *,
    cells: Literal["numbers", "labels", "any"] = "numbers",
    keep_sparse: bool = False,
) -> Any:
    """Convert a list, masked array, sparse matrix, Series or data frame to a plain NumPy array.

    Args:
        name: What errors call the argument.
        value: What the user gave.
        cells: With "numbers", a column of vectors becomes rows, and missing entries other than NaN
            are refused; `finite_array` refuses NaN too. "labels" keeps each cell as it is, be it
            text, a tuple or a long id, and refuses NaN. "any" leaves the cells unchecked.
        keep_sparse: Return a sparse matrix as a copy in CSR format, with no entry stored twice.

    Returns:
        The array. It may share memory with `value`, so do not write to it.

    Raises:
        InputError: If an entry is masked or missing, or the rows differ in length.

    Examples:
        >>> as_array("sizes", np.ma.masked_equal([1, 2, 3], 9999))
        array([1, 2, 3])
        >>> as_array("ids", [7, "7b"], cells="labels")
        array([7, '7b'], dtype=object)
    """
    if type(value) is np.ndarray and value.dtype.kind in _NUMERIC and cells != "labels":
        return value
    if type(value) not in (list, tuple):  # common, and spared the search for attributes
        if hasattr(type(value), "tocsr"):
            return _from_sparse(name, value, keep_sparse)
        if cells == "numbers" and _is_one_block(value):
            return np.asarray(value)
        value = _without_stored_index(value)
        if (columns := frame_columns(name, value)) and cells != "any":
            convert = _label_column if cells == "labels" else _number_column
            return np.column_stack([convert(f"column {key!r} of {name}", x) for key, x in columns])
    _refuse_masked(name, value)
    array = _converted(name, value, as_given=cells == "labels")
    if cells == "labels" or (cells == "numbers" and array.dtype.kind in "mM"):
        _refuse_missing(name, array)
    return _from_objects(name, array) if cells == "numbers" and array.dtype == object else array


def frame_columns(name: str, value: Any) -> list[tuple[Any, Any]] | None:
    """Split a data frame or a NumPy record array into its columns.

    Args:
        name: What errors call the argument.
        value: What the user gave, such as a pandas or Polars frame or an Arrow table.

    Returns:
        A pair of name and contents for each column, with the contents in the library's own type.
        If `value` has no named columns, the result is `None`.

    Raises:
        InputError: If the frame is lazy, and so not in memory.

    Examples:
        >>> frame_columns("edges", np.rec.fromrecords([(0.5,), (2.0,)], names="weight"))
        [('weight', array([0.5, 2. ]))]
    """
    if hasattr(type(value), "collect"):
        raise InputError(f"{name} must be in memory, not a lazy frame; pass {name}.collect()")
    if isinstance(value := _without_stored_index(value), np.ndarray):
        keys = value.dtype.names
    elif not hasattr(type(value), "columns"):  # the type: a Series offers its labels as attributes
        keys = None
    elif hasattr(value, "iloc"):
        return list(value.items())  # pandas allows one name twice
    else:
        keys = getattr(value, "column_names", value.columns)
    return None if keys is None else [(key, value[key]) for key in keys]


def _without_stored_index(value: Any) -> Any:
    """An Arrow table or polars frame without the columns in which pandas stored its index."""
    if hasattr(type(value), "to_native"):  # narwhals
        value = value.to_native()
    kind = type(value)
    if not (hasattr(kind, "select") and hasattr(kind, "schema")) or hasattr(kind, "collect"):
        return value
    names = list(getattr(value, "column_names", value.columns))
    stored = (getattr(value.schema, "pandas_metadata", None) or {}).get("index_columns", [])
    kept = [x for x in names if x not in stored and not _UNNAMED_INDEX.fullmatch(x)]
    return value if len(kept) == len(names) else value.select(kept)


def _is_one_block(value: Any) -> bool:
    """Whether this is a pandas frame of plain numbers, which converts far quicker as a whole."""
    if not hasattr(value, "iloc") or value.ndim != 2:
        return False
    kinds = {x.kind if isinstance(x, np.dtype) else "O" for x in set(value.dtypes.tolist())}
    return kinds <= set("iuf") or kinds == {"b"}


def _from_sparse(name: str, matrix: Any, keep_sparse: bool) -> Any:
    if not keep_sparse or matrix.ndim > 2:
        size = 8.0 * math.prod(matrix.shape)
        require_memory(size, f"{name} as a dense array", "use fewer rows or columns")
        return matrix.toarray()
    # A copy, since SciPy tidies a matrix in place even when it is only asked to read it.
    copy = matrix.tocsr(copy=True)
    copy.sum_duplicates()
    return copy


def _number_column(name: str, column: Any) -> NDArray[Any]:
    array: NDArray[Any] = as_array(name, column)
    if array.dtype.kind not in _NUMERIC or array.ndim > 2:
        raise InputError(f"{name} must hold numbers; drop or encode it")
    return array


def _label_column(name: str, column: Any) -> NDArray[Any]:
    return np.asarray(as_array(name, column, cells="labels"), dtype=object)


def _converted(name: str, value: Any, *, as_given: bool = False) -> NDArray[Any]:
    """`np.asarray`, with our errors. If `as_given`, the cells of a list keep their own types."""
    if as_given and hasattr(type(value), "to_list"):
        return np.fromiter(value.to_list(), dtype=object)
    try:
        return np.asarray(value, dtype=object if as_given and not hasattr(value, "dtype") else None)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be a rectangular array of numbers or labels, with rows of one length"
        ) from None
    except MemoryError:
        raise
    except BaseException as error:  # each library has its own error for what NumPy cannot hold
        # That of polars 1 is no `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{name} must convert to a NumPy array ({error}); cast it") from error


def _from_objects(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """The object array as numbers if its cells convert to them, and otherwise unchanged."""
    kinds = set(map(type, array.flat))
    if not all(issubclass(kind, str | numbers.Real) for kind in kinds):
        _refuse_missing(name, array)
    if array.ndim and any(hasattr(kind, "__len__") and not issubclass(kind, str) for kind in kinds):
        cells = array.tolist()
        _refuse_masked(name, cells)
        stacked = _converted(name, cells)
        if stacked.ndim > array.ndim:
            return np.asarray(as_array(name, stacked))
    if kinds and kinds <= {bool, np.bool_}:
        return array.astype(bool)
    if kinds & {np.datetime64, np.timedelta64}:  # as floats, their units would be lost
        return array
    try:
        is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
        return array.astype(complex if is_complex else float)
    except (TypeError, ValueError, OverflowError):
        return array


def _refuse_masked(name: str, value: Any) -> None:
    """Raise `InputError` for a masked entry, also in nested lists: NumPy would drop the mask."""
    if isinstance(value, np.ma.MaskedArray) and np.count_nonzero(value.mask):
        raise _missing_error(name, "a masked value", np.asarray(value.mask))
    level = value if isinstance(value, list | tuple) else ()
    for _ in range(_DEEPEST):
        kinds = set(map(type, level))
        if kinds <= {float, int}:
            return
        has_masks = any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)
        if has_masks and any(map(np.ma.is_masked, level)):
            raise _missing_error(name, "a masked value", np.array(True))
        level = list(itertools.chain.from_iterable(x for x in level if type(x) in (list, tuple)))


def _refuse_missing(name: str, array: NDArray[Any]) -> None:
    if array.dtype.kind == "O":
        if set(map(type, array.flat)) <= {str, int}:  # common, and quicker to see
            return
        gaps = np.fromiter(map(_is_missing, array.flat), bool).reshape(array.shape)
    else:
        gaps = np.asarray(array != array)
    if gaps.any():
        raise _missing_error(name, array.flat[gaps.argmax()], gaps)


def _is_missing(cell: Any) -> bool:
    differs = cell is None or cell != cell
    # `pandas.NA` and `numpy.ma.masked` answer a comparison with themselves.
    return bool(differs) if isinstance(differs, bool | np.bool_) else differs is cell


def _missing_error(name: str, shown: object, gaps: NDArray[Any]) -> InputError:
    """The error for a missing entry, with the first row in which `gaps` is true."""
    place = f" in row {np.nonzero(gaps)[0][0]}" if gaps.ndim else ""
    return InputError(f"{name} must not be missing, got {shown}{place}; fill it in or drop its row")
