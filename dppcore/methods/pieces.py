"""The method `pieces`: parts of a window that lie beyond the kernel's range are independent."""

import dataclasses
import functools
import math

import numpy as np

from dppcore.core.choice import cheapest_cost
from dppcore.core.method import Method, Plan, Request
from dppcore.core.sampler import Sampler, sampler_for
from dppcore.errors import NotApplicableError
from dppcore.formulas.stationarity.check import StationarityCheck, check_of
from dppcore.support.arrays import Points
from dppcore.support.cost import Cost
from dppcore.windows import MultiPolygon, Region
from dppcore.windows.queries import is_whole_space

_APART = 0.01  # of the tolerance: the kernel between two parts, which is left out


class PiecesMethod(Method):
    """Samples each cluster of pieces by its own fastest method, for stationary kernels.

    If K(x, y) is 0 between two sets, every determinant splits into a factor for each, so their
    patterns are independent. Two polygons of a `MultiPolygon` therefore join one cluster only if
    they lie within the distance at which the kernel falls to 1% of the tolerance, relative to the
    intensity. The kernel must declare that it is stationary, and the method takes no `size`.
    """

    def estimate(self, request: Request) -> Cost:
        costs = [cheapest_cost(part) for part in _parts(request)]
        return Cost(sum(cost.seconds for cost in costs), max(cost.memory for cost in costs))

    def prepare(self, request: Request) -> Plan:
        samplers = [sampler_for(part) for part in _parts(request)]
        assumptions = _check(request)._reach_assumptions
        assumptions += tuple(x for sampler in samplers for x in sampler.assumptions)
        error = max(_APART * request.tolerance, *(x.error_bound for x in samplers))
        seconds = sum(sampler.draw_seconds for sampler in samplers)
        return Plan(functools.partial(_draw, samplers), error, seconds, assumptions)


def _draw(samplers: list[Sampler], rng: np.random.Generator) -> Points:
    return np.concatenate([sampler.draw(rng=rng) for sampler in samplers])


def _check(request: Request) -> StationarityCheck:
    return check_of(request.kernel, request.window, _APART * request.tolerance)


def _parts(request: Request) -> list[Request]:
    window = request.window
    if not MultiPolygon.is_shape_of(window) or request.size is not None:
        raise NotApplicableError("it needs a window in several pieces, and no size")
    if not (is_whole_space(request.kernel.domain) and _check(request).is_declared):
        raise NotApplicableError("the kernel is not declared to be stationary")
    reach = _check(request).reach(_APART * request.tolerance)
    clusters = _clusters(window, reach) if math.isfinite(reach) else [window]
    if len(clusters) == 1:
        raise NotApplicableError("the pieces lie within the kernel's range of each other")
    return [dataclasses.replace(request, window=cluster) for cluster in clusters]


def _clusters(window: MultiPolygon, reach: float) -> list[Region]:
    import shapely
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    shapes = [polygon.geometry for polygon in window.polygons]
    near = shapely.STRtree(shapes).query(shapes, "dwithin", reach)
    count, labels = connected_components(coo_array((np.ones(near.shape[1]), tuple(near))))
    groups = ([window.polygons[i] for i in np.flatnonzero(labels == k)] for k in range(count))
    return [MultiPolygon(group) if len(group) > 1 else group[0] for group in groups]
