"""From checked functions to a Hermitian kernel, or to the reason why there is none."""

import dataclasses
import functools
import math

import numpy as np

from dppcore.errors import KernelError
from dppcore.finite_rank.functions import Functions, ProbedValues, sizes_of
from dppcore.finite_rank.gram import Gram, OrthonormalBasis
from dppcore.finite_rank.kernel import Combinations, OrthonormalSum
from dppcore.formulas.probes import FARTHEST
from dppcore.support.arrays import Array, Matrix, Points
from dppcore.windows import Window

LOOSEST = 1e-6  # error of a kernel's values: the default tolerance of a draw
_BEYOND = 1.25  # times the last distance with any mass: over the step between two probe distances


def located(functions: Functions, domain: Window, landmarks: Points) -> Functions:
    """The functions with their `reach` set, on an unbounded domain. Raises unless they decay."""
    if math.isfinite(domain.volume):
        return functions
    if domain.is_discrete:
        sites = _sites(functions, domain, landmarks)
        return dataclasses.replace(functions, reach=sizes_of(sites.quadrature(0)[0]).max() + 1)
    probes = ProbedValues.of(functions.unchecked, domain, landmarks)
    if (reach := probes.reach) > FARTHEST / 1e10:
        raise _not_integrable(functions, domain, "they decay too slowly, if at all")
    result = dataclasses.replace(functions, reach=_BEYOND * reach)
    result(probes.points)  # which refuses a NaN among the mass
    return result


def _sites(functions: Functions, lattice: Window, landmarks: Points) -> Window:
    """The sites of a lattice outside which the functions are 0."""
    marks = functools.partial(_is_nonzero, functions)
    kernel = OrthonormalSum(lattice, 1, landmarks, 0.0, marks, np.ones(1))
    if math.isinf(kernel._all_sites.volume):
        raise KernelError(
            f"{functions.name} cannot be summed over {lattice}, since they are not 0 beyond a "
            "million sites, or were 0 wherever they were tried; set them to 0 outside a range "
            "with np.where, or name a site at which they are not 0 in `landmarks`"
        )
    return kernel._all_sites


def _is_nonzero(functions: Functions, sites: Points) -> Matrix:
    return (abs(functions.unchecked(sites)) > 0).any(axis=1, keepdims=True).astype(float)


def all_of(functions: Functions, domain: Window, landmarks: Points) -> Window:
    """The window to integrate over: the domain, or on a lattice the sites that matter."""
    is_lattice = domain.is_discrete and math.isinf(domain.volume)
    return _sites(functions, domain, landmarks) if is_lattice else domain


def checked_basis(functions: Functions, domain: Window, landmarks: Points) -> OrthonormalBasis:
    """An orthonormal basis of the functions' span. Raises unless it is accurate to `LOOSEST`."""
    basis = OrthonormalBasis(
        functions, functions.count, all_of(functions, domain, landmarks), landmarks
    )
    if basis.noise > LOOSEST and math.isfinite(basis.error):
        first = int(np.argmax(basis.conditions >= basis.conditions.max() / 1e3))
        raise KernelError(
            f"{functions.name} must be linearly independent on {domain}, but to within rounding, "
            f"column {first} is 0 or a combination of those before it; drop it, use a basis that "
            "is nearer to orthogonal, or name a place where it is not 0 in `landmarks`"
        )
    if not basis.error <= LOOSEST:
        raise _not_integrable(functions, domain)
    return basis


def projection(functions: Functions, domain: Window, landmarks: Points) -> OrthonormalSum:
    """The kernel of the orthogonal projection on the functions' span."""
    basis, count = checked_basis(functions, domain, landmarks), functions.count
    modes, error = Combinations(functions, basis.mixing), max(basis.error, basis.noise)
    return OrthonormalSum(domain, count, landmarks, error, modes, np.ones(count), basis.support)


def occupied(
    functions: Functions, domain: Window, landmarks: Points, occupations: Array
) -> OrthonormalSum:
    """The kernel with these eigenfunctions and eigenvalues."""
    count = functions.count
    gram = Gram(functions, count, all_of(functions, domain, landmarks), landmarks)
    if not gram.error <= LOOSEST:
        raise _not_integrable(functions, domain)
    errors = abs(gram.matrix - np.eye(count))
    if errors.max() > LOOSEST:
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        raise KernelError(
            f"functions must be orthonormal on {domain} to have occupations, but the inner product "
            f"of the columns {row} and {column} is {gram.matrix[row, column]:.8g}; normalise them, "
            "or leave out the occupations for the projection on their span"
        )
    error, chances = max(gram.error, float(errors.max())), np.resize(occupations, count)
    return OrthonormalSum(domain, count, landmarks, error, functions, chances, gram.support)


def _not_integrable(functions: Functions, domain: Window, cause: str = "") -> KernelError:
    cause = cause or "quadrature does not converge, as at a pole or if they are noisy"
    return KernelError(
        f"the squares of the {functions.name} cannot be integrated over {domain}: {cause}; "
        "multiply them by the root of their weight, end the domain where they jump, or name any "
        "singular place in `landmarks`"
    )
