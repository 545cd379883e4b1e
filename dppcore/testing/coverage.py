"""Where the sets of parameters that were tried lie."""

import collections
import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from dppcore.support.arrays import squared_distances
from dppcore.windows import Window

_Sets: TypeAlias = Mapping[str, Mapping[str, Any]]


def far_apart(sets: _Sets, count: int) -> list[str]:
    """The keys of the first set, and then again and again of the one farthest from those taken."""
    columns = _columns(sets)
    sizes = np.array([[_size(x) for x in values] for values in columns.values()], dtype=float)
    sizes = sizes.reshape(len(columns), len(sets)).T
    scaled = (sizes - sizes[0]) / np.maximum(np.ptp(sizes, axis=0), 1e-300)
    distances, taken = squared_distances(scaled, scaled), [0]
    while len(taken) < min(count, len(sets)):
        gaps = distances[taken].min(axis=0)
        gaps[taken] = -1
        taken.append(int(gaps.argmax()))
    return [list(sets)[row] for row in taken]


def in_words(sets: _Sets, windows: Collection[Window], made: Mapping[str, int]) -> str:
    """What the checks without draws have covered."""
    ranges = [
        f"{name} {_from_to(min(values), max(values))}"
        for name, values in _columns(sets).items()
        if all(isinstance(x, Real) for x in values) and min(values) < max(values)
    ]
    kinds = collections.Counter(type(window).__name__ for window in windows)
    return "\n".join(
        [
            "Covered without draws",
            f"  parameters  {len(sets)} {'sets' if len(sets) > 1 else 'set'}"
            + (f", with {', '.join(ranges)}" if ranges else ""),
            f"  windows     {', '.join(f'{count} {kind}' for kind, count in kinds.items())}",
            f"  checks      {', '.join(f'{name} ({count})' for name, count in made.items())}",
        ]
    )


def digits_for(low: float, high: float, digits: int) -> int:
    """The significant digits that tell a range's numbers apart as `digits` do those of (0, 1)."""
    size = max(abs(low), abs(high))
    return digits + (round(math.log10(size / min(high - low, size))) if low < high else 0)


def _from_to(low: float, high: float) -> str:
    digits = digits_for(low, high, 4)
    return f"from {low:.{digits}g} to {high:.{digits}g}"


def _columns(sets: _Sets) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for parameters in sets.values() for name in parameters)
    return {name: [parameters.get(name) for parameters in sets.values()] for name in sorted(names)}


def _size(value: object) -> float:
    """A number itself; of a list or a matrix, its length."""
    if isinstance(value, Real):
        return float(value)
    return len(value) if isinstance(value, Collection) else 0.0
