"""The rule of every sweep: a right result or a `DPPError`, whose advice on tolerance is true."""

import contextlib
import math
import re

import numpy as np

import dppcore as dpp

REFUSED = object()


def attempt(call, tolerance):
    """`call(tolerance)` and the tolerance that served, or `REFUSED`."""
    try:
        return call(tolerance), tolerance
    except dpp.InputError as error:
        named = re.search(r"tolerance=(\S+) can\b", str(error))
    if named is None:
        return REFUSED, None
    try:
        return call(float(named[1])), float(named[1])
    except dpp.DPPError as error:
        raise AssertionError(f"the named tolerance {named[1]} fails: {error}") from error


def agrees(call, tolerance, exact, *, scale=1.0, slack=0.0):
    """Whether there was a value. It must be no NaN, and lie near `exact` unless that is `None`."""
    value, served = attempt(call, tolerance)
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


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def refusable():
    return contextlib.suppress(dpp.InputError)
