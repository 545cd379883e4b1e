"""The method `parent`: draw from what a process was made of, then transform the points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dppcore.core.choice import cheapest_cost
from dppcore.core.method import Method, Plan, Request
from dppcore.core.sampler import Sampler, sampler_for
from dppcore.errors import NotApplicableError
from dppcore.support.arrays import Points
from dppcore.support.cost import Cost
from dppcore.support.patterns import JoinedPatterns
from dppcore.transforms.derived import Derived, Transformed, pixelwise
from dppcore.transforms.thinning import VariablyThinned
from dppcore.windows import Window

_TIE_BREAK = Cost(1e-5)  # so that a transform's own spectrum wins where it costs the same


class ParentMethod(Method):
    """Samples a transformed kernel's parent by its own fastest method.

    The parents are the processes that a `Derived` one was made from. Their patterns are drawn
    independently, and then thinned, moved or joined as the transform's definition says. Their
    error bounds add up. Lavancier, Møller and Rubak, "Determinantal point process models and
    statistical inference", give the kernels that thinning and transformations lead to.
    """

    def estimate(self, request: Request) -> Cost:
        costs = map(cheapest_cost, _derived(request).parent_requests(request))
        return sum(costs, _TIE_BREAK)

    def prepare(self, request: Request) -> Plan:
        process = _derived(request)
        samplers = [sampler_for(part) for part in process.parent_requests(request)]
        return Plan(
            draw := _Draw(process, samplers, request.window),
            error_bound=sum(sampler.error_bound for sampler in samplers),
            draw_seconds=sum(sampler.draw_seconds for sampler in samplers),
            assumptions=tuple(x for sampler in samplers for x in sampler.assumptions),
            batch_size=min((sampler._batch_size for sampler in samplers), default=1),
            draw_batch=draw.batch,
        )


@dataclass(frozen=True, eq=False)
class _Draw:
    process: Derived
    samplers: Sequence[Sampler]
    window: Window

    def __call__(self, rng: np.random.Generator) -> Points:
        return self.process.from_parents(
            [sampler.draw(rng=rng) for sampler in self.samplers], self.window, rng
        )

    def batch(self, count: int, rng: np.random.Generator) -> JoinedPatterns:
        parents = zip(*(x._draw_batch(count, rng) for x in self.samplers), strict=True)
        return JoinedPatterns.of([self.process.from_parents(x, self.window, rng) for x in parents])


def _derived(request: Request) -> Derived:
    if not isinstance(request.process, Derived):
        raise NotApplicableError("the kernel is not a thinning, a pushforward or a superposition")
    if request.size is None and isinstance(request.process, Transformed):
        split = pixelwise(request.process, request.window)
        if split is not None and split.grids is None:
            # Thin last, since a box around the window's preimage may reach beyond the raster.
            return VariablyThinned(split.smooth, split.chances)
    return request.process
