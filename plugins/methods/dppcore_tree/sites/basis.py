"""A leaf that is a set of sites."""

import functools
from dataclasses import dataclass

import numpy as np

from dppcore.formulas.formula import NotHermitianError, is_hermitian, matrix_on
from dppcore.formulas.possible import require_small_patterns
from dppcore.methods.elimination import draw_by_elimination
from dppcore.support.arrays import Matrix, Points
from dppcore_tree.cell import Setting
from dppcore_tree.compression import Skeleton
from dppcore_tree.joining import Open, Probes
from dppcore_tree.nodes import Leaf


@dataclass(frozen=True, eq=False)
class SiteBasis:
    """One function for each site, which is 1 there. The sites are rows, even if they are items."""

    sites: Points
    block: Matrix
    is_hermitian: bool

    @classmethod
    def on(cls, setting: Setting, sites: Points) -> "SiteBasis":
        block = matrix_on(setting.kernel, sites)
        if not setting.is_hermitian:
            require_small_patterns(sites, block, setting.noise)
        elif not is_hermitian(block):
            raise NotHermitianError("the kernel is not Hermitian")
        return cls(sites, block, setting.is_hermitian)

    def __len__(self) -> int:
        return len(self.sites)

    def __call__(self, points: Points) -> Matrix:
        return np.asarray(1.0 * (points[:, None] == self.sites).all(axis=2))

    def draw(self, kernel: Matrix, slack: float, rng: np.random.Generator) -> Points:
        return np.asarray(self.sites[draw_by_elimination(kernel, self.is_hermitian, slack, rng)])

    def pivot(self, kernel: Matrix, points: Points) -> Matrix:
        return np.asarray(kernel - np.diag(1 - self(points).sum(axis=0)))

    def opened(self, setting: Setting) -> Open:
        """As a part of a tree. Every site is a probe."""
        identity, ones = np.eye(len(self)), np.ones(len(self))
        box = np.array([self.sites.min(axis=0) - 0.5, self.sites.max(axis=0) + 0.5])
        skeleton = Skeleton(self.sites, identity, box / setting.units, ones)
        probes = Probes(self.sites, identity, ones)
        return Open(functools.partial(Leaf, self), skeleton, probes, setting.noise)
