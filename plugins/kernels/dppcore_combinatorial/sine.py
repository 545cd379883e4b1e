"""The sine process on the integers, and through time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from scipy.special import wofz

import dppcore as dpp
from dppcore.toolkit import Array, Matrix, Points, finite_array


@dataclass(frozen=True)
class DiscreteSine(dpp.Kernel):
    r"""Free fermions on the integers, and the bulk of a large random partition.

    $$K(x, y) = \sin(\pi \rho (x - y)) / (\pi (x - y))$$

    Here rho is the density. Its name for `make_kernel` is "discrete-sine". See Borodin, Okounkov
    and Olshanski, "Asymptotics of Plancherel measures for symmetric groups".

    Args:
        density: The share of the sites that are taken, above 0 and at most 1.

    Examples:
        >>> from dppcore import theory
        >>> theory.count_mean(DiscreteSine(density=0.25), dpp.Box(1, 100))
        25.0
    """

    density: Annotated[
        float, dpp.Parameter("Share of the sites.", above=0, at_most=1, typical=(0.1, 0.9))
    ] = 0.5

    domain = dpp.Lattice(1)
    is_stationary = True

    def __call__(self, x: Points, y: Points) -> Matrix:
        return np.asarray(self.density * np.sinc(self.density * (x - y.T)))

    def diagonal(self, x: Points) -> Array:
        return np.full(len(x), self.density)


@dataclass(frozen=True)
class ExtendedSine(dpp.Kernel):
    r"""Dyson's Brownian motion in the bulk, seen at several times, one in each layer.

    For a point x at time s and a point y at time t ≤ s, the kernel is

    $$K = \int_0^\pi e^{(s - t) (k^2 - \pi^2) / 2} \cos(k (x - y)) dk / \pi$$

    For t > s the integral runs from π to infinity, and has a minus sign. The intensity and the
    diffusion constant are 1, and each layer alone is the sine process. See Tracy and Widom,
    "Differential equations for Dyson processes".

    A point is a row with its position and the index of its time. Its name for `make_kernel` is
    "extended-sine".

    Args:
        times: The time of each layer: one or more numbers that all differ, in any order.

    Examples:
        >>> kernel = ExtendedSine(times=[0, 0.5])
        >>> points = np.array([[0, 0], [0.5, 0]])  # two positions in layer 0
        >>> kernel(points, points).round(4).tolist()  # the sine kernel, with 2 / π off the diagonal
        [[1.0, 0.6366], [0.6366, 1.0]]
        >>> dpp.sample(kernel, dpp.Box(0, 2), rng=0).shape[1]
        2
    """

    times: Annotated[tuple[float, ...], dpp.Parameter("The time of each layer.")]

    def __post_init__(self) -> None:
        times = finite_array("times", self.times).ravel()
        if not 0 < len(times) == len(np.unique(times)):
            raise dpp.InputError(
                f"times must be one or more numbers that all differ, got {times.tolist()}"
            )
        object.__setattr__(self, "times", tuple(times.tolist()))

    @property
    def domain(self) -> dpp.Window:
        return dpp.Layers(dpp.Euclidean(1), len(self.times))

    def __call__(self, x: Points, y: Points) -> Matrix:
        s, t = (np.take(self.times, points[:, 1].astype(int)) for points in (x, y))
        lags, gaps = s[:, None] - t, abs(x[:, :1] - y[:, 0])
        values, apart = np.sinc(gaps), lags != 0
        values[apart] = _between_times(lags[apart], gaps[apart])
        return np.asarray(values)

    def diagonal(self, x: Points) -> Array:
        return np.ones(len(x))

    @classmethod
    def parameter_strategy(cls, st: ModuleType) -> Any:
        times = st.lists(
            st.sampled_from([0.0, 0.1, 0.3, 1.0, 4.0]), min_size=1, max_size=3, unique=True
        )
        return st.fixed_dictionaries({"times": times})


def _between_times(lags: Array, gaps: Array) -> Array:
    """Both integrals through Faddeeva's function, in which nothing overflows or cancels."""
    roots = np.sqrt(abs(lags) / 2)
    edge, spread = math.pi * roots, gaps / (2 * roots)
    tails = np.where(lags > 0, -1j, -1) * wofz(
        np.where(lags > 0, edge + 1j * spread, spread + 1j * edge)
    )
    return np.asarray((np.exp(1j * math.pi * gaps) * tails).real / (2 * math.sqrt(math.pi) * roots))
