"""From sizes to inclusion probabilities and to each stratum's share of the sample."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, as_array, frame_columns, integer

_SMALLEST = 1e-18  # a smaller probability could not be told from 0 in the chain


def proportional(sizes: Array, n: int) -> Array:
    """Probabilities that sum to n and are proportional to the sizes, but at most 1."""
    positive = int(np.count_nonzero(sizes))
    if n in (0, positive):
        return np.where(sizes > 0, min(n, 1), 0.0)
    order = np.argsort(-sizes, kind="stable")[:positive]
    # Sums in logs, so that sizes of any magnitude can stand side by side.
    logs = np.log(sizes[order])
    log_rest = np.logaddexp.accumulate(logs[::-1])[::-1]
    fits = np.log(n - np.arange(n)) + logs[:n] - log_rest[:n] < -1e-13
    certain = int(fits.argmax()) if fits.any() else n - 1
    shares = sizes[order[certain:]] / sizes[order[certain]]
    probabilities = np.zeros(len(sizes))
    probabilities[order[:certain]] = 1
    probabilities[order[certain:]] = np.minimum(shares * ((n - certain) / math.fsum(shares)), 1)
    # What is left beside certain units may be mere rounding, and no draw could honour it.
    leftover = probabilities[probabilities < 1].sum() < 0.5
    return np.where(probabilities < (1 if leftover else _SMALLEST), 0, probabilities)


def _by_stratum(n: Any) -> list[Any] | None:
    """Pairs of a stratum and its count, from a mapping, a Series or a frame of such pairs."""
    if len(frame_columns("n", n) or ()) == 2:
        return list(as_array("n", n, cells="labels").tolist())
    return list(n.items()) if hasattr(n, "items") else None


def allocate(sizes: Array, labels: Sequence[Any], members: Sequence[Array], n: object) -> list[int]:
    """Each stratum's sample size: as given, or as near to proportional as leaves none empty."""
    room = np.array([np.count_nonzero(sizes[units]) for units in members])
    if (given := _by_stratum(n)) is not None:
        known = set(labels)
        # A count by category also lists, at 0, the categories that no unit has.
        keys = [k for k, x in given if k in known or not isinstance(x, numbers.Real) or x != 0]
        if len(keys) != len(known) or set(keys) != known:
            raise dpp.InputError(
                f"n must have one entry for each stratum, {list(labels)}, got {keys}"
            )
        asked = dict(given)
        pairs = zip(labels, room.tolist(), strict=True)
        return [integer(f"n[{label!r}]", asked[label], at_most=most) for label, most in pairs]
    total = integer("n", n)
    if total > room.sum():
        raise dpp.InputError(
            f"n must be at most {room.sum()}, the number of units of positive size, got {total}"
        )
    if len(labels) == 1:
        return [total]
    if total < np.count_nonzero(room):
        raise dpp.InputError(
            f"n must be at least {np.count_nonzero(room)}, one unit for each stratum, got {total}; "
            "merge some strata"
        )
    probabilities = proportional(sizes, total)
    ideal = np.array([probabilities[units].sum() for units in members])
    counts = np.clip(np.rint(ideal), room > 0, room).astype(int)
    while counts.sum() < total:
        counts[np.where(counts < room, ideal - counts, -np.inf).argmax()] += 1
    while counts.sum() > total:
        counts[np.where(counts > 1, counts - ideal, -np.inf).argmax()] -= 1
    return [int(count) for count in counts]
