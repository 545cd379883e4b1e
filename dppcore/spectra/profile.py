"""A radial spectrum from nothing but the modes' radial profiles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dppcore.errors import InputError, KernelError
from dppcore.spectra.radial import (
    Profile,
    RadialSpectrum,
    first_edges,
    radial_density,
    radial_table,
)
from dppcore.support import validate
from dppcore.support.arrays import Array, Indices
from dppcore.windows import Ball
from dppcore.windows.queries import disc_radius

_MAX_MODES = 1 << 18  # a profile that has not faded by then is taken never to
_INVALID = 1.001  # an eigenvalue above this is no rounding, so the search ends and it is refused


def radial_spectrum(
    profile: Profile,
    window: Ball,
    tolerance: float,
    *,
    first_order: int = 0,
    rank: int | None = None,
) -> RadialSpectrum:
    r"""Make the spectrum of a kernel on a centred disc from its radial profiles f_k.

    $$K = \sum_{k \ge 0} f_k(r) f_k(r') \, e^{i (m + k)(\theta - \theta')}, \qquad
    \lambda_k = \int_0^R f_k(r)^2 \, 2 \pi r \, dr$$

    The profiles are those of the kernel itself, and are not normalised. The eigenvalues, and the
    tables from which points are drawn, are found by quadrature.

    Args:
        profile: `profile(k, r)` is the real f_k(r), for arrays that broadcast. The sum is cut
            where it has died away, so f_k must fade steadily on the disc as k grows.
        window: A disc of radius R, centred at the origin.
        tolerance: An absolute cap on the sum of the dropped eigenvalues, and a relative one on the
            intensity that is lost on the rim. It lies between 0 and 1.
        first_order: The angular order m of mode 0.
        rank: The number of terms in the sum, if that is finite.

    Returns:
        The spectrum, with the modes in the order of k.

    Raises:
        KernelError: If an eigenvalue exceeds 1, or the profiles do not fade.

    Examples:
        >>> def bergman(k, r):  # its eigenvalues are R^(2k + 2)
        ...     return np.sqrt((k + 1) / np.pi) * r**k
        >>> radial_spectrum(bergman, dpp.Ball(0.5), 1e-6).eigenvalues[:3]
        array([0.25    , 0.0625  , 0.015625])
    """
    tolerance = validate.tolerance(tolerance)
    if (radius := disc_radius(window)) is None or math.isinf(radius):
        raise InputError(f"window must be a disc centred at the origin, got {window}")
    count = 16 if rank is None else validate.integer("rank", rank, at_least=1)
    while count <= _MAX_MODES:
        table = radial_table(profile, count, first_edges(radius, count))
        eigenvalues = table.masses.sum(axis=1)
        edge = radial_density(profile, np.arange(count), np.array(window.radius))
        # The last quarter stands in for the modes that are not listed.
        unlisted = slice(count if rank else 3 * count // 4, count)
        mass_tails = _tails(eigenvalues) + eigenvalues[unlisted].sum()
        edge_tails = (_tails(edge) + edge[unlisted].sum()) / max(edge.sum(), 1e-300)
        enough = np.maximum(mass_tails, edge_tails) <= tolerance
        if enough[-1] or eigenvalues.max() > _INVALID:
            kept = max(int(enough.argmax()) if enough[-1] else count, 1)
            return _ProfileSpectrum(
                profile,
                window,
                eigenvalues[:kept],
                first_order=first_order,
                dropped_mass=float(mass_tails[kept]),
                kernel_error=float(edge_tails[kept]),
                eigenvalue_error=max(table.error, 1e-15),
            )
        count *= 2
    raise KernelError(f"profile must fade as k grows, but has not done so by k = {_MAX_MODES}")


class _ProfileSpectrum(RadialSpectrum):
    def __init__(self, profile: Profile, window: Ball, eigenvalues: Array, **details: Any) -> None:
        super().__init__(window, window.radius, eigenvalues, **details)
        self._unnormalised = profile
        self._norms = np.sqrt(np.where(eigenvalues > 0, eigenvalues, 1.0))

    def profile(self, indices: Indices, radii: Array) -> Array:
        return np.asarray(self._unnormalised(indices, radii) / self._norms[indices])


def _tails(terms: Array) -> Array:
    """The sums of terms[k:] for k from 0 to len(terms)."""
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)
