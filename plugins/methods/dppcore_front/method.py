"""When the front method applies, what it costs, and its set-up."""

from dataclasses import dataclass, replace

import numpy as np

from dppcore import (
    Box,
    Cost,
    Euclidean,
    Kernel,
    KernelError,
    Method,
    NotApplicableError,
    Plan,
    Region,
    Request,
)
from dppcore.formulas import StationarityCheck, evaluate
from dppcore.toolkit import Points, Rates, ThreadPool, linalg, work_step
from dppcore_front.bands import FrontSweep
from dppcore_front.calibration import calibrate, guessed_radius
from dppcore_front.neighbors import neighbor_count
from dppcore_front.screening import kink

_RATES = Rates(call=4e-4, set_ups=0.18, calibrating=7e-5, proposals=1.1e-6, near_misses=4.5e-8)
# A model of `calibrate`: its time by dimension, relative to the plane's; the radius from which that
# grows, and by what factor at most; and its fixed part, as a number of neighbours.
_TABLE_SIZES, _USUAL_RADIUS = (0.25, 1.0, 8.0), 6.0
_MOST_GROWTH, _BASE_NEIGHBORS = 3, 20
_ROUGH_SET_UP = 4000  # times the kink: a Matérn kernel of nu = 1/2 takes 30 times a Gaussian's
_POINT_BYTES, _FRONT_BYTES = 40, 1e8  # for each coordinate of the output, and for one band
# With so few points, the fixed time of each draw would outweigh what the estimate counts.
_FEW_POINTS, _USUAL_SECONDS = 5, 0.4  # the seconds are those of a Gaussian formula in the plane
_SHARED_BY = 10  # draws that are taken to share the set-up of a `Sampler`
_LOOSEST = 1e-3  # of a tolerance; a looser one saves nothing, as the coarsest table meets it
_CHECK_SHARE = 0.05  # of the tolerance, by which a formula may depart from stationarity
_LONGEST_CHECK = 2e4  # seconds, for which a user may wait to have a formula found stationary
_LEAST_SEPARATION = 1e-5  # of Palm points; closer ones would magnify the table's errors


class FrontMethod(Method):
    r"""Sequential thinning behind a moving front, for stationary kernels in linear time.

    A straight line or plane, the front, sweeps over Poisson candidates. Each one that it meets is
    kept with a chance in proportion to the intensity there, given the points Y behind the front:

    $$\lambda(x) = H(x, x) - H(x, Y) H(Y, Y)^{-1} H(Y, x), \qquad H = K + K P (I - P K P)^{-1} P K$$

    Here P restricts to the half-space behind the front. Near points shield x from far ones, so Y is
    cut down to as many neighbours as the tolerance needs. The method serves 1 to 3 dimensions. It
    is the continuous form of Launay, Galerne and Desolneux, "Exact sampling of determinantal point
    processes without eigendecomposition".

    The error bound is the mean error of λ relative to the largest intensity, which is the expected
    number of wrong decisions for each point, plus any measured departure from stationarity. The
    method declines if 500 neighbours do not reach the tolerance: for projections, β-Ginibre above
    about 0.75, most Bessel kernels and, near the largest scale, a power-exponential ν below 1 or
    far above 4. A λ below 0 or above the candidates' rate is a `SamplingError`.
    """

    probes_formula = True

    def estimate(self, request: Request) -> Cost:
        if request.size is not None:
            return self.retrying().estimate(request)
        kernel, window, _ = _parts(request)
        count = kernel.expected_count(window)
        memory = _POINT_BYTES * window.dim * count + _FRONT_BYTES
        # A lower bound, since looking at the kernel takes longer than a small draw does.
        share = _set_up_share(request)
        least = _RATES.seconds(set_ups=share, calibrating=0, proposals=count, near_misses=0)
        return Cost(_USUAL_SECONDS if count < _FEW_POINTS else least, memory)

    def refined_estimate(self, request: Request, first: Cost) -> Cost:
        free = replace(request, size=None, repeated=request.repeated or request.size is not None)
        tries = first.seconds / self.estimate(free).seconds
        return Cost(tries * _seconds(_problem(free), _set_up_share(free)), first.memory)

    def prepare(self, request: Request) -> Plan:
        if request.size is not None:
            return self.retrying().prepare(request)
        problem = _problem(request)
        check, tolerance = problem.check, problem.tolerance
        guessed_radius(check.model, tolerance)  # declines before the costly steps
        with ThreadPool():
            model = check.checked_model
            local_palm = problem.palm @ linalg.inv(model.frame).T
            # As in the estimate, or a set-up that is shared would seem to overrun it.
            seconds = _seconds(problem, 1) - _seconds(problem, 0) - check.seconds
            seconds *= _set_up_share(request)
            try:
                with work_step("measuring how far the points screen", seconds):
                    cascade, error = calibrate(model, tolerance * (1 - _CHECK_SHARE), local_palm)
            except KernelError as invalid:
                if model.varies:  # at lower intensities the kernel may well be valid
                    raise NotApplicableError(f"at its largest intensity, {invalid}") from None
                raise
        error += check.stationary.error
        # An intensity that was constant at the probes may dip between them, so it is evaluated.
        sweep = FrontSweep.over(cascade, problem.window, problem.palm, thins=not check.is_declared)
        return Plan(sweep, error, _seconds(problem, 0), check.stationary.assumptions)


