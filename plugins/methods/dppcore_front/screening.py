"""Estimates, from the kernel alone, of how much the points behind a front repel a new one."""

import math

import numpy as np

from dppcore.formulas import StationaryModel
from dppcore.toolkit import Array


def ball_volume(dim: int, radius: Array | float) -> Array:
    """The volume of a ball in 1 to 3 dimensions."""
    return np.asarray((2, math.pi, 4 * math.pi / 3)[dim - 1] * radius**dim)


def typical_eigenvalue(model: StationaryModel) -> float:
    """The mean of the spectral density S, weighted by itself: ∫ S² / ∫ S.

    By Parseval that is the intensity times ∫ |c|², where c is the kernel's correlation. The
    model's local coordinates make that integral the volume of the unit ball.
    """
    return float(model.density * ball_volume(model.dim, 1.0))


def kink(model: StationaryModel) -> float:
    """By how much 1 - |c| exceeds a parabola close to the origin; 0 for a smooth kernel."""
    near, far = 1 - abs(model.correlation(np.outer([0.02, 0.04], np.eye(model.dim)[0])))
    return max(float(near - far / 4), 0.0)


def correlation_bound(model: StationaryModel, radii: Array) -> Array:
    """The largest |c| that was seen at or beyond each local radius."""
    scanned, peaks, _ = model.decay
    return np.asarray(peaks[np.maximum(np.searchsorted(scanned, radii, "right") - 1, 0)])


def unscreened(model: StationaryModel, radius: float) -> float:
    """The relative fall in intensity from the points beyond `radius`, if each acted alone."""
    radii, _, tails = model.decay
    share = np.exp(np.interp(radius, radii, np.log(tails + 1e-300)))
    return float(typical_eigenvalue(model) / 2 * share)


def unscreened_radius(model: StationaryModel, share: float) -> float:
    """The radius at which `unscreened` has fallen to `share`."""
    radii, _, tails = model.decay
    shares = typical_eigenvalue(model) / 2 * tails
    if shares[-len(shares) // 8] > share:
        return math.inf
    return float(np.interp(-math.log(share), -np.log(shares + 1e-300), radii))
