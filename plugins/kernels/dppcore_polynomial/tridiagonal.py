"""Sparse random matrices whose eigenvalues repel as |x - y|^beta."""

import numpy as np

from dppcore.toolkit import Array, Points, linalg


def gue_points(n: int, rng: np.random.Generator, beta: float = 2) -> Points:
    """After Dumitriu and Edelman, "Matrix models for beta ensembles"."""
    off_diagonal = np.sqrt(rng.standard_gamma(_steps(n, beta)[:-1]))
    return _eigenvalues(rng.standard_normal(n), off_diagonal)


def laguerre_points(n: int, alpha: float, rng: np.random.Generator, beta: float = 2) -> Points:
    """From the same paper: a bidiagonal matrix's squared singular values."""
    k = _steps(n, beta)
    main, side = rng.standard_gamma(k + (alpha + 1)), rng.standard_gamma(k[:-1])
    squares = _eigenvalues(main + np.append(0.0, side), np.sqrt(main[:-1] * side))
    return np.maximum(squares, np.finfo(float).tiny)


def jacobi_points(n: int, a: float, b: float, rng: np.random.Generator, beta: float = 2) -> Points:
    """After Edelman and Sutton, "The beta-Jacobi matrix model, the CS decomposition, and
    generalized singular value problems": (1 + x) / 2 are a bidiagonal's squared singular values.
    """
    k = _steps(n, beta)
    main, side = rng.beta(k + (b + 1), k + (a + 1)), rng.beta(k[:-1], k[1:] + (a + b + 2))
    diagonal, above = main * np.append(1.0, 1 - side), (1 - main[:-1]) * side
    squares = _eigenvalues(diagonal + np.append(0.0, above), np.sqrt(diagonal[:-1] * above))
    return np.asarray(np.clip(2 * squares - 1, np.nextafter(-1, 0), np.nextafter(1, 0)))


def _steps(n: int, beta: float) -> Array:
    return beta / 2 * np.arange(n - 1, -1, -1.0)


def _eigenvalues(diagonal: Array, off_diagonal: Array) -> Array:
    return linalg.eigvalsh_tridiagonal(diagonal, off_diagonal)[:, None]
