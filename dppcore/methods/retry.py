"""A fixed size for any kernel that can be sampled: draw until the count fits, which is exact."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dppcore.core.choice import cheapest_cost
from dppcore.core.method import Method, Plan, Request
from dppcore.core.sampler import Sampler, sampler_for
from dppcore.errors import NotApplicableError, SamplingError
from dppcore.support.arrays import Points
from dppcore.support.cost import Cost
from dppcore.support.progress import listening, report_progress, stage
from dppcore.support.work import spend
from dppcore.windows import Window

_RAREST = 4.0  # standard deviations from the mean; beyond, a draw takes 3,000 times the tries
_PILOT_POINTS, _PILOT_DRAWS = 1500, (12, 300)  # enough for the mean to a third of a deviation
_PILOT_SECONDS = 0.5  # estimated; a tenth of what a refusal may take
_ADVICE = "ask for a size nearer the mean"
_SEARCH = 10  # times the expected tries; a size that is as likely as thought is missed once in e^10
_PATIENCE = 1000  # times the expected tries, after which the size is given up on
_TYPICAL_VARIANCE = 0.5  # over the mean; between a projection's and Poisson's


class RetryMethod(Method):
    """Draws without a size until the count fits, for sizes that are not very unlikely.

    The first pattern with k points has the law conditioned on N = k, and takes 1 / P(N = k) tries
    on average. If the count has the standard deviation σ, that is about 2.5 σ near the mean. Trial
    draws measure the mean and σ first, and a size more than 4 σ from the mean is declined.
    """

    def __init__(self, method: str | Method = "auto") -> None:
        self._method = method

    def estimate(self, request: Request) -> Cost:
        free = _without_size(request)[0]
        cost = (
            self._method.estimate(free) if isinstance(self._method, Method) else cheapest_cost(free)
        )
        return Cost(cost.seconds * expected_tries(request), cost.memory)

    def prepare(self, request: Request) -> Plan:
        free, size = _without_size(request)
        sampler = sampler_for(free, self._method)
        rng = np.random.default_rng(0)
        counts = _pilot(sampler, size, rng)
        mean = float(np.mean(counts))
        # A few counts may scatter more than Poisson's, which no determinantal count does.
        variance = min(float(np.var(counts, ddof=1)), mean + 0.5)
        tries = _tries(size, mean, variance)
        likely = (size - mean) ** 2 <= _RAREST**2 * variance
        # The counts that can occur have no gaps, so only one beyond those seen is in doubt.
        if likely and not min(counts) <= size <= max(counts):
            with stage(f"waiting for size={size}", tries * sampler.draw_seconds, _ADVICE):
                likely = size in _counts(sampler, int(_SEARCH * tries), tries, rng)
        if not likely:
            raise NotApplicableError(
                f"size={size} is too unlikely to wait for, as the count is {mean:.4g} ± "
                f"{variance**0.5:.2g}; {_ADVICE}"
            )
        if not size:
            return Plan(functools.partial(_nothing, request.window))
        # A lost or an extra point moves a pattern between this count and the next.
        magnification = 1 + math.exp(min((abs(size - mean) + 0.5) / (variance + 0.25), 10))
        if sampler.error_bound * magnification > request.tolerance:
            tolerance = request.tolerance / magnification
            sampler = sampler_for(dataclasses.replace(free, tolerance=tolerance), self._method)
        draw = _Draw(sampler, size, int(_PATIENCE * tries))
        error = sampler.error_bound * magnification
        return Plan(draw, error, tries * sampler.draw_seconds, sampler.assumptions)


@dataclass(frozen=True)
class _Draw:
    sampler: Sampler
    size: int
    most_tries: int

    def __call__(self, rng: np.random.Generator) -> Points:
        with listening(None):
            for _ in range(self.most_tries):
                if len(points := self.sampler.draw(rng=rng)) == self.size:
                    return points
        raise SamplingError(f"size={self.size} did not turn up; {_ADVICE}")


def expected_tries(request: Request) -> float:
    """About how many unconditioned draws the set-up and one draw of the request's size take."""
    size, mean = _without_size(request)[1], request.kernel.expected_count(request.window)
    return _tries(size, mean, _TYPICAL_VARIANCE * mean) + _pilot_draws(mean)


def _pilot(sampler: Sampler, size: int, rng: np.random.Generator) -> list[int]:
    """Counts of unconditioned draws. Slow ones stop once they show `size` to be too unlikely."""
    draws, counts = _pilot_draws(sampler.expected_count), []
    with stage("measuring how the count varies", draws * sampler.draw_seconds):
        for count in _counts(sampler, draws, draws, rng):
            counts.append(count)
            if len(counts) * sampler.draw_seconds > _PILOT_SECONDS:
                # No determinantal count varies more than Poisson's.
                mean = float(np.mean(counts))
                variance = float(np.var(counts, ddof=1)) if len(counts) >= _PILOT_DRAWS[0] else mean
                if len(counts) > 1 and (size - mean) ** 2 > _RAREST**2 * (variance + 0.5):
                    break
    return counts


def _counts(sampler: Sampler, most: int, usual: float, rng: np.random.Generator) -> Iterator[int]:
    for done in range(1, most + 1):
        spend(sampler.draw_seconds)
        with listening(None):
            count = len(sampler.draw(rng=rng))
        report_progress(done / usual)
        yield count


def _nothing(window: Window, rng: np.random.Generator) -> Points:
    return window.as_points([])


def _without_size(request: Request) -> tuple[Request, int]:
    kernel, window = request.kernel, request.window
    if request.size is None:
        raise NotApplicableError("it needs a size")
    if window.is_discrete and kernel.cover(window) == window:
        raise NotApplicableError(
            "it would draw until the count fits, which is not done for a kernel that is given as a "
            "matrix; use method='auto' for a size"
        )
    # Tight enough for a size near the mean, so that one set-up usually does.
    free = dataclasses.replace(request, size=None, tolerance=request.tolerance / 3, repeated=True)
    return free, request.size


def _pilot_draws(mean: float) -> int:
    return int(np.clip(_PILOT_POINTS / (mean + 1), *_PILOT_DRAWS))


def _tries(size: int, mean: float, variance: float) -> float:
    """The inverse of the size's probability, by a normal law that is no narrower than one count."""
    variance += 1 / (2 * math.pi)
    return math.sqrt(2 * math.pi * variance) * math.exp(min((size - mean) ** 2 / variance / 2, 50))
