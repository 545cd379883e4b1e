"""One random case of a kernel that misleads a few probes, against dense quadrature."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate

import dppcore as dpp
import misleading
from dppcore import theory
from dppcore.support.special import ball_volume
from laws import assert_count_law
from sweep_continuous import _is_long
from sweep_rule import REFUSED, agrees, attempt, pick, refusable, spread

THEORY_SECONDS = 6.0  # `theory` gives no estimate for a formula; this one allows it a minute


@dataclass
class Case:
    """The fault shows between the `sites`. `finest` is the least scale in the formula."""

    kernel: dpp.Kernel
    box: dpp.Box
    sites: list
    finest: float
    is_stationary: bool = False
    is_local: bool = False  # whether `front` may serve
    mean: float | None = None  # if the formula jumps, so that quadrature cannot give it


def _setting(rng, dim=None):
    """A scale that leaves room to double the spectral density, and a box far from the origin."""
    dim = dim or pick(rng, 1, 1, 2)
    scale = rng.uniform(0.75, 1) * 0.5 ** (1 / dim) / math.sqrt(math.pi)
    sides = [spread(rng, 20, 200)] if dim == 1 else rng.uniform(4, 8, 2)
    corner = pick(rng, 0, 1, 100) * rng.normal(size=dim)
    return {"scale": scale, "dim": dim}, dpp.Box(corner, corner + sides)


def _sites(box, rng, count):
    """Well inside the box, and several scales apart."""
    inner = dpp.Box(np.add(box.lower, 0.8), np.subtract(box.upper, 0.8))
    while True:
        sites = inner.uniform(count, rng=rng)
        if count == 1 or math.dist(*sites) > 2.2:
            return [tuple(site) for site in sites.tolist()]


def _defect(rng):
    shape, box = _setting(rng)
    (place,), scale = _sites(box, rng, 1), shape["scale"]
    kind = pick(rng, "dent", "pinch", "stencil")
    if kind == "dent":
        kernel = misleading.Dented(**shape, place=place, strength=spread(rng, 1e-3, 1))
        return Case(kernel, box, [place], scale)
    if kind == "pinch":
        least, width = scale * rng.uniform(0.6, 0.95), scale * spread(rng, 1, 10)
        kernel = misleading.Pinched(**shape, place=place, width=width, least=least)
        return Case(kernel, box, [place], least)
    radius, axis = scale * spread(rng, 0.3, 2), pick(rng, None, 0, box.dim - 1)
    inside, outside = rng.permutation([1.0, pick(rng, 0.05, rng.random())]).tolist()
    kernel = misleading.Stencilled(
        **shape, place=place, radius=radius, inside=inside, outside=outside, axis=axis
    )
    area = (
        ball_volume(box.dim, radius) if axis is None else 2 * radius * box.volume / box.sides[axis]
    )
    mean = outside * box.volume + (inside - outside) * area
    return Case(kernel, box, [place], scale, is_local=True, mean=mean)


def _echo(rng):
    shape, box = _setting(rng)
    sites = _sites(box, rng, 2)
    shift, strength = tuple(np.subtract(*sites).tolist()), pick(rng, 1, spread(rng, 0.02, 1))
    kernel = misleading.Echoing(**shape, shift=shift, strength=strength)
    # In the plane the echo may lie within the reach of `front`.
    return Case(kernel, box, sites, shape["scale"], is_stationary=True, is_local=box.dim == 2)


def _coupling(rng):
    shape, box = _setting(rng)
    sites = _sites(box, rng, 2)
    kernel = misleading.Coupled(**shape, places=tuple(sites), strength=spread(rng, 1e-3, 0.95))
    return Case(kernel, box, sites, shape["scale"])


def _anisotropy(rng):
    shape, box = _setting(rng, 2)
    sites, length = _sites(box, rng, 2), spread(rng, 2, 20)
    angle = math.atan2(*np.subtract(*sites)[::-1])
    share = spread(rng, 0.02, 1) * shape["scale"] / length
    kernel = misleading.Whiskered(**shape, angle=angle, length=length, share=share)
    return Case(kernel, box, sites, shape["scale"], is_stationary=True, is_local=True)


FAMILIES = {
    "small defect": _defect,
    "far echo": _echo,
    "coupled places": _coupling,
    "long-range anisotropy": _anisotropy,
}
NAMES = list(FAMILIES)


def run(name, rng, log):
    case, check = FAMILIES[name](rng), pick(rng, _check_draws, _check_counts, _check_pairs)
    log(f"{check.__name__} {case}")
    with refusable():
        return check(case, rng)
    return False


def _check_draws(case, rng):
    """The count near the sites, whose variance holds the covariance between them."""
    method = pick(rng, "auto", "front")
    if _is_long(dpp.Request(case.kernel, case.box, None, 1e-6, repeated=False), method):
        return False
    sampler, _ = attempt(
        lambda t: dpp.Sampler(case.kernel, case.box, method=method, tolerance=t), 1e-6
    )
    if sampler is REFUSED:
        return False
    assert case.is_local or sampler.method != "front", sampler.assumptions
    if case.mean is not None:
        return True
    parts = [dpp.Box(np.subtract(site, 0.25), np.add(site, 0.25)) for site in case.sites]
    nodes, weights = map(np.concatenate, zip(*(x.quadrature(8) for x in parts), strict=True))
    matrix = case.kernel(nodes, nodes) * np.sqrt(np.outer(weights, weights))
    patterns = dpp.iter_samples(
        sampler, draws=int(np.clip(2e5 / case.box.volume**2, 10, 300)), rng=rng
    )
    counts = [sum(part.contains(points).sum() for part in parts) for points in patterns]
    assert_count_law(counts, np.linalg.eigvalsh(matrix))
    return True


def _check_counts(case, rng):
    mean, variance = case.mean, None
    if mean is None:
        mean, variance = misleading.dense_moments(case.kernel, case.box, 3.5 / case.finest)
    wanted = [(theory.count_mean, mean), (theory.count_variance, variance)][: 1 + bool(variance)]
    function, exact = pick(rng, *wanted)
    return agrees(
        lambda t: function(case.kernel, case.box, tolerance=t),
        1e-8,
        exact,
        scale=mean,
        slack=1e-7 * mean,  # the reference's own error
        estimate=lambda _: THEORY_SECONDS,
    )


def _check_pairs(case, rng):
    """A distance that takes in the fault is refused, unless the kernel is stationary."""
    kernel, origin = case.kernel, np.zeros((1, case.box.dim))
    if not case.is_stationary:
        r = float(np.linalg.norm(case.sites, axis=1).max()) + 1
        if r < 60 or case.box.dim == 1:
            assert attempt(lambda _: theory.pair_correlation(kernel, r), 1e-8)[0] is REFUSED
        return True
    r = math.dist(*case.sites) + rng.normal() * case.finest / 2
    turns = np.exp(2j * np.pi * np.arange(4000) / 4000) if case.box.dim == 2 else np.ones(1)
    circle = np.column_stack([turns.real, turns.imag])[:, : case.box.dim]
    exact = 1 - np.mean(kernel(origin, r * circle) ** 2)
    answered = agrees(lambda _: theory.pair_correlation(kernel, r), 1e-9, exact)
    if case.box.dim == 2:
        return answered
    k, t = pick(rng, 0, spread(rng, 1e-3, 10)), np.arange(0, r + 10, case.finest / 8)
    exact = 1 - 2 * integrate.trapezoid(kernel(origin, t[:, None])[0] ** 2 * np.cos(k * t), t)
    return agrees(lambda t: theory.structure_factor(kernel, k, tolerance=t), 1e-8, exact)
