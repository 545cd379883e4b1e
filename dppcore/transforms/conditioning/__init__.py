"""Conditioning on all that a window holds.

`given` chooses among three kernels: those of `sites.py`, `projection.py` and `local.py`. The last
two jump to 0 at the window's edge. So `base.py` hands every method and every integral a smooth
formula in their place, on the part of the user's window that is left.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.errors import InputError, NotApplicableError
from dppcore.support import validate
from dppcore.support.memo import remembering
from dppcore.transforms.conditioning.base import Given, impossible
from dppcore.transforms.conditioning.local import GivenLocally
from dppcore.transforms.conditioning.projection import GivenProjection, projection_spectrum
from dppcore.transforms.conditioning.sites import GivenSites
from dppcore.windows import Window
from dppcore.windows.finite import FiniteSet
from dppcore.windows.remainder import union


@remembering()
def given(kernel: Kernel, points: ArrayLike, window: Window, *, tolerance: float = 1e-6) -> Kernel:
    r"""The rest of the process, given that a window A holds exactly the points Y.

    $$H = K + K_{\cdot A} (I - K_{AA})^{-1} K_{A \cdot}$$

    $$K'(x, y) = H(x, y) - H(x, Y) H(Y, Y)^{-1} H(Y, y)$$

    Unlike `palm`, it uses that A holds nothing else. See Bufetov, Qiu and Shamov, "Kernels of
    conditional determinantal measures and the proof of the Lyons-Peres conjecture".

    If the kernel has a short range, only the part of A near the places asked about is used, so A
    may have any size. A projection of finite rank leaves a certain number of points. Any other
    kernel needs a matrix for all of A, and a rigid one, such as the sine or Ginibre kernel, is
    refused beyond some 5 to 20 points, since an eigenvalue is then too near 1. The error is
    measured by repeating the work on a wider part and a finer rule.

    You may sample or count in a window that overlaps A, if both are intervals, boxes, discs or
    polygons. Beside a long edge a count's law is slow, so estimate it from draws; those are fastest
    along a box. `thin`, `dilate` and `palm` apply to the result, and so does a second `given` for
    planar boxes or polygons. For `theory`, apply `pushforward` before `given`. A kernel that is
    thinned by a raster is refused, and so is a window that covers only some layers.

    Args:
        kernel: The process. It must be Hermitian, unless its domain is discrete.
        points: The (n, d) pattern Y, or n indices for a kernel on `Items`. It may be empty.
        window: Where Y was observed: a bounded part of the domain, with its boundary.
        tolerance: The cap on the error of the result's values, relative to the largest intensity.
            Sampling and the functions of `theory` that take a window use their own.

    Returns:
        A kernel on the same domain, whose intensity is 0 in `window`.

    Raises:
        InputError: If the window cannot hold exactly these points.
        ToleranceError: If the tolerance cannot be met. That may show only when the result is used.

    Examples:
        >>> four = dpp.make_kernel("cue", n=4)
        >>> rest = given(four, [0.5, 1.5, 2.5], dpp.Box(0, np.pi))
        >>> dpp.sample(rest, rng=0).shape
        (1, 1)
        >>> gaussian = dpp.make_kernel("gaussian", intensity=1, scale=0.5)
        >>> beside = given(gaussian, [], dpp.Box((0, 0), (2, 2)))  # an empty square
        >>> dpp.theory.intensity(beside, [[1, 1], [2.1, 1], [9, 1]]).round(2).tolist()
        [0.0, 1.22, 1.0]
    """
    domain, tolerance = require_kernel(kernel).domain, validate.tolerance(tolerance)
    window = kernel.resolve_window(window)
    if math.isinf(window.volume):
        raise InputError(f"window must be bounded, got {window}; give it finite ends")
    pattern = np.array(window.as_points(points))
    if not (inside := Given.holds(domain, window, pattern)).all():
        raise InputError(
            f"points must lie in {window}, but {pattern[~inside][0].tolist()} does not"
        )
    if len(np.unique(domain.wrap_points(pattern), axis=0)) < len(pattern):
        raise impossible("some repeat")
    if isinstance(kernel, Given):
        if kernel.is_surveyed(pattern).any():
            raise impossible("some lie in the window that was given before")
        both = np.concatenate([kernel.points, pattern]), union(kernel.window, window)
        return given(kernel.parent, *both, tolerance=tolerance)
    pattern.flags.writeable = False
    if not isinstance(window, FiniteSet):
        try:
            kernel._require_smooth(window)
        except NotApplicableError as error:
            raise NotApplicableError(
                f"the kernel cannot be conditioned on a window: {error}; apply `given` to a "
                "smooth kernel"
            ) from None
    if len(pattern) and not (kernel.diagonal(pattern) > 0).all():
        raise impossible("some lie where the intensity is 0")
    if isinstance(window, FiniteSet):
        return GivenSites(kernel, pattern, window, tolerance) if window.volume else kernel
    if (spectrum := projection_spectrum(kernel)) is not None:
        return GivenProjection(kernel, pattern, window, tolerance, spectrum)
    return GivenLocally(kernel, pattern, window, tolerance)
