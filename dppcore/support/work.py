"""Counting the work that is done, so that a route which outruns its estimate can be stopped.

Work is counted in the seconds of `Cost`: entries of the kernel and products, each at a fixed rate.
No clock is read, so the same call always stops at the same step.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

# Refit these two so that no job of tests/benchmarks/choice.py gives way.
OVERRUN = 4.0  # times its estimate, up to which a route's work is within that estimate's error
_LEAST_ALLOWANCE = 0.25  # less work costs less than it does to set up another route


@dataclass(eq=False)
class Allowance:
    """The work that a block may do, and what it has done.

    Attributes:
        seconds: The limit.
        spent: The work of the steps that were allowed.
        steps: The work of each of those.
        refused: The work of the step that would have passed the limit, or 0 if none has.
    """

    seconds: float
    spent: float = 0.0
    steps: list[float] = field(default_factory=list)
    refused: float = 0.0


class _Exhausted(BaseException):
    """Ends an `allowing` block. It is no `Exception`, so that no fallback can catch it."""


_allowances: ContextVar[tuple[Allowance, ...]] = ContextVar("allowances", default=())


def spend(seconds: float) -> None:
    """Count a costly step before it is taken, or end the innermost block that cannot afford it.

    Never call it from a pool's threads, whose order would decide where a block ends.
    """
    for allowance in _allowances.get():
        if allowance.spent + seconds > allowance.seconds:
            allowance.refused = seconds
            raise _Exhausted(allowance)
    for allowance in _allowances.get():
        allowance.spent += seconds
        allowance.steps.append(seconds)


@contextmanager
def allowing(seconds: float = math.inf) -> Iterator[Allowance]:
    """Leave the block, with no error, before it would `spend` more than this."""
    allowance = Allowance(seconds)
    token = _allowances.set((allowance, *_allowances.get()))
    try:
        yield allowance
    except _Exhausted as stop:
        if stop.args[0] is not allowance:
            raise
    finally:
        _allowances.reset(token)


def allowance_for(estimate: float, alternative: float = 0.0) -> float:
    """The work after which a route with this estimate is abandoned for the `alternative`.

    A route that gets so far is expected to need `OVERRUN` times as much, so the other is cheaper.
    """
    return max(OVERRUN * estimate, alternative / OVERRUN, _LEAST_ALLOWANCE)
