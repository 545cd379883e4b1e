"""Twins: points at nearly one position, such as the antennas on one roof."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import bdtrc

from dppcore.stats.patterns import tree_of
from dppcore.stats.study import Study
from dppcore.support.arrays import Points
from dppcore.support.special import ball_volume

# Balls, by their mean count. In the plane the last two have radii of 0.2 and 0.4 spacings.
_TWIN_BALLS, _OUTER_BALL = 2.0 ** np.arange(-30, -2.9, 0.5), 0.5
# Twins are denser than pairs in the outer ball by three times the pair correlation there, or by
# at most four. Lower factors would take broad clusters for twins, and higher ones miss loose twins.
_DENSER, _MOST_DENSER = 3, 4
_P_VALUE = 3e-4  # for each ball: under 1 in 200 patterns of independent points then shows twins


def twin_distance(study: Study) -> float | None:
    """The distance within which pairs are far denser than a little further out, if there is one.

    If the pair correlation does not fall with distance, a pair within the outer ball lies in an
    inner one with at most the ratio of their volumes as its chance. That gives a binomial test
    which does not depend on the intensity.
    """
    balls = np.append(_TWIN_BALLS, _OUTER_BALL)
    radii = study.spacing * (balls / ball_volume(study.dim, 1.0)) ** (1 / study.dim)
    trees = [tree_of(pattern, window) for pattern, window in study if len(pattern)]
    counts = np.sum([(tree.count_neighbors(tree, radii) - tree.n) // 2 for tree in trees], axis=0)
    inner, outer = counts[:-1], counts[-1]
    # Rounded coordinates repeat by chance, as often as a pair falls in one cell of their grid.
    steps = [np.diff(np.unique(x)) for x in np.concatenate(study.patterns).T]
    cell = np.prod([x.min() / study.spacing if len(x) else 0.0 for x in steps])
    density = (outer - inner[-1] + 1) / (_OUTER_BALL - _TWIN_BALLS[-1])  # count / 2 times g
    factor = np.clip(_DENSER * density / (study.count / 2), 1, _MOST_DENSER)
    chances = np.minimum(factor * (_TWIN_BALLS + cell) / _OUTER_BALL, 1)
    if cell > _TWIN_BALLS[-1] or bdtrc(inner - 1, outer, chances).min() > _P_VALUE:
        return None
    # Twins end where pairs become less than twice as dense as they are beyond the inner balls.
    return float(radii[np.argmax(inner - 2 * density * _TWIN_BALLS)])


def merged(points: Points, distance: float, tree: KDTree | None = None) -> Points:
    """A subset with no pair within `distance`, and a point that near to each one that is left out.

    It does not depend on the order of the points. `tree` is their index, if distances are periodic.
    """
    tree, kept = tree or KDTree(points), np.ones(len(points), dtype=bool)
    twins = np.flatnonzero(tree.query(tree.data, k=2)[0][:, 1] <= distance)
    for i in twins[np.lexsort(points[twins].T)]:
        if kept[i]:
            kept[tree.query_ball_point(tree.data[i], distance)] = False
            kept[i] = True
    return points[kept]
