"""A leaf that is a set of sites."""

from dataclasses import dataclass

import numpy as np

from dppcore import SamplingError
from dppcore.formulas import checked_matrix
from dppcore.toolkit import Array, Matrix, Points, draw_by_elimination
from dppcore_tree.algorithms.drawing import InvalidProbabilityError
from dppcore_tree.hierarchy.compression import Skeleton
from dppcore_tree.hierarchy.context import BuildContext
from dppcore_tree.hierarchy.parts import Part, PartProbes
from dppcore_tree.nodes import Leaf, LeafBasis


@dataclass(frozen=True, eq=False)
class SiteBasis(LeafBasis):
    """One function for each site, which is 1 there. The sites are rows, even if they are items."""

    sites: Points
    block: Matrix
    is_hermitian: bool

    @property
    def bounds(self) -> Array:
        return np.array([self.sites.min(axis=0) - 0.5, self.sites.max(axis=0) + 0.5])

    def __call__(self, points: Points) -> Matrix:
        return np.asarray(1.0 * (points[:, None] == self.sites).all(axis=2))

    def contains(self, points: Points) -> Array:
        return np.asarray(self(points).any(axis=1))

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        try:
            taken = draw_by_elimination(kernel, self.is_hermitian, slack, rng)
        except SamplingError as error:
            raise InvalidProbabilityError(slack) from error
        return np.asarray(self.sites[taken])

    def pivot(self, kernel: Matrix, points: Points) -> Matrix:
        return np.asarray(kernel - np.diag(~self(points).any(axis=0)))


def site_leaf(context: BuildContext, sites: Points) -> Leaf:
    """The leaf with these sites, whose matrix is checked."""
    block = checked_matrix(context.kernel, sites, hermitian=context.is_hermitian)
    return Leaf(SiteBasis(sites, block, context.is_hermitian), np.empty((len(sites), 0)))


def site_part(context: BuildContext, sites: Points) -> Part:
    """The same as a part of a larger tree. Every site is a skeleton point and a probe point."""
    leaf, identity, ones = site_leaf(context, sites), np.eye(len(sites)), np.ones(len(sites))
    skeleton = Skeleton(sites, identity, leaf.basis.bounds / context.resolution, ones)
    return Part(leaf, skeleton, PartProbes(sites, identity, ones), context.kernel.entry_error)
