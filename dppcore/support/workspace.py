"""Memory that the work arrays of many steps reuse.

An allocator may hand each freed array back to the system, and fault the next one in page by page.
glibc does that whenever `MALLOC_TRIM_THRESHOLD_` is set, as in Dask's workers. Most work arrays are
made inside NumPy, LAPACK or a plugin's formula, so they cannot be passed in. Instead we take a
stretch of the heap and free all but its far end. The gap cannot be handed back, so it serves every
array until that end is freed too. No setting of the allocator changes, and pages that are not
used cost nothing. Small draws take half the time under that setting, and up to 30% less without it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dppcore.support.arrays import Array

_PIECE = 120_000  # bytes: just below the size that glibc maps on its own
_MOST = 48e6  # a thread's heap holds 64 MB
_RENEWAL = 256  # uses, after which the results that were kept may have filled the gap


class _Gap(threading.local):
    """One thread's gap: the array that keeps it open, and how often it has been used."""

    far_end: Array | None = None
    uses = 0


class _InUse(threading.local):
    """The size of the gap that this thread is working in."""

    size = 0.0


_in_use = _InUse()


class Workspace:
    """A gap of this many bytes for each thread that uses it, until the object is dropped."""

    def __init__(self, size: float) -> None:
        self._size, self._gap = min(size, _MOST), _Gap()

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Workspace, (self._size,)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Work inside the block finds the gap open."""
        outer = _in_use.size
        if outer >= self._size:  # an enclosing block's gap will do
            yield
            return
        if self._gap.uses % _RENEWAL == 0:
            self._open_gap()
        self._gap.uses += 1
        _in_use.size = self._size
        try:
            yield
        finally:
            _in_use.size = outer

    def _open_gap(self) -> None:
        self._gap.far_end = None  # first, so that the new gap can lie where the old one did
        pieces = [np.empty(_PIECE, dtype=np.uint8) for _ in range(int(self._size / _PIECE) + 1)]
        self._gap.far_end = pieces[-1]  # the others are freed on return, and leave the gap
