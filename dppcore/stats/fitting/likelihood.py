"""The likelihood of the data, and the search for its maximum."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dppcore import theory
from dppcore.core.kernel import Kernel, checked_spectrum
from dppcore.errors import InputError, KernelError, ToleranceError, TooLargeError
from dppcore.formulas.formula import declares
from dppcore.stats.dataset import Dataset
from dppcore.stats.fitting.composite import CompositeLikelihood
from dppcore.stats.fitting.family import ParametricFamily
from dppcore.stats.fitting.trend import Trend
from dppcore.support.arrays import Array
from dppcore.support.work import allowing, spend
from dppcore.transforms import thin
from dppcore.windows import Box
from dppcore.windows.queries import corners_of

ACCURACY = 0.1  # of a log likelihood, which falls by 0.5 at one standard error
_LOOSEST = 1e-3  # for each point: the estimates of an error need about so many digits
_MOST_SECONDS = 120.0  # of counted work for one likelihood
_MEMBER_SECONDS = 10.0  # the same during a search, divided by the number of parameters
_CORNER_SECONDS = 3e-3  # to cut an outline into patches, which the solvers do not count
_START_PRECISION = 1e-3  # of a range
_WIDEST, _NARROWEST = 0.16, 0.002  # of a range, on each side of the start
_FALL = 8.0  # of the composite likelihood over that width, at most: four standard errors
_PRECISION = 0.06  # of that width
_STEP, _MOST_STEPS = 0.3, 5  # of that width: about one standard error, over which it is a parabola
_NOISE = 0.03  # members whose log likelihoods differ by less need not be told apart
_WEAK = 0.02  # a deficit below which the two maxima differ by about 1%, far less than their error
_BOX_SIDES = (10, 5, 4)  # in spacings, by dimension, of the box on which eigenvalues are checked
_BOX_BOUND = 0.95  # for those eigenvalues, which are about 5% lower than on a large window
_BOX_SECONDS = 2.0  # they take longer for a short range, which is far from that bound
_APPROXIMATE = (
    "the estimates maximise an approximation, the composite likelihood of close pairs, since the "
    "true one {}"
)
_CONSTRAINED = (
    "the likelihood rises towards members that do not exist, so the fit stops a little short of "
    "them; the family's parameter_bounds can give the exact end"
)

_Cost = Callable[[Kernel], float]


def log_likelihood(kernel: Kernel, data: Dataset, seconds: float = _MOST_SECONDS) -> float:
    """The sum of the patterns' log densities, within `ACCURACY` and so much counted work."""
    tolerance = min(ACCURACY / data.count, _LOOSEST)
    with allowing(seconds):
        spend(_CORNER_SECONDS * sum(len(corners_of(w.flat_region)) for w in data.by_window()))
        return math.fsum(theory.log_density(kernel, x, w, tolerance=tolerance) for x, w in data)
    raise TooLargeError(
        "log_likelihood would take minutes; fit a smaller or simpler window, or wait for "
        f"theory.log_density(fit.kernel, points, window, tolerance={tolerance:.1g})"
    )


@dataclass(frozen=True, eq=False)
class Observations:
    """What a `Fit` keeps for its likelihood.

    Attributes:
        data: A copy of the patterns as they were fitted.
        log_jacobian: What turns their log density into that of the patterns before any dilation.
        intensity_parameters: The number of fitted values that independent points would have too.
        other_parameters: The number of the others.
    """

    data: Dataset
    log_jacobian: float
    intensity_parameters: int
    other_parameters: int

    @classmethod
    def of(cls, family: ParametricFamily, data: Dataset, trend: Trend | None) -> "Observations":
        """`data` is the family's own, or its patterns dilated to one intensity."""
        given = family.data
        log_jacobian, count = 0.0, int(family.has_mean_intensity or trend is not None)
        if trend is not None:
            count += int(np.count_nonzero(trend.coefficients))  # a reference class has 0
        if data is not given:
            ratios = [(len(x), len(x) / w.volume * given.volume / given.count) for x, w in given]
            log_jacobian = sum(n * math.log(ratio) for n, ratio in ratios if n)
            count += len(ratios) - 1
        copy = Dataset([x.copy() for x in data.patterns], list(data.windows))
        return cls(copy, log_jacobian, count, len(family.free))


class _RefusedError(Exception):
    """A member's likelihood cannot be had, which says nothing about its size."""


@dataclass
class _TrueLikelihood:
    """Minus the log likelihood of a member that is thinned to the trend, in so many seconds."""

    data: Dataset
    trend: Trend | None
    seconds: float
    has_met_invalid: bool = False

    def __call__(self, kernel: Kernel) -> float:
        thinned = kernel if self.trend is None else thin(kernel, self.trend.retention)
        try:
            return -log_likelihood(thinned, self.data, self.seconds)
        except KernelError:  # no such process exists
            self.has_met_invalid = True
            return math.inf
        except TooLargeError as error:
            raise _RefusedError("would take too long") from error
        except ToleranceError as error:
            raise _RefusedError("cannot be computed accurately enough") from error
        except InputError as error:
            raise _RefusedError(f"is refused: {error}") from error


