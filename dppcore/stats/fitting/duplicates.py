"""Repeated and near-duplicate points, such as the antennas on one roof."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from dppcore.stats.dataset import LEAST_POINTS, Dataset
from dppcore.stats.fitting.contrast import Curves
from dppcore.stats.fitting.diagnostics import CLOSE, SHORTAGE, pair_excess
from dppcore.stats.patterns import tree_of
from dppcore.support.arrays import Points
from dppcore.support.special import ball_volume

# Balls, by their mean count. In the plane the last two have radii of 0.2 and 0.4 spacings.
_INNER_BALLS, _OUTER_BALL = 2.0 ** np.arange(-30, -2.9, 0.5), 0.5
# Duplicates are denser than pairs in the outer ball by three times the pair correlation there, or
# by at most four. Lower factors would merge broad clusters, and higher ones miss loose duplicates.
_DENSER, _MOST_DENSER = 3, 4
_P_VALUE = 3e-4  # for each ball: in all, under 1 in 200 Poisson patterns then shows duplicates
_FEW_DUPLICATES = 0.2  # of the points; clusters whose mean size is 1 have 0.37 beyond their first


def without_near_duplicates(data: Dataset) -> tuple[Dataset, list[str]]:
    """The data with each group of near-duplicates as one point, and a note if there are any.

    If they are many and the groups do not repel, they are tight clusters, and all points stay.
    """
    if (distance := duplicate_distance(data)) is None:
        return data, []
    single = Dataset([merge_within(x, distance, tree_of(x, w)) for x, w in data], data.windows)
    found = (
        f"{data.count - single.count} positions repeat others to within {distance:.2g}, and such "
        "near-duplicates hide repulsion"
    )
    if single.count < LEAST_POINTS or (
        single.count < (1 - _FEW_DUPLICATES) * data.count
        # Merging itself empties the nearest of the close distances.
        and pair_excess(Curves(single, None))[CLOSE - 1] > SHORTAGE
    ):
        return data, [f"{found}; if each group is one site, merge them before the fit"]
    return single, [
        f"{found}, so each group counts as one point, also in the intensity; if some lie "
        f"further apart, merge them before the fit"
    ]


def describe_repeats(data: Dataset) -> str | None:
    """A sentence on exactly repeated points, if there are any."""
    if repeats := data.count - sum(len(np.unique(x, axis=0)) for x in data.patterns):
        return f"{repeats} positions repeat others, which no such process can produce; merge them"
    return None


def duplicate_distance(data: Dataset) -> float | None:
    """The distance within which pairs are far denser than a little further out, if there is one.

    If the pair correlation does not fall with distance, a pair within the outer ball lies in an
    inner one with at most the ratio of their volumes as its chance. That gives a binomial test
    which does not depend on the intensity.
    """
    balls = np.append(_INNER_BALLS, _OUTER_BALL)
    radii = data.spacing * (balls / ball_volume(data.dim, 1.0)) ** (1 / data.dim)
    trees = [tree_of(pattern, window) for pattern, window in data if len(pattern)]
    counts = np.sum([(tree.count_neighbors(tree, radii) - tree.n) // 2 for tree in trees], axis=0)
    inner, outer = counts[:-1], counts[-1]
    # Rounded coordinates repeat by chance, as often as a pair falls in one cell of their grid.
    steps = [np.diff(np.unique(x)) for x in np.concatenate(data.patterns).T]
    cell = np.prod([x.min() / data.spacing if len(x) else 0.0 for x in steps])
    density = (outer - inner[-1] + 1) / (_OUTER_BALL - _INNER_BALLS[-1])  # count / 2 times g
    factor = np.clip(_DENSER * density / (data.count / 2), 1, _MOST_DENSER)
    chances = np.minimum(factor * (_INNER_BALLS + cell) / _OUTER_BALL, 1)
    if cell > _INNER_BALLS[-1] or bdtrc(inner - 1, outer, chances).min() > _P_VALUE:
        return None
    # Duplicates end where pairs become less than twice as dense as beyond the inner balls.
    return float(radii[np.argmax(inner - 2 * density * _INNER_BALLS)])


def merge_within(points: Points, distance: float, tree: KDTree | None = None) -> Points:
    """A subset with no pair within `distance`, and a point that near to each one that is left out.

    It does not depend on the order of the points. `tree` is their index, if distances are periodic.
    """
    tree, kept = tree or KDTree(points), np.ones(len(points), dtype=bool)
    close = np.flatnonzero(tree.query(tree.data, k=2)[0][:, 1] <= distance)
    for i in close[np.lexsort(points[close].T)]:
        if kept[i]:
            kept[tree.query_ball_point(tree.data[i], distance)] = False
            kept[i] = True
    return points[kept]
