"""The rule of every sweep: a right result or a `DPPError`."""

import contextlib
import math
import time

import numpy as np

import dppcore as dpp
from dppcore.core import registry
from dppcore.support.work import allowing
from dppcore_front.method import _SHARED_BY

REFUSED = object()
REFUSAL_SECONDS = 5.0
LOOSER_TRIES, LOOSEST, TRY_SECONDS = 6, 0.5, 1.2
OVERRUN = 10  # times the estimate
LEAST_ESTIMATE = 0.3  # seconds; imports and first calls are in no estimate
NO_ESTIMATE = 1.0  # seconds; work that nothing foretells must not be long enough for a notice


class Stopwatch:
    """The rule on time. Only the script gives it a clock, so that no test is timed."""

    def __init__(self, clock=None):
        self.clock = clock

    @contextlib.contextmanager
    def __call__(self, estimate=None):
        """Time a block. `estimate()` gives its seconds, and is asked only after a slow one."""
        if self.clock is None:
            yield
            return
        start = self.clock()
        try:
            yield
        except dpp.DPPError as error:
            if (seconds := self.clock() - start) > REFUSAL_SECONDS:
                raise AssertionError(f"refused after {seconds:.1f} s: {error}") from error
            raise
        seconds = self.clock() - start
        if seconds > OVERRUN * LEAST_ESTIMATE:
            expected = estimate() if estimate else NO_ESTIMATE
            assert seconds <= OVERRUN * expected, f"took {seconds:.1f} s, estimated {expected:.2g}"


timed = Stopwatch()


def start_timing():
    timed.clock = time.process_time


def attempt(call, tolerance, estimate=None):
    """`call(tolerance)` and the tolerance that served, or `REFUSED`.

    After a `ToleranceError` that states its excess, looser tolerances are tried, as a user would.
    A sampler is timed against its own cost, and any other result against `estimate(tolerance)`.
    """

    def once(tolerance):
        def seconds():
            if isinstance(result, dpp.Sampler) and result.method == "front":
                # Its cost holds one draw and a share of the set-up, and the whole set-up is timed.
                return _SHARED_BY * (result.cost.seconds - result.draw_seconds)
            if isinstance(result, dpp.Sampler):
                return result.cost.seconds
            return estimate(tolerance) if estimate else NO_ESTIMATE

        with timed(seconds):
            result = call(tolerance)
        return result, tolerance

    for tries in range(LOOSER_TRIES + 1):
        excess = max(tolerance**-0.4, 10)  # after a try that is too slow, leap to a far looser one
        with allowing(TRY_SECONDS if tries else math.inf):
            try:
                return once(tolerance)
            except dpp.InputError as error:
                excess = getattr(error, "excess", math.inf)
        if tolerance >= LOOSEST or not excess < 1e30:
            break
        tolerance = min(max(2 * excess, 2 ** (tries + 1)) * tolerance, LOOSEST)
    return REFUSED, None


def agrees(call, tolerance, exact, *, scale=1.0, slack=0.0, estimate=None):
    """Whether there was a value. It must be no NaN, and lie near `exact` unless that is `None`."""
    value, served = attempt(call, tolerance, estimate)
    if value is REFUSED:
        return False
    assert not np.isnan(value).any(), value
    if exact is not None:
        if np.ndim(exact):
            length = max(len(value), len(exact))
            value, exact = (np.pad(x, (0, length - len(x))) for x in (value, exact))
        # Tolerances cap estimates of the error, which may be off by a small factor.
        assert np.allclose(value, exact, 0, 10 * served * scale + slack), (value, exact, served)
    return True


def assert_sum_of_coins(total, mean, variance):
    """Bernstein's inequality at 1e-9, for a sum of independent terms within 1 of their means."""
    level = math.log(2e9)
    allowed = level / 3 + math.sqrt(level**2 / 9 + 2 * level * max(variance, 0))
    assert abs(total - mean) <= allowed, (total, mean, variance)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def any_method(rng):
    """One that may serve a kernel of the sweep, none of which has duals."""
    return pick(rng, *(x for x in registry.plugins.names("method") if x != "biorthogonal"))


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@contextlib.contextmanager
def refusable():
    with contextlib.suppress(dpp.InputError), timed(lambda: math.inf):
        yield
