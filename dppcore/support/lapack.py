"""LAPACK drivers whose SciPy wrappers hold the GIL, called so that they release it.

Otherwise no other thread could run for minutes, not even the one that answers Ctrl-C.
"""

import ctypes
import functools
import sys
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from dppcore.support.arrays import Array, Matrix

# SciPy's LAPACK may have 32-bit or 64-bit integers. Where the low bytes come first, a pointer to a
# 64-bit size serves for both. No array of integers is passed.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int


def sterf(diagonal: Array, off_diagonal: Array) -> Array:
    """The eigenvalues of a symmetric tridiagonal matrix, in rising order."""
    values, work = np.array(diagonal, dtype=float), np.append(off_diagonal, 0.0)
    _call("dsterf", len(values), values, work)
    return values


def gesvd(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition by QR iteration."""
    is_complex = matrix.dtype.kind == "c"
    copy = np.array(matrix, dtype=complex if is_complex else float, order="F")
    (rows, columns), rank = copy.shape, min(copy.shape)
    left = np.empty((rows, rank), copy.dtype, order="F")
    right = np.empty((rank, columns), copy.dtype, order="F")
    values, work = np.empty(rank), np.empty(64 * (rows + columns), copy.dtype)
    problem = b"S", b"S", rows, columns, copy, rows, values, left, rows, right, rank
    real_work = [np.empty(5 * rank)] if is_complex else []
    _call("zgesvd" if is_complex else "dgesvd", *problem, work, len(work), *real_work)
    return left, values, right


def _call(name: str, *arguments: bytes | int | Array) -> None:
    info = _Integer()
    _routine(name)(*map(_pointer, arguments), ctypes.byref(info))
    if info.value:
        raise LinAlgError(f"{name} ended with info={ctypes.c_int32(info.value).value}")


def _pointer(argument: bytes | int | Array) -> Any:
    if isinstance(argument, int):
        return ctypes.byref(_Integer(argument))
    return argument if isinstance(argument, bytes) else ctypes.c_void_p(argument.ctypes.data)


@functools.cache
def _routine(name: str) -> Any:
    from scipy import LowLevelCallable
    from scipy.linalg import cython_lapack

    routine = LowLevelCallable.from_cython(cython_lapack, name)
    address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(address_in(routine.function, routine.signature.encode()))
