"""Proposals that follow the modes exactly: a mixture of modes, and items by their weights."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dppcore.core.proposal import Proposal
from dppcore.support.arrays import Array, Indices, Points
from dppcore.windows.finite import FiniteSet

_PointsFrom: TypeAlias = Callable[[Indices, np.random.Generator], Points]


def mixture_proposal(indices: Indices, points_from: _PointsFrom) -> Proposal:
    """Candidate points from an equal mixture of modes, for a spectrum that can draw from each.

    Their density is the mean of |φ_k(x)|² over the selected modes, so no upper bound is needed.
    Return the result from `Spectrum.proposal`.

    Args:
        indices: The indices of the selected modes.
        points_from: `points_from(modes, rng)` takes n indices, which may repeat. It returns (n, d)
            points, drawn independently from |φ_k|² for each k in `modes`.

    Returns:
        A proposal whose `mass` is the number of selected modes.

    Examples:
        >>> def from_steps(modes, rng):  # mode k is 1 between k and k + 1
        ...     return modes[:, None] + rng.random((len(modes), 1))
        >>> mixture_proposal(np.array([0, 2]), from_steps).mass
        2
    """
    return Proposal(len(indices), functools.partial(_draw_mixture, indices, points_from))


def _draw_mixture(
    indices: Indices, points_from: _PointsFrom, count: int, rng: np.random.Generator
) -> tuple[Points, None]:
    picks = (rng.random(count) * len(indices)).astype(np.intp)  # quicker than rng.integers
    return points_from(indices[picks], rng), None


def item_proposal(items: FiniteSet, envelope: Array) -> Proposal:
    """Items in proportion to `envelope`, which has one number for each."""
    cumulative = envelope.cumsum()
    return Proposal(
        float(cumulative[-1]), functools.partial(_draw_items, items, envelope, cumulative)
    )


def _draw_items(
    items: FiniteSet, envelope: Array, cumulative: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    places = np.searchsorted(cumulative, (1 - rng.random(count)) * cumulative[-1])
    return items.indices[places], envelope[places]
