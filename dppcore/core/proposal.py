"""The source of the rejection drawer's candidate points."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore.support.arrays import Array, Points


@dataclass(frozen=True)
class Proposal:
    r"""A source of independent candidate points, which `RejectionDrawer` accepts or rejects.

    The candidates have the density e(x) / mass, where e is an upper bound for the selected modes:

    $$e(x) \ge \sum_k |\phi_k(x)|^2$$

    The closer the bound, the fewer candidates a draw needs. `Spectrum.proposal` returns one.

    Attributes:
        mass: The integral of e over the window. It is the number of modes if e equals the sum.
        draw: `draw(count, rng)` returns the (count, d) points and the `count` values of e at them.
            It returns `None` for the values if e equals the sum, which is the fastest choice.
        estimated: Whether e is only thought to be a bound. If a candidate shows that it is not,
            the drawer then scales e up, where otherwise it raises `SamplingError`.

    Examples:
        Three modes of the form √2 cos(π k x) on [0, 1] have squares that sum to at most 6.

        >>> def uniform(count, rng):
        ...     return rng.random((count, 1)), np.full(count, 6.0)
        >>> class Cosines(dpp.Spectrum):
        ...     def modes(self, points, indices):
        ...         return np.sqrt(2) * np.cos(np.pi * points * (indices + 1))
        ...
        ...     def proposal(self, indices):
        ...         return Proposal(mass=6.0, draw=uniform)
        >>> spectrum = Cosines(dpp.Box(0, 1), [1, 1, 1])
        >>> dpp.RejectionDrawer().draw(spectrum, np.arange(3), np.random.default_rng(0)).shape
        (3, 1)
    """

    mass: float
    draw: Callable[[int, np.random.Generator], tuple[Points, Array | None]]
    estimated: bool = False


def scaled_proposal(proposal: Proposal, factor: float) -> Proposal:
    """`proposal` with its envelope multiplied by `factor`. The candidates keep their law."""
    draw = functools.partial(_draw_scaled, proposal, factor)
    return Proposal(factor * proposal.mass, draw, proposal.estimated)


def _draw_scaled(
    proposal: Proposal, factor: float, count: int, rng: np.random.Generator
) -> tuple[Points, Array | None]:
    points, envelope = proposal.draw(count, rng)
    return points, None if envelope is None else factor * envelope
