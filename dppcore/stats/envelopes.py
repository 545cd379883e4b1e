"""Global envelope tests, by extreme rank length.

The test is that of Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn, "Global envelope tests for
spatial processes".
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.many import iter_samples
from dppcore.core.process import PointProcess
from dppcore.core.sampler import Sampler
from dppcore.errors import InputError
from dppcore.stats.patterns import RangeError, default_radii, one_pattern
from dppcore.stats.second_order import l_function
from dppcore.support import validate
from dppcore.support.arrays import Array, Seed
from dppcore.support.cost import Rates
from dppcore.support.repetition import require_time
from dppcore.support.resources import require_memory
from dppcore.windows import Window

_Data = TypeVar("_Data")
# For one simulation, of a Gaussian kernel in a square: its draw, and any fit to that.
_RATES = Rates(call=2e-3, points=2e-5, fits=3e-2)
_VALUE_BYTES = 64.0  # room for eight arrays of the curves' size, while they are ranked
_COUNT_ROUNDING, _LEVEL_ROUNDING = 1e-9, 1e-12  # since a level such as 0.9 is inexact in binary


@dataclass(frozen=True, eq=False)
class Envelope:
    """The result of `envelope` or `complete_randomness`. The curves have the shape of `r`.

    Attributes:
        r: The (m,) distances.
        observed: The data's curve.
        mean: The mean of the simulated curves.
        lower: The lower edge of a band that holds a whole curve with probability `level`.
        upper: Its upper edge.
        level: That probability.
        p_value: The chance of a curve as extreme as the data's, which is at least 1 / (simulations
            + 1). It errs on the high side if the model was fitted to the same data.
        notes: Says so if `r` was shortened to where every curve is defined.
    """

    # Printed, the curves would bury the p-value.
    r: Array = field(repr=False)
    observed: Array = field(repr=False)
    mean: Array = field(repr=False)
    lower: Array = field(repr=False)
    upper: Array = field(repr=False)
    level: float
    p_value: float
    notes: tuple[str, ...] = ()


def least_draws(level: float) -> int:
    """The fewest draws whose ranks can resolve this level."""
    return int(np.ceil(1 / (1 - level) - 1 - _COUNT_ROUNDING))


def envelope(
    points: ArrayLike,
    window: Window,
    kernel: PointProcess,
    r: ArrayLike | None = None,
    *,
    statistic: Callable[[Array, Window, Array], ArrayLike] = l_function,
    simulations: int = 199,
    level: float = 0.95,
    workers: int = 1,
    rng: Seed = None,
) -> Envelope:
    r"""Test a pattern against draws from a kernel, at all distances at once.

    $$p = \frac{1 + \#\{\text{draws at least as extreme as the data}\}}{1 + \text{simulations}}$$

    At each distance the curves are ranked from the nearer end. The more extreme of two curves has
    the lower least rank, and ties go to the next lowest. This is the extreme rank length of
    Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn, "Global envelope tests for spatial processes".

    Args:
        points: One (n, d) pattern.
        window: Where it was observed: a bounded region or a `Torus`.
        kernel: The model, which may be any process that can be sampled.
        r: The (m,) distances. Those at which an estimator refuses a pattern are dropped, with a
            note. By default 64, up to three mean spacings or a quarter of the shortest side.
        statistic: `statistic(points, window, r)` returns (m,) values, as the estimators here do.
        simulations: How many draws to compare with: at least 1 / (1 - level) - 1, or 19 at 0.95.
        level: The band's coverage, strictly between 0 and 1.
        workers: How many processes make the draws.
        rng: A seed or a Generator.

    Returns:
        The p-value, the data's curve and the band, which `plot.curve` can draw.

    Examples:
        >>> cue, angles = dpp.make_kernel("cue", n=8), np.linspace(1, 1.5, 8)  # far too crowded
        >>> envelope(angles, cue.domain, cue, [0.5, 1], simulations=19, rng=0).p_value
        0.05
    """
    pattern, flat = one_pattern(points, window)
    radii = default_radii([pattern], flat)[1:] if r is None else validate.distances("r", r).ravel()
    level = validate.number("level", level, above=0, below=1)
    simulations = validate.integer("simulations", simulations, at_least=least_draws(level))
    require_draws("simulations", simulations, len(pattern), workers)

    def curve(sample: Array, radii: Array) -> Array:
        values = validate.finite_array("the statistic", statistic(sample, window, radii))
        if values.shape != radii.shape or not len(radii):
            raise InputError(
                "statistic must return one number for each of r, which must not be empty"
            )
        return values

    def draws() -> Iterable[Array]:
        sampler = Sampler(kernel, window)
        yield from iter_samples(sampler, draws=simulations, workers=workers, rng=rng)

    return rank_test(curve, radii, pattern, draws(), simulations, level)


def require_draws(
    name: str, count: int, points: int, workers: int = 1, *, refits: bool = False
) -> None:
    """Refuse so many draws of about so many points that even a cheap model would not finish."""
    workers = validate.integer("workers", workers, at_least=1) if count else 1
    require_time(name, count, _RATES.seconds(points=points, fits=float(refits)), workers)


def rank_test(
    curve: Callable[[_Data, Array], Array],
    r: Array,
    data: _Data,
    draws: Iterable[_Data],
    count: int,
    level: float,
) -> Envelope:
    """The global envelope test against `count` draws, where all of the curves are defined."""
    require_memory(_VALUE_BYTES * count * (len(r) + 4), f"{count} simulated curves", "use fewer")
    defined, rows = np.ones(len(r), dtype=bool), []
    for sample in itertools.chain([data], draws):
        row = np.zeros(len(r))
        while True:
            try:
                row[defined] = curve(sample, r[defined])
                break
            except RangeError as error:
                if not r[defined].min() <= error.limit < r[defined].max():
                    raise
                defined &= r <= error.limit
        rows.append(row)
    curves = np.array(rows)[:, defined]
    p_values = _extreme_rank_p_values(curves)
    inside = curves[p_values > 1 - level + _LEVEL_ROUNDING]
    shortened = f"r ends at {r[defined].max():g}, beyond which not every curve is defined"
    return Envelope(
        r[defined],
        curves[0],
        curves[1:].mean(axis=0),
        inside.min(axis=0),
        inside.max(axis=0),
        level,
        float(p_values[0]),
        () if defined.all() else (shortened,),
    )


def _extreme_rank_p_values(curves: Array) -> Array:
    """Each curve's p-value, by the lexicographic order of its sorted two-sided ranks."""
    columns = zip(np.sort(curves, axis=0).T, curves.T, strict=True)
    doubled = np.transpose(
        [np.searchsorted(s, c) + np.searchsorted(s, c, side="right") for s, c in columns]
    )
    ranks = np.sort(np.minimum(doubled, 2 * len(curves) - doubled), axis=1)
    order = np.unique(ranks, axis=0, return_inverse=True)[1].ravel()
    return np.asarray(np.cumsum(np.bincount(order))[order] / len(curves))
