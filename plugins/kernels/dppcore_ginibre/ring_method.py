"""The method `rings`, for the ensembles of exactly n points.

On a disc that stays a few spacings from the edge, a finite Ginibre ensemble has the modes of the
infinite one, and all but the same eigenvalues. So that disc is drawn by the fastest method for the
infinite ensemble, and only the edge is a ring. The sphere has no such disc, and is all rings.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc

import dppcore as dpp
from dppcore.toolkit import Points, Rates
from dppcore_ginibre.finite_rank import ConditionedGinibre, TruncatedGinibre
from dppcore_ginibre.rings import BAND, Gaussian, Stereographic, completed
from dppcore_ginibre.spherical import SphericalEnsemble
from dppcore_ginibre.stationary import Ginibre

# `products` counts the points in rings, times the square of `Weight.deviation` there.
_RATES = Rates(call=0.05, bulk_points=3.2e-4, ring_points=3e-4, products=2.5e-7)
_POINT_BYTES, _ENTRY_BYTES, _BATCH_BYTES = 1e4, 4e4, 5e7  # the second for that square
_MISMATCH = 0.3  # of the tolerance: the chance that the ensembles select other modes on the disc
_RINGS = 0.1  # of the tolerance, for all that the rings leave out
_MAGNIFIED = 1e4  # the error in the law over the size of a dropped coefficient; tests measure it
_ROUNDING = 1e-13  # of such a coefficient
_STEP = 0.1  # by which the disc shrinks until the mismatch is small enough
_LEAST_RADIUS, _MOST_POINTS = 4.0, 1e9  # of a disc that is worth drawing apart, and of an ensemble


class RingMethod(dpp.Method):
    r"""Draws rings in turn, each given all the points inside it.

    It takes `truncated-ginibre`, `conditioned-ginibre` and `spherical-ensemble`. Their n points, as
    complex numbers, have a density in proportion to the product of |z_i - z_j|² over all pairs,
    times a radial weight at each point. So, given the m points z_i in a centred disc, the others
    are the projection process outside it on these functions, with the same weight:

    $$w^k \prod_i (w - z_i), \quad 0 ≤ k < n - m$$

    Only those with small k depend on the z_i, and the rest span nearly the same space as plain
    powers of w. A ring is drawn from the former, and from the powers that independent coins select.
    That is the algorithm of Hough, Krishnapur, Peres and Virág, "Determinantal processes and
    independence". The division into rings follows no paper.

    In the plane, all but the edge is drawn as points of the infinite Ginibre process, and an
    ensemble that is too small to have such a centre is refused. The error bound covers that
    exchange and the negligible terms that the rings leave out. The only `size` that it accepts is
    n, on the whole domain.
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        kernel = _ensemble(request)
        if isinstance(kernel, SphericalEnsemble):
            bulk, rest, variance = 0.0, float(kernel.n), kernel.n / 4
        elif (disc := _Disc.of(kernel, request.tolerance)).holds(request.window):
            bulk, rest, variance = kernel.expected_count(request.window), 0.0, 0.0
        else:
            bulk, rest, variance = disc.radius**2, kernel.n - disc.radius**2, kernel.n
        seconds = _RATES.seconds(bulk_points=bulk, ring_points=rest, products=rest * variance)
        return dpp.Cost(seconds, _POINT_BYTES * bulk + _ENTRY_BYTES * variance + _BATCH_BYTES)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        kernel, seconds = _ensemble(request), self.estimate(request).seconds
        negligible = max(_RINGS * request.tolerance / _MAGNIFIED, _ROUNDING)
        error = _MAGNIFIED * negligible
        if isinstance(kernel, SphericalEnsemble):
            weight = Stereographic(kernel.n, math.sqrt(kernel.n / negligible))
            return dpp.Plan(functools.partial(_on_sphere, weight, negligible), error, seconds)
        disc = _Disc.of(kernel, request.tolerance)
        is_inside = disc.holds(request.window)
        bulk = dpp.Sampler(
            Ginibre(disc.scale**2 / math.pi),
            request.window if is_inside else dpp.Ball(disc.radius / disc.scale),
            tolerance=(1 - _MISMATCH - _RINGS) * request.tolerance,
            repeated=request.repeated,
        )
        draw = functools.partial(_in_plane, bulk, None if is_inside else disc, negligible)
        return dpp.Plan(draw, bulk.error_bound + disc.error + error, seconds)


def _ensemble(request: dpp.Request) -> TruncatedGinibre | ConditionedGinibre | SphericalEnsemble:
    kernel, kinds = request.kernel, (TruncatedGinibre, ConditionedGinibre, SphericalEnsemble)
    # A subclass may have another formula.
    if not isinstance(kernel, kinds) or type(kernel) not in kinds or kernel.n > _MOST_POINTS:
        raise dpp.NotApplicableError("it needs a truncated, conditioned or spherical ensemble")
    if request.size is not None and (request.size != kernel.n or request.window != kernel.domain):
        raise dpp.NotApplicableError("it cannot condition on a size")
    return kernel


@dataclass(frozen=True)
class _Disc:
    """The part drawn as infinite Ginibre points. Its lengths are the kernel's times `scale`."""

    weight: Gaussian
    scale: float
    radius: float
    error: float

    @classmethod
    def of(cls, kernel: TruncatedGinibre | ConditionedGinibre, tolerance: float) -> "_Disc":
        scale = math.sqrt(kernel._powers.rate)
        weight = Gaussian(kernel.n, scale * kernel._powers.support)
        for radius in (math.sqrt(kernel.n) - _STEP * np.arange(1, BAND / _STEP)).tolist():
            if (
                radius >= _LEAST_RADIUS
                and (error := _mismatch(weight, radius)) <= _MISMATCH * tolerance
            ):
                return cls(weight, scale, radius, error)
        raise dpp.NotApplicableError("the ensemble is too small to have a bulk")

    def holds(self, window: dpp.Window) -> bool:
        return (
            isinstance(window, dpp.Region) and window.farthest((0, 0)) * self.scale <= self.radius
        )


def _mismatch(weight: Gaussian, radius: float) -> float:
    """A bound on Σ |λ - λ'| between the finite and the infinite ensemble, on a disc of this radius.

    The first n modes differ only by the mass beyond the support, and the later ones have λ = 0.
    Both sums are taken as integrals over k.
    """
    own = np.linspace(max(radius**2 - BAND * radius, 1), weight.n, 100)
    lacking = gammaincc(own, weight.support**2)
    gaps = gammainc(own, radius**2) * lacking / (1 - lacking)
    # These fall throughout, so their sum lies below their integral from one mode earlier.
    later = np.linspace(weight.n, weight.n + BAND * radius, 400)
    return float(
        np.trapezoid(gaps, own) + gaps[-1] + np.trapezoid(gammainc(later, radius**2), later)
    )


def _in_plane(
    bulk: dpp.Sampler, disc: _Disc | None, negligible: float, rng: np.random.Generator
) -> Points:
    points = bulk.draw(rng=rng)
    if disc is None:
        return points
    every = completed(disc.weight, disc.scale * points @ [1, 1j], disc.radius, negligible, rng)
    return np.asarray(np.column_stack([every.real, every.imag]) / disc.scale)


def _on_sphere(weight: Stereographic, negligible: float, rng: np.random.Generator) -> Points:
    w = completed(weight, np.empty(0, dtype=complex), 0.0, negligible, rng)
    squares = abs(w) ** 2
    return np.asarray(
        np.column_stack([2 * w.real, 2 * w.imag, 1 - squares]) / (1 + squares[:, None])
    )
