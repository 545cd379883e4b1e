"""A leaf that is a set of sites."""

import functools
from dataclasses import dataclass

import numpy as np

from dppcore.errors import KernelError
from dppcore.probing.formula import NotHermitianError, is_hermitian, matrix_on
from dppcore.sampling.elimination import draw_by_elimination
from dppcore.support import linalg
from dppcore.support.arrays import Matrix, Points, chunks
from dppcore.tree.cell import Setting
from dppcore.tree.compression import Skeleton
from dppcore.tree.joining import Open, Probes
from dppcore.tree.nodes import Leaf

_ROUNDING = 1e-7  # of a probability
_ENUMERATED_UP_TO = 12  # sites; each one more doubles the time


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
            _require_small_patterns(sites, block, _ROUNDING + setting.noise)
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


def _require_small_patterns(sites: Points, block: Matrix, slack: float) -> None:
    """Without symmetry no quick test shows that there is a process, but these find most slips."""
    for rows in chunks(len(block), len(block), 1 << 16):
        own, others = block.diagonal()[rows, None], block.diagonal()
        both = own * others - block[rows] * block[:, rows].T
        both[np.arange(len(own)), np.arange(rows.start, rows.stop)] = own[:, 0]
        for chances in (both, own - both, 1 - own - others + both):
            if (flaws := np.maximum(-chances.real, abs(chances.imag))).max() > slack:
                row, column = np.unravel_index(flaws.argmax(), flaws.shape)
                raise _no_process(np.unique(sites[[rows.start + row, column]], axis=0))
    if len(block) <= _ENUMERATED_UP_TO:
        absent = np.arange(2 ** len(block))[:, None] >> np.arange(len(block)) & 1
        signs = (-1) ** absent.sum(axis=1)
        chances = signs * linalg.det(block - np.eye(len(block)) * absent[:, None])
        if np.maximum(-chances.real, abs(chances.imag)).max() > slack:
            raise _no_process(sites)


def _no_process(sites: Points) -> KernelError:
    return KernelError(
        f"the kernel is not Hermitian, and gives a pattern on {sites.squeeze().tolist()} a "
        "negative or complex probability, so the formula defines no process; mend it"
    )
