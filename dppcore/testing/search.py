"""Running a hypothesis strategy evenly over its range, and shrinking what fails.

A strategy is opaque, but it gets all its numbers from hypothesis's *backend*. Ours hands out the
entries of one row of a design for each example, so any strategy is covered like a box.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar
from unittest import mock

import hypothesis
import numpy as np
from hypothesis import strategies as st
from hypothesis.internal.conjecture.providers import AVAILABLE_PROVIDERS, HypothesisProvider
from scipy.stats import qmc

from dppcore.support.arrays import Matrix
from dppcore.testing.report import digits_for

_EVEN = 7  # 2^7 rows; independent ones would miss a twentieth of the range once in 700 times
_EVEN_COLUMNS, _COLUMNS = 16, 256  # choices in an example that are spread evenly, and in all
_CORNER_BITS = 5  # choices of which all corners are taken; of more, all those of any three
_UNBOUNDED = 10  # the extent that stands in for an infinite one
_BACKEND = "dppcore-design"
_Example = TypeVar("_Example")


def design(seed: int) -> Matrix:
    """Rows in the unit cube: Sobol's points, each end of the first columns, and the corners.

    The first column is even in all of them.
    """
    rng = np.random.default_rng(seed)
    even = qmc.Sobol(_EVEN_COLUMNS, seed=rng).random_base2(_EVEN)
    ends = rng.random((2 * _CORNER_BITS, _EVEN_COLUMNS))
    for row in range(len(ends)):
        ends[row, 1 + row // 2] = row % 2
    # Parities under masks of odd weight, which make an orthogonal array of strength 3.
    masks = sorted((x for x in range(2**_CORNER_BITS) if x.bit_count() % 2), key=int.bit_count)
    bits = [[(row & mask).bit_count() % 2 for mask in masks] for row in range(2**_CORNER_BITS)]
    corners = np.column_stack([rng.random(len(bits)), np.array(bits)[:, : _EVEN_COLUMNS - 1]])
    rows = np.vstack([even, ends, corners])
    return np.hstack([rows, rng.random((len(rows), _COLUMNS - _EVEN_COLUMNS))])


def smallest_failure(
    strategy: st.SearchStrategy[_Example],
    fails: Callable[[_Example], bool],
    seed: int,
    examples: Matrix | int,
) -> _Example | None:
    """Try the simplest example, and then the rows of a design or so many of hypothesis's own."""

    def test(example: _Example) -> None:
        if fails(example):
            raise _FoundError(example)

    backends = {} if isinstance(examples, int) else {_BACKEND: _backend_for(examples)}
    # Hypothesis would mix in the constants of whichever modules are loaded, and cache them in the
    # working directory. It has no setting against that. A test fails if this method goes.
    no_constants = mock.patch.object(
        HypothesisProvider, "_maybe_draw_constant", return_value=None, create=True
    )
    with no_constants, mock.patch.dict(AVAILABLE_PROVIDERS, backends):
        settings = hypothesis.settings(
            backend=_BACKEND if backends else "hypothesis",
            max_examples=examples if isinstance(examples, int) else len(examples) + 1,
            database=None,
            deadline=None,
            suppress_health_check=list(hypothesis.HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
            report_multiple_bugs=False,
        )
        try:
            hypothesis.seed(seed)(settings(hypothesis.given(strategy)(test)))()
        except _FoundError as found:
            example: _Example = found.args[0]
            return example
    return None


class _FoundError(Exception):
    """Carries a failing example out of hypothesis."""


def _backend_for(rows: Matrix) -> type[HypothesisProvider]:
    """A backend whose examples take these rows in turn."""
    remaining = itertools.cycle(rows.tolist())

    class DesignProvider(HypothesisProvider):
        _shares: Iterator[float] | None = None

        def _share(self) -> float:
            self._shares = self._shares or itertools.cycle(next(remaining))
            return next(self._shares)

        def draw_boolean(self, p: float = 0.5) -> bool:
            return p == 1 or self._share() > 1 - p

        def draw_integer(
            self, min_value: int | None = None, max_value: int | None = None, **_: Any
        ) -> int:
            low, high = _ends(min_value, max_value)
            return int(min(low + math.floor(self._share() * (high - low + 1)), high))

        def draw_float(
            self, *, min_value: float = -math.inf, max_value: float = math.inf, **_: Any
        ) -> float:
            (low, high), share = _ends(min_value, max_value), self._share()
            value = (1 - share) * low + share * high
            if 0 < share < 1:  # short enough to read in a report
                value = float(f"{value:.{digits_for(low, high, 6)}g}")
            return min(max(value, low), high)

    return DesignProvider


def _ends(low: float | None, high: float | None) -> tuple[float, float]:
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if math.isinf(low):
        low = min(high, 0) - _UNBOUNDED
    return low, max(low, 0) + _UNBOUNDED if math.isinf(high) else high