@dataclass(frozen=True, eq=False)
class _Problem:
    """A request as a stationary kernel, a window and any Palm points."""

    check: StationarityCheck
    window: Region
    palm: Points
    tolerance: float


def _set_up_share(request: Request) -> float:
    return 1 / _SHARED_BY if request.repeated else 1


def _seconds(problem: _Problem, share: float) -> float:
    """The estimated time of one draw, with this share of the set-up."""
    model, window = problem.check.model, problem.window
    radius = guessed_radius(model, problem.tolerance)
    pad = 2 * radius * np.linalg.norm(model.frame, axis=1)
    padded = (x.volume * (1 + pad / np.subtract(*x.bounds[::-1])).prod() for x in window.pieces)
    proposals = model.intensity * float(sum(padded))
    neighbors = neighbor_count(model, radius)
    growth = np.clip((radius / _USUAL_RADIUS) ** window.dim, 1, _MOST_GROWTH)
    table_size = _TABLE_SIZES[window.dim - 1] * growth * (1 + _ROUGH_SET_UP * kink(model))
    return share * problem.check.seconds + _RATES.seconds(
        set_ups=share,
        calibrating=share * (neighbors + _BASE_NEIGHBORS) ** 2 * table_size,
        proposals=proposals,
        near_misses=proposals * neighbors**1.5,
    )


def _parts(request: Request) -> tuple[Kernel, Region, Points]:
    """The kernel that should be stationary, the window, and the points that are given."""
    kernel, window = request.kernel, request.window.bounded_region
    if window is None or window.dim > 3 or not isinstance(kernel.domain, Euclidean):
        raise NotApplicableError("it needs a bounded window in flat space of 1 to 3 dimensions")
    parent, palm = kernel.palm_parent or (kernel, window.as_points([]))
    return parent, window, palm


def _problem(request: Request) -> _Problem:
    kernel, window, palm = _parts(request)
    tolerance, checked = min(request.tolerance, _LOOSEST), window
    if not window.contains(palm).all():  # given points act from outside the window too
        corners = np.vstack([palm, *window.bounds])
        checked = Box(corners.min(axis=0), corners.max(axis=0))
    check = StationarityCheck.of(kernel, checked, _CHECK_SHARE * tolerance)
    check.pretest(_LONGEST_CHECK)
    if len(palm) > 1:
        gram = evaluate(kernel, palm, palm)
        scales = np.sqrt(gram.diagonal().real)
        if linalg.eigvalsh(gram / scales / scales[:, None])[0] < _LEAST_SEPARATION:
            raise NotApplicableError("the Palm points lie too close together")
    return _Problem(check, window, palm, tolerance)
