"""The checks of the law again, on the other routes by which a call may draw the same kernel."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from dppcore.core.choice import cheapest_cost
from dppcore.core.drawer import PointDrawer
from dppcore.core.many import iter_samples
from dppcore.core.method import Request
from dppcore.core.registry import plugins
from dppcore.core.sampler import Sampler
from dppcore.errors import NotApplicableError, ToleranceError, TooLargeError
from dppcore.support.arrays import Points
from dppcore.testing import sampling_checks, size_checks
from dppcore.testing.case import FEW_DRAWS, Case, Check, affordable, is_general
from dppcore.testing.conditional_checks import check_conditional_density
from dppcore.testing.independence_checks import check_independent_draws
from dppcore.testing.report import NotCheckedError
from dppcore.testing.whole_law_checks import require_alike

_OF_A_STACK: tuple[Check, ...] = (
    sampling_checks.check_points_inside,
    sampling_checks.check_count,
    sampling_checks.check_intensity,
    sampling_checks.check_repulsion,
    check_independent_draws,
)
# Only the core's own drawer makes stacks, so they are spared the slowest check.
_OF_THE_LAW = (*_OF_A_STACK, check_conditional_density)
_DECLINED = (NotApplicableError, ToleranceError, TooLargeError)
_SIZES, _RAREST_SIZE = 2, 0.02  # each size has a set-up; a rarer one may be hard to reach
_TOO_SLOW = "a draw of a given size is too slow; pass more `draws` to allow more time"


def check_size(case: Case) -> None:
    """Draws of a given size follow the law of the free draws that happen to have that size."""
    patterns, rng = list(case.patterns()), case.rng("sizes")
    counts = np.array([len(x) for x in patterns])
    sizes, frequencies = np.unique(counts[counts > 0], return_counts=True)
    reason = "no size is common"
    changed = False
    for size in sizes[np.argsort(-frequencies)][:_SIZES].tolist():
        places = np.flatnonzero(counts == size)
        if len(places) < _RAREST_SIZE * len(counts):
            continue
        request = Request(case.kernel, case.window(), size, 1e-6, repeated=True)
        try:
            if case.method == "auto" and cheapest_cost(request).seconds > case.seconds_aside:
                reason = _TOO_SLOW
                continue
            sampler = Sampler(case.kernel, case.window(), size=size, method=case.method)
        except _DECLINED as error:
            reason = str(error)
            continue
        if sampler.draw_seconds * FEW_DRAWS > 4 * case.seconds_aside:
            reason = _TOO_SLOW
            continue
        count = affordable(sampler, 2 * len(places), case.seconds_aside)
        batches = _batches(sampler, count, rng)
        drawn = next(batches)
        require_alike(case, [patterns[place] for place in places], drawn, f"with size={size}")
        batches = itertools.chain([drawn], batches)
        given_size = (
            functools.partial(size_checks.check_selection, size=size, batches=batches),
            functools.partial(size_checks.check_intensity_given_size, size=size),
        )
        case.with_patterns(drawn).recheck(given_size, f"with size={size}")
        laws = _OF_THE_LAW if sampler._batch_size == 1 else _OF_A_STACK
        # Swapping in draws of the same size leaves the law as it was.
        for place, points in zip(places, drawn, strict=False):
            patterns[place], changed = points, True
    if not changed:
        raise NotCheckedError(reason)
    case.with_patterns(patterns).recheck(laws, "with size=")


def _batches(sampler: Sampler, count: int, rng: np.random.Generator) -> Iterator[list[Points]]:
    while True:
        yield list(iter_samples(sampler, draws=count, rng=rng))


def check_other_methods(case: Case) -> None:
    """Every other method that applies, `matrix` among them, draws the same law."""
    if case.method != "auto":
        raise NotCheckedError("one method was asked for")
    request, tried = Request(case.kernel, case.window(), None, 1e-6, repeated=False), False
    for name in plugins.names("method"):
        if name == case.sampler().method:
            continue
        offer, general = plugins.get("method", name), is_general(name, case.kernel)
        if general and not case.tries_the_core:
            continue
        has_no_estimate = isinstance(offer, PointDrawer) and math.isinf(offer.cost(1).seconds)
        other = case.with_method(name, FEW_DRAWS if general and has_no_estimate else None)
        try:
            if isinstance(offer, PointDrawer):
                offer.prepare(case.spectrum().source()[0], 1e-6)  # spares a spectrum of its own
            is_limited = general and not has_no_estimate
            if is_limited and cheapest_cost(request, name).seconds > case.seconds_aside / 2:
                continue
            if other.sampler().draw_seconds * FEW_DRAWS > 4 * case.seconds_aside:
                continue
        except (*_DECLINED, NotCheckedError):
            continue
        tried = True
        other.recheck((*_OF_THE_LAW, sampling_checks.check_seeding), f"with method={name!r}")
        require_alike(case, case.patterns(), other.patterns(), f"with method={name!r}")
    if not tried:
        raise NotCheckedError("no other method applies")


def check_stacked_draws(case: Case) -> None:
    """Small draws that `sample_many` makes together have the same law."""
    sampler, patterns = case.sampler(), case.patterns()
    if sampler._batch_size == 1:
        raise NotCheckedError("these draws are not stacked")
    stacked = list(iter_samples(sampler, draws=len(patterns), rng=case.rng("stacks")))
    case.with_patterns(stacked).recheck(_OF_A_STACK, "in sample_many")
