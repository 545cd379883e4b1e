"""Remembering costly probes for the length of one call by the user.

No longer than that: a formula may read variables that the user changes between calls.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Concatenate, ParamSpec, TypeVar

from dppcore.support.work import allowing, spend

_Subject = TypeVar("_Subject")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_memory: ContextVar[dict[Any, Any] | None] = ContextVar("memory", default=None)


@contextmanager
def remembering() -> Iterator[bool]:
    """Keep results until the outermost such block ends, and tell whether this is that block."""
    if _memory.get() is not None:
        yield False
        return
    token = _memory.set({})
    try:
        yield True
    finally:
        _memory.reset(token)


def remembered(
    function: Callable[Concatenate[_Subject, _Arguments], _Result],
) -> Callable[Concatenate[_Subject, _Arguments], _Result]:
    """For a function of a kernel, which is known by its identity, and of hashable arguments."""

    @functools.wraps(function)
    def recalling(
        subject: _Subject, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        memory = _memory.get()
        if memory is None:
            return function(subject, *args, **kwargs)
        key = function, id(subject), args, tuple(kwargs.items())
        if key in memory:
            for step in memory[key][2]:  # so that no count of work depends on what is remembered
                spend(step)
        else:
            with allowing() as work:  # the subject is kept too, so that its identity stays its own
                memory[key] = subject, function(subject, *args, **kwargs), work.steps
        result: _Result = memory[key][1]
        return result

    return recalling
