"""The symmetries of the unit disc, which carry any disc inside it to a centred one."""

import math
from dataclasses import dataclass

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Array, Points


@dataclass(frozen=True)
class Mobius:
    """The transformation z -> (z + shift) / (1 + conj(shift) z), which takes 0 to `shift`."""

    shift: complex

    def __call__(self, points: Points) -> Array:
        image = self.move(as_complex(points))
        return np.column_stack([image.real, image.imag])

    def move(self, z: Array) -> Array:
        return np.asarray((z + self.shift) / (1 + self.shift.conjugate() * z))

    def derivative(self, points: Points) -> Array:
        denominator = 1 + self.shift.conjugate() * as_complex(points)
        return np.asarray((1 - abs(self.shift) ** 2) / denominator**2)


def as_complex(points: Points) -> Array:
    return np.asarray(points[:, 0] + 1j * points[:, 1])


def centre(disc: dpp.Ball) -> tuple[complex, float]:
    """The disc's hyperbolic centre, and its radius once that is moved to the origin."""
    center = complex(*disc.center)
    if not center:
        return 0j, disc.radius
    near, far = abs(center) - disc.radius, abs(center) + disc.radius
    middle = math.tanh((math.atanh(near) + math.atanh(far)) / 2)
    width = math.atanh(2 * disc.radius / (1 - near * far))  # their difference, without cancelling
    return middle * center / abs(center), math.tanh(width / 2)


def enclosing_disc(corners: Array) -> dpp.Ball:
    """A disc inside the unit disc that holds the corners, with nearly the least hyperbolic area."""
    z = as_complex(corners)
    middle = complex(z[0])
    for step in range(2, 80):  # ever shorter steps towards the farthest corner
        centred = Mobius(-middle).move(z)
        farthest = complex(centred[abs(centred).argmax()])
        stride = math.tanh(math.atanh(min(abs(farthest), 1 - 1e-16)) / step)
        middle = complex(Mobius(middle).move(np.array(stride * farthest / abs(farthest))))
    radius = float(abs(Mobius(-middle).move(z)).max())
    center = middle * (1 - radius**2) / (1 - radius**2 * abs(middle) ** 2)
    reach = float(abs(z - center).max())
    if abs(center) + reach >= 1:
        return dpp.Ball(float(abs(z).max()))
    return dpp.Ball(reach, (center.real, center.imag))
