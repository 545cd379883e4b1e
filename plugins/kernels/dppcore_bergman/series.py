"""The method `series`: the Bergman process as the zeros of a Gaussian power series.

See Peres and Virág, "Zeros of the i.i.d. Gaussian power series: a conformally invariant
determinantal process".
"""

import functools
import math

import numpy as np

import dppcore as dpp
from dppcore.toolkit import Points, Rates
from dppcore_bergman.hyperbolic import Mobius, centre
from dppcore_bergman.kernel import Bergman
from dppcore_bergman.zeros import PRECISION, TERMS, zeros_within

_RATES = Rates(call=5e-3, points=6e-5)
_POINT_BYTES = 8000  # the series, and its values on one circle with the FFT's copies


class SeriesMethod(dpp.Method):
    r"""The zeros of a power series with independent complex Gaussian coefficients.

    $$f(z) = \sum_{k ≥ 0} a_k z^k$$

    These zeros are the Bergman process, as shown in Peres and Virág, "Zeros of the i.i.d. Gaussian
    power series: a conformally invariant determinantal process". The method takes `bergman` alone,
    without a `size`.

    It finds the zeros in a centred disc, and a Möbius transformation moves them to a disc around
    the window. The series is cut where its terms have fallen by exp(-30). FFTs give its values on
    circles, and Newton's method starts wherever those change fast, so n points take time n log n.
    The argument principle counts the zeros independently, and `SamplingError` is raised if the two
    numbers still differ after three searches.

    The error bound, about 1e-8, is how far a zero may be off, as a share of its distance from the
    unit circle. A smaller `tolerance` is refused.
    """

    def estimate(self, request: dpp.Request) -> dpp.Cost:
        count = Bergman().expected_count(_disc(request))
        return dpp.Cost(_RATES.seconds(points=count), _POINT_BYTES * count)

    def prepare(self, request: dpp.Request) -> dpp.Plan:
        shift, radius = centre(_disc(request))
        draw = functools.partial(_draw, -math.log(radius), Mobius(shift))
        # The terms that are left out, and the interpolation, each move a zero by a share of this.
        return dpp.Plan(draw, math.exp(-TERMS) + PRECISION, self.estimate(request).seconds)


def _disc(request: dpp.Request) -> dpp.Ball:
    kernel, window = request.kernel, request.window
    if type(kernel) is not Bergman or request.size is not None:
        raise dpp.NotApplicableError("it needs the Bergman kernel, and no size")
    cover = kernel.cover(window)
    if dpp.Ball.is_shape_of(cover):
        return cover
    assert isinstance(window, dpp.Region)
    return dpp.Ball(window.farthest((0, 0)))


def _draw(depth: float, move: Mobius, rng: np.random.Generator) -> Points:
    coefficients = rng.standard_normal(2 * math.ceil(TERMS / depth) + 4).view(complex)
    return move(zeros_within(coefficients, depth).view(float).reshape(-1, 2))
