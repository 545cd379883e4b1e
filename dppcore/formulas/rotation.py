"""Planar kernels that are invariant under rotations about the origin."""

import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.errors import KernelError, NotApplicableError
from dppcore.formulas.formula import evaluate
from dppcore.formulas.stationarity.check import JOB_SHARE, THOROUGH
from dppcore.formulas.stationarity.pairs import VALUE_SECONDS, NodeGroups, over_pairs
from dppcore.formulas.stationarity.result import CheckResult
from dppcore.support.arrays import Array, Indices, Matrix, Points
from dppcore.support.memo import cached_per_call
from dppcore.support.progress import report_progress, stage
from dppcore.windows import Window
from dppcore.windows.patch import product_grid
from dppcore.windows.queries import disc_radius

_NOISE = 1e-13  # of the intensity: what a Fourier transform of the formula can resolve
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_MAX_ANGLES = 1 << 17
_STEP = 0.45  # of the kernel's local range, between the nodes on which invariance is confirmed
_STRIDE = 6  # steps along a block of them: fewer calls against more pairs
_SAMPLED = (
    "the kernel was found unchanged by turns at all places, but between distant places at a random "
    "sample of pairs only; to remove the doubt, declare its `spectrum` with "
    "dppcore.spectra.radial_spectrum"
)


def on_circles(radii: Array | float, angles: Array | float) -> Points:
    """The points at each pair of a radius and an angle."""
    return np.asarray(np.outer(radii, np.exp(1j * np.asarray(angles))).reshape(-1, 1).view(float))


@cached_per_call
def seems_rotation_invariant(kernel: Kernel, window: Window) -> bool:
    """Whether one rotation leaves a few values unchanged, on a centred disc or the plane."""
    if (radius := disc_radius(window)) is None:
        return False
    reach = radius if math.isfinite(radius) else 10.0
    radii = reach * np.outer(np.geomspace(0.02, 0.99, 8), [1, 0.997, 0.95]).ravel()
    points = radii * np.exp(1j * np.resize([0, 0.004, 0.07], len(radii)))
    try:
        values, turned = (evaluate(kernel, x, x) for x in (on_circles(points, a) for a in (0, 2.0)))
    except KernelError:
        return False
    return bool(abs(values - turned).max() <= 1e-9 * abs(values).max())


def orders_at(kernel: Kernel, radius: float) -> tuple[Indices, Array]:
    """The angular orders that are present on a circle, and their shares of the intensity there."""
    start, tiny = on_circles(radius, 0.0), 1e-6
    values = evaluate(kernel, on_circles(radius, np.array([0, tiny])), start)[:, 0]
    if not values[0].real > 0:
        return np.zeros(1, dtype=int), np.ones(1)
    middle, count = round(float(np.angle(values[1])) / tiny), 32
    while count <= _MAX_ANGLES:
        orders = middle - count // 2 + np.arange(count)
        shares = abs(harmonics(kernel, radius, orders, start)[:, 0]) / values[0].real
        present = np.flatnonzero(shares > _NOISE * max(1, abs(middle) / 30))
        # Aliased orders would leave no gap.
        gaps = np.diff(present, append=present[0] + count)
        if gaps.max() > count / 3:
            first = present[(gaps.argmax() + 1) % len(present)]
            band = first + np.arange(count - gaps.max() + 1) - count * (first > count // 2)
            return orders[0] + band, shares[band % count]
        count *= 2
    raise NotApplicableError("the kernel has too many angular orders")


def harmonics(kernel: Kernel, radius: float, orders: Indices, others: Points) -> Matrix:
    """The Fourier coefficients of K(x, other) as x goes round a circle, for consecutive orders."""
    count = len(orders)
    values = evaluate(kernel, on_circles(radius, 2 * np.pi * np.arange(count) / count), others)
    return np.asarray(np.fft.fft(values, axis=0)[orders % count] / count)


def check_rotation(
    kernel: Kernel, radius: float, allowed: float, job_seconds: float
) -> CheckResult:
    """Check that the kernel is invariant under rotations, in the centred disc of this radius."""
    with stage("checking that the kernel is unchanged by turns"):
        error, largest, nodes = _rotate_blocks(kernel, radius, allowed)

        def change(x: Points, y: Points) -> float:
            """K's relative change under a rotation by the golden angle, whose orbit is dense."""
            turned = (on_circles(z[:, 0] + 1j * z[:, 1], _GOLDEN_ANGLE) for z in (x, y))
            return float(abs(evaluate(kernel, *turned) - evaluate(kernel, x, y)).max() / largest)

        budget = max(THOROUGH.pairs, JOB_SHARE * job_seconds / VALUE_SECONDS) / 2
        if error <= allowed and (
            far := over_pairs(change, NodeGroups.of(nodes), allowed, budget, _SAMPLED)
        ):
            return far & CheckResult(error)
    return CheckResult(failure="the kernel is not rotation-invariant everywhere")


def _rotate_blocks(kernel: Kernel, radius: float, allowed: float) -> tuple[float, float, Points]:
    """Compare K on blocks of close nodes and on their rotations, until a change exceeds `allowed`.

    Returns the largest change, the largest value that it is relative to, and coarse nodes.
    """
    inner, worst, largest, coarse = 0.0, 0.0, 1e-300, []
    step = _step_at(kernel, radius * 1e-2, radius)
    while inner < radius and worst <= allowed:
        step = min(2 * step, _step_at(kernel, min(inner + _STRIDE * step / 2, radius), radius))
        outer = min(inner + _STRIDE * step, radius)
        sectors = math.ceil(2 * math.pi * outer / (_STRIDE * step))
        radii = np.linspace(max(inner, 1e-3 * step), outer * (1 - 1e-12), _STRIDE + 1)
        polar = product_grid([radii, np.linspace(0, 2 * math.pi / sectors, _STRIDE + 1)])
        block = polar[:, 0] * np.exp(1j * polar[:, 1])
        places = (on_circles(block, 2 * math.pi * turn / sectors) for turn in range(sectors))
        first = evaluate(kernel, points := next(places), points)
        largest = max(largest, abs(first).max())
        for points in places:
            worst = max(worst, abs(evaluate(kernel, points, points) - first).max() / largest)
        turns = 2 * math.pi * np.arange(sectors) / sectors
        coarse += [on_circles(radii[2], turns), on_circles(radii[5], turns + math.pi / sectors)]
        inner = outer
        report_progress((inner / radius) ** 2)
    return worst, largest, np.concatenate(coarse)


def _step_at(kernel: Kernel, place: float, radius: float) -> float:
    """The step between nodes at the distance `place` from the origin."""
    orders, shares = orders_at(kernel, place)
    spread = math.sqrt(shares @ (orders - shares @ orders) ** 2)
    return float(np.clip(_STEP * place / (spread + 1e-300), radius * 1e-5, radius / 24))
