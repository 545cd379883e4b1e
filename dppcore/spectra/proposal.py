"""Where the rejection drawer's candidate points come from."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array, Points
from dppcore.windows import Items


@dataclass(frozen=True)
class Proposal:
    """Independent candidate points with density e(x) / mass, where e(x) >= Σ |mode(x)|².

    Attributes:
        mass: The integral of the ceiling e. For the exact mixture, the number of modes.
        draw: `draw(count, rng)` returns the points and e at each. It returns `None` for e when
            the points follow the mixture Σ |mode(x)|² itself, which is the fastest choice.
        estimated: Whether e is only thought to lie above the modes. Where it is found not to,
            the drawer then raises it, in place of an error.
    """

    mass: float
    draw: Callable[[int, np.random.Generator], tuple[Points, Array | None]]
    estimated: bool = False


def item_proposal(items: Items, ceiling: Array) -> Proposal:
    """Items in proportion to `ceiling`, which has one number for each."""
    cumulative = ceiling.cumsum()
    return Proposal(
        float(cumulative[-1]), functools.partial(_draw_items, items, ceiling, cumulative)
    )


def _draw_items(
    items: Items, ceiling: Array, cumulative: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    places = np.searchsorted(cumulative, (1 - rng.random(count)) * cumulative[-1])
    return items.indices[places], ceiling[places]


def scaled_proposal(proposal: Proposal, factor: float) -> Proposal:
    """The same candidates under a ceiling `factor` times as high."""
    draw = functools.partial(_draw_scaled, proposal, factor)
    return Proposal(factor * proposal.mass, draw, proposal.estimated)


def _draw_scaled(
    proposal: Proposal, factor: float, count: int, rng: np.random.Generator
) -> tuple[Points, Array | None]:
    points, ceiling = proposal.draw(count, rng)
    return points, None if ceiling is None else factor * ceiling
