"""Kernels on lattices and layers, and kernels that are not Hermitian, typed as they are printed."""

import numpy as np
from scipy.special import zeta

import dppcore as dpp
from formulas import OnDomain

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(60)


def _gauss(length):
    return length * (_NODES + 1) / 2, length * _WEIGHTS / 2


def discrete_sine(x, y):
    """It is 0/0 on the diagonal."""
    return np.sin(np.pi * (x - y.T) / 2) / (np.pi * (x - y.T))


def half_filled_square(x, y):
    d = x[:, None] - y
    return np.sinc((d[..., 0] + d[..., 1]) / 2) * np.sinc((d[..., 0] - d[..., 1]) / 2) / 2


def spins(x, y):
    """Two layers, and 0/0 at one place even across them."""
    d, turns = x[:, :1] - y[:, 0], x[:, 1:] - y[:, 1]
    return np.where(turns == 0, 0.6, 0.4j * turns) * np.sin(np.pi * d) / (np.pi * d)


def descents(n):
    """By Bernoulli's numbers."""

    def formula(x, y):
        m = y - x[:, None] + 1
        even = (-1.0) ** (m // 2) * 2 * zeta(np.maximum(m, 2)) * (2 * np.pi) ** -m.clip(0.0)
        return np.select([m < 0, m == 0, m == 1, m % 2 == 0], [0, -1, 0.5, even], 0)

    return OnDomain(formula, dpp.Items(n))


def lozenges(side):
    """One of the three kinds in a uniform tiling of the plane, for sites up to `side` apart."""
    nodes, weights = np.polynomial.legendre.leggauss(3 * side + 60)
    steps, rows = np.arange(-side, side + 1), []
    for step in steps:
        half, middle, sign = (np.pi / 3, 0, 1) if step >= 0 else (2 * np.pi / 3, np.pi, -1)
        z = np.exp(1j * (middle + half * nodes))
        rows.append(sign * half * ((1 - z) ** step * z ** -steps[:, None] @ weights).real)
    table = np.array(rows) / (2 * np.pi)
    return OnDomain(
        lambda x, y: table[x[:, :1] - y[:, 0] + side, x[:, 1:] - y[:, 1] + side], dpp.Lattice(2)
    )


def pearcey_formula(x, y):
    """(p(x) q''(y) - p'(x) q'(y) + p''(x) q(y)) / (x - y), from Tracy and Widom."""
    t, w = _gauss(4.0)
    powers, turn = (1j * t[:, None]) ** np.arange(3), np.exp(1j * np.pi / 4)
    p = ((w * np.exp(1j * t * x - t**4 / 4)) @ powers).real / np.pi
    rays = (
        (w * np.exp(1j * r * t * y - t**4 / 4)) @ powers * r ** np.arange(1, 4)
        for r in (turn, 1 / turn)
    )
    q = -np.subtract(*rays).real / np.pi
    return (p * [1, -1, 1]) @ q[:, ::-1].T / (x - y.T)


def muttalib_borodin(n, theta=2.0, alpha=0.0):
    """The density is in proportion to Δ(x) Δ(x^theta) Π x^alpha, on (0, 1)."""
    i = np.arange(n)
    inverse = np.linalg.inv(1 / (theta * i[:, None] + i + alpha + 1))
    return OnDomain(lambda x, y: x ** (i + alpha) @ inverse @ (y ** (theta * i)).T, dpp.Box(0, 1))


def extended_sine(times):
    k, w = _gauss(np.pi)

    def formula(x, y):
        lag = np.take(times, x[:, 1:].astype(int)) - np.take(times, y[:, 1].astype(int))
        d = x[:, :1] - y[:, 0]
        band = (np.exp(lag[..., None] * k**2 / 2) * np.cos(d[..., None] * k)) @ w / np.pi
        return band - np.where(lag < 0, np.exp(d * d / (2 * lag)) / np.sqrt(-2 * np.pi * lag), 0)

    return OnDomain(formula, dpp.Layers(dpp.Euclidean(1), len(times)))
