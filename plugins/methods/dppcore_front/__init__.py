"""The method `front`: stationary kernels in linear time.

A flat front sweeps the window. Given the points Y behind it, the intensity at a place x on it is

    λ(x) = H(x, x) - H(x, Y) H(Y, Y)^-1 H(Y, x),    H = K + K P (I - P K P)^-1 P K,

where P restricts to the half-space behind the front. Thinning Poisson proposals by λ, in the order
in which the front meets them, gives the exact law. This is the continuous form of the sequential
thinning of Launay, Galerne and Desolneux, "Exact sampling of determinantal point processes without
eigendecomposition".

H is the same at every step (`table`, from a `slab`), and near points screen far ones
(`neighbors`). A `cascade` of stages decides the proposals of one of the `bands` at a time, in a
compiled `loop` that interpolates on `grids`. `calibration` measures, on a `pilot`, how coarse a
table and how few neighbours each stage can do with.
"""

from collections.abc import Mapping

import dppcore as dpp
from dppcore_front.method import FrontMethod

__all__: list[str] = []


@dpp.hookimpl
def dpp_methods() -> Mapping[str, dpp.Method]:
    return {"front": FrontMethod()}
