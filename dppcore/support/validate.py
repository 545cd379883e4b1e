"""Argument checks whose errors name the argument and the rule."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable

import numpy as np

from dppcore.errors import InputError
from dppcore.support.arrays import Array, Seed
from dppcore.support.containers import as_array


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Check that an argument is a finite real number within bounds.

    Args:
        name: What errors call the argument.
        value: What the user gave. Text and booleans are refused.
        above: An exclusive lower bound.
        at_least: An inclusive lower bound.
        below: An exclusive upper bound.
        at_most: An inclusive upper bound.

    Returns:
        The value as a `float`.

    Raises:
        InputError: If it is no such number. The message names the argument and the rule.

    Examples:
        >>> number("beta", 1, above=0, at_most=1)
        1.0
        >>> number("beta", 2, above=0, at_most=1)
        Traceback (most recent call last):
        dppcore.errors.InputError: beta must be a finite number above 0 and at most 1, got 2
    """
    result = _as_float(value)
    if not (
        math.isfinite(result)
        and (above is None or result > above)
        and (at_least is None or result >= at_least)
        and (below is None or result < below)
        and (at_most is None or result <= at_most)
    ):
        rule = describe_bounds(above, at_least, below, at_most)
        raise InputError(f"{name} must be a finite number{rule and ' '}{rule}, got {_show(value)}")
    return result


def integer(name: str, value: object, *, at_least: float = 0, at_most: float | None = None) -> int:
    """Check that an argument is a whole number within bounds.

    Args:
        name: What errors call the argument.
        value: What the user gave. A float such as 1e3 will do, but text and booleans will not.
        at_least: The smallest value allowed. Pass `-math.inf` for no limit.
        at_most: The largest value allowed.

    Returns:
        The value as an `int`.

    Raises:
        InputError: If it is no such number. The message names the argument and the rule.

    Examples:
        >>> integer("n", 1e3, at_least=1)
        1000
    """
    result = _as_float(value)
    if not (result.is_integer() and result >= at_least and (at_most is None or result <= at_most)):
        rule = describe_bounds(None, at_least if at_least > -math.inf else None, None, at_most)
        raise InputError(f"{name} must be a whole number{rule and ' '}{rule}, got {_show(value)}")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def tolerance(value: object) -> float:
    """Return `value` as a tolerance, which lies strictly between 0 and 1."""
    return number("tolerance", value, above=0, below=1)


def finite_array(name: str, value: object, *, allow_complex: bool = False) -> Array:
    """Check that an argument is an array of numbers without NaN or infinity.

    Args:
        name: What errors call the argument.
        value: Anything that `as_array` takes, of any shape.
        allow_complex: Whether complex numbers are accepted.

    Returns:
        A float64 array, or a complex128 one for complex input. It shares memory with `value` where
        it can, so copy it before writing to it.

    Raises:
        InputError: If an entry is not such a number.

    Examples:
        >>> finite_array("weights", [1, 2])
        array([1., 2.])
        >>> finite_array("weights", [1, np.nan])
        Traceback (most recent call last):
        dppcore.errors.InputError: weights must be finite, got nan at index 1
    """
    return numeric_array(name, value, allow_complex=allow_complex)


def numeric_array(
    name: str, value: object, *, allow_complex: bool = False, allow_infinite: bool = False
) -> Array:
    """Like `finite_array`, but it can allow infinite entries."""
    array: Array = as_array(name, value)
    kind = array.dtype.kind
    if kind not in "biufc":
        raise InputError(f"{name} must be a rectangular array of numbers")
    array = array.astype(complex if kind == "c" else float, copy=False)
    if kind == "c" and not allow_complex:
        raise InputError(f"{name} must be real; give each coordinate a column of its own")
    finite = ~np.isnan(array) if allow_infinite else np.isfinite(array)
    if not finite.all():
        where = tuple(int(i) for i in np.unravel_index(finite.argmin(), array.shape))
        place = f" at index {where[0] if len(where) == 1 else where}" if where else ""
        raise InputError(f"{name} must be finite, got {array[where]}{place}")
    return array


def distances(name: str, value: object) -> Array:
    """Return `value` as an array of finite numbers of at least 0."""
    array = finite_array(name, value)
    if array.size and array.min() < 0:
        raise InputError(f"{name} must be at least 0, got {array.min():g}")
    if array.size and array.max() > 1e100:
        raise InputError(f"{name} must be at most 1e100, got {array.max():g}; change the units")
    return array


def generator(rng: Seed) -> np.random.Generator:
    """Turn an `rng` argument into a NumPy Generator, as `numpy.random.default_rng` does.

    Args:
        rng: A whole number of at least 0, a `SeedSequence`, a Generator, or `None` for a new seed.

    Returns:
        A new Generator, or the one that was given.

    Raises:
        InputError: If `rng` is not a seed.

    Examples:
        >>> generator(7).random() == generator(7).random()
        True
    """
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be None, a whole number of at least 0 or a NumPy Generator, got {rng!r}"
        ) from None


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of an error about an unknown name: the nearest known one, or all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(names)}" if names else "there are none"


def describe_bounds(
    above: float | None, at_least: float | None, below: float | None, at_most: float | None
) -> str:
    """The bounds in words, such as "above 0 and at most 1"."""
    words = ("above", "at least", "below", "at most")
    limits = (above, at_least, below, at_most)
    return " and ".join(f"{w} {x:g}" for w, x in zip(words, limits, strict=True) if x is not None)


def _as_float(value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0 and not np.ma.is_masked(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _show(value: object) -> str:
    if value is np.ma.masked:
        return "a masked value"
    return str(value) if isinstance(value, numbers.Number) else repr(value)
