"""The log gas at β = 2, for any potential.

Its points are those of the projection on the polynomials of degree below n, times exp(-V / 2).
Monomials are far too ill-conditioned a basis of those. Lagrange's polynomials are well conditioned
if their nodes are spread like the gas itself, as weighted Leja points are, and their product form
is stable. See Saff and Totik, "Logarithmic potentials with external fields", for such points, and
Berrut and Trefethen, "Barycentric Lagrange interpolation".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points, chunks, integer, quiet_log, require_memory
from dppcore_polynomial.potential import (
    Potential,
    as_numbers,
    as_points,
    leja_points,
    wells,
    with_other_wells,
)

_ENTRY_BYTES = 250  # for each entry of an n x n matrix
_EMPTY = 1e-12  # the size of the functions in a well that all but never holds a point
_GROUP = 8  # factors that are multiplied before a logarithm is taken, which is much slower


def log_gas(
    potential: Callable[[Points], ArrayLike],
    n: int,
    domain: dpp.Window,
    *,
    landmarks: ArrayLike = (),
) -> dpp.Kernel:
    r"""The kernel of n points that repel logarithmically, in any potential V.

    Their density is in proportion to

    $$\prod_{i<j} |x_i - x_j|^2 \prod_i \exp(-V(x_i))$$

    On the line they are the eigenvalues of a Hermitian matrix with the density exp(-tr V), and in
    the plane a Coulomb gas. V is not multiplied by n. See Forrester, "Log-gases and random
    matrices". The wells of V are found by descent from thousands of places at all scales.

    Args:
        potential: Maps (m, d) points to the m values of V. The value +inf excludes a place.
        n: The number of points, at least 1.
        domain: The line, the plane, a part of either, or `Lattice(1)` for the integers. A wall is
            far cheaper as the domain's edge than as a jump of V.
        landmarks: The (k, d) places of any wells that the search could miss. On the line, those
            are wells whose basin is narrower than a hundredth of their distance from the origin,
            and in the plane a third.

    Returns:
        A kernel from `dppcore.from_functions`.

    Raises:
        KernelError: If V does not confine n points, or leaves them no room.

    Examples:
        >>> quartic = log_gas(lambda x: x[:, 0] ** 4 - 3 * x[:, 0] ** 2, 10, dpp.Euclidean(1))
        >>> dpp.sample(quartic, rng=0).shape
        (10, 1)
        >>> ginibre = log_gas(lambda x: (x**2).sum(axis=1), 5, dpp.Euclidean(2))
        >>> round(float(np.pi * dpp.theory.intensity(ginibre, [0, 0])[0]), 10)
        1.0
    """
    n = integer("n", n, at_least=1)
    if not callable(potential):
        raise dpp.InputError(f"potential must be a function of points, got {potential!r}")
    is_flat = isinstance(domain, dpp.Euclidean | dpp.Lattice | dpp.Region)
    if not (is_flat and domain.dim <= 2):
        raise dpp.InputError(
            f"domain must be the line, the plane, a region of either or a Lattice, got {domain!r}; "
            "for another, give the functions to from_functions"
        )
    require_memory(_ENTRY_BYTES * n**2, f"a gas of {n} points", "lower n")
    field = Potential(potential, domain)
    places, minima = wells(field, n, as_numbers(domain.as_points(landmarks, "landmarks")))
    nodes = leja_points(field, n, np.append(places, minima))
    field.require_defined_near(nodes)
    basis = _Lagrange.at(nodes, field)
    # A well that got no node may still hold a point now and then.
    with np.errstate(all="ignore"):
        minima = minima[abs(basis(as_points(minima))).max(axis=1) > _EMPTY]
    marks = with_other_wells(field, _one_of_each_cluster(nodes), minima)
    try:
        return dpp.from_functions(basis, domain, landmarks=as_points(marks))
    except dpp.KernelError as error:
        raise dpp.KernelError(
            f"the weight exp(-potential) cannot be integrated over {domain} for n = {n}; end the "
            "domain at any strong pole or jump, name any narrow well in `landmarks`, and cut off "
            "a slow tail with the value +inf"
        ) from error


@dataclass(frozen=True, eq=False)
class _Lagrange:
    """For each node z_k, exp(-V(z) / 2) Π (z - z_j) / (z - z_k), over a constant.

    Attributes:
        nodes: The z_j, as real or complex numbers.
        potential: V.
        unit: The length by which differences are divided.
        log_scale: The log of the constant that all functions share.
    """

    nodes: Array
    potential: Potential
    unit: float
    log_scale: float = 0.0

    @classmethod
    def at(cls, nodes: Array, potential: Potential) -> _Lagrange:
        unit = float(abs(nodes - nodes[0]).max()) / 4 or 1.0
        logs = cls(nodes, potential, unit)._factors(nodes)[0]
        return cls(nodes, potential, unit, float(np.median(logs)))

    def __call__(self, points: Points) -> Matrix:
        places = as_numbers(points)
        values = np.empty((len(places), len(self.nodes)), self.nodes.dtype)
        for rows in chunks(len(places), len(self.nodes), 1 << 17):
            logs, phases, ratios = self._factors(places[rows])
            sizes = np.exp(logs - self.log_scale)
            np.multiply(ratios, np.where(sizes == 0, 0, sizes * phases)[:, None], out=values[rows])
        return values

    def _factors(self, places: Array) -> tuple[Array, Array, Matrix]:
        """The log modulus and the phase of the nearest node's function, and the others' ratios."""
        differences = places - self.nodes[:, None]
        differences *= 1 / self.unit
        squares = (differences * differences.conj()).real
        nearest = squares.argmin(axis=0), np.arange(len(places))
        least, differences[nearest], squares[nearest] = differences[nearest], 1, 1
        groups = np.array_split(differences, math.ceil(len(self.nodes) / _GROUP))
        products = np.array([group.prod(axis=0) for group in groups])
        logs = quiet_log(abs(products)).sum(axis=0) - self.potential(places) / 2
        ratios = differences.conj() * least
        ratios *= 1 / squares
        ratios[nearest] = 1
        return logs, np.sign(products).prod(axis=0), ratios.T


def _one_of_each_cluster(nodes: Array) -> Array:
    """The most central node of each group that lies apart from the others, by its own spacing."""
    from scipy.sparse.csgraph import connected_components

    distances = abs(nodes[:, None] - nodes)
    spacings = np.where(distances > 0, distances, math.inf).min(axis=1)
    labels = connected_components(distances < 8 * np.minimum.outer(spacings, spacings))[1]
    clusters = [nodes[labels == label] for label in np.unique(labels)]
    return np.array([x[abs(x - x.mean()).argmin()] for x in clusters])