def maximum_likelihood(
    family: ParametricFamily, trend: Trend | None, is_constrained: bool
) -> tuple[Array, list[str]]:
    """The position of the likeliest member, and notes.

    The composite likelihood gives the start. It also gives the answer if the search meets a member
    whose true likelihood cannot be had, since to pass over that member would bias the estimate.
    That includes one that would take too long, by counted work and not by a clock, so runs agree.
    `is_constrained` says that an earlier answer had an eigenvalue above 1.
    """
    data = family.data
    if not family.free:
        return family.start, []
    if data.dim > 3:
        raise InputError("method='likelihood' works in 1 to 3 dimensions; use 'k' or 'pcf'")

    exact = _TrueLikelihood(data, trend, _MEMBER_SECONDS / len(family.free))
    composite = CompositeLikelihood(family, trend, family.member(family.start))
    # A grid over several parameters is affordable only where all points share their nodes.
    first = family.start if len(family.free) > 1 and not family.is_stationary else None
    position = family.best(composite, start=first, precision=_START_PRECISION)
    has_met_invalid = is_constrained or _largest_eigenvalue(family.member(position), data) > 1
    if has_met_invalid:
        position = family.best(_among_valid(composite, data), precision=_START_PRECISION)
    try:
        # The true likelihood is slowest where it adds least, as its nodes must resolve the range.
        if composite.deficit(family.member(position)) < _WEAK:
            raise _RefusedError("is slow, and all but equal to it, for so little repulsion")
        width = _width(family, composite, position)
        cost = _among_valid(exact, data) if is_constrained else exact
        position, notes = _refined(family, cost, position, width), []
    except _RefusedError as reason:
        notes = [_APPROXIMATE.format(reason)]
        if not family.has_mean_intensity:  # the first pilot's may have been far off
            composite = CompositeLikelihood(family, trend, family.member(position))
            cost = _among_valid(composite, data) if has_met_invalid else composite
            position = family.best(cost, start=position, precision=_START_PRECISION)
    has_met_invalid |= exact.has_met_invalid
    if has_met_invalid and _largest_eigenvalue(family.member(position), data) > _BOX_BOUND**2:
        notes.append(_CONSTRAINED)
    return position, notes


def _width(family: ParametricFamily, composite: _Cost, start: Array) -> float:
    """How far from `start` the true maximum should lie at most, along the last parameter."""
    inwards = np.eye(len(start))[-1] * (1 if start[-1] < 0.5 else -1)
    width, most = _WIDEST, family.cost_at(composite, start) + _FALL
    while width > _NARROWEST and family.cost_at(composite, start + width * inwards) > most:
        width /= 2
    return width


def _refined(family: ParametricFamily, cost: _Cost, start: Array, width: float) -> Array:
    """The minimum of a slow and slightly noisy cost, from few members and none far from `start`."""
    if len(start) == 1 and (vertex := _vertex(family, cost, start, _STEP * width)) is not None:
        return vertex
    while True:
        found = family.best(
            cost, start=start, precision=_PRECISION * width, width=width, noise=_NOISE
        )
        is_inside = abs(found - start).max() < (1 - 3 * _PRECISION) * width
        if is_inside or len(found) > 1 or family.at_bounds(found):
            return found
        start, width = found, 2 * width


def _vertex(family: ParametricFamily, cost: _Cost, start: Array, step: float) -> Array | None:
    """The vertex of a parabola through the costs of three members, for a single parameter.

    Steps downhill find the three. It is `None` if they lead far, or meet an end of the range or
    a member that does not exist.
    """

    @functools.cache
    def at(steps: int) -> float:
        return family.cost_at(cost, start + steps * step)

    middle = 0
    while abs(middle) <= _MOST_STEPS:
        if any(family.at_bounds(start + (middle + side) * step) for side in (-1, 1)):
            break
        below, here, above = (at(middle + side) for side in (-1, 0, 1))
        if not 0 < np.ptp([below, here, above]) < _FALL:
            break
        if here < min(below, above):
            return start + step * (middle + (below - above) / (below + above - 2 * here) / 2)
        middle += 1 if above < below else -1
    return None


def _among_valid(cost: _Cost, data: Dataset) -> _Cost:
    """The cost, or infinity for a member that may not exist."""
    return lambda x: math.inf if _largest_eigenvalue(x, data) > _BOX_BOUND else cost(x)


def _largest_eigenvalue(kernel: Kernel, data: Dataset) -> float:
    """The largest eigenvalue on a small box around the data point of highest intensity.

    It is infinite if it is above 1. It is 0 if it cannot be computed quickly, or if the kernel
    declares itself stationary, since its parameters' bounds then ensure that it exists.
    """
    points, window = max(data, key=lambda pair: len(pair[0]))
    intensities = kernel.diagonal(points)
    if declares(kernel, "is_stationary") or not intensities.max() > 0:
        return 0.0
    center = points[intensities.argmax()]
    half = _BOX_SIDES[data.dim - 1] / 2 / intensities.max() ** (1 / data.dim)
    box = Box(*np.clip([center - half, center + half], *window.flat_region.bounds))
    try:
        with allowing(_BOX_SECONDS):
            kernel.check_window(box)
            return float(checked_spectrum(kernel, box, _LOOSEST).eigenvalues.max(initial=0.0))
    except KernelError:
        return math.inf
    except InputError:
        pass
    return 0.0
