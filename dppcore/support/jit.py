"""Loops that Numba compiles when they are first called, and keeps in its cache on disk."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from dppcore.support.progress import notify

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_NOTICE = "compiling the inner loops, which takes some seconds; later runs reuse them"
_lock = threading.Lock()
_registered: set[Any] = set()


def compiled(arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate a loop, so that Numba compiles it for these types at its first call.

    Numba is not imported before then. The machine code is kept on disk for later runs, if the
    file's folder or the user's cache can be written. It releases the GIL, may reorder sums, and
    divides by zero as NumPy does. It cannot be interrupted, so keep each call under a second.

    Plain functions that the loop calls are compiled with it. They must be in its file, since the
    cache is renewed only when that file changes.

    Args:
        arguments: The types of the arguments, in Numba's notation. An array that may be read-only
            needs a type such as `Array(float64, 1, "C", readonly=True)`.

    Returns:
        The decorator. The loop then takes positional arguments of those types only.

    Examples:
        >>> @compiled("float64[::1], float64")
        ... def count_above(values, level):
        ...     count = 0
        ...     for value in values:
        ...         count += value > level
        ...     return count
        >>> count_above(np.arange(5.0), 2.5)
        2
    """

    def decorate(loop: Callable[P, R]) -> Callable[P, R]:
        machine_code: Any = None

        @functools.wraps(loop)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            nonlocal machine_code
            if machine_code is None:
                with _lock:
                    machine_code = machine_code or _compile(loop, arguments)
            result: R = machine_code(*args)
            return result

        return call

    return decorate


def _compile(loop: Any, arguments: str) -> Any:
    """Numba's dispatcher for `loop`, with its one signature loaded from the cache or compiled."""
    import numba
    from numba.core import event

    class Notifier(event.Listener):
        def on_start(self, started: event.Event) -> None:
            notify(_NOTICE)

        def on_end(self, ended: event.Event) -> None:
            pass

    _register_callees(loop)
    with event.install_listener("numba:compile", Notifier()):
        try:
            return numba.njit(f"({arguments},)", cache=True, nogil=True, **_OPTIONS)(loop)
        except (RuntimeError, OSError):  # there is no folder for the cache, or it is full
            return numba.njit(f"({arguments},)", nogil=True, **_OPTIONS)(loop)


def _register_callees(function: Any) -> None:
    """Let compiled code call the plain functions that `function` names, and those that they do."""
    from numba.extending import register_jitable

    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        in_same_file = getattr(callee, "__globals__", None) is function.__globals__
        if in_same_file and callee not in _registered:
            _registered.add(callee)
            register_jitable(**_OPTIONS)(callee)
            _register_callees(callee)
