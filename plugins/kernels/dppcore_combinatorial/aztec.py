"""Random domino tilings of the Aztec diamond.

Turned by 45 degrees, the diamond is an n x n grid of cells. The four squares around a cell, two
black and two white, make four possible dominoes, and every domino belongs to one cell.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Points, linalg, require_memory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INVERSE_BYTES = 32  # for each pair of a black and a white square
_COLORS = np.array(["#1f3a5f", "#c8553d", "#e9c46a", "#7fb7be"])  # one for each kind of domino


@dataclass(frozen=True)
class AztecDiamond(dpp.Kernel):
    """A uniform domino tiling of the Aztec diamond of order n.

    $$K(e, f) = A(b_e, w_e) A^{-1}(w_e, b_f)$$

    The squares are coloured as on a chessboard, and a domino e covers a black square b and a white
    square w. A is Kasteleyn's signed adjacency matrix of the black and the white squares. See
    Kenyon, "Local statistics of lattice dimers".

    The items are the 4 n² possible dominoes, and a draw has n (n + 1) of them. Its name for
    `make_kernel` is "aztec-diamond".

    Args:
        n: The order, at least 1. The diamond is 2 n squares wide, and inverting A takes about
            32 n⁴ bytes.

    Examples:
        >>> from dppcore import theory
        >>> diamond = AztecDiamond(n=3)
        >>> tiling = dpp.sample(diamond, rng=0)
        >>> diamond.dominoes[tiling].shape
        (12, 2, 2)
        >>> round(float(np.exp(-theory.log_density(diamond, tiling))))  # the number of tilings
        64
    """

    n: Annotated[int, dpp.Parameter("Order: half the width.", at_least=1, typical=(1, 4))]

    def __post_init__(self) -> None:
        super().__post_init__()
        memory = _INVERSE_BYTES * float(self.n * (self.n + 1)) ** 2
        require_memory(memory, f"the kernel of the diamond with n={self.n}", "use a smaller n")

    @functools.cached_property
    def domain(self) -> dpp.Window:
        return dpp.Items(4 * self.n**2)

    @property
    def dominoes(self) -> Array:
        """For each item, the centres (x, y) of its black and its white square: shape (4 n², 2, 2).

        The squares have side 1, and the diamond is centred on the origin.
        """
        column, row, right, up = self._layout
        turned = np.array([[2 * (column + right), 2 * row + 1], [2 * column + 1, 2 * (row + up)]])
        return np.asarray((turned.transpose(2, 0, 1) - self.n) @ [[0.5, -0.5], [0.5, 0.5]])

    def __call__(self, x: Points, y: Points) -> Matrix:
        (black, white, weights), inverse = self._edges, self._inverse
        return np.asarray(weights[x, None] * inverse.take(len(inverse) * white[x, None] + black[y]))

    def diagonal(self, x: Points) -> Array:
        black, white, weights = self._edges
        return np.asarray(np.maximum(weights[x] * self._inverse[white[x], black[x]], 0))

    def precise_hole(self, window: dpp.Window) -> tuple[float, float] | None:
        """Minus infinity if the other dominoes hold no perfect matching, and otherwise `None`."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import structural_rank

        black, white, weights = self._edges
        others, squares = ~window.contains(self.domain.quadrature(0)[0]), self.n * (self.n + 1)
        ends = black[others].astype(np.int32), white[others].astype(np.int32)
        adjacency = csr_array((weights[others], ends), shape=(squares, squares))
        return (-math.inf, -math.inf) if structural_rank(adjacency) < squares else None

    @functools.cached_property
    def _layout(self) -> Indices:
        """Each domino's cell and its corner there, along a Z-curve so that near items lie near."""
        layout = np.indices((self.n, self.n, 2, 2)).reshape(4, -1)
        bits = [layout[axis] >> bit & 1 for bit in range(self.n.bit_length()) for axis in (0, 1)]
        return np.asarray(layout[:, np.lexsort(bits)])

    @functools.cached_property
    def _edges(self) -> tuple[Indices, Indices, Array]:
        """Each domino's black and white square, and its entry of A.

        The entry is Kasteleyn's sign times a weight. The weights amount to scaling whole rows and
        columns of A, and so change no probability. Without them, the inverse would lose a digit
        each time that n grows by a few.
        """
        (column, row, right, up), n = self._layout, self.n
        shares = np.where(right, column + 1, n - column) * np.where(up, row + 1, n - row)
        weights = np.where(right & up, -1, 1) * np.sqrt(shares) / n
        return (column + right) * n + row, (row + up) * n + column, weights

    @functools.cached_property
    def _inverse(self) -> Matrix:
        black, white, weights = self._edges
        adjacency = np.zeros((self.n * (self.n + 1),) * 2)
        adjacency[black, white] = weights
        return linalg.inv(adjacency)


def plot_tiling(diamond: dpp.Kernel, items: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw dominoes, in one colour for each of their four kinds. It needs matplotlib.

    Args:
        diamond: An `aztec-diamond` kernel.
        items: The indices of the dominoes to show, such as a draw from it, of shape (m,).
        ax: The axes to draw on, or `None` for new ones.

    Returns:
        The axes.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> diamond = AztecDiamond(n=4)
        >>> axes = plot_tiling(diamond, dpp.sample(diamond, rng=0), ax=Figure().add_subplot())
        >>> len(axes.collections[0].get_paths())
        20
    """
    if not isinstance(diamond, AztecDiamond):
        raise dpp.InputError("diamond must be the kernel make_kernel('aztec-diamond', n=...)")
    chosen = diamond.domain.as_points(items, "items")
    if not diamond.domain.contains(chosen).all():
        raise dpp.InputError(f"items must lie in {diamond.domain}; draw them from this diamond")
    try:
        from matplotlib.collections import PolyCollection
    except ImportError as error:
        raise dpp.DPPError(
            "plot_tiling needs matplotlib; install it with `pip install matplotlib`"
        ) from error
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure().add_subplot()
    squares, (right, up) = diamond.dominoes[chosen], diamond._layout[2:, chosen]
    lower, upper = squares.min(axis=1) - 0.5, squares.max(axis=1) + 0.5
    corners = lower[:, None] + (upper - lower)[:, None] * [[0, 0], [1, 0], [1, 1], [0, 1]]
    style: dict[str, Any] = {"edgecolors": "white", "linewidths": min(1.0, 8 / diamond.n)}
    ax.add_collection(PolyCollection(list(corners), facecolors=_COLORS[2 * right + up], **style))
    ax.set(xlim=(-diamond.n, diamond.n), ylim=(-diamond.n, diamond.n), aspect="equal")
    return ax
