"""Memory that the work arrays of many steps reuse.

An allocator may hand each freed array back to the system, and fault the next one in page by page.
glibc does that whenever `MALLOC_TRIM_THRESHOLD_` is set, as in Dask's workers. Most work arrays are
made inside NumPy, LAPACK or a plugin's formula, so they cannot be passed in. Instead we take a
stretch of the heap and free all but its far end. The gap cannot be handed back, so it serves every
array until that end is freed too. No setting of the allocator changes, and pages that are not
used cost nothing.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dppcore.support.arrays import Array

_PIECE = 120_000  # bytes: just below the size that glibc maps on its own
_MOST = 48e6  # a thread's heap holds 64 MB
_RENEWAL = 256  # uses, after which the results that were kept may have filled the gap

_active = threading.local()


class Workspace:
    """A gap of this many bytes for each thread that uses it, until the object is dropped."""

    def __init__(self, size: float) -> None:
        self._size, self._held = min(size, _MOST), threading.local()

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Workspace, (self._size,)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        if getattr(_active, "size", 0) >= self._size:
            yield
            return
        uses = getattr(self._held, "uses", 0)
        if not uses % _RENEWAL:
            self._held.end = None
            self._held.end = _far_end(self._size)
        self._held.uses = uses + 1
        before, _active.size = getattr(_active, "size", 0), self._size
        try:
            yield
        finally:
            _active.size = before


def _far_end(size: float) -> Array:
    pieces = [np.empty(_PIECE, dtype=np.uint8) for _ in range(int(size / _PIECE) + 1)]
    return pieces[-1]
