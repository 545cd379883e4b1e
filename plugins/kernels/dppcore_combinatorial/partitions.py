"""Random partitions, as points on the integers."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import jv

import dppcore as dpp
from dppcore.toolkit import Array, Indices, Matrix, Points

# Beyond its argument t, J falls like Airy's function in steps of (t / 2)^(1/3), and like a
# factorial if t is small. These many steps, and further sites, leave a chance below 1e-20.
_STEPS, _SPARE = 11, 8
_TABLE_MARGINS = 3  # times that margin: the table goes on until the chances are far smaller still


@dataclass(frozen=True)
class Plancherel(dpp.Kernel):
    r"""The sites λ_i - i of a random partition λ, whose size is Poisson with mean `theta`.

    $$K(x, y) = \sqrt\theta (J_x J_{y+1} - J_{x+1} J_y) / (x - y)$$

    Here J is the Bessel function at 2 √theta, with its order as the index. Given its size, λ is the
    shape that Robinson and Schensted's algorithm gives a random permutation. See Borodin, Okounkov
    and Olshanski, "Asymptotics of Plancherel measures for symmetric groups".

    The sites are integers, and all that lie far enough below 0 are taken, so a draw needs a window.
    Its name for `make_kernel` is "plancherel".

    Args:
        theta: The mean size of the partition, above 0 and at most 1e11.

    Examples:
        >>> kernel = Plancherel(theta=100)
        >>> rows = to_partition(dpp.sample(kernel, kernel.window, rng=0))
        >>> bool(50 < rows.sum() < 150 and 10 < rows[0] < 25)  # the first row is near 2 √theta
        True
    """

    theta: Annotated[
        float,
        dpp.Parameter("Mean size of the partition.", above=0, at_most=1e11, typical=(0.5, 30)),
    ]

    domain = dpp.Lattice(1)

    @property
    def window(self) -> dpp.Box:
        """The window on which a draw gives the whole partition.

        Except with a chance below 1e-20, all sites below it are taken and all above it are empty.
        """
        reach = math.ceil(2 * math.sqrt(self.theta)) + self._margin
        return dpp.Box(-reach - 1, reach)

    def __call__(self, x: Points, y: Points) -> Matrix:
        # For each site k, a row with J_k and J_(k+1).
        left, right = (self._tables[0][self._places(sites) + np.arange(2)] for sites in (x, y))
        gaps = x - y.T
        rows, columns = np.nonzero(gaps == 0)
        gaps[rows, columns] = 1
        values = math.sqrt(self.theta) * left * [1, -1] @ right[:, ::-1].T / gaps
        values[rows, columns] = self.diagonal(x[rows])
        return np.asarray(values)

    def diagonal(self, x: Points) -> Array:
        return np.asarray(self._tables[1][self._places(x[:, 0])])

    @property
    def _margin(self) -> int:
        return math.ceil(_STEPS * math.pow(self.theta, 1 / 6)) + _SPARE

    @functools.cached_property
    def _tables(self) -> tuple[Array, Array]:
        """J_k, with two zeros at each end, and K(k, k), which is the sum of J² above k."""
        argument = 2 * math.sqrt(self.theta)
        orders = np.arange(math.ceil(argument) + _TABLE_MARGINS * self._margin)
        upper = np.append(jv(orders, argument), [0, 0])
        bessel = np.concatenate([(upper * (-1) ** np.arange(len(upper)))[:0:-1], upper])
        above = np.cumsum(upper[:0:-1] ** 2)[::-1]
        return bessel, np.concatenate([1 - above[::-1], above])

    def _places(self, sites: Array) -> Indices:
        """The sites' positions in the tables, whose ends stand for all sites beyond."""
        middle = len(self._tables[0]) // 2
        return np.asarray(np.clip(sites + middle, 0, 2 * middle - 1))


def to_partition(points: ArrayLike) -> Indices:
    """The partition λ whose sites λ_i - i are these.

    Args:
        points: A draw of `Plancherel` on its `window`, or on a wider one, of shape (n, 1).

    Returns:
        The lengths of the rows of its Young diagram, from the longest, without zeros.

    Examples:
        >>> to_partition([[2], [-1], [-3], [-4]]).tolist()
        [3, 1]
    """
    sites = np.unique(dpp.Lattice(1).as_points(points))[::-1]
    rows = sites + np.arange(1, len(sites) + 1)
    if not len(rows) or rows[-1]:
        raise dpp.InputError(
            "points must hold every site from the highest down to where all are taken; draw them "
            "with dpp.sample(kernel, kernel.window)"
        )
    return np.asarray(rows[rows > 0])
