"""Errors that name a tolerance only after it has been seen to work."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from dppcore.errors import DPPError, ToleranceError
from dppcore.support.memo import remembering
from dppcore.support.work import allowing

_LOOSEST = 0.5  # a looser tolerance would promise nothing
_TRIES = 6  # each repeats the user's call, so more would delay the error
_TRY_SECONDS, _ALL_SECONDS = 1.2, 2.0  # estimated, for one try and for all: a refusal may take 5
_USUAL_ADVICE = "use a smaller window"
_HOPELESS = 1e30  # times the tolerance: such an error, like an infinite one, gets no try
_LEAP_POWER, _LEAST_LEAP = 0.4, 10  # after a slow try: from 1e-6, the next are 5e-4 and 2e-2
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ShortfallError(ToleranceError):
    """Its arguments are what failed, its least error over its tolerance, and any other way out.

    Inner steps work to tolerances of their own, so only `names_a_tolerance` can quote one.
    """

    def __str__(self) -> str:
        problem, _, advice = self.args
        return f"{problem}; {advice or _USUAL_ADVICE}"


def names_a_tolerance(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """After a shortfall, call again with looser values of `tolerance`, and name one that works."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def advising(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with remembering() as outermost:
            try:
                return function(*args, **kwargs)
            except ShortfallError as error:
                if not outermost:
                    raise
                raise _with_advice(error, function, signature.bind(*args, **kwargs)) from None

    return advising


def _with_advice(
    error: ShortfallError, function: Callable[..., object], call: inspect.BoundArguments
) -> ToleranceError:
    def retry(tolerance: float) -> object:
        call.arguments["tolerance"] = tolerance
        return function(*call.args, **call.kwargs)

    call.apply_defaults()
    asked, (problem, excess, advice) = float(call.arguments["tolerance"]), error.args
    if working := _first_that_works(retry, asked, excess):
        advice = f"tolerance={working:.1e} can" + (advice and f" be met; or {advice}")
    return ToleranceError(f"at tolerance={asked:g}, {problem}; {advice or _USUAL_ADVICE}")


def _first_that_works(
    retry: Callable[[float], object], tolerance: float, excess: float
) -> float | None:
    left = _ALL_SECONDS
    for attempt in range(_TRIES):
        if tolerance >= _LOOSEST or not excess < _HOPELESS:
            break
        tolerance = min(max(2 * excess, 2 ** (attempt + 1)) * tolerance, _LOOSEST)
        tolerance = float(f"{tolerance:.1e}")  # as it will be printed
        with allowing(min(left, _TRY_SECONDS)) as allowance:
            try:
                retry(tolerance)
            except ShortfallError as error:
                excess = error.args[1]
            except DPPError:
                break
            else:
                return tolerance
        if allowance.refused:
            excess = max(tolerance**-_LEAP_POWER, _LEAST_LEAP)  # a far looser one is far quicker
        left -= allowance.spent
    return None
