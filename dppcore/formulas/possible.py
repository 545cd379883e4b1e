"""Whether a matrix that is not Hermitian gives small patterns a probability."""

import numpy as np

from dppcore.errors import KernelError
from dppcore.support import linalg
from dppcore.support.arrays import Matrix, Points, chunks

_ROUNDING = 1e-7  # of a probability
_ENUMERATED_UP_TO = 12  # sites; each one more doubles the time


def require_small_patterns(sites: Points, block: Matrix, noise: float) -> None:
    """Require a probability for each pattern on two sites, or on all of them if they are few.

    Without symmetry no quick test shows that there is a process, but most wrong formulas fail this.
    """
    slack = _ROUNDING + noise
    for rows in chunks(len(block), len(block), 1 << 16):
        own, others = block.diagonal()[rows, None], block.diagonal()
        both = own * others - block[rows] * block[:, rows].T
        both[np.arange(len(own)), np.arange(rows.start, rows.stop)] = own[:, 0]
        for chances in (both, own - both, 1 - own - others + both):
            if (flaws := np.maximum(-chances.real, abs(chances.imag))).max() > slack:
                row, column = np.unravel_index(flaws.argmax(), flaws.shape)
                raise no_process(np.unique(sites[[rows.start + row, column]], axis=0))
    if len(block) <= _ENUMERATED_UP_TO:
        absent = np.arange(2 ** len(block))[:, None] >> np.arange(len(block)) & 1
        signs = (-1) ** absent.sum(axis=1)
        chances = signs * linalg.det(block - np.eye(len(block)) * absent[:, None])
        if np.maximum(-chances.real, abs(chances.imag)).max() > slack:
            raise no_process(sites)


def no_process(sites: Points) -> KernelError:
    return KernelError(
        f"the kernel gives a pattern on {sites.squeeze().tolist()} a negative or complex "
        "probability, so the formula defines no process; correct it"
    )
