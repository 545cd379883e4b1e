"""Memory and threads: what the machine has, and how much of it a job may take."""

import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from dppcore.errors import InputError, TooLargeError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def _installed_memory() -> float:
    limits = [float(psutil.virtual_memory().total)]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(float(Path(path).read_text()))
    if sys.platform == "linux":
        address_space, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if address_space > 0:
            limits.append(address_space)
    return min(limits)


def memory_limit() -> float:
    """Bytes a job may take: `DPPCORE_MEMORY_GB`, or 80% of the machine's or container's memory.

    It ignores what is free just now, so that the choice of method is repeatable.
    """
    setting = os.environ.get("DPPCORE_MEMORY_GB")
    if not setting:
        return 0.8 * _installed_memory()
    with suppress(ValueError):
        if 0 < float(setting) < math.inf:
            return float(setting) * 1e9
    raise InputError(f"DPPCORE_MEMORY_GB must be a positive number of gigabytes, got {setting!r}")


def require_memory(size: float, job: str, advice: str) -> None:
    """Raise `TooLargeError` unless `size` bytes fit. `job` and `advice` go into the message."""
    limit = memory_limit()
    if not size <= limit:
        raise TooLargeError(
            f"{job} needs about {size / 1e9:.3g} GB of memory and the limit is "
            f"{limit / 1e9:.3g} GB; {advice}"
        )


class _BlasGuard:
    """Counts its users, because the limit is process-wide and threads overlap."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None

    @functools.cached_property
    def controller(self) -> Any:
        import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be seen)

        return ThreadpoolController().select(user_api="blas")


_guard = _BlasGuard()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run BLAS on one thread: faster for small matrices, and safe beside other workers."""
    with _guard.lock:
        if not _guard.users:
            _guard.limiter = _guard.controller.limit(limits=1)
        _guard.users += 1
    try:
        yield
    finally:
        with _guard.lock:
            _guard.users -= 1
            if not _guard.users:
                _guard.limiter.restore_original_limits()


def available_threads() -> int:
    """How many threads BLAS may use just now, which is what we allow ourselves too."""
    counts = [library.num_threads for library in _guard.controller.lib_controllers]
    return int(min(counts, default=1))
