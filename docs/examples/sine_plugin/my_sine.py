from dataclasses import dataclass
from typing import Annotated

import numpy as np

import dppcore as dpp


@dataclass(frozen=True)
class Sine(dpp.Kernel):
    """Bulk limit of the GUE: K(x, y) = rho sinc(rho (x - y))."""

    intensity: Annotated[
        float, dpp.Parameter("Points per unit length.", above=0, typical=(0.1, 10))
    ] = 1.0
    domain = dpp.Euclidean(1)

    def __call__(self, x, y):
        return self.intensity * np.sinc(self.intensity * (x - y.T))


@dpp.hookimpl
def dpp_kernels():
    return {"sine": Sine}
