"""Palm draws in the parent's own modes, with no new eigendecomposition.

Knowing p points weights a selection I of modes by det K_I(P, P). By Cauchy-Binet that is the same
as forcing p modes, themselves a projection process on the modes' indices, and selecting the others
as usual. The drawer then starts with the known points already accepted. That is several times
as fast as finding the Palm kernel's own modes.
"""

import functools

import numpy as np

from dppcore.core.kernel import checked_cover
from dppcore.core.method import Method, Plan, Request
from dppcore.core.rejection import RejectionDrawer, draw_modes
from dppcore.core.spectrum import Spectrum
from dppcore.errors import NotApplicableError
from dppcore.spectra import MatrixSpectrum
from dppcore.support.arrays import Points
from dppcore.support.cost import Cost
from dppcore.transforms.palm_conditioning import Palm
from dppcore.windows import Items, Window

_FORCING = Cost(1e-3)  # one small draw, of the modes that the Palm points force


class PalmMethod(Method):
    r"""Draws a Palm kernel from its parent's closed-form modes.

    The parent is the kernel that `palm` was given, with the p points P. Knowing these weights each
    selection I of its modes by $\det K_I(P, P)$, where $K_I$ projects on those modes. By the
    Cauchy-Binet formula, that is the same as forcing a set J of p modes, with

    $$\Pr(J) \propto |\det [\sqrt{\lambda_j} \, \phi_j(x)]_{j \in J, x \in P}|^2$$

    and keeping each other mode with the probability of its eigenvalue. The points are then drawn by
    rejection, with P already accepted. This builds on the two stages of Hough, Krishnapur, Peres
    and Virág, "Determinantal processes and independence". It takes no `size`.
    """

    def estimate(self, request: Request) -> Cost:
        kernel, cover = _setting(request)
        listing = kernel.parent.spectrum_cost(cover, kernel.parent_tolerance(request.tolerance))
        return listing + _FORCING + RejectionDrawer().cost(kernel.expected_count(cover))

    def prepare(self, request: Request) -> Plan:
        kernel, cover = _setting(request)
        base, columns, error = kernel.in_parent_modes(cover, request.tolerance)
        count = len(kernel.points)
        forced = MatrixSpectrum(Items(len(columns)), columns, np.ones(count))
        draw = functools.partial(_draw, base, forced, kernel.points)
        return Plan(draw, error, assumptions=base.assumptions)


def _draw(base: Spectrum, forced: Spectrum, given: Points, rng: np.random.Generator) -> Points:
    """One pattern. `forced` is the projection on the indices of the modes that must be selected."""
    selected = rng.random(len(base.eigenvalues)) < base.eigenvalues
    selected[draw_modes(forced, np.arange(len(given)), rng)] = True
    if selected.sum() == len(given):
        return given[:0].copy()
    return draw_modes(base, np.flatnonzero(selected), rng, given)


def _setting(request: Request) -> tuple[Palm, Window]:
    kernel = request.kernel
    if not isinstance(kernel, Palm) or request.size is not None:
        raise NotApplicableError("it needs a Palm kernel and no size")
    cover = checked_cover(kernel, request.window, request.tolerance)
    if cover is None:
        raise NotApplicableError("the parent has no closed-form spectrum around the points")
    return kernel, cover
